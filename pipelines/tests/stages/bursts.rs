//! Tests that sorting a burst changes nothing: each direction sends the same frames, and everything is
//! counted the same, as when the frames are received one at a time.

use std::collections::BTreeMap;

use fwd_core::model::DirectionId;
use pipelines::{DirectionTotals, PortTotals};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use crate::dissect::{self, Heading};
use crate::mutation::{damage, damaged};
use crate::scenario::{CHOICES, End, Scenario};
use crate::*;

/// All that a PE has done. The order between two directions is left out, since sorting a burst may change it.
#[derive(Debug, PartialEq)]
struct Outcome {
    sent: BTreeMap<DirectionId, Vec<Bytes>>,
    directions: Vec<DirectionTotals>,
    ports: Vec<PortTotals>,
    /// The punted packets, sorted.
    punted: Vec<(String, Bytes)>,
}

/// Gives `pe` the frames of each port in bursts of `burst_len`. Returns the outcome, and the packets for the
/// core.
fn run(mut pe: Pe, frames: &BTreeMap<usize, Vec<Bytes>>, burst_len: usize) -> (Outcome, Vec<Bytes>) {
    for (&port, frames) in frames {
        frames.chunks(burst_len).for_each(|burst| pe.receive(port, burst));
    }
    pe.wait_until_idle();
    let (mut sent, mut to_core) = (BTreeMap::<_, Vec<_>>::new(), Vec::new());
    for port in 0..pe.model().ports.id_count() {
        for frame in pe.sent(port) {
            let (direction, _) = dissect::direction_of(pe.model(), port, &frame, Heading::Out).unwrap();
            to_core.extend((port == CORE).then(|| frame.clone()));
            sent.entry(direction).or_default().push(frame);
        }
    }
    let mut punted =
        Vec::from_iter(pe.mock().punted.drain(..).map(|(to, packet)| (format!("{to:?}"), packet)));
    punted.sort();
    let (directions, ports) = (pe.direction_totals().collect(), pe.port_totals().collect());
    (Outcome { sent, directions, ports, punted }, to_core)
}

/// Checks that whole bursts and single frames have the same outcome. Returns that, and the packets for the
/// core in the order in which the single frames gave them.
#[track_caller]
fn assert_bursts_change_nothing(
    start: impl Fn() -> Pe,
    frames: &BTreeMap<usize, Vec<Bytes>>,
) -> (Outcome, Vec<Bytes>) {
    let one_at_a_time = run(start(), frames, 1);
    assert_eq!(run(start(), frames, pipelines::BURST).0, one_at_a_time.0);
    one_at_a_time
}

#[test]
fn a_late_packet_between_two_refused_fragments_leaves_them_one_lost_frame() {
    let packets =
        [(FIRST, 1), (0, 1), (LAST, 2)].map(|(part, number)| pw_in(&with_cw(0, part, number, &octets(60))));
    for burst_len in [1, 3] {
        let mut pe = Setup::new(FR).with("sequencing: true").start();
        packets.chunks(burst_len).for_each(|burst| pe.receive(CORE, burst));
        assert_eq!(pe.drops(), [("out_of_order", 1), ("reassembly", 1)], "in bursts of {burst_len}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 100,
        rng_seed: RngSeed::Fixed(4385),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_mixed_burst_gives_each_direction_what_single_frames_give_it(
        choices in any::<[u8; CHOICES]>(),
        offers in vec((any::<Index>(), 1..300usize, vec(damage(), 0..2)), 1..250),
        damages in vec(damage(), 300),
    ) {
        // What a shaper drops and marks depends on the order between directions, so there is none here.
        let scenario = Scenario::new(Scenario::without_shaper(choices));
        let mut frames = BTreeMap::<_, Vec<_>>::new();
        for (input, len, damages) in offers {
            let (port, valid) = scenario.offer(*input.get(&scenario.inputs), &octets(len), |_| {});
            frames.entry(port).or_default().extend(cat![valid, damaged(&valid, &damages)]);
        }
        let (_, packets) = assert_bursts_change_nothing(|| scenario.start(End::Near), &frames);
        for packets in [damaged(&packets, &damages), packets] {
            assert_bursts_change_nothing(|| scenario.start(End::Far), &[(CORE, packets)].into());
        }
    }

    #[test]
    fn so_does_a_burst_that_mixes_subports_in_runs_of_any_length(
        circuits in vec((0..2u16, 0..6u16, 8..100usize), 1..300),
        run_len in select(&[1, 7, 40, 300][..]),
        workers in 1..=3usize,
    ) {
        const ACCESS: usize = 2;
        let ip = Ip::inward(false);
        let via = |port: u16| {
            let ends = format!("local: '{}:{}', remote: '{}:9'", ip.destination, 1000 + port, ip.source);
            format!("udp: {{via: access, {ends}, remote_mac: '02:00:00:00:00:02'}}")
        };
        let setup = (0..8).fold(Setup::default(), |setup, index| {
            let (port, dlci) = (["circuit", "second"][index / 4], 100 + index % 4);
            setup.and(&format!("type: fr-dlci, port: {port}, dlci: {dlci}, sequencing: {}", index % 3 > 0))
        });
        let second = format!("name: second, link: frame-relay, {}", via(1));
        let setup = setup.circuit(&via(0)).port("name: access").port(&second);
        let setup = setup.connection("count: 2, a: {port: circuit, dlci: 104}, b: {port: second, dlci: 104}");

        let frame = |(index, &(_, dlci, len)): (usize, &(u16, u16, usize))| {
            let ports = [9, 1000 + circuits[index / run_len * run_len].0];
            ip.arriving(17, &ip.udp(ports, &fr(100 + dlci, len as u8 & 15, &octets(len))))
        };
        let frames = [(ACCESS, circuits.iter().enumerate().map(frame).collect())].into();
        let (near, packets) = assert_bursts_change_nothing(|| setup.start_workers(workers, false), &frames);
        let (count, far) = (packets.len(), || setup.far().start_workers(workers, false));
        let (far, _) = assert_bursts_change_nothing(far, &[(CORE, packets)].into());
        let sent = |outcome: Outcome| outcome.sent.values().map(Vec::len).sum::<usize>();
        prop_assert_eq!((sent(near), sent(far)), (circuits.len(), count));
    }
}
