//! Tests the policing of traffic contracts (RFC 4115, RFC 4619 §9).

use crate::*;

/// Bc holds three frames of 100 octets, and gains one in 100 ms. Be holds two, and gains one in just over
/// 150 ms.
const CONTRACT: &str = "police: {cir: 8000, bc: 2400, be: 1600}";

/// Offers `count` frames of 100 octets, and returns the flags and the EXP of each one that passes.
fn offer(pe: &mut Pe, count: usize, flags: u8) -> Vec<(u8, u8)> {
    let packets = pe.encap_all(&vec![fr(102, flags, &octets(100)); count]);
    packets.iter().map(|packet| (packet[18], exp_of(packet))).collect()
}

#[test]
fn within_bc_passes_within_be_passes_with_de_and_the_rest_is_dropped() {
    let (mut pe, green, yellow) = (Setup::new(FR).with(CONTRACT).start(), (0, 3), (DE, 2));
    assert_eq!(offer(&mut pe, 7, 0), [green, green, green, yellow, yellow]);
    pe.wait(100 * MS - 1);
    assert_eq!(offer(&mut pe, 1, 0), []);
    pe.wait(1);
    assert_eq!(offer(&mut pe, 2, 0), [green]);
    pe.wait(51 * MS);
    assert_eq!(offer(&mut pe, 2, 0), [yellow]);
    let totals = pe.encapsulated(0);
    assert_eq!((totals.green, totals.yellow, totals.de, pe.drops()), (4, 3, 3, vec![("policed", 5)]));
}

#[test]
fn a_frame_that_came_with_de_draws_on_be_alone() {
    let mut pe = Setup::new(FR).with(CONTRACT).start();
    assert_eq!(offer(&mut pe, 5, DE | FECN), [(DE | FECN, 2); 2]);
    assert_eq!(offer(&mut pe, 5, 0), [(0, 3); 3]);
}

#[test]
fn a_cir_of_zero_makes_every_frame_de_in_the_default_class() {
    let mut pe = Setup::new(FR).with("police: {cir: 0, eir: 8000, be: 1600}").start();
    assert_eq!(offer(&mut pe, 3, 0), [(DE, 0); 2]);
}

#[test]
fn years_of_silence_fill_the_buckets_and_no_more() {
    let mut pe = Setup::new(FR).with("police: {cir: 100G, bc: 2400, be: 1600}").start();
    for _ in 0..2 {
        assert_eq!(offer(&mut pe, 9, 0).len(), 5);
        pe.wait(100 * 365 * 86_400 * SECOND);
    }
}

#[test]
fn a_frame_that_is_too_long_spends_nothing() {
    for (encap, tunnel) in [("mpls", "mtu: 108"), ("l2tpv3", "mtu: 126")] {
        let mut pe = Setup::new(FR).with(CONTRACT).over(encap, false).tunnel(tunnel).start();
        pe.assert_dropped(CIRCUIT, &fr(102, 0, &octets(101)), "mtu");
        assert_eq!((offer(&mut pe, 9, 0).len(), pe.encapsulated(0).green), (5, 3), "{encap}");
    }
}

#[test]
fn a_hundred_seconds_of_overload_land_within_half_a_percent_of_the_rates() {
    let mut pe = Setup::new(FR).with("police: {cir: 64k, bc: 16k, be: 8k}").start();
    let mut bits = [0, 0];
    for step in 0..25_000 {
        for packet in pe.encap_all(&[fr(102, 0, &octets(60 + step * 37 % 140))]) {
            bits[usize::from(packet[18] == DE)] += 8 * (packet.len() - 22);
        }
        pe.wait(4 * MS);
    }
    assert!(bits[0].abs_diff(6_400_000) < 32_000 && bits[1].abs_diff(3_200_000) < 16_000, "{bits:?}");
}

#[test]
fn one_customers_excess_costs_its_neighbour_nothing() {
    let mut pe = Setup::new(FR).and("type: fr-dlci, dlci: 103").with(CONTRACT).start();
    offer(&mut pe, 100, 0);
    pe.encap_all(&vec![fr(103, 0, &octets(100)); 3]);
    assert_eq!((pe.encapsulated(1).green, pe.encapsulated(1).packets), (3, 3));
}

#[test]
fn excess_sets_clp_or_dei_where_the_type_has_one_and_else_changes_only_the_exp() {
    let relayed = |bits| cell(1, 32, bits, &octets(48));
    let cases = [
        ("type: atm-cell", vec![relayed(0)], cat![[0; 4], without_hec(&relayed(CLP))]),
        (AAL5, aal5(32, 0, &octets(70)), with_cw(2, 0, 0, &octets(70))),
        (
            "type: ethernet-vlan, vlan: 10",
            vec![ethernet("8100 200a", 46)],
            with_cw(0, 0, 0, &ethernet("8100 300a", 46)),
        ),
        ("type: ethernet", vec![ethernet("8100 200a", 46)], with_cw(0, 0, 0, &ethernet("8100 200a", 46))),
        ("type: fr-port", vec![fr(102, 0, &octets(70))], with_cw(0, 0, 0, &fr(102, 0, &octets(70)))),
        ("type: hdlc", vec![octets(70)], with_cw(0, 0, 0, &octets(70))),
    ];
    for (keys, frames, excess) in cases {
        let bits = 8 * (excess.len() - 4);
        let mut pe = Setup::new(keys).with(&format!("police: {{cir: 8, bc: {bits}, be: {bits}}}")).start();
        assert_eq!(exp_of(&pe.encap_all(&frames)[0]), 3);
        assert_eq!(pe.encap_all(&frames), [leaving(MPLS, &cat![label(23, 2, true, 255), excess])], "{keys}");
        assert_eq!((pe.encap_all(&frames), pe.drops()), (vec![], vec![("policed", 1)]));
    }
}
