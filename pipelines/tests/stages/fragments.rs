//! Tests fragmentation and reassembly (RFC 4623).

use crate::*;

/// Returns a setup whose tunnel takes 100 octets of payload in one packet.
fn narrow(keys: &str) -> Setup {
    Setup::new(keys).with("sequencing: true, fragmentation: true").tunnel("mtu: 108")
}

fn fragment(part: u8, number: u16) -> Bytes {
    pw_in(&with_cw(0, part, number, &[number as u8]))
}

#[test]
fn a_frame_is_cut_into_as_few_fragments_as_fit_each_numbered_and_with_its_flags() {
    let (mut pe, data) = (narrow(FR).start(), octets(203));
    let packets = pe.encap_all(&[100, 200, 203].map(|len| fr(102, FECN | CR, &data[..len])));
    let expected = [
        ("09 00 0001", 0..100),
        ("09 40 0002", 0..100),
        ("09 80 0003", 100..200),
        ("09 40 0004", 0..100),
        ("09 c0 0005", 100..200),
        ("09 87 0006", 200..203),
    ];
    assert_eq!(packets, expected.map(|(word, range)| pw_out(&cat![hex(word), data[range]])));
    let totals = pe.encapsulated(0);
    assert_eq!([totals.packets, totals.bytes, totals.fecn, pe.port(CORE).tx_packets], [3, 503, 3, 6]);
}

#[test]
fn every_type_but_cell_relay_survives_fragmentation_at_each_length_of_the_last_fragment() {
    for kind in KINDS.iter().filter(|kind| !kind.is_cell_relay()) {
        let (mut near, mut far) = (narrow(kind.keys).start(), narrow(kind.keys).far().start());
        for len in (101..=201).chain([1500]) {
            let frames = (kind.frames)(&octets(len));
            let packets = near.encap_all(&frames);
            assert!(packets.len() > 1 && packets.iter().all(|packet| packet.len() <= 14 + 108));
            assert_eq!(far.decap_all(&packets), frames, "{}", kind.keys);
        }
        assert_eq!((near.encapsulated(0).packets, far.decapsulated(0).packets), (102, 102));
    }
}

#[test]
fn reassembly_removes_each_fragments_padding_and_keeps_any_fragments_flags() {
    let parts = [(FECN, FIRST, 1), (0, MIDDLE, 2), (DE, LAST, 3)];
    let packets = parts.map(|(flags, part, number)| pw_in(&with_cw(flags, part, number, &[number as u8])));
    assert_eq!(narrow(FR).start().decap_all(&packets), [fr(102, FECN | DE, &[1, 2, 3])]);
}

#[test]
fn a_gap_or_an_orphan_loses_one_frame_and_never_splices_two() {
    let cases: [&[_]; 7] = [
        &[(FIRST, 1), (LAST, 3)],
        &[(FIRST, 1), (MIDDLE, 3), (MIDDLE, 4), (LAST, 5)],
        &[(FIRST, 1), (MIDDLE, 2)],
        &[(MIDDLE, 2), (LAST, 3)],
        &[(MIDDLE, 2)],
        &[(LAST, 3)],
        &[(FIRST, 0), (LAST, 0)],
    ];
    for broken in cases {
        let mut pe = narrow(FR).start();
        let packets: Vec<_> =
            cat![broken, [(FIRST, 8), (LAST, 9)]].iter().map(|&(part, n)| fragment(part, n)).collect();
        assert_eq!(
            (pe.decap_all(&packets), pe.drops()),
            (vec![fr(102, 0, &[8, 9])], vec![("reassembly", 1)])
        );
        assert_eq!(pe.mock().held, 0);
    }
}

#[test]
fn a_whole_frame_ends_a_partial_one() {
    let mut pe = narrow(FR).start();
    assert_eq!(pe.decap_all(&[fragment(FIRST, 1), fragment(0, 2)]), [fr(102, 0, &[2])]);
    assert_eq!((pe.drops(), pe.mock().held), (vec![("reassembly", 1)], 0));
}

#[test]
fn a_partial_frame_is_given_up_after_a_second_of_silence() {
    let mut pe = narrow(FR).start();
    for packet in [fragment(FIRST, 1), fragment(MIDDLE, 2)] {
        pe.decap_all(&[packet]);
        pe.wait(SECOND - 1);
        assert_eq!(pe.mock().held, 1);
    }
    pe.wait(1);
    assert_eq!(pe.mock().held, 0);
    assert_eq!((pe.decap_all(&[fragment(LAST, 3)]), pe.drops()), (vec![], vec![("reassembly", 1)]));
}

#[test]
fn the_mtu_bounds_a_reassembled_frame() {
    for len in [51, 1000] {
        let mut pe = narrow(FR).with("mtu: 50").start();
        let middle = (2..len).map(|number| fragment(MIDDLE, number));
        let packets: Vec<_> =
            [fragment(FIRST, 1)].into_iter().chain(middle).chain([fragment(LAST, len)]).collect();
        assert_eq!((pe.decap_all(&packets), pe.drops(), pe.mock().held), (vec![], vec![("mtu", 1)], 0));
    }
}

#[test]
fn the_partial_frames_of_all_pseudowires_are_bounded_and_their_quota_comes_back() {
    let mut pe = narrow("type: fr-dlci, dlci: 1024, count: 5000").circuit("address_length: 3").start();
    let for_all = |part, number| -> Vec<_> {
        let packet =
            |pw: u32| arriving(MPLS, &cat![label(22 + pw, 0, true, 255), with_cw(0, part, number, &[1])]);
        (0..5000).map(packet).collect()
    };
    for number in [1, 2] {
        pe.decap_all(&for_all(FIRST, number));
        assert_eq!((pe.drops(), pe.mock().held), (vec![("reassembly", 904)], 4096));
        assert_eq!(pipelines::max_held_buffers(pe.model(), 1), 4096);
        pe.wait(SECOND);
        assert_eq!((pe.drops(), pe.mock().held), (vec![("reassembly", 4096)], 0));
    }
}

#[test]
fn a_frame_that_cannot_leave_in_full_counts_as_one_drop() {
    let (mut pe, frame) = (narrow(FR).start(), fr(102, 0, &octets(250)));
    pe.mock().pool_limit = Some(2);
    pe.assert_dropped(CIRCUIT, &frame, "queue_full");
    pe.mock().pool_limit = None;
    pe.mock().tx_limit = Some(2);
    assert_eq!(pe.encap_all(&[frame]).len(), 2);
    assert_eq!((pe.drops(), pe.encapsulated(0).packets), (vec![("queue_full", 1)], 0));
}

#[test]
fn a_fragmented_frame_on_a_halted_pseudowire_counts_as_one_drop() {
    let mut pe = narrow(FR).with("congestion: {halt_loss: 20%}").start();
    for number in [1, 11, 21] {
        pe.decap_all(&[fragment(0, number), fragment(0, number + 5)]);
        pe.wait(SECOND);
    }
    assert_eq!(pe.decap_all(&[fragment(FIRST, 27), fragment(MIDDLE, 28), fragment(LAST, 29)]), NOTHING);
    assert_eq!(pe.drops(), [("pw_down", 1)]);
}

#[test]
fn a_frame_whose_fragments_are_late_or_not_wanted_counts_as_one_drop() {
    let two_frames_and_an_orphan = [(FIRST, 1), (MIDDLE, 2), (LAST, 3), (FIRST, 4), (LAST, 5), (LAST, 6)];
    let packets = two_frames_and_an_orphan.map(|(part, number)| fragment(part, number));
    let mut pe = narrow(FR).start();
    pe.decap_all(&[fragment(0, 9)]);
    assert_eq!((pe.decap_all(&packets), pe.drops()), (vec![], vec![("out_of_order", 3)]));
    let mut pe = Setup::new(FR).with("sequencing: true").start();
    assert_eq!((pe.decap_all(&packets), pe.drops()), (vec![], vec![("reassembly", 3)]));
}
