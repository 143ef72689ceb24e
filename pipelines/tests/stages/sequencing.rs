//! Tests sequence numbers (RFC 4385 §4).

use crate::*;

fn sequenced(keys: &str) -> Pe {
    Setup::new(FR).with("sequencing: true").with(keys).start()
}

/// Receives a packet with each of `numbers`, and returns the numbers of those that reach the customer.
fn delivered(pe: &mut Pe, numbers: impl IntoIterator<Item = u16>) -> Vec<u16> {
    let packet = |number: u16| pw_in(&with_cw(0, 0, number, &number.to_be_bytes()));
    let frames = pe.decap_all(&numbers.into_iter().map(packet).collect::<Vec<_>>());
    frames.iter().map(|frame| u16::from_be_bytes([frame[2], frame[3]])).collect()
}

fn number_of(packet: &Bytes) -> u16 {
    u16::from_be_bytes([packet[20], packet[21]])
}

#[test]
fn numbers_start_at_one_and_wrap_to_one() {
    let packets = sequenced("").encap_all(&vec![fr(102, 0, &[3]); 65_537]);
    assert!(packets.iter().map(number_of).eq((1..=65_535).chain([1, 2])));
}

#[test]
fn each_pseudowire_has_its_own_numbers_and_a_dropped_frame_takes_none() {
    let mut pe = Setup::new(FR).and("type: fr-dlci, dlci: 103").with("sequencing: true, mtu: 10").start();
    let frames =
        [(102, 1), (103, 1), (102, 11), (102, 1), (103, 1)].map(|(dlci, len)| fr(dlci, 0, &octets(len)));
    assert!(pe.encap_all(&frames).iter().map(number_of).eq([1, 1, 2, 2]));
}

#[test]
fn a_gap_is_counted_as_lost_and_late_or_repeated_packets_are_dropped() {
    let mut pe = sequenced("");
    assert_eq!(delivered(&mut pe, [1, 2, 5, 3, 5, 6]), [1, 2, 5, 6]);
    assert_eq!((pe.drops(), pe.decapsulated(0).sequence_lost), (vec![("out_of_order", 2)], 2));
}

#[test]
fn zero_is_delivered_and_does_not_move_the_window() {
    let mut pe = sequenced("");
    assert_eq!(delivered(&mut pe, [1, 2, 0, 2, 3]), [1, 2, 0, 3]);
    assert_eq!(pe.decapsulated(0).sequence_lost, 0);
}

#[test]
fn the_window_ends_at_32768_and_a_rejected_number_does_not_move_it() {
    assert_eq!(delivered(&mut sequenced(""), [32_769, 1]), [1]);
    assert_eq!(delivered(&mut sequenced(""), [32_768, 2, 1]), [32_768, 1]);
}

#[test]
fn the_wrap_loses_nothing() {
    let mut pe = sequenced("");
    delivered(&mut pe, [30_000, 60_000, 65_534]);
    let lost = pe.decapsulated(0).sequence_lost;
    assert_eq!(delivered(&mut pe, [65_535, 1, 2]), [65_535, 1, 2]);
    assert_eq!((lost, pe.decapsulated(0).sequence_lost), (65_531, 65_531));
}

#[test]
fn a_restarted_peer_is_followed_after_resync_after_packets() {
    for (keys, first) in [("", 16), ("resync_after: 3", 3), ("resync_after: 0", 21)] {
        let mut pe = sequenced(keys);
        delivered(&mut pe, [1000]);
        assert_eq!(delivered(&mut pe, 1..=20), Vec::from_iter(first..=20));
        assert_eq!(pe.drops(), [("out_of_order", u64::from(first) - 1)]);
    }
}

#[test]
fn an_unexpected_number_is_delivered_and_counted() {
    let mut pe = Setup::new(FR).start();
    assert_eq!(delivered(&mut pe, [7, 0, 3]), [7, 0, 3]);
    assert_eq!(pe.decapsulated(0).unexpected_sequence, 2);
}

#[test]
fn an_unexpected_number_may_stop_both_directions_until_a_restart() {
    let mut pe = Setup::new(FR).with("unexpected_sequence: fault").start();
    assert_eq!(delivered(&mut pe, [0, 7, 0]), [0]);
    assert_eq!(pe.drops(), [("pw_down", 2)]);
    pe.assert_dropped(CIRCUIT, &fr(102, 0, &[3]), "pw_down");
    assert!(pe.tables.next_state_change().is_some_and(|(xc, state)| xc == XcId::new(0) && state.is_faulted));
    assert_eq!(pe.tables.next_state_change(), None);

    pe.execute(Op::Restart { direction: from_b(0) });
    assert_eq!(delivered(&mut pe, [0]), [0]);
    assert_eq!(pe.encap(&fr(102, 0, &[3])), pw_out(&with_cw(0, 0, 0, &[3])));
}
