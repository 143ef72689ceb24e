//! Parts that are swapped into a running engine: signalled pseudowires and routed tunnels.

use fwd_core::config::{Binding, Pseudowire};
use fwd_core::control::Gates;
use fwd_core::wire::ethernet::MacAddr;
use pipelines::Direction::{Decap, Encap};
use pipelines::Sequence::{Continues, Restarts};
use pipelines::{Sequence, Update};

use crate::*;

const OTHER_CORE: usize = 2;

/// Replaces both directions of the first pseudowire by the configured one, changed so.
fn replace(pe: &mut Pe, sequence: Sequence, change: impl FnOnce(&mut Pseudowire)) {
    let mut pw = pe.config.pseudowires[0].clone();
    change(&mut pw);
    for direction in [Decap, Encap] {
        pe.apply(Update::Replace(pe.shared.replace_pseudowire(&pe.config, (0, &pw), direction, sequence)));
    }
}

fn labels(in_label: u32, out_label: u32) -> impl FnOnce(&mut Pseudowire) {
    move |pw| pw.binding = Binding::Labels { in_label, out_label }
}

fn route(pe: &mut Pe, port: usize, label: Option<u32>) {
    pe.apply(Update::Replace(pe.shared.reroute(&pe.config, 0, (port, MacAddr(FAR_MAC)), label)));
}

/// With a routed tunnel, a core port of 300 octets and another of 200.
fn signalled(keys: &str) -> Setup {
    Setup::new(keys).with("pw_id: 1").routed().core("mtu: 300").port("name: other, role: core, mtu: 200")
}

fn bound(keys: &str) -> Pe {
    let mut pe = signalled(keys).start();
    route(&mut pe, CORE, None);
    replace(&mut pe, Restarts, labels(22, 23));
    pe.apply(Update::Gates { pseudowire: 0, gates: Gates::OPEN });
    pe
}

#[test]
fn without_labels_nothing_is_sent_whatever_the_gates_say() {
    let mut pe = signalled(FR).start();
    route(&mut pe, CORE, None);
    pe.apply(Update::Gates { pseudowire: 0, gates: Gates::OPEN });
    pe.apply(Update::Channel { pseudowire: 0, message: pe.buffer(&hex("10000007")), pw_ttl_one: false });
    pe.refuses(CIRCUIT, &fr(102, 0, &octets(80)), "pw_down");
    pe.refuses(CORE, &pw_in(&worded(0, 0, 0, &[3])), "unknown_label");
}

#[test]
fn a_new_incoming_label_takes_the_place_of_the_old() {
    let mut pe = bound(FR);
    replace(&mut pe, Continues, labels(1_048_575, 23));
    pe.refuses(CORE, &pw_in(&worded(0, 0, 0, &[3])), "unknown_label");
    let packet = arriving(MPLS, &cat![label(1_048_575, 0, true, 255), worded(0, 0, 0, &[3])]);
    assert_eq!(pe.decap(&packet), fr(102, 0, &[3]));
}

#[test]
fn sequence_numbers_go_on_or_restart_as_told() {
    let mut pe = bound(&format!("{FR}, sequencing: true"));
    let cross = |pe: &mut Pe, number| {
        assert_eq!(pe.encap(&fr(102, 0, &[3])), pw_out(&worded(0, 0, number, &[3])));
        pe.decap(&pw_in(&worded(0, 0, number, &[3])));
    };
    cross(&mut pe, 1);
    replace(&mut pe, Continues, labels(22, 23));
    cross(&mut pe, 2);
    replace(&mut pe, Restarts, labels(22, 23));
    cross(&mut pe, 1);
    assert_eq!(pe.decapsulated(0).sequence_lost, 0);
}

#[test]
fn a_partial_frame_survives_unless_its_numbers_restart() {
    let mut pe = Setup::new(FR).with("sequencing: true, fragmentation: true").start();
    let piece = |part, number| pw_in(&worded(0, part, number, &[number as u8]));
    pe.receive(CORE, &[piece(FIRST, 1)]);
    replace(&mut pe, Continues, |_| {});
    assert_eq!(pe.decap(&piece(LAST, 2)), fr(102, 0, &[1, 2]));

    pe.receive(CORE, &[piece(FIRST, 3)]);
    replace(&mut pe, Restarts, |_| {});
    assert_eq!((pe.drops(), pe.world().live), (vec![("reassembly", 1)], 0));
    // The only hold has been given back, and the timer still runs.
    assert_eq!(pe.decap_all(&[piece(FIRST, 1), piece(LAST, 2), piece(FIRST, 3)]), [fr(102, 0, &[1, 2])]);
    pe.settle();
    assert_eq!(pe.drops(), [("reassembly", 1)]);
}

#[test]
fn waiting_cells_leave_at_once_and_later_ones_keep_to_the_new_limit() {
    let mut pe = Setup::new("type: atm-cell, max_cells: 4").start();
    let cells = vec![cell(1, 32, 0, &octets(48)); 2];
    let packet = pw_out(&cat![[0; 4], without_hec(&cells[0]), without_hec(&cells[1])]);
    assert_eq!(pe.encap_all(&cells), NOTHING);
    replace(&mut pe, Continues, |pw| pw.max_cells = 2);
    assert_eq!(pe.encap_all(&cells), [packet.clone(), packet]);
}

#[test]
fn an_aal5_frame_is_gathered_across_a_replacement() {
    let (mut pe, cells) = (Setup::new(AAL5).start(), aal5(32, 0, &octets(70)));
    pe.receive(CIRCUIT, &cells[..1]);
    replace(&mut pe, Restarts, |_| {});
    assert_eq!(pe.encap(&cells[1]), pw_out(&worded(0, 0, 0, &octets(70))));
}

#[test]
fn a_replacement_grants_no_fresh_burst() {
    let mut pe = Setup::new(FR).with("police: {cir: 8000, bc: 800, be: 0}").start();
    pe.encap(&fr(102, 0, &octets(100)));
    replace(&mut pe, Restarts, |_| {});
    pe.refuses(CIRCUIT, &fr(102, 0, &octets(100)), "policed");
}

#[test]
fn a_sequence_fault_lasts_for_as_long_as_its_setting() {
    let mut pe = Setup::new(FR).with("unexpected_sequence: fault").start();
    pe.refuses(CORE, &pw_in(&worded(0, 0, 1, &[3])), "pw_down");
    replace(&mut pe, Restarts, |_| {});
    pe.refuses(CORE, &pw_in(&worded(0, 0, 0, &[3])), "pw_down");
    replace(&mut pe, Restarts, |pw| pw.unexpected_sequence = fwd_core::config::UnexpectedSequence::Deliver);
    assert!(!pe.shared.pw_state(0).is_faulted);
    pe.decap(&pw_in(&worded(0, 0, 0, &[3])));
}

#[test]
fn a_requested_vlan_replaces_the_id_and_keeps_the_priority() {
    let mut pe = Setup::new("type: ethernet-vlan, vlan: 10").start();
    replace(&mut pe, Continues, |pw| pw.requested_vlan = Some(0x123));
    assert_eq!(pe.encap(&ethernet("8100 a00a", 60)), pw_out(&cat![[0; 4], ethernet("8100 a123", 60)]));
}

#[test]
fn a_route_sets_the_port_the_label_and_the_room() {
    let mut pe = bound(FR);
    for (port, tunnel_label, room) in
        [(OTHER_CORE, Some(99), 188), (OTHER_CORE, None, 192), (CORE, Some(0), 288), (CORE, None, 292)]
    {
        route(&mut pe, port, tunnel_label);
        let outer = tunnel_label.map_or(vec![], |outer| label(outer, 0, false, 255).into());
        let packet = leaving(MPLS, &cat![outer, label(23, 0, true, 255), worded(0, 0, 0, &octets(room))]);
        assert_eq!(pe.one_for_one(CIRCUIT, &fr(102, 0, &octets(room)), port), packet);
        pe.refuses(CIRCUIT, &fr(102, 0, &octets(room + 1)), "mtu");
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
fn core_ports_with_one_queue_share_the_writer_that_encapsulates() {
    let (config, shared) = signalled(FR).dataplane(3, false);
    let (placement, pw) = (shared.placement(), &config.pseudowires[0]);
    assert_ne!(placement.reader(CORE), placement.reader(OTHER_CORE));
    assert_eq!(
        [CORE, OTHER_CORE].map(|port| placement.writer(port)),
        [placement.owner(&config, pw, Encap); 2]
    );
}
