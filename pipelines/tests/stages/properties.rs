//! Tests the properties that hold for every payload type, tunnel and option, and for any input.

use std::sync::LazyLock;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;

use crate::audit::{Audited, Order, is_subsequence};
use crate::mutation::{STALE, damage, damaged};
use crate::scenario::{CHOICES, End, Scenario};
use crate::*;

/// Every combination that the configuration allows, except those in which the far PE cannot remove padding.
static COMBINATIONS: LazyLock<Vec<(Kind, Setup)>> = LazyLock::new(|| {
    let mut combinations = Vec::new();
    for kind in KINDS {
        for (encap, is_v6) in TUNNELS {
            for option in OPTIONS {
                let tunnel = if option.contains("fragmentation") { "mtu: 150" } else { "" };
                let setup = Setup::new(kind.keys).with(option).over(encap, is_v6).tunnel(tunnel);
                let keeps_padding =
                    encap == "mpls" && option == "control_word: false" && !kind.keys.contains("ethernet");
                if setup.is_valid() && (kind.is_cell_relay() || !keeps_padding) {
                    combinations.push((kind, setup));
                }
            }
        }
    }
    combinations
});

fn combination() -> impl Strategy<Value = (Kind, Setup)> {
    any::<Index>().prop_map(|index| index.get(&COMBINATIONS).clone())
}

fn traffic(kind: Kind, lengths: &[usize]) -> Vec<Bytes> {
    lengths.iter().flat_map(|&len| (kind.frames)(&octets(len))).collect()
}

/// Receives `frames` on the port `from`, waits until the PE is idle, and returns all that has left by `to`.
fn through(pe: &mut Pe, from: usize, frames: &[Bytes], to: usize) -> Vec<Bytes> {
    pe.receive(from, frames);
    pe.wait_until_idle();
    pe.sent(to)
}

/// Checksums may hold the value by chance, but not three times in a row.
fn has_stale_octets(frame: &Bytes) -> bool {
    frame.windows(3).any(|octets| octets == [STALE; 3])
}

/// Returns what arrives of `packets` over a faulty core. Each fault is a number of copies and a delay in
/// packets.
fn over_faulty_core(packets: Vec<Bytes>, faults: Vec<(usize, usize)>) -> Vec<Bytes> {
    let paired = (0..).zip(packets).zip(faults);
    let mut arrivals: Vec<_> =
        paired.map(|((at, packet), (copies, delay))| (at + delay, vec![packet; copies])).collect();
    arrivals.sort_by_key(|(at, _)| *at);
    arrivals.into_iter().flat_map(|(_, copies)| copies).collect()
}

#[test]
fn every_type_crosses_every_tunnel_with_every_option_unchanged() {
    assert!(COMBINATIONS.len() > 500, "{}", COMBINATIONS.len());
    for (kind, setup) in COMBINATIONS.iter() {
        let (mut near, mut far) = (setup.start(), setup.far().start());
        let frames = traffic(*kind, &[1, 37, 59, 60, 251, 400]);
        let packets = through(&mut near, CIRCUIT, &frames, CORE);
        assert!(!packets.iter().any(has_stale_octets), "{setup:?}");
        assert_eq!(through(&mut far, CORE, &packets, CIRCUIT), frames, "{setup:?}");
        assert_eq!((near.drops(), far.drops(), far.decapsulated(0).sequence_lost), (vec![], vec![], 0));
        assert_eq!(near.encapsulated(0).bytes, far.decapsulated(0).bytes, "{setup:?}");
    }
}

#[test]
fn the_longest_frames_fit_the_buffers_under_the_deepest_headers() {
    for kind in KINDS.iter().filter(|kind| !kind.is_cell_relay()) {
        for (mtu, core_mtu) in [(1600, 1600), (9000, 1500), (16_000, 16_000)] {
            let setup = Setup::new(kind.keys)
                .with(&format!("mtu: {mtu}, sequencing: true, fragmentation: true"))
                .circuit(&if kind.keys.contains("ethernet") { format!("mtu: {mtu}") } else { String::new() })
                .core(&format!("mtu: {core_mtu}, vlan: 7"))
                .over("mpls-udp", true)
                .tunnel(&format!("labels: {:?}", [2; 8]));
            let address_len = if kind.keys == "type: fr-port" { 2 } else { 0 };
            let frames = traffic(*kind, &[mtu - 120, mtu - 88, mtu - address_len]);
            let packets = through(&mut setup.start(), CIRCUIT, &frames, CORE);
            assert!(through(&mut setup.far().start(), CORE, &packets, CIRCUIT) == frames, "{setup:?}");
        }
    }
}

#[test]
fn every_input_of_every_kind_of_scenario_forwards_its_frames() {
    for (kind, connections) in (0..KINDS.len() as u8).flat_map(|kind| [(kind, 0), (kind, 15)]) {
        let scenario = Scenario::new([kind, kind, 0, 0, kind, kind, kind, connections, kind]);
        let [mut near, mut far] = [End::Near, End::Far].map(|end| Audited::new(&scenario, end));
        for &input in &scenario.inputs {
            let (port, frames) = scenario.offer(input, &octets(45), |_| {});
            near.receive(port, &frames);
        }
        near.check();
        far.receive(CORE, &near.take_packets());
        far.check();
        assert!(scenario.inputs.iter().all(|&input| near.pe.totals(input).packets == 1), "kind {kind}");
        assert_eq!((near.pe.drops(), far.pe.drops()), (vec![], vec![]), "kind {kind}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(4619),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_frames_cross_two_pes_unchanged(
        (kind, setup) in combination(),
        lengths in vec(1..=1500usize, 1..5),
    ) {
        let frames = traffic(kind, &lengths);
        let packets = through(&mut setup.start(), CIRCUIT, &frames, CORE);
        prop_assert_eq!(through(&mut setup.far().start_workers(2, false), CORE, &packets, CIRCUIT), frames);
    }

    #[test]
    fn in_a_burst_of_mixed_types_each_frame_reaches_its_own_circuit_alone(
        offers in vec((0..KINDS.len(), 1..200usize), 1..40),
        workers in 1..4usize,
    ) {
        // The first pseudowire has the circuit port, and each other a port of its own.
        let setup = KINDS.iter().enumerate().skip(1).fold(Setup::new(FR), |setup, (index, kind)| {
            let port = format!("name: ce{index}, {}", link_of(kind.keys));
            setup.and(&format!("{}, port: ce{index}", kind.keys)).port(&port)
        });
        let mut near = setup.start();
        let mut offered = vec![vec![]; KINDS.len()];
        for (index, len) in offers {
            let frames = traffic(KINDS[index], &[len]);
            near.receive(CIRCUIT + index, &frames);
            offered[index].extend(frames);
        }
        let mut far = setup.far().start_workers(workers, false);
        far.receive(CORE, &through(&mut near, CIRCUIT, &[], CORE));
        prop_assert_eq!(Vec::from_iter((0..KINDS.len()).map(|index| far.sent(CIRCUIT + index))), offered);
    }

    #[test]
    fn among_neighbours_and_under_damage_the_four_invariants_hold(
        choices in any::<[u8; CHOICES]>(),
        offers in vec((any::<Index>(), 1..300usize, vec(damage(), 0..3)), 1..40),
        damages in vec(damage(), 60),
        faults in vec((0..3usize, 0..3usize), 60),
    ) {
        let scenario = Scenario::new(choices);
        let mut near = Audited::new(&scenario, End::Near);
        let [mut far, mut reordered, mut corrupted] = [End::Far; 3].map(|end| Audited::new(&scenario, end));
        for (input, len, damages) in offers {
            let input = *input.get(&scenario.inputs);
            let (port, frames) = scenario.offer(input, &cat![[input.index() as u8 + 1], octets(len)], |_| {});
            near.receive(port, &cat![frames, damaged(&frames, &damages)]);
        }
        near.check();
        let packets = near.take_packets();
        far.receive(CORE, &packets);
        far.check();
        far.assert_delivers_from(&near, Order::Kept);
        reordered.receive(CORE, &over_faulty_core(packets.clone(), faults));
        reordered.check();
        reordered.assert_delivers_from(&near, Order::Changed);
        corrupted.receive(CORE, &damaged(&packets, &damages));
        corrupted.check();
    }

    #[test]
    fn damaged_input_never_panics_leaks_or_shows_stale_octets_and_each_frame_counts_once(
        (kind, setup) in combination(),
        lengths in vec(1..300usize, 1..9),
        damages in vec(damage(), 80),
    ) {
        let setup = setup.core("address: 192.0.2.7/24");
        let (mut near, mut far) = (setup.start(), setup.far().start());
        let frames = traffic(kind, &lengths);
        let packets = through(&mut setup.start(), CIRCUIT, &frames, CORE);
        let onwards = through(&mut near, CIRCUIT, &damaged(&frames, &damages), CORE);
        let delivered = through(&mut far, CORE, &damaged(&packets, &damages), CIRCUIT);
        prop_assert!(!onwards.iter().chain(&delivered).any(has_stale_octets));
        // Cells and fragments are not frames, so the next property covers them.
        if kind.keys != AAL5 {
            prop_assert_eq!(near.counted(), 80);
        }
        if !kind.is_cell_relay() && !far.model().pws.values().any(|pw| pw.format.fragmentation) {
            prop_assert_eq!(far.counted(), 80);
        }
    }

    #[test]
    fn each_frame_counts_once_when_devices_refuse_buffers_run_out_and_queues_fill(
        (kind, setup) in combination(),
        lengths in vec(1..400usize, 1..20),
        limits in [0..60usize, 0..60, 0..60, 0..60],
    ) {
        let setup = setup.with("police: {cir: 8k, bc: 9k, be: 9k}");
        let setup = setup.circuit("shape: {rate: 200k, queue: 30ms}");
        let frames = traffic(kind, &lengths);
        let offered = if kind.is_cell_relay() { frames.len() } else { lengths.len() };
        let (mut healthy, mut near, mut far) = (setup.start(), setup.start(), setup.far().start());
        for (pe, limits) in [&near, &far].into_iter().zip(limits.chunks(2)) {
            pe.mock().tx_limit = Some(limits[0]);
            pe.mock().pool_limit = Some(limits[1]);
        }
        through(&mut near, CIRCUIT, &frames, CORE);
        prop_assert_eq!(near.counted(), offered as u64);
        through(&mut far, CORE, &through(&mut healthy, CIRCUIT, &frames, CORE), CIRCUIT);
        prop_assert_eq!(far.counted(), healthy.encapsulated(0).packets);
    }

    #[test]
    fn whatever_the_core_loses_repeats_or_reorders_what_is_delivered_was_sent_in_that_order(
        kind in any::<Index>(),
        lengths in vec(1..300usize, 1..12),
        faults in vec((0..3usize, 0..3usize), 60),
    ) {
        let kind = *kind.get(&KINDS);
        let fragmentation = format!("fragmentation: {}", !kind.is_cell_relay());
        let setup = Setup::new(kind.keys).with("sequencing: true").with(&fragmentation).tunnel("mtu: 170");
        let frames = traffic(kind, &lengths);
        let packets = through(&mut setup.start(), CIRCUIT, &frames, CORE);
        let arrivals = over_faulty_core(packets, faults);
        let delivered = through(&mut setup.far().start(), CORE, &arrivals, CIRCUIT);
        prop_assert!(is_subsequence(&delivered, &frames));
    }

    #[test]
    fn policing_and_shaping_never_clear_a_bit_reorder_a_circuit_or_mix_two(
        offers in vec((102..105u16, 0..16u8, 1..250usize, 0..6u64), 1..150),
        encap in prop::sample::select(vec!["mpls", "mpls-udp", "l2tpv3"]),
        workers in 1..4usize,
    ) {
        let keys = "count: 3, sequencing: true, fragmentation: true, police: {cir: 40k, bc: 6k, be: 6k}";
        let setup = Setup::new(FR).with(keys).over(encap, false).tunnel("mtu: 200");
        let setup = setup.circuit("shape: {rate: 100k, queue: 60ms}");
        let [mut near, mut far] = [&setup, &setup.far()].map(|setup| setup.start_workers(workers, true));
        for (id, &(dlci, flags, len, pause)) in (0..).zip(&offers) {
            far.receive(CORE, &near.encap_all(&[fr(dlci, flags, &vec![id; len])]));
            near.wait(pause * MS);
            far.wait(pause * MS);
        }
        let mut latest = [None; 3];
        for frame in through(&mut far, CORE, &[], CIRCUIT) {
            let id = frame[2];
            let (dlci, flags, len, _) = offers[usize::from(id)];
            prop_assert_eq!((dlci_of(&frame), &frame[2..]), (dlci, &vec![id; len][..]));
            prop_assert_eq!(fr_flags(&frame) & (flags | CR), flags);
            prop_assert!(latest[usize::from(dlci - 102)].replace(id) < Some(id));
        }
        let forwarded: u64 = (0..3).map(|pw| near.encapsulated(pw).packets).sum();
        prop_assert_eq!((near.counted(), far.counted()), (offers.len() as u64, forwarded));
        prop_assert!(latest != [None; 3]);
    }
}
