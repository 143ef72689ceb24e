//! The express lane gives the octets and counters of the long way, for sound and for damaged input.

use std::net::SocketAddr;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

use crate::properties::{damage, damaged};
use crate::*;

const ACCESS: usize = 2;

/// How the circuit reaches the PE.
#[derive(Clone, Copy, Debug)]
enum Access {
    Direct,
    InUdp { is_tagged: bool, is_summed: bool, is_v6: bool },
}

impl Access {
    fn of(self, kind: Kind) -> Self {
        if kind.keys.contains("ethernet") { Self::Direct } else { self }
    }

    fn port(self) -> usize {
        if matches!(self, Self::Direct) { CIRCUIT } else { ACCESS }
    }

    fn set_up(self, setup: Setup, circuit: &str) -> Setup {
        let Self::InUdp { is_tagged, is_v6, .. } = self else {
            return setup.circuit(circuit.trim_start_matches(", "));
        };
        let Ip { source, destination, .. } = Ip::inward(is_v6);
        let (local, remote) = (SocketAddr::new(destination, 1000), SocketAddr::new(source, 2000));
        let ends = format!("local: '{local}', remote: '{remote}'");
        let setup =
            setup.circuit(&format!("udp: {{via: access, {ends}, remote_mac: '02:00:00:00:00:02'}}{circuit}"));
        setup.port(if is_tagged { "name: access, vlan: 9" } else { "name: access" })
    }

    fn wrap(self, frame: Bytes) -> Bytes {
        let Self::InUdp { is_tagged, is_summed, is_v6 } = self else { return frame };
        let ip = Ip::inward(is_v6);
        let datagram =
            if is_summed { ip.summed_udp([2000, 1000], &frame) } else { ip.udp([2000, 1000], &frame) };
        let packet = padded(ip.arriving(17, &datagram));
        if is_tagged { cat![packet[..12], [0x81, 0, 0, 9], packet[12..]] } else { packet }
    }
}

/// Returns what leaves by `to`, if the devices take only `room` packets.
#[track_caller]
fn assert_ways_agree(
    setup: &Setup,
    from: usize,
    frames: &[Bytes],
    to: usize,
    (workers, room): (usize, Option<usize>),
) -> Vec<Bytes> {
    let [express, long] = [false, true].map(|denies_headroom| {
        let mut pe = setup.start_workers(workers, false);
        pe.world().device_room = room;
        pe.world().denies_headroom = denies_headroom;
        pe.receive(from, frames);
        let sent = pe.sent(to);
        let ports: Vec<_> = (0..pe.config.ports.len()).map(|port| pe.port(port)).collect();
        let totals = |slot| (pe.encapsulated(slot), pe.decapsulated(slot));
        let pseudowires: Vec<_> = (0..pe.config.pseudowires.len()).map(totals).collect();
        (sent, pseudowires, ports, std::mem::take(&mut pe.world().punted))
    });
    assert_eq!(express, long);
    long.0
}

#[track_caller]
fn assert_both_ways_agree(setup: &Setup, from: usize, frames: &[Bytes], to: usize) -> Vec<Bytes> {
    assert_ways_agree(setup, from, frames, to, (1, None))
}

/// The same frame with DLCI 102 in four octets.
fn widened(frame: Bytes) -> Bytes {
    cat![[frame[0] & 2, frame[1] & 0xe, 102 >> 6 << 1, (102 & 63) << 2 | 1], frame[2..]]
}

#[test]
fn a_late_packet_between_two_refused_fragments_leaves_them_one_lost_frame() {
    const FIRST: u8 = 0x40;
    const LAST: u8 = 0x80;
    let setup = Setup::new(FR).with("sequencing: true");
    for denies_headroom in [false, true] {
        let mut pe = setup.start();
        pe.world().denies_headroom = denies_headroom;
        for (part, number) in [(FIRST, 1), (0, 1), (LAST, 2)] {
            pe.receive(CORE, &[pw_in(&worded(0, part, number, &octets(60)))]);
        }
        assert_eq!(pe.drops(), [("out_of_order", 1), ("reassembly", 1)], "long way: {denies_headroom}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 600,
        rng_seed: RngSeed::Fixed(4385),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn the_express_lane_and_the_long_way_agree(
        kind in select(&KINDS[..9]),
        access in prop_oneof![
            1 => Just(Access::Direct),
            4 => (any::<(bool, bool)>(), proptest::bool::weighted(0.25))
                .prop_map(|((is_tagged, is_summed), is_v6)| Access::InUdp { is_tagged, is_summed, is_v6 }),
        ],
        option in select(&["ttl: 9", "sequencing: true", "control_word: false", "police: {cir: 8k, bc: 9k, be: 9k}"][..]),
        core in select(&["", "vlan: 7", "mtu: 170"][..]),
        labels in select(&["", "labels: [0]", "labels: [2, 0]", "labels: [0, 0, 0, 0, 0]"][..]),
        // Over IPv6, a label comes just before or just after the last offset that the lane takes.
        (encap, is_v6) in (select(&["mpls", "mpls", "mpls-udp", "mpls-gre"][..]), any::<bool>()),
        is_wide in any::<bool>(),
        lengths in vec(1..170usize, 40),
        damages in vec(damage(), 80),
    ) {
        let (access, has_dlci) = (access.of(kind), kind.keys.contains("dlci"));
        prop_assume!(!(has_dlci && option == "control_word: false"));
        let is_wide = is_wide && has_dlci;
        let setup = Setup::new(kind.keys).with("mtu: 150, qos: {exp: 3, exp_de: 5}").with(option).core(core).tunnel(labels);
        let setup = access.set_up(setup.over(encap, is_v6), if is_wide { ", address_length: 4" } else { "" });

        let frames = lengths.iter().flat_map(|&len| (kind.frames)(&octets(len)));
        let frames: Vec<_> = frames.map(|frame| access.wrap(if is_wide { widened(frame) } else { frame })).collect();
        let packets = assert_both_ways_agree(&setup, access.port(), &frames, CORE);
        prop_assert!(!assert_both_ways_agree(&setup.far(), CORE, &packets, access.port()).is_empty());
        assert_both_ways_agree(&setup, access.port(), &damaged(&frames, &damages), CORE);
        assert_both_ways_agree(&setup.far(), CORE, &damaged(&packets, &damages), access.port());
    }

    #[test]
    fn they_agree_on_bursts_that_mix_ports_and_on_devices_that_take_only_some(
        circuits in vec((0..2u16, 0..4u16, 8..100usize), 1..300),
        run in select(&[1, 7, 40, 300][..]),
        room in proptest::option::of(0..300usize),
        workers in 1..=3usize,
    ) {
        let ip = Ip::inward(false);
        let via = |port: u16| {
            let ends = format!("local: '{}:{}', remote: '{}:9'", ip.destination, 1000 + port, ip.source);
            format!("udp: {{via: access, {ends}, remote_mac: '02:00:00:00:00:02'}}")
        };
        let setup = (0..8).fold(Setup::default(), |setup, index| {
            let port = ["circuit", "second"][index / 4];
            setup.and(&format!("type: fr-dlci, port: {port}, dlci: {}, sequencing: {}", 100 + index % 4, index % 3 > 0))
        });
        let setup = setup.circuit(&via(0)).port("name: access").port(&format!("name: second, link: frame-relay, {}", via(1)));

        let frame = |(index, &(_, dlci, len)): (usize, &(u16, u16, usize))| {
            let datagram = ip.udp([9, 1000 + circuits[index / run * run].0], &fr(100 + dlci, len as u8 & 15, &octets(len)));
            padded(ip.arriving(17, &datagram))
        };
        let frames: Vec<_> = circuits.iter().enumerate().map(frame).collect();
        assert_ways_agree(&setup, ACCESS, &frames, CORE, (workers, room));
        let packets = assert_both_ways_agree(&setup, ACCESS, &frames, CORE);
        let delivered = assert_ways_agree(&setup.far(), CORE, &packets, ACCESS, (workers, room));
        prop_assert_eq!(delivered.len(), frames.len().min(room.unwrap_or(usize::MAX)));
    }
}
