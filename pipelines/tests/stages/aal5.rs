//! Tests pseudowires for ATM AAL5 SDUs (RFC 4717 §10).

use crate::*;

const T: u8 = 8;
const E: u8 = 4;
const C: u8 = 2;
const U: u8 = 1;

/// Checks that `cells` lose one frame for `reason`, and that the next frame crosses.
#[track_caller]
fn assert_lost(pe: &mut Pe, cells: &[Bytes], reason: &str) {
    let packets = pe.encap_all(&cat![cells, aal5(32, 0, &octets(70))]);
    assert_eq!((packets, pe.drops()), (vec![pw_out(&with_cw(0, 0, 0, &octets(70)))], vec![(reason, 1)]));
}

#[test]
fn an_sdu_loses_and_regains_its_padding_and_trailer_at_every_length() {
    let mut pe = Setup::new(AAL5).start();
    for sdu in (1..=100).chain([9188]).map(octets) {
        assert_eq!(pe.encap_all(&aal5(32, 0, &sdu)), [pw_out(&with_cw(0, 0, 0, &sdu))]);
        assert_eq!(pe.decap_all(&[pw_in(&with_cw(0, 0, 0, &sdu))]), aal5(32, 0, &sdu));
    }
    for totals in [pe.encapsulated(0), pe.decapsulated(0)] {
        assert_eq!((totals.packets, totals.bytes), (101, 5050 + 9188));
    }
}

#[test]
fn e_is_the_last_cells_efci_c_is_any_cells_clp_and_u_is_the_lowest_bit_of_cpcs_uu() {
    let mut pe = Setup::new(AAL5).with("qos: {exp: 3, exp_de: 2}").start();
    let cases =
        [(EFCI, 0, 0, 0), (0, EFCI, 0, E), (CLP, 0, 0, C), (0, CLP, 0, C), (0, 0, 1, U), (0, 0, 0xfe, 0)];
    for (first, last, user_to_user, flags) in cases {
        let pdu = pdu(&octets(60), user_to_user, 60);
        let packets = pe.encap_all(&[cell(1, 32, first, &pdu[..48]), cell(1, 32, last | END, &pdu[48..])]);
        assert_eq!((packets[0][18], exp_of(&packets[0])), (flags, if flags == C { 2 } else { 3 }));
    }
}

#[test]
fn the_egress_applies_e_and_c_to_every_cell_and_u_to_the_trailer() {
    let mut pe = Setup::new(AAL5).start();
    for (flags, bits, user_to_user) in [(E, EFCI, 0), (C, CLP, 0), (U, 0, 1), (E | C | U, EFCI | CLP, 1)] {
        let cells = pe.decap_all(&[pw_in(&with_cw(flags, 0, 0, &octets(100)))]);
        assert_eq!(cells, segments(32, bits, &pdu(&octets(100), user_to_user, 100)));
    }
}

#[test]
fn an_admin_cell_crosses_at_once_with_t_set_ahead_of_the_frame_around_it() {
    let mut pe = Setup::new(AAL5).start();
    let frame = aal5(32, 0, &octets(60));
    for bits in [OAM, OAM | END, OAM | EFCI] {
        let admin = cell(1, 32, bits, &octets(48));
        let packets = pe.encap_all(&[frame[0].clone(), admin.clone(), frame[1].clone()]);
        assert_eq!(
            packets,
            [pw_out(&cat![[T, 0, 0, 0], without_hec(&admin)]), pw_out(&with_cw(0, 0, 0, &octets(60)))]
        );
        let foreign = without_hec(&cell(7, 77, bits, &octets(48)));
        assert_eq!(pe.decap(&pw_in(&cat![[T, 0, 0, 0], foreign])), admin);
        pe.assert_dropped(CORE, &pw_in(&cat![[T, 0, 0, 0], foreign[..51]]), "bad_length");
    }
}

#[test]
fn the_cells_of_two_channels_may_interleave() {
    let mut pe = Setup::new(AAL5).and("type: atm-aal5, vpi: 1, vci: 33").start();
    let (first, second) = (aal5(32, 0, &[1; 60]), aal5(33, 0, &[2; 60]));
    let packets = pe.encap_all(&[&first[0], &second[0], &first[1], &second[1]].map(Vec::clone));
    assert!(packets.iter().map(|packet| &packet[22..]).eq([[1; 60], [2; 60]]));
}

#[test]
fn a_bad_crc_a_lost_cell_a_wrong_length_and_an_abort_each_lose_one_frame() {
    let (mut pe, sdu) = (Setup::new(AAL5).start(), octets(100));
    assert_lost(&mut pe, &segments(32, 0, &changed(&pdu(&sdu, 0, 100), 7, 0)), "bad_fcs");
    assert_lost(&mut pe, &aal5(32, 0, &sdu)[1..], "bad_fcs");
    assert_lost(&mut pe, &aal5(32, 0, &sdu)[..2], "reassembly");
    assert_lost(&mut pe, &segments(32, 0, &pdu(&sdu, 0, 137)), "bad_length");
    assert_lost(&mut pe, &segments(32, 0, &pdu(&sdu, 0, 0)), "bad_length");
}

#[test]
fn an_sdu_beyond_the_mtu_is_dropped_at_both_ends() {
    let mut pe = Setup::new(AAL5).with("mtu: 100").start();
    for len in [101, 136, 137, 184, 185, 1000] {
        assert_lost(&mut pe, &aal5(32, 0, &octets(len)), "mtu");
        pe.assert_dropped(CORE, &pw_in(&with_cw(0, 0, 0, &octets(len))), "mtu");
    }
}

#[test]
fn an_endless_pdu_holds_one_buffer_and_counts_once() {
    let mut pe = Setup::new(AAL5).start();
    assert_eq!(pe.encap_all(&vec![cell(1, 32, 0, &[1; 48]); 2000]), NOTHING);
    assert_eq!(pe.mock().held, 1);
    assert_lost(&mut pe, &[], "mtu");
}

#[test]
fn a_partial_pdu_is_given_up_after_a_second_of_silence() {
    let (mut pe, cells) = (Setup::new(AAL5).start(), aal5(32, 0, &octets(100)));
    for cell in cells[..2].chunks(1) {
        pe.encap_all(cell);
        pe.wait(SECOND - 1);
        assert_eq!(pe.mock().held, 1);
    }
    pe.wait(1);
    assert_eq!(pe.mock().held, 0);
    assert_lost(&mut pe, &[], "reassembly");
}

#[test]
fn without_buffers_a_frame_is_lost_whole_and_counted_once() {
    let (mut pe, cells) = (Setup::new(AAL5).start(), aal5(32, 0, &octets(100)));
    pe.mock().pool_limit = Some(2);
    pe.assert_dropped(CORE, &pw_in(&with_cw(0, 0, 0, &octets(100))), "queue_full");
    pe.encap_all(&cells[..1]);
    pe.mock().pool_limit = None;
    assert_lost(&mut pe, &cells[1..], "reassembly");
}
