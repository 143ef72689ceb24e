//! Tests Ethernet pseudowires (RFC 4448) and flow labels (RFC 6391).

use std::collections::BTreeSet;

use crate::*;

#[track_caller]
fn assert_carried(keys: &str, frame: &[u8], payload: &[u8], restored: &[u8]) {
    for (control_word, word) in [("control_word: true", &[0; 4][..]), ("control_word: false", &[])] {
        let mut pe = Setup::new(keys).with(control_word).start();
        assert_eq!(pe.encap(frame), pw_out(&cat![word, payload]));
        assert_eq!(pe.decap(&pw_in(&cat![word, payload])), restored);
    }
}

#[test]
fn a_whole_port_carries_frames_untouched_whatever_their_tags() {
    for frame in ["", "8100 b00a", "88a8 000a 8100 0014"].map(|tags| ethernet(tags, 46)) {
        assert_carried("type: ethernet", &frame, &frame, &frame);
    }
}

#[test]
fn raw_mode_removes_the_service_tag_and_restores_it_with_priority_zero() {
    for (inner, outer) in [("", "8100 a00a"), ("8100 6063", "88a8 a00a")] {
        let payload = ethernet(inner, 46);
        let restored = tagged(&payload, "8100 000a");
        assert_carried("type: ethernet, vlan: 10", &tagged(&payload, outer), &payload, &restored);
    }
}

#[test]
fn raw_mode_removes_a_pair_of_tags_and_restores_the_outer_as_88a8() {
    let (payload, restored) = (ethernet("", 46), ethernet("88a8 000a 8100 0014", 46));
    for tags in ["88a8 200a 8100 4014", "8100 000a 8100 0014"] {
        assert_carried("type: ethernet, vlan: 10, inner_vlan: 20", &ethernet(tags, 46), &payload, &restored);
    }
}

#[test]
fn tagged_mode_carries_the_tag_and_the_egress_rewrites_only_its_id() {
    let frame = ethernet("8100 b00a", 46);
    assert_carried("type: ethernet-vlan, vlan: 10", &frame, &frame, &frame);
    let mut pe = Setup::new("type: ethernet-vlan, vlan: 0x123").start();
    assert_eq!(pe.decap(&pw_in(&cat![[0; 4], frame])), ethernet("8100 b123", 46));
    pe.assert_dropped(CORE, &pw_in(&cat![[0; 4], ethernet("", 46)]), "malformed");
}

#[test]
fn a_pair_of_tags_wins_over_its_outer_vlan_and_other_frames_are_dropped() {
    let mut pe =
        Setup::new("type: ethernet, vlan: 10").and("type: ethernet, vlan: 10, inner_vlan: 20").start();
    assert_eq!(pe.encap(&ethernet("88a8 000a 8100 0014", 46))[14..18], label(25, 0, true, 255));
    assert_eq!(pe.encap(&ethernet("88a8 000a 8100 0015", 46))[14..18], label(23, 0, true, 255));
    for tags in ["", "8100 0000", "8100 0014", "88a8 0014 8100 000a"] {
        pe.assert_dropped(CIRCUIT, &ethernet(tags, 46), "unknown_circuit");
    }
}

#[test]
fn short_frames_are_padded_with_zeroes_and_less_than_a_header_is_dropped() {
    let mut pe = Setup::new("type: ethernet").start();
    for len in 0..=46 {
        assert_eq!(pe.encap(&ethernet("", len)), pw_out(&cat![[0; 4], padded(ethernet("", len))]));
    }
    assert_eq!(pe.decap(&pw_in(&cat![[0; 4], ethernet("", 28)])), padded(ethernet("", 28)));
    pe.assert_dropped(CIRCUIT, &ethernet("", 0)[..13], "malformed");
    pe.assert_dropped(CORE, &pw_in(&cat![[0; 4], ethernet("", 0)])[..35], "malformed");
}

#[test]
fn the_reserved_bits_of_the_control_word_are_ignored() {
    let mut pe = Setup::new("type: ethernet").start();
    assert_eq!(pe.decap(&pw_in(&cat![hex("0fff 0000"), ethernet("", 80)])), ethernet("", 80));
}

#[test]
fn pause_frames_never_cross() {
    let pause = padded(hex("0180c2000001 0c0000000002 8808 0001 ffff"));
    for keys in ["type: ethernet", "type: ethernet, vlan: 10"] {
        let mut pe = Setup::new(keys).start();
        assert_eq!(pe.encap_all(std::slice::from_ref(&pause)), NOTHING);
        assert_eq!((pe.port(CIRCUIT).control, pe.drops()), (1, vec![]));
        pe.assert_dropped(CORE, &pw_in(&cat![[0; 4], pause]), "malformed");
    }
    Setup::new("type: ethernet, vlan: 10").start().assert_dropped(
        CIRCUIT,
        &tagged(&pause, "8100 000a"),
        "malformed",
    );
}

#[test]
fn the_mtu_counts_neither_header_nor_tags() {
    for kind in KINDS.iter().filter(|kind| kind.keys.contains("ethernet")) {
        for (port, mtu) in [("", 1500), ("mtu: 9000", 9000)] {
            let setup = Setup::new(kind.keys).with(port).circuit(port);
            let (mut near, mut far) = (setup.start(), setup.far().start());
            let frames = (kind.frames)(&octets(mtu));
            let packet = near.encap(&frames[0]);
            assert_eq!(far.decap(&packet), frames[0]);
            near.assert_dropped(CIRCUIT, &cat![frames[0], [1]], "mtu");
            far.assert_dropped(CORE, &cat![packet, [1]], "mtu");
        }
    }
}

#[test]
fn priority_and_dei_choose_the_exp() {
    let qos = "qos: {exp: 4, exp_de: 1, exp_from_priority: [7, 6, 5, 4, 3, 2, 0, 0]}";
    for keys in ["type: ethernet", "type: ethernet, vlan: 10", "type: ethernet-vlan, vlan: 10"] {
        let mut pe = Setup::new(keys).with(qos).start();
        let mut exp = |top: u8| exp_of(&pe.encap(&ethernet(&format!("8100 {top:x}00a"), 46)));
        assert_eq!([0, 2, 4, 6, 8, 10, 12, 14, 1, 15].map(&mut exp), [7, 6, 5, 4, 3, 2, 0, 0, 1, 1]);
    }
    assert_eq!(exp_of(&Setup::new("type: ethernet").with(qos).start().encap(&ethernet("", 46))), 4);
}

#[test]
fn a_flow_label_lies_at_the_bottom_and_is_constant_for_a_flow() {
    let mut pe = Setup::new("type: ethernet, flow_label: true, qos: {exp: 5}").start();
    let mut flow_label = |port: u16, len| {
        let frame = Ip::inward(false).arriving(17, &bare_udp([port, 53], &octets(len)));
        let packet = pe.encap(&frame);
        let flow = u32::from_be_bytes(packet[18..22].try_into().unwrap()) >> 12;
        assert_eq!(packet[14..], cat![label(23, 5, false, 255), label(flow, 0, true, 1), [0; 4], frame]);
        flow
    };
    let labels: BTreeSet<_> = (0..200).map(|port| flow_label(port, 10)).collect();
    assert_eq!(labels, (0..200).map(|port| flow_label(port, 90)).collect());
    assert!(labels.len() > 190 && labels.iter().all(|&flow| flow >= 16));
}

#[test]
fn a_flow_label_is_removed_and_a_reserved_one_is_dropped() {
    let frame = ethernet("", 46);
    let packet = |flow| arriving(MPLS, &cat![label(22, 0, false, 9), label(flow, 0, true, 1), [0; 4], frame]);
    let mut pe = Setup::new("type: ethernet, flow_label: true").start();
    assert_eq!(pe.decap(&packet(16)), frame);
    pe.assert_dropped(CORE, &packet(15), "malformed");
    Setup::new("type: ethernet").start().assert_dropped(CORE, &packet(16), "malformed");
}
