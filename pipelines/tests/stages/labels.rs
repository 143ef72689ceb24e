//! Tests the label stack (RFC 3032), and who may send one.

use crate::*;

fn under(stack: &[u32], ttl: u8) -> Bytes {
    let entries: Bytes = stack.iter().flat_map(|&outer| label(outer, 0, false, ttl)).collect();
    arriving(MPLS, &cat![entries, label(22, 0, true, ttl), with_cw(0, 0, 0, &[3])])
}

#[test]
fn up_to_eight_tunnel_labels_share_exp_and_ttl_and_only_the_last_label_is_the_bottom() {
    for depth in 0..=8 {
        let labels: Vec<u32> = (1_048_568..).take(depth).collect();
        let setup = Setup::new(FR).with("ttl: 64, pw_ttl: 2, qos: {exp: 5, exp_de: 1}");
        let mut pe = setup.tunnel(&format!("labels: {labels:?}")).start();
        for (flags, exp) in [(0, 5), (DE, 1)] {
            let stack: Bytes = labels.iter().flat_map(|&outer| label(outer, exp, false, 64)).collect();
            let packet = cat![stack, label(23, exp, true, 2), with_cw(flags, 0, 0, &[3])];
            assert_eq!(pe.encap(&fr(102, flags, &[3])), leaving(MPLS, &packet));
        }
    }
}

#[test]
fn pseudowires_in_one_tunnel_keep_their_own_ttl_and_an_exp_alone_serves_both_colours() {
    let setup = Setup::new(FR).with("ttl: 9, qos: {exp: 6}").and("type: fr-dlci, dlci: 103");
    let mut pe = setup.tunnel("labels: [0]").start();
    assert_eq!(pe.encap(&fr(102, DE, &[3]))[14..22], hex("00000c09 00017dff"));
    assert_eq!(pe.encap(&fr(103, DE, &[3]))[14..22], hex("000000ff 000191ff"));
}

#[test]
fn local_labels_and_explicit_null_are_popped_whatever_the_ttl() {
    let mut pe = Setup::new(FR).top("local_labels: [1000, 2000]").start();
    for stack in [&[][..], &[0], &[2], &[1000], &[2000, 0, 1000], &[1000; 8]] {
        for ttl in [1, 2, 255] {
            assert_eq!(pe.decap(&under(stack, ttl)), fr(102, 0, &[3]));
        }
    }
}

#[test]
fn other_labels_and_broken_stacks_are_dropped() {
    let mut pe = Setup::new(FR).start();
    for unknown in [1, 3, 21, 23, 1_048_575] {
        pe.assert_dropped(CORE, &under(&[unknown], 255), "unknown_label");
    }
    pe.assert_dropped(CORE, &arriving(MPLS, &label(0, 0, true, 255)), "unknown_label");
    pe.assert_dropped(CORE, &under(&[22], 255), "malformed");
    pe.assert_dropped(CORE, &under(&[0; 100], 255), "malformed");
    (0..22).for_each(|len| pe.assert_dropped(CORE, &under(&[], 255)[..len], "malformed"));
}

#[test]
fn a_core_port_takes_unicast_only_for_its_own_address() {
    Setup::new(FR).start().assert_dropped(CORE, &changed(&under(&[], 255), 5, 9), "not_for_us");
}

#[test]
fn a_core_port_on_a_vlan_sends_and_expects_its_tag() {
    let mut pe = Setup::new(FR).core("vlan: 100").start();
    let (frame, packet) = (fr(102, 0, &octets(60)), with_cw(0, 0, 0, &octets(60)));
    assert_eq!(pe.encap(&frame), tagged(&pw_out(&packet), "8100 0064"));
    assert_eq!(pe.decap(&tagged(&pw_in(&packet), "8100 e064")), frame);
    pe.assert_dropped(CORE, &pw_in(&packet), "not_for_us");
    pe.assert_dropped(CORE, &tagged(&pw_in(&packet), "8100 0065"), "not_for_us");
}

#[test]
fn a_customer_can_never_inject_a_label() {
    let packet = cat![label(22, 0, true, 255), with_cw(0, 0, 0, &[3])];
    for (keys, reason) in [("", "unknown_circuit"), (", address: 10.0.0.1/24", "not_for_us")] {
        let setup = Setup::new(FR).and("type: ethernet, port: access, vlan: 10");
        let mut pe = setup.port(&format!("name: access{keys}")).start();
        pe.assert_dropped(2, &arriving(MPLS, &packet), reason);
        let carried = pe.forward_one(2, &tagged(&arriving(MPLS, &packet), "8100 000a"), CORE);
        assert_eq!(carried[14..], cat![label(25, 0, true, 255), [0; 4], arriving(MPLS, &packet)]);
        assert_eq!(pe.sent(CIRCUIT), NOTHING);
    }
}

#[test]
fn a_customer_can_never_enter_an_ip_tunnel() {
    let mut pe = Setup::new(FR).over("mpls-ip", false).port("name: access, address: 192.0.2.1/24").start();
    let packet = Ip::inward(false).arriving(137, &cat![label(22, 0, true, 255), with_cw(0, 0, 0, &[3])]);
    assert_eq!(pe.punted(2, &packet).0, Punt::Linux { port: 2 });
    assert_eq!(pe.decap(&packet), fr(102, 0, &[3]));
}

#[test]
fn a_gal_announces_the_associated_channel_where_there_is_no_control_word() {
    let mut pe = Setup::new("type: hdlc, control_word: false").start();
    let message = cat![hex("1000 0027"), octets(40)];
    let packet = arriving(MPLS, &cat![label(22, 0, false, 1), label(13, 0, true, 1), message]);
    assert_eq!(pe.punted(CORE, &packet), (Punt::Channel { pseudowire: 0 }, message));
}
