//! Tests the slots and adjacencies that LDP and routing swap into a running engine.

use fwd_core::control::ldp::PwBinding;
use fwd_core::model::{Gateway, Path};
use pipelines::Sequence::{self, Continues, Restarts};

use crate::*;

const OTHER_CORE: usize = 2;

/// Gives both directions of the pseudowire new slots. Its binding has the labels 22 and 23 until `change`
/// edits it.
fn rebind(pe: &mut Pe, sequence: Sequence, change: impl FnOnce(&mut PwBinding)) {
    let mut binding = ldp_peer::binding(pe.model(), 22, 23);
    change(&mut binding);
    for direction in [from_b(0), from_a(0)] {
        pe.execute(pe.tables.replace_slot(direction, &|_| Some(binding), sequence));
    }
}

fn route(pe: &mut Pe, port: usize, label: Option<u32>) {
    let path = Path::new(PortId::new(port), Gateway::Mac(MacAddr(FAR_MAC)), label.into_iter().collect());
    pe.execute(pe.tables.set_paths(TunnelId::new(0), &[path]));
}

/// Returns a setup with a routed tunnel, a core port whose MTU is 300, and another whose MTU is 200.
fn signalled(keys: &str) -> Setup {
    Setup::new(keys).with("pw_id: 1").routed().core("mtu: 300").port("name: other, role: core, mtu: 200")
}

/// Starts a PE whose pseudowire has a route and labels, and is open.
fn bound(keys: &str) -> Pe {
    let mut pe = signalled(keys).start();
    route(&mut pe, CORE, None);
    rebind(&mut pe, Restarts, |binding| binding.peer_max_cells = Some(4));
    pe.execute(Op::SetForwarding { direction: from_a(0), is_open: true });
    pe
}

#[test]
fn without_labels_nothing_is_sent_even_if_the_direction_is_opened() {
    let mut pe = signalled(FR).start();
    route(&mut pe, CORE, None);
    pe.execute(Op::SetForwarding { direction: from_a(0), is_open: true });
    pe.execute(Op::SendChannel {
        direction: from_a(0),
        message: pe.buffer(&hex("10000007")),
        pw_ttl_one: false,
    });
    pe.assert_dropped(CIRCUIT, &fr(102, 0, &octets(80)), "pw_down");
    pe.assert_dropped(CORE, &pw_in(&with_cw(0, 0, 0, &[3])), "unknown_label");
}

#[test]
fn a_new_port_mac_reaches_an_adjacency_that_was_built_before_it() {
    const NEW: [u8; 6] = [2, 0, 0, 0, 0, 0x11];
    let mut pe = bound(FR);
    let path = Path::new(PortId::new(CORE), Gateway::Mac(MacAddr(FAR_MAC)), Vec::new());
    let built_before = pe.tables.set_paths(TunnelId::new(0), &[path]);
    pe.execute(pe.tables.set_port_mac(PortId::new(CORE), MacAddr(NEW)));
    let source = |pe: &mut Pe| pe.forward_one(CIRCUIT, &fr(102, 0, &[3]), CORE)[6..12].to_vec();
    assert_eq!(source(&mut pe), NEW);
    pe.execute(built_before);
    assert_eq!(source(&mut pe), NEW);

    let mut packet = pw_in(&with_cw(0, 0, 0, &[3]));
    pe.assert_dropped(CORE, &packet, "not_for_us");
    packet[..6].copy_from_slice(&NEW);
    assert_eq!(pe.decap(&packet), fr(102, 0, &[3]));
}

#[test]
fn a_new_incoming_label_takes_the_place_of_the_old() {
    let mut pe = bound(FR);
    rebind(&mut pe, Continues, |binding| binding.in_label = 1_048_575);
    pe.assert_dropped(CORE, &pw_in(&with_cw(0, 0, 0, &[3])), "unknown_label");
    let packet = arriving(MPLS, &cat![label(1_048_575, 0, true, 255), with_cw(0, 0, 0, &[3])]);
    assert_eq!(pe.decap(&packet), fr(102, 0, &[3]));
}

#[test]
fn sequence_numbers_go_on_or_restart_as_told() {
    let mut pe = bound(&format!("{FR}, sequencing: true"));
    let cross = |pe: &mut Pe, number| {
        assert_eq!(pe.encap(&fr(102, 0, &[3])), pw_out(&with_cw(0, 0, number, &[3])));
        pe.decap(&pw_in(&with_cw(0, 0, number, &[3])));
    };
    cross(&mut pe, 1);
    rebind(&mut pe, Continues, |_| {});
    cross(&mut pe, 2);
    rebind(&mut pe, Restarts, |_| {});
    cross(&mut pe, 1);
    assert_eq!(pe.decapsulated(0).sequence_lost, 0);
}

#[test]
fn a_partial_frame_survives_unless_its_numbers_restart() {
    let mut pe = bound(&format!("{FR}, sequencing: true, fragmentation: true"));
    let piece = |part, number| pw_in(&with_cw(0, part, number, &[number as u8]));
    pe.receive(CORE, &[piece(FIRST, 1)]);
    rebind(&mut pe, Continues, |_| {});
    assert_eq!(pe.decap(&piece(LAST, 2)), fr(102, 0, &[1, 2]));

    pe.receive(CORE, &[piece(FIRST, 3)]);
    rebind(&mut pe, Restarts, |_| {});
    assert_eq!((pe.drops(), pe.mock().held), (vec![("reassembly", 1)], 0));
    // The quota's only buffer has been given back, and the new slot's timer works.
    assert_eq!(pe.decap_all(&[piece(FIRST, 1), piece(LAST, 2), piece(FIRST, 3)]), [fr(102, 0, &[1, 2])]);
    pe.wait_until_idle();
    assert_eq!(pe.drops(), [("reassembly", 1)]);
}

#[test]
fn waiting_cells_leave_at_once_and_later_ones_keep_to_the_new_limit() {
    let mut pe = bound("type: atm-cell, max_cells: 4");
    let cells = vec![cell(1, 32, 0, &octets(48)); 2];
    let packet = pw_out(&cat![[0; 4], without_hec(&cells[0]), without_hec(&cells[1])]);
    assert_eq!(pe.encap_all(&cells), NOTHING);
    rebind(&mut pe, Continues, |binding| binding.peer_max_cells = Some(2));
    assert_eq!(pe.encap_all(&cells), [packet.clone(), packet]);
}

#[test]
fn an_aal5_frame_is_reassembled_across_a_replacement() {
    let (mut pe, cells) = (bound(AAL5), aal5(32, 0, &octets(70)));
    pe.receive(CIRCUIT, &cells[..1]);
    rebind(&mut pe, Restarts, |_| {});
    assert_eq!(pe.encap(&cells[1]), pw_out(&with_cw(0, 0, 0, &octets(70))));
}

#[test]
fn a_replacement_grants_no_fresh_burst() {
    let mut pe = bound(&format!("{FR}, police: {{cir: 8000, bc: 800, be: 0}}"));
    pe.encap(&fr(102, 0, &octets(100)));
    rebind(&mut pe, Restarts, |_| {});
    pe.assert_dropped(CIRCUIT, &fr(102, 0, &octets(100)), "policed");
}

#[test]
fn a_sequence_fault_lasts_for_as_long_as_its_setting() {
    let mut pe = bound(&format!("{FR}, unexpected_sequence: fault"));
    pe.assert_dropped(CORE, &pw_in(&with_cw(0, 0, 1, &[3])), "pw_down");
    rebind(&mut pe, Restarts, |_| {});
    pe.assert_dropped(CORE, &pw_in(&with_cw(0, 0, 0, &[3])), "pw_down");
    pe.reload(signalled(FR).model());
    rebind(&mut pe, Continues, |_| {});
    assert!(!pe.tables.state_of(XcId::new(0)).is_faulted);
    pe.decap(&pw_in(&with_cw(0, 0, 0, &[3])));
}

#[test]
fn a_requested_vlan_replaces_the_id_and_keeps_the_priority() {
    let mut pe = bound("type: ethernet-vlan, vlan: 10");
    rebind(&mut pe, Continues, |binding| binding.requested_vlan = Some(0x123));
    assert_eq!(pe.encap(&ethernet("8100 a00a", 60)), pw_out(&cat![[0; 4], ethernet("8100 a123", 60)]));
}

#[test]
fn a_route_sets_the_port_the_label_and_the_longest_payload() {
    let mut pe = bound(FR);
    for (port, tunnel_label, longest) in
        [(OTHER_CORE, Some(99), 188), (OTHER_CORE, None, 192), (CORE, Some(0), 288), (CORE, None, 292)]
    {
        route(&mut pe, port, tunnel_label);
        let outer = tunnel_label.map_or(vec![], |outer| label(outer, 0, false, 255).into());
        let packet = leaving(MPLS, &cat![outer, label(23, 0, true, 255), with_cw(0, 0, 0, &octets(longest))]);
        assert_eq!(pe.forward_one(CIRCUIT, &fr(102, 0, &octets(longest)), port), packet);
        pe.assert_dropped(CIRCUIT, &fr(102, 0, &octets(longest + 1)), "mtu");
    }
}

#[test]
fn fragments_fit_the_present_route() {
    let mut pe = bound(&format!("{FR}, sequencing: true, fragmentation: true"));
    for (port, lengths) in [(CORE, &[314, 130][..]), (OTHER_CORE, &[214, 214, 60])] {
        route(&mut pe, port, None);
        pe.receive(CIRCUIT, &[fr(102, 0, &octets(400))]);
        assert_eq!(pe.sent(port).iter().map(Vec::len).collect::<Vec<_>>(), lengths);
    }
}

#[test]
fn core_ports_with_one_queue_share_the_tx_worker_that_encapsulates() {
    let (tables, ports) = (signalled(FR).tables(3, false), [CORE, OTHER_CORE].map(PortId::new));
    assert_ne!(tables.placement().rx_worker(ports[0]), tables.placement().rx_worker(ports[1]));
    assert_eq!(ports.map(|port| tables.placement().tx_worker(port)), [tables.owner(from_a(0)); 2]);
}
