//! Tests reloads on two workers, with frames caught between the workers and in a shaper.

use fwd_core::model::Model;
use fwd_core::reload::{Capacity, Diff};

use crate::reload_steps::Workers;
use crate::*;

// The first worker polls the ports `core` and `west`, and the second polls `east`.
const WEST: usize = 1;
const EAST: usize = 2;

/// A frame of 100 octets takes 100 ms on this line.
const SHAPE: &str = "shape: {rate: 8k, queue: 10s}";

/// Returns a model whose port `east` has the further keys `east`.
fn file(east: &str, pseudowires: &[String], connections: &[String]) -> Model {
    model_of(&format!(
        "dataplane: {{lcores: [0, 1]}}
ports:
  - {{name: core, mtu: 1700, lcore: 0}}
  - {{name: west, link: frame-relay, lcore: 0}}
  - {{name: east, link: frame-relay, lcore: 1, {east}}}
tunnels: [{{name: t, port: core, next_hop_mac: '02:00:00:00:00:02'}}]
pseudowires: [{}]
connections: [{}]",
        pseudowires.join(", "),
        connections.join(", ")
    ))
}

/// Returns a pseudowire on the port `east`, which has the same label in both directions.
fn pseudowire(name: &str, dlci: u16, label: u32) -> String {
    format!(
        "{{name: {name}, type: fr-dlci, port: east, tunnel: t, dlci: {dlci}, \
         in_label: {label}, out_label: {label}}}"
    )
}

fn local(name: &str, west: u16, east: u16) -> String {
    format!("{{name: {name}, a: {{port: west, dlci: {west}}}, b: {{port: east, dlci: {east}}}}}")
}

/// Returns a stitched connection, each of whose segments has the same label in both directions.
fn stitched(name: &str, a: u32, b: u32) -> String {
    let [a, b] = [a, b].map(|label| format!("{{tunnel: t, in_label: {label}, out_label: {label}}}"));
    format!("{{name: {name}, type: fr-dlci, a: {a}, b: {b}}}")
}

/// Starts a PE that a reload may add `spare` cross-connects to. Without any, a new one must take an old one's
/// id.
fn start(model: Model, spare: usize) -> Pe {
    Pe::new(Hardware { workers: 2, spare: Capacity::new(1, spare), ..Hardware::default() }.tables(model))
}

fn frame(dlci: u16, id: u8) -> Bytes {
    fr(dlci, 0, &[id; 98])
}

fn packet(value: u32, ttl: u8, id: u8) -> Bytes {
    cat![label(value, 0, true, ttl), with_cw(0, 0, 0, &[id; 98])]
}

fn from_core(value: u32, id: u8) -> Bytes {
    arriving(MPLS, &packet(value, 255, id))
}

/// Returns the DLCI and the id of each frame that leaves by `east` until the PE is idle, sorted by DLCI
/// alone.
fn sent_east(pe: &mut Pe) -> Vec<(u16, u8)> {
    pe.deliver_hand_offs();
    pe.wait_until_idle();
    let mut sent = Vec::from_iter(pe.sent(EAST).iter().map(|frame| (dlci_of(frame), frame[2])));
    sent.sort_by_key(|&(dlci, _)| dlci);
    sent
}

#[test]
fn no_frame_in_flight_reaches_the_pseudowire_that_takes_over_its_id_and_its_dlci() {
    let mut pe = start(file(SHAPE, &[pseudowire("stays", 100, 20), pseudowire("goes", 101, 21)], &[]), 0);
    pe.receive(CORE, &[from_core(20, 1), from_core(21, 2), from_core(20, 3)]);
    pe.mock().delays_hand_offs = true;
    pe.receive(CORE, &[from_core(21, 4), from_core(20, 5)]);
    assert_eq!(pe.mock().handed_off, 5);

    let plan = pe.reload(file(SHAPE, &[pseudowire("comes", 101, 22), pseudowire("stays", 100, 20)], &[]));
    assert_eq!(*plan.cross_connects, [Diff::Kept, Diff::Reassigned]);
    pe.receive(CORE, &[from_core(21, 6), from_core(22, 7)]);
    assert_eq!(sent_east(&mut pe), [(100, 1), (100, 3), (100, 5), (101, 7)]);
    assert_eq!(pe.drops(), [("unknown_label", 1)]);
}

#[test]
fn no_frame_in_flight_reaches_the_connection_that_takes_over_its_id_and_its_dlci() {
    let mut pe = start(file(SHAPE, &[], &[local("stays", 50, 100), local("goes", 51, 101)]), 0);
    pe.receive(WEST, &[frame(50, 1), frame(51, 2), frame(50, 3)]);
    pe.mock().delays_hand_offs = true;
    pe.receive(WEST, &[frame(51, 4), frame(50, 5)]);
    assert_eq!(pe.mock().handed_off, 5);

    let plan = pe.reload(file(SHAPE, &[], &[local("comes", 52, 101), local("stays", 50, 100)]));
    assert_eq!(*plan.cross_connects, [Diff::Kept, Diff::Reassigned]);
    pe.receive(WEST, &[frame(51, 6), frame(52, 7)]);
    assert_eq!(sent_east(&mut pe), [(100, 1), (100, 3), (100, 5), (101, 7)]);
    assert_eq!(pe.drops(), [("unknown_circuit", 1)]);
    assert_eq!(pe.forward_one(EAST, &frame(101, 8), WEST), frame(52, 8));
}

#[test]
fn connections_that_exchange_their_far_ends_drop_what_is_in_flight_and_keep_their_counters() {
    let mut pe = start(file(SHAPE, &[], &[local("x", 50, 100), local("y", 51, 101)]), 0);
    pe.receive(WEST, &[frame(50, 1), frame(51, 2)]);
    pe.mock().delays_hand_offs = true;
    pe.receive(WEST, &[frame(50, 3), frame(51, 4)]);
    pe.reload(file(SHAPE, &[], &[local("x", 50, 101), local("y", 51, 100)]));
    pe.receive(WEST, &[frame(50, 5), frame(51, 6)]);
    assert_eq!(sent_east(&mut pe), [(100, 1), (100, 6), (101, 5)]);
    assert_eq!((pe.drops(), pe.counted()), (vec![("pw_down", 3)], 6));
}

#[test]
fn connections_of_both_kinds_are_added_and_removed_beside_a_pseudowire() {
    let pseudowires = [pseudowire("p", 100, 20)];
    let mut pe = start(file("", &pseudowires, &[]), 2);
    for _ in 0..2 {
        pe.reload(file("", &pseudowires, &[local("l", 51, 101), stitched("s", 30, 31)]));
        assert_eq!(pe.forward_one(WEST, &frame(51, 1), EAST), frame(101, 1));
        assert_eq!(pe.forward_one(EAST, &frame(101, 2), WEST), frame(51, 2));
        assert_eq!(pe.forward_one(CORE, &from_core(30, 3), CORE), leaving(MPLS, &packet(31, 254, 3)));
        assert_eq!(pe.forward_one(CORE, &from_core(31, 4), CORE), leaving(MPLS, &packet(30, 254, 4)));
        assert!(pe.direction_totals().skip(2).map(|totals| totals.packets).eq([1; 4]));

        pe.reload(file("", &pseudowires, &[]));
        pe.assert_dropped(WEST, &frame(51, 1), "unknown_circuit");
        pe.assert_dropped(EAST, &frame(101, 2), "unknown_circuit");
        pe.assert_dropped(CORE, &from_core(30, 3), "unknown_label");
        pe.assert_dropped(CORE, &from_core(31, 4), "unknown_label");
        assert_eq!(pe.forward_one(CORE, &from_core(20, 5), EAST), frame(100, 5));
    }
}

#[test]
fn a_pseudowire_becomes_a_local_connection_then_a_stitched_one_and_then_a_pseudowire_again() {
    let as_pseudowire = || file(SHAPE, &[pseudowire("x", 100, 20)], &[]);
    let mut pe = start(as_pseudowire(), 0);
    pe.mock().delays_hand_offs = true;
    pe.receive(CORE, &[from_core(20, 1)]);

    pe.reload(file(SHAPE, &[], &[local("x", 50, 100)]));
    pe.assert_dropped(CORE, &from_core(20, 2), "unknown_label");
    assert_eq!(pe.forward_one(EAST, &frame(100, 3), WEST), frame(50, 3));
    pe.receive(WEST, &[frame(50, 4)]);
    assert_eq!(sent_east(&mut pe), [(100, 4)]);

    pe.reload(file(SHAPE, &[], &[stitched("x", 20, 21)]));
    pe.assert_dropped(EAST, &frame(100, 5), "unknown_circuit");
    assert_eq!(pe.forward_one(CORE, &from_core(20, 6), CORE), leaving(MPLS, &packet(21, 254, 6)));

    pe.reload(as_pseudowire());
    pe.assert_dropped(CORE, &from_core(21, 7), "unknown_label");
    pe.receive(CORE, &[from_core(20, 8)]);
    assert_eq!((sent_east(&mut pe), pe.sent(CORE)), (vec![(100, 8)], vec![]));
}

#[test]
fn a_connection_that_changes_in_place_loses_no_frame_and_keeps_its_tokens_and_its_closed_direction() {
    // Bc holds three payloads of 98 octets.
    let policed = local("x", 50, 100).replace("dlci: 50", "dlci: 50, police: {cir: 8, bc: 2400, be: 0}");
    let mut pe = start(file(SHAPE, &[], std::slice::from_ref(&policed)), 0);
    pe.execute(Op::SetForwarding { direction: from_b(0), is_open: false });
    pe.receive(WEST, &[frame(50, 1), frame(50, 2)]);
    pe.mock().delays_hand_offs = true;
    pe.receive(WEST, &[frame(50, 3)]);

    let plan = pe.reload(file(SHAPE, &[], &[policed.replace("name: x", "name: x, mtu: 98")]));
    assert_eq!(*plan.cross_connects, [Diff::Changed]);
    pe.receive(WEST, &[frame(50, 4), cat![frame(50, 5), [5]]]);
    pe.receive(EAST, &[frame(100, 6)]);
    assert_eq!(sent_east(&mut pe), [(100, 1), (100, 2), (100, 3)]);
    assert_eq!(pe.drops(), [("mtu", 1), ("policed", 1), ("pw_down", 1)]);
}

#[test]
fn a_segment_moves_to_another_tunnel_and_ttl_in_place() {
    let setup = |b: &str| {
        let a = "a: {tunnel: plain, in_label: 40, out_label: 41}";
        let connection = format!("type: hdlc, {a}, b: {{{b}, in_label: 42, out_label: 43}}");
        Setup::new(FR).tunnel("labels: [2000]").another_tunnel("plain").connection(&connection)
    };
    let mut pe = setup("tunnel: plain").start();
    assert_eq!(pe.forward_one(CORE, &from_core(40, 1), CORE), leaving(MPLS, &packet(43, 254, 1)));
    let plan = pe.reload(setup("tunnel: tunnel, ttl: 9").model());
    assert_eq!(*plan.cross_connects, [Diff::Kept, Diff::Changed]);
    let expected = cat![label(2000, 0, false, 9), packet(43, 254, 2)];
    assert_eq!(pe.forward_one(CORE, &from_core(40, 2), CORE), leaving(MPLS, &expected));
    assert_eq!(pe.totals(from_a(1)).packets, 2);
}

#[test]
fn waiting_frames_keep_their_order_through_a_shaper_that_grows_and_speeds_up() {
    let mut pe = start(file(SHAPE, &[pseudowire("stays", 100, 20)], &[]), 3);
    pe.receive(CORE, &[1, 2, 3, 4].map(|id| from_core(20, id)));
    let pseudowires = [pseudowire("a", 101, 21), pseudowire("stays", 100, 20), pseudowire("b", 102, 22)];
    pe.reload(file("shape: {rate: 16k, queue: 10s}", &pseudowires, &[local("c", 50, 103)]));
    assert_eq!(pe.port(EAST).queued_packets, 3);
    pe.receive(CORE, &[from_core(20, 5), from_core(22, 6)]);
    pe.receive(WEST, &[frame(50, 7)]);
    assert_eq!(sent_east(&mut pe), [(100, 1), (100, 2), (100, 3), (100, 4), (100, 5), (102, 6), (103, 7)]);
}

/// Fills the shaper of `east` more than half, with frames of the connection that has DLCI 50 on `west`.
fn congest_east(pe: &mut Pe) {
    pe.receive(WEST, &vec![frame(50, 1); 60]);
}

#[test]
fn a_shaper_that_a_reload_adds_sets_becn_on_the_other_direction() {
    // With one transmit queue on each device, the shaper moves no direction to another worker.
    let model = |shape| file(shape, &[], &[local("x", 50, 100)]);
    let mut pe =
        Pe::new(Hardware { workers: 2, queue_per_worker: false, ..Hardware::default() }.tables(model("")));
    assert_eq!(*pe.reload(model(SHAPE)).cross_connects, [Diff::Kept]);
    congest_east(&mut pe);
    assert_eq!(fr_flags(&pe.forward_one(EAST, &frame(100, 2), WEST)), BECN);
}

#[test]
fn a_new_connection_does_not_inherit_the_becn_of_the_one_whose_id_it_takes() {
    let mut pe = start(file(SHAPE, &[], &[local("goes", 50, 100)]), 0);
    congest_east(&mut pe);
    assert_eq!(fr_flags(&pe.forward_one(EAST, &frame(100, 2), WEST)), BECN);
    pe.reload(file(SHAPE, &[], &[local("comes", 51, 101)]));
    assert_eq!(pe.forward_one(EAST, &frame(101, 3), WEST), frame(51, 3));
}
