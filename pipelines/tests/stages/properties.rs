//! What holds for every payload type, tunnel and option, and for any input.

use std::sync::LazyLock;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;

use crate::audit::{Audited, Order, is_subsequence};
use crate::plant::{CHOICES, Plant};
use crate::*;

const STALE: u8 = 0xa5;

/// Every combination that the configuration allows, but for those that cannot remove padding.
static COMBINATIONS: LazyLock<Vec<(Kind, Setup)>> = LazyLock::new(|| {
    let mut combinations = Vec::new();
    for kind in KINDS {
        for (encap, is_v6) in TUNNELS {
            for option in OPTIONS {
                let tunnel = if option.contains("fragmentation") { "mtu: 150" } else { "" };
                let setup = Setup::new(kind.keys).with(option).over(encap, is_v6).tunnel(tunnel);
                let keeps_padding =
                    encap == "mpls" && option == "control_word: false" && !kind.keys.contains("ethernet");
                if setup.read().is_ok() && (kind.is_cell_relay() || !keeps_padding) {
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

/// All that leaves by `to`, sooner or later.
fn through(pe: &mut Pe, from: usize, frames: &[Bytes], to: usize) -> Vec<Bytes> {
    pe.receive(from, frames);
    pe.settle();
    pe.sent(to)
}

#[derive(Clone, Debug)]
pub(crate) enum Damage {
    None,
    Set(Index, u8),
    SetInHeaders(usize, u8),
    Cut(Index),
    Lengthen(usize),
    Replace(Bytes),
}

pub(crate) fn damage() -> impl Strategy<Value = Damage> {
    let octet = || prop_oneof![0..STALE, STALE + 1..];
    prop_oneof![
        3 => Just(Damage::None),
        1 => (any::<Index>(), octet()).prop_map(|(at, value)| Damage::Set(at, value)),
        4 => (0..80usize, octet()).prop_map(|(at, value)| Damage::SetInHeaders(at, value)),
        2 => any::<Index>().prop_map(Damage::Cut),
        1 => (1..12_000usize).prop_map(Damage::Lengthen),
        1 => vec(octet(), 0..70).prop_map(Damage::Replace),
    ]
}

/// Each frame with each damage in turn.
pub(crate) fn damaged(frames: &[Bytes], damages: &[Damage]) -> Vec<Bytes> {
    let apply = |(frame, damage): (&Bytes, &Damage)| match damage {
        Damage::None => frame.clone(),
        Damage::Set(at, value) => changed(frame, at.index(frame.len()), *value),
        Damage::SetInHeaders(at, value) => changed(frame, at % frame.len(), *value),
        Damage::Cut(at) => frame[..at.index(frame.len())].to_vec(),
        Damage::Lengthen(len) => cat![frame, vec![1; *len]],
        Damage::Replace(bytes) => bytes.clone(),
    };
    frames.iter().cycle().zip(damages).map(apply).collect()
}

/// Checksums may hold the value by chance, but not three times in a row.
fn has_stale_octets(frame: &Bytes) -> bool {
    frame.windows(3).any(|octets| octets == [STALE; 3])
}

/// Each packet as many times, and as many places late, as its fate says.
fn with_fates(packets: Vec<Bytes>, fates: Vec<(usize, usize)>) -> Vec<Bytes> {
    let fated = (0..).zip(packets).zip(fates);
    let mut arrivals: Vec<_> =
        fated.map(|((at, packet), (copies, delay))| (at + delay, vec![packet; copies])).collect();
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

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(4619),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_frames_cross_two_pes_unchanged((kind, setup) in combination(), lengths in vec(1..=1500usize, 1..5)) {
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
        let setup = KINDS.iter().enumerate().skip(1).fold(Setup::new(KINDS[0].keys), |setup, (index, kind)| {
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
        offers in vec((any::<Index>(), 1..300usize, vec(damage(), 0..3)), 1..20),
        damages in vec(damage(), 60),
        fates in vec((0..3usize, 0..3usize), 60),
    ) {
        let plant = Plant::new(choices);
        let [mut near, mut far, mut muddled, mut abused] = [0, 1, 1, 1].map(|end| Audited::new(&plant, end));
        for (customer, len, damages) in offers {
            let pw = customer.index(plant.customers());
            let (port, frames) = plant.offer(pw, &cat![[pw as u8 + 1], octets(len)], |_| {});
            near.receive(port, &cat![frames, damaged(&frames, &damages)]);
        }
        near.settle();
        let packets = near.take_packets();
        far.receive(CORE, &packets);
        far.settle();
        far.assert_delivers_from(&near, Order::Kept);
        muddled.receive(CORE, &with_fates(packets.clone(), fates));
        muddled.settle();
        muddled.assert_delivers_from(&near, Order::Upset);
        abused.receive(CORE, &damaged(&packets, &damages));
        abused.settle();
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
        // Cells and fragments are not frames: the next property has them.
        if kind.keys != AAL5 {
            prop_assert_eq!(near.accounted(), 80);
        }
        if !kind.is_cell_relay() && !far.config.pseudowires[0].fragmentation {
            prop_assert_eq!(far.accounted(), 80);
        }
    }

    #[test]
    fn the_books_balance_when_devices_refuse_buffers_run_out_and_queues_fill(
        (kind, setup) in combination(),
        lengths in vec(1..400usize, 1..20),
        rooms in [0..60usize, 0..60, 0..60, 0..60],
    ) {
        let setup = setup.with("police: {cir: 8k, bc: 9k, be: 9k}").circuit("shape: {rate: 200k, queue: 30ms}");
        let frames = traffic(kind, &lengths);
        let offered = if kind.is_cell_relay() { frames.len() } else { lengths.len() };
        let (mut sound, mut near, mut far) = (setup.start(), setup.start(), setup.far().start());
        for (pe, rooms) in [&near, &far].into_iter().zip(rooms.chunks(2)) {
            pe.world().device_room = Some(rooms[0]);
            pe.world().pool = Some(rooms[1]);
        }
        through(&mut near, CIRCUIT, &frames, CORE);
        prop_assert_eq!(near.accounted(), offered as u64);
        through(&mut far, CORE, &through(&mut sound, CIRCUIT, &frames, CORE), CIRCUIT);
        prop_assert_eq!(far.accounted(), sound.encapsulated(0).packets);
    }

    #[test]
    fn whatever_the_core_loses_repeats_or_reorders_what_is_delivered_was_sent_in_that_order(
        kind in any::<Index>(),
        lengths in vec(1..300usize, 1..12),
        fates in vec((0..3usize, 0..3usize), 60),
    ) {
        let kind = *kind.get(&KINDS);
        let fragmentation = format!("fragmentation: {}", !kind.is_cell_relay());
        let setup = Setup::new(kind.keys).with("sequencing: true").with(&fragmentation).tunnel("mtu: 170");
        let frames = traffic(kind, &lengths);
        let packets = through(&mut setup.start(), CIRCUIT, &frames, CORE);
        let arrivals = with_fates(packets, fates);
        prop_assert!(is_subsequence(&through(&mut setup.far().start(), CORE, &arrivals, CIRCUIT), &frames));
    }

    #[test]
    fn policing_and_shaping_never_clear_a_bit_reorder_a_circuit_or_mix_two(
        offers in vec((102..105u16, 0..16u8, 1..250usize, 0..6u64), 1..150),
        encap in prop::sample::select(vec!["mpls", "mpls-udp", "l2tpv3"]),
        workers in 1..4usize,
    ) {
        let keys = "count: 3, sequencing: true, fragmentation: true, police: {cir: 40k, bc: 6k, be: 6k}";
        let setup = Setup::new(FR).with(keys).over(encap, false).tunnel("mtu: 200").circuit("shape: {rate: 100k, queue: 60ms}");
        let (mut near, mut far) = (setup.start_workers(workers, true), setup.far().start_workers(workers, true));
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
        prop_assert_eq!((near.accounted(), far.accounted()), (offers.len() as u64, forwarded));
        prop_assert!(latest != [None; 3]);
    }
}
