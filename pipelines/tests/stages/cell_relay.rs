//! Tests ATM cell relay (RFC 4717 §8).

use crate::*;

fn relayed(cells: &[Bytes]) -> Bytes {
    cat![[0; 4], cells.iter().flat_map(|cell| without_hec(cell)).collect::<Bytes>()]
}

fn cells(count: u8) -> Vec<Bytes> {
    (1..=count).map(|fill| cell(1, 32, 0, &[fill; 48])).collect()
}

#[test]
fn the_builders_give_the_published_hec_and_crc() {
    assert_eq!([cell(0, 0, CLP, &[]), cell(0, 0, 0, &[])], [hex("00000001 52"), hex("00000000 55")]);
    assert_eq!(pdu(&[0; 40], 0, 40)[44..], hex("864d7f99"));
}

#[test]
fn a_cell_loses_its_hec_and_regains_it_and_keeps_every_other_bit() {
    for (keys, word) in [("control_word: true", &[0; 4][..]), ("control_word: false", &[])] {
        let mut pe = Setup::new("type: atm-cell").with(keys).start();
        for bits in 0..16 {
            let (cell, payload) =
                (cell(0xabc, 0x1234, bits, &octets(48)), cat![hex("abc123"), [0x40 | bits]]);
            assert_eq!(pe.encap(&cell), pw_out(&cat![word, payload, octets(48)]));
            assert_eq!(pe.decap(&pw_in(&cat![word, payload, octets(48)])), cell);
        }
    }
}

#[test]
fn the_egress_rewrites_as_much_of_the_header_as_names_its_circuit() {
    for (keys, vpi, vci) in [("", 0xfff, 0xffff), ("vpi: 5", 5, 0xffff), ("vpi: 5, vci: 40", 5, 40)] {
        let packet = pw_in(&relayed(&[cell(0xfff, 0xffff, END | CLP, &octets(48))]));
        let restored = Setup::new("type: atm-cell").with(keys).start().decap(&packet);
        assert_eq!(restored, cell(vpi, vci, END | CLP, &octets(48)));
    }
}

#[test]
fn cells_go_to_their_own_vc_or_vp() {
    let mut pe = Setup::new("type: atm-cell, vpi: 1, vci: 32").and("type: atm-cell, vpi: 2").start();
    assert_eq!(pe.encap(&cell(1, 32, 0, &[1; 48]))[14..18], label(23, 0, true, 255));
    assert_eq!(pe.encap(&cell(2, 32, 0, &[1; 48]))[14..18], label(25, 0, true, 255));
    pe.assert_dropped(CIRCUIT, &cell(1, 33, 0, &[1; 48]), "unknown_circuit");
}

#[test]
fn cells_are_packed_up_to_max_cells_and_the_rest_leave_at_the_timeout() {
    let mut pe = Setup::new("type: atm-cell, max_cells: 3, cell_timeout: 5ms").start();
    let cells = cells(5);
    assert_eq!(pe.encap_all(&cells[..1]), NOTHING);
    pe.wait(MS);
    assert_eq!(pe.encap_all(&cells[1..4]), [pw_out(&relayed(&cells[..3]))]);
    pe.wait(2 * MS);
    assert_eq!(pe.encap_all(&cells[4..]), NOTHING);
    pe.wait_until_idle();
    let rest: Vec<_> = pe.log(CORE).into_iter().map(|sent| (sent.at, sent.bytes)).collect();
    assert_eq!(rest, [(6 * MS, pw_out(&relayed(&cells[3..])))]);
    assert_eq!((pe.encapsulated(0).packets, pe.encapsulated(0).bytes), (5, 5 * 52));
}

#[test]
fn a_packet_of_any_number_of_cells_is_taken_whatever_its_flags_and_length() {
    let mut pe = Setup::new("type: atm-cell, max_cells: 1, mtu: 52").start();
    let packet = cat![hex("0fff 0000"), relayed(&cells(28))[4..]];
    assert_eq!(pe.decap_all(&[pw_in(&packet)]), cells(28));
}

#[test]
fn a_packet_is_discard_eligible_only_if_every_cell_in_it_is() {
    let mut pe = Setup::new("type: atm-cell, max_cells: 2, qos: {exp: 3, exp_de: 2}").start();
    let packets = pe.encap_all(&[CLP, CLP, CLP, 0, 0, CLP].map(|bits| cell(1, 32, bits, &[1; 48])));
    assert!(packets.iter().map(|packet| exp_of(packet)).eq([2, 3, 3]));
    assert_eq!(pe.encapsulated(0).de, 4);
}

#[test]
fn cells_are_counted_one_by_one_when_delivered_and_when_dropped() {
    let mut pe = Setup::new("type: atm-cell, max_cells: 3, sequencing: true").start();
    let packet = changed(&pw_in(&relayed(&cells(3))), 21, 1);
    assert_eq!(pe.decap_all(&[packet.clone(), packet]), cells(3));
    assert_eq!((pe.decapsulated(0).packets, pe.drops()), (3, vec![("out_of_order", 3)]));

    pe.mock().pool_limit = Some(1);
    assert_eq!(pe.decap_all(&[pw_in(&relayed(&cells(3)))]), cells(1));
    pe.mock().tx_limit = Some(0);
    pe.encap_all(&cells(3));
    assert_eq!(pe.drops(), [("queue_full", 2 + 3)]);
}

#[test]
fn idle_and_unassigned_cells_count_as_control_and_never_cross() {
    let mut pe = Setup::new("type: atm-cell").start();
    assert_eq!(pe.encap_all(&[cell(0, 0, CLP, &[0x6a; 48]), cell(0, 0, 0, &[0; 48])]), NOTHING);
    assert_eq!((pe.port(CIRCUIT).control, pe.drops()), (2, vec![]));
}

#[test]
fn a_bad_hec_a_cell_of_the_wrong_length_and_a_packet_with_part_of_a_cell_are_dropped() {
    let (mut pe, good) = (Setup::new("type: atm-cell").start(), cell(1, 32, 0, &[1; 48]));
    (0..5).for_each(|at| pe.assert_dropped(CIRCUIT, &changed(&good, at, good[at] ^ 1), "bad_fcs"));
    pe.assert_dropped(CIRCUIT, &good[..52], "malformed");
    pe.assert_dropped(CIRCUIT, &cat![good, [1]], "malformed");
    pe.assert_dropped(CORE, &pw_in(&relayed(&cells(2))[..107]), "bad_length");
    assert_eq!(pe.encap(&good), pw_out(&relayed(&cells(1))));
}
