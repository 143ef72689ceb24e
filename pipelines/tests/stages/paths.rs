//! Tests that the fast path does just what the generic path does, with every instruction set.
//!
//! The same input goes to one PE for each instruction set that this CPU has, to one that classifies ahead as
//! if it had many slots, and to a PE whose buffers have no headroom, which the fast path and the fast
//! classifier never touch.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Write;
use std::sync::Arc;

use fastrand::Rng;
use fwd_core::model::{DirectionId, Model};
use fwd_core::reload::{Diff, ReloadPlan};
use pipelines::{CaptureTarget, HEADROOM, InstructionSet};

use crate::dissect::{self, Heading};
use crate::mock_buffer::Path;
use crate::random_config::{pick, random_model};
use crate::random_traffic::{Arrival, Traffic};
use crate::*;

/// The least headroom that the fast path takes.
const LEAST_HEADROOM: usize = 80;

/// The name of the PE that classifies ahead.
const AHEAD: &str = "classifying ahead";

/// How often each thing has happened in all comparisons, which shows that they cover it.
type Tally = BTreeMap<&'static str, u64>;

struct Comparison {
    seed: u64,
    rng: Rng,
    generic: Pe,
    fast: Vec<Pe>,
    /// What each port has sent so far, in `generic` and in the first of `fast`.
    sent: [BTreeMap<usize, Vec<Bytes>>; 2],
    /// The names of the format mismatches that the PEs have found so far.
    mismatches: BTreeSet<&'static str>,
}

impl Comparison {
    fn new(seed: u64, model: &Model, mut rng: Rng) -> Self {
        let (workers, queue_per_worker) = (pick(&mut rng, &[1, 1, 2, 3]), rng.bool());
        let hardware = Hardware { workers, queue_per_worker, ..Hardware::default() };
        let start = || Pe::new(hardware.tables(model.clone()));
        let fast = InstructionSet::available().map(|set| start().with_instructions(set));
        let fast = fast.chain([start().classifying_ahead()]).collect();
        Self { seed, rng, generic: start(), fast, sent: Default::default(), mismatches: BTreeSet::new() }
    }

    fn act(&mut self, action: impl FnMut(&mut Pe)) {
        self.fast.iter_mut().chain([&mut self.generic]).for_each(action);
    }

    /// Gives `burst` to every PE. If it `is_damaged`, a few buffers of the fast PEs lack headroom too.
    fn receive(&mut self, port: usize, burst: &[Arrival], is_damaged: bool) {
        let headroom = |_| match self.rng.u8(..) {
            0 | 1 if is_damaged => LEAST_HEADROOM - 1,
            ..128 => LEAST_HEADROOM,
            _ => HEADROOM,
        };
        let headrooms = Vec::from_iter(burst.iter().map(headroom));
        for pe in &mut self.fast {
            let buffer = |(arrival, &headroom): (&Arrival, _)| {
                let mut buffer = pe.buffer(&arrival.undamaged);
                buffer.fill(&arrival.frame);
                buffer.cut_headroom(headroom);
                buffer
            };
            pe.receive_buffers(port, burst.iter().zip(&headrooms).map(buffer).collect());
        }
        self.generic.mock().strips_headroom = true;
        self.generic.mock().stale = Some(0x5a);
        self.generic.receive(port, &Vec::from_iter(burst.iter().map(|arrival| arrival.frame.clone())));
        for direction in self.generic.model().directions() {
            let expected = self.generic.tables.mismatches().of(direction);
            for pe in &self.fast {
                assert_eq!(pe.tables.mismatches().of(direction), expected, "seed {}", self.seed);
            }
            self.mismatches.extend(expected.map(|mismatch| mismatch.name()));
        }
    }

    /// Does to every PE one of the things that happen between bursts.
    fn disturb(&mut self) {
        let (rng, model) = (&mut self.rng, self.generic.model());
        let direction = DirectionId::new(rng.usize(..model.directions().count()));
        let (tunnel, port) = (rng.usize(..model.tunnels.id_count()), rng.usize(..model.ports.id_count()));
        let (is_up, pause) =
            (rng.u8(..3) > 0, pick(rng, &[0, 1000, MS, 30 * MS, SECOND / 2, SECOND, SECOND]));
        let mac = is_up.then_some(MacAddr(FAR_MAC));
        match rng.u8(..40) {
            0 | 1 => self.act(|pe| pe.execute(Op::SetForwarding { direction, is_open: is_up })),
            2 | 3 => self.act(|pe| pe.execute(Op::Restart { direction })),
            4 => self
                .act(|pe| pe.execute_on_all(|_| Op::SetTunnelNextHop { tunnel: TunnelId::new(tunnel), mac })),
            5 => self.act(|pe| pe.execute_on_all(|_| Op::SetSubportNextHop { port: PortId::new(port), mac })),
            6 | 7 => {
                self.act(|pe| _ = pe.start_capture(CaptureTarget::CrossConnect(direction.xc), 20, is_up))
            }
            8..11 => self.act(|pe| {
                let mut plan = ReloadPlan::new(pe.model(), pe.model().clone(), pe.tables.capacity()).unwrap();
                pe.model().cross_connects.ids().for_each(|xc| plan.cross_connects[xc] = Diff::Changed);
                pe.carry_out(&mut plan);
            }),
            _ => self.act(|pe| pe.wait(pause)),
        }
    }

    /// Takes what the PEs have sent, and returns the path of each frame of the fast ones.
    fn collect(&mut self) -> Vec<Path> {
        let mut paths = Vec::new();
        for port in 0..self.generic.model().ports.id_count() {
            let (generic, fast) = (self.generic.log(port), self.fast[0].log(port));
            assert!(generic.iter().all(|sent| sent.path == Path::Generic), "the fast path took a frame");
            let names = InstructionSet::available().map(InstructionSet::name).chain([AHEAD]);
            for (pe, name) in self.fast.iter_mut().zip(names).skip(1) {
                let mut log = pe.log(port);
                if name == AHEAD {
                    // The mock takes any packet that is classified ahead for one of the generic classifier's.
                    log.iter_mut().zip(&fast).for_each(|(sent, other)| sent.path = other.path);
                }
                assert_same(&log, &fast, || format!("seed {}, port {port}, {name}", self.seed));
            }
            paths.extend(fast.iter().map(|sent| sent.path));
            for (all, log) in self.sent.iter_mut().zip([generic, fast]) {
                all.entry(port).or_default().extend(log.into_iter().map(|sent| sent.bytes));
            }
        }
        paths
    }

    /// Waits until the PEs are idle, and compares all that they have done.
    fn finish(mut self, tally: &mut Tally) {
        self.act(Pe::wait_until_idle);
        self.collect();
        let (seed, tables) = (self.seed, Arc::clone(&self.generic.tables));
        let model = tables.model();
        let [generic, fast] = self.sent.clone().map(|sent| by_direction(model, sent));
        for (direction, expected) in model.directions().zip(generic) {
            let context = || format!("seed {seed}, {:#?}", model.ends_of(direction));
            assert_same(&fast[direction.index()], &expected, context);
            for pe in &self.fast {
                assert_eq!(pe.totals(direction), self.generic.totals(direction), "{}", context());
                assert_eq!(pe.tables.state_of(direction.xc), tables.state_of(direction.xc), "{}", context());
            }
        }
        for (port, expected) in &self.sent[0] {
            assert_same(&self.sent[1][port], expected, || format!("seed {seed}, the order on port {port}"));
        }
        for pe in &self.fast {
            let ports = [pe, &self.generic].map(|pe| Vec::from_iter(pe.port_totals()));
            assert_same(&ports[0], &ports[1], || format!("seed {seed}, port counters"));
            assert_same(&pe.mock().punted, &self.generic.mock().punted, || format!("seed {seed}, punts"));
        }

        let mut add = |name, count| *tally.entry(name).or_default() += count;
        self.generic.drops().into_iter().for_each(|(reason, count)| add(reason, count));
        self.mismatches.iter().for_each(|name| add(name, 1));
        add("handed off", self.generic.mock().handed_off as u64);
        add("punted", self.generic.mock().punted.len() as u64);
        for totals in self.generic.direction_totals() {
            add("yellow", totals.yellow);
            add("lost", totals.sequence_lost);
            add("unexpected", totals.unexpected_sequence);
            add("halts", totals.halts);
        }
    }
}

/// Checks that two lists are equal, and shows only their first difference.
#[track_caller]
fn assert_same<T: PartialEq + std::fmt::Debug>(found: &[T], expected: &[T], context: impl Fn() -> String) {
    if let Some(at) = (0..found.len().max(expected.len())).find(|&at| found.get(at) != expected.get(at)) {
        let (found, expected) = (found.get(at), expected.get(at));
        panic!("{}\nitem {at} is {found:02x?}\nand should be {expected:02x?}", context());
    }
}

/// Sorts the frames that each port has sent by the index of their direction.
fn by_direction(model: &Model, sent: BTreeMap<usize, Vec<Bytes>>) -> Vec<Vec<Bytes>> {
    let mut sorted = vec![Vec::new(); model.directions().count()];
    for (port, frames) in sent {
        for frame in frames {
            let (direction, _) = dissect::direction_of(model, port, &frame, Heading::Out)
                .unwrap_or_else(|| panic!("port {port} sends a frame of no cross-connect: {frame:02x?}"));
            sorted[direction.index()].push(frame);
        }
    }
    sorted
}

/// Returns `usual` seeds. A longer search is `PATH_SEEDS=1000 cargo test -p pipelines --test stages paths`.
fn seeds(usual: u64) -> std::ops::Range<u64> {
    0..std::env::var("PATH_SEEDS").map_or(usual, |count| count.parse().unwrap())
}

fn compare(seeds: std::ops::Range<u64>) -> Tally {
    let mut tally = Tally::new();
    for seed in seeds {
        let mut rng = Rng::with_seed(seed);
        let model = random_model(&mut rng);
        let mut traffic = Traffic::new(&model, rng.fork());
        let mut comparison = Comparison::new(seed, &model, rng.fork());
        for _ in 0..50 {
            let is_damaged = rng.u8(..3) > 0;
            let (port, burst) = traffic.burst(is_damaged);
            comparison.receive(port, &burst, is_damaged);
            comparison.disturb();
            let paths = comparison.collect();
            if !is_damaged {
                let fast = paths.iter().filter(|&&path| path != Path::Generic).count();
                *tally.entry("fast, in undamaged bursts").or_default() += fast as u64;
                *tally.entry("sent, in undamaged bursts").or_default() += paths.len() as u64;
            }
        }
        comparison.finish(&mut tally);
    }
    tally
}

#[test]
fn any_bursts_give_each_direction_the_same_frames_counters_and_punts_on_every_path() {
    let available = Vec::from_iter(InstructionSet::available().map(InstructionSet::name));
    for name in ["AVX2", "AVX-512"].into_iter().filter(|name| !available.contains(name)) {
        // The test harness would hide what `eprintln!` writes.
        writeln!(std::io::stderr(), "{name} is not tested, because this CPU or compiler lacks it").unwrap();
    }
    let tally = compare(seeds(40));
    println!("{tally:#?}");
    assert!(3 * tally["fast, in undamaged bursts"] > 2 * tally["sent, in undamaged bursts"]);
    let events = ["handed off", "punted", "yellow", "lost", "unexpected", "halts"];
    let drops = ["policed", "out_of_order", "mtu", "queue_full", "pw_down", "no_next_hop", "bad_length"];
    let words =
        ["control_word_missing", "control_word_unexpected", "sublayer_missing", "sublayer_unexpected"];
    let formats = ["flow_label_missing", "flow_label_unexpected", "format_mismatch"];
    for name in events.into_iter().chain(drops).chain(words).chain(formats) {
        assert!(tally.get(name).is_some_and(|&count| count > 0), "no comparison covers: {name}");
    }
}

#[test]
fn so_do_frames_of_every_length_and_frames_that_are_cut_off_at_any_octet() {
    let mut tally = Tally::new();
    for seed in seeds(12) {
        let mut rng = Rng::with_seed(seed);
        let model = random_model(&mut rng);
        let mut traffic = Traffic::new(&model, rng.fork());
        let mut comparison = Comparison::new(seed, &model, rng.fork());
        for direction in model.directions() {
            // A frame that the fast path refuses takes the later ones of its burst to the generic path.
            // So the lengths rise within a burst, and each frame that is cut off comes alone.
            let (port, frames) = traffic.every_length(direction);
            let (_, cut) = traffic.every_cut(direction);
            for burst in frames.chunks(25).chain(cut.chunks(1)) {
                comparison.receive(port, burst, false);
                comparison.act(|pe| pe.wait(20 * MS));
            }
        }
        comparison.finish(&mut tally);
    }
    assert!(["mtu", "malformed", "bad_length"].iter().all(|reason| tally[reason] > 100), "{tally:?}");
}

#[test]
fn every_framed_type_takes_the_fast_path_both_ways_in_every_tunnel_but_those_over_ipv6() {
    let options = [
        "",
        "control_word: false",
        "flow_label: true",
        "sequencing: true, congestion: {notify_loss: 1%}, police: {cir: 1M, bc: 1M, be: 1M}",
    ];
    let (mut sets, mut tried) = (Vec::from_iter(InstructionSet::available()).into_iter().cycle(), 0);
    for kind in KINDS.iter().filter(|kind| !kind.keys.contains("atm")) {
        for ((encap, _), option) in TUNNELS[..6].iter().flat_map(|tunnel| options.map(|keys| (tunnel, keys)))
        {
            let setup = Setup::new(kind.keys).with(option).over(encap, false);
            let Some(set) = sets.next().filter(|_| setup.is_valid()) else { continue };
            let mut frames = Vec::from_iter((0..70).flat_map(|index| (kind.frames)(&octets(40 + index))));
            for (setup, from, to) in [(setup.clone(), CIRCUIT, CORE), (setup.far(), CORE, CIRCUIT)] {
                let mut pe = setup.start().with_instructions(set);
                pe.receive(from, &frames);
                let sent = pe.log(to);
                // Only the generic classifier finds a circuit with two tags.
                let has_two_tags = from == CIRCUIT && kind.keys.contains("inner_vlan");
                let path = if has_two_tags { Path::Fast } else { Path::AllFast };
                assert_eq!(Vec::from_iter(sent.iter().map(|sent| sent.path)), [path; 70], "{setup:?}");
                frames = sent.into_iter().map(|sent| sent.bytes).collect();
            }
            tried += 1;
        }
    }
    assert!(tried > 150, "{tried}");
}

#[test]
fn sent_numbers_skip_zero_when_they_wrap_and_run_on_whichever_path_a_frame_takes() {
    let mut pe = Setup::new(FR).with("sequencing: true").start();
    let mut numbers = Vec::new();
    for (count, strips_headroom) in [(3, true), (65_500, false), (2, true), (64, false), (2, true)] {
        pe.mock().strips_headroom = strips_headroom;
        let packets = pe.encap_all(&vec![fr(102, 0, &octets(60)); count]);
        numbers.extend(packets.iter().map(|packet| u16::from_be_bytes([packet[20], packet[21]])));
    }
    assert_same(&numbers, &Vec::from_iter((1..=u16::MAX).chain(1..=36)), String::new);
}
