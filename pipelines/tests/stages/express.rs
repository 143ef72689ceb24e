//! The express lane gives the octets and counters of the long way, for sound and for damaged input.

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
    InUdp { is_tagged: bool, is_summed: bool },
}

impl Access {
    fn of(self, kind: Kind) -> Self {
        if kind.keys.contains("ethernet") { Self::Direct } else { self }
    }

    fn port(self) -> usize {
        if matches!(self, Self::Direct) { CIRCUIT } else { ACCESS }
    }

    fn set_up(self, setup: Setup, circuit: &str) -> Setup {
        let Self::InUdp { is_tagged, .. } = self else {
            return setup.circuit(circuit.trim_start_matches(", "));
        };
        let Ip { source, destination, .. } = Ip::inward(false);
        let ends = format!("local: '{destination}:1000', remote: '{source}:2000'");
        let setup =
            setup.circuit(&format!("udp: {{via: access, {ends}, remote_mac: '02:00:00:00:00:02'}}{circuit}"));
        setup.port(if is_tagged { "name: access, vlan: 9" } else { "name: access" })
    }

    fn wrap(self, frame: Bytes) -> Bytes {
        let Self::InUdp { is_tagged, is_summed } = self else { return frame };
        let ip = Ip::inward(false);
        let datagram =
            if is_summed { ip.summed_udp([2000, 1000], &frame) } else { ip.udp([2000, 1000], &frame) };
        let packet = padded(ip.arriving(17, &datagram));
        if is_tagged { cat![packet[..12], [0x81, 0, 0, 9], packet[12..]] } else { packet }
    }
}

#[track_caller]
fn assert_both_ways_agree(setup: &Setup, from: usize, frames: &[Bytes], to: usize) -> Vec<Bytes> {
    let [express, long] = [false, true].map(|denies_headroom| {
        let mut pe = setup.start();
        pe.world().denies_headroom = denies_headroom;
        pe.receive(from, frames);
        let sent = pe.sent(to);
        let ports: Vec<_> = (0..pe.config.ports.len()).map(|port| pe.port(port)).collect();
        (sent, pe.encapsulated(0), pe.decapsulated(0), ports, std::mem::take(&mut pe.world().punted))
    });
    assert_eq!(express, long);
    express.0
}

/// The same frame with DLCI 102 in four octets.
fn widened(frame: Bytes) -> Bytes {
    cat![[frame[0] & 2, frame[1] & 0xe, 102 >> 6 << 1, (102 & 63) << 2 | 1], frame[2..]]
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
            3 => any::<(bool, bool)>().prop_map(|(is_tagged, is_summed)| Access::InUdp { is_tagged, is_summed }),
        ],
        option in select(&["ttl: 9", "sequencing: true", "control_word: false", "police: {cir: 8k, bc: 9k, be: 9k}"][..]),
        core in select(&["", "vlan: 7", "mtu: 140"][..]),
        labels in select(&["", "labels: [0]", "labels: [2, 0]", "labels: [0, 0, 0, 0, 0]"][..]),
        is_wide in any::<bool>(),
        lengths in vec(1..170usize, 40),
        damages in vec(damage(), 80),
    ) {
        let (access, has_dlci) = (access.of(kind), kind.keys.contains("dlci"));
        prop_assume!(!(has_dlci && option == "control_word: false"));
        let is_wide = is_wide && has_dlci;
        let setup = Setup::new(kind.keys).with("mtu: 150, qos: {exp: 3, exp_de: 5}").with(option).core(core).tunnel(labels);
        let setup = access.set_up(setup, if is_wide { ", address_length: 4" } else { "" });

        let frames = lengths.iter().flat_map(|&len| (kind.frames)(&octets(len)));
        let frames: Vec<_> = frames.map(|frame| access.wrap(if is_wide { widened(frame) } else { frame })).collect();
        let packets = assert_both_ways_agree(&setup, access.port(), &frames, CORE);
        prop_assert!(!assert_both_ways_agree(&setup.far(), CORE, &packets, access.port()).is_empty());
        assert_both_ways_agree(&setup, access.port(), &damaged(&frames, &damages), CORE);
        assert_both_ways_agree(&setup.far(), CORE, &damaged(&packets, &damages), access.port());
    }
}
