//! Tests the formats of draft-martini-01 and draft-kamapabhava-01.

use crate::*;

const MARTINI: &str = "dialect: draft-martini-01";
const KAMAPABHAVA: &str = "dialect: draft-kamapabhava-01";

#[test]
fn martini_has_eight_bits_of_length() {
    for (keys, header) in [(FR, hex("1861")), ("type: hdlc", vec![]), ("type: ppp", hex("ff03"))] {
        let mut pe = Setup::new(keys).with(MARTINI).start();
        for (len, length) in [(1, 5), (59, 63), (60, 64), (124, 128), (188, 192), (251, 255), (252, 0)] {
            let (frame, packet) = (cat![header, octets(len)], cat![[0, length, 0, 0], octets(len)]);
            assert_eq!((pe.encap(&frame), pe.decap(&pw_in(&packet))), (pw_out(&packet), frame));
        }
    }
}

#[test]
fn martini_sends_length_on_ethernet_and_atm_too() {
    let relayed = cell(1, 32, 0, &octets(48));
    let cases = [
        ("type: ethernet", vec![ethernet("", 46)], cat![[0, 64, 0, 0], ethernet("", 46)]),
        ("type: atm-cell", vec![relayed.clone()], cat![[0, 56, 0, 0], without_hec(&relayed)]),
        (AAL5, segments(32, CLP, &pdu(&octets(99), 1, 99)), cat![[3, 103, 0, 0], octets(99)]),
    ];
    for (keys, frames, packet) in cases {
        let mut pe = Setup::new(keys).with(MARTINI).start();
        assert_eq!(pe.encap_all(&frames), [pw_out(&packet)]);
        assert_eq!(pe.decap_all(&[pw_in(&packet)]), frames);
    }
}

#[test]
fn martini_ignores_the_reserved_bits() {
    let mut pe = Setup::new(FR).with(MARTINI).start();
    for nibble in 0..16 {
        assert_eq!(pe.decap(&pw_in(&with_cw(nibble << 4, 0, 0, &[3]))), fr(102, 0, &[3]));
    }
}

#[test]
fn kamapabhava_ignores_the_reserved_bits_and_keeps_maintenance_data_from_the_customer() {
    let mut pe = Setup::new(FR).with(KAMAPABHAVA).start();
    for reserved in 0..8 {
        assert_eq!(pe.decap(&pw_in(&with_cw(reserved << 5, 0, 0, &[3]))), fr(102, 0, &[3]));
        assert_eq!(pe.decap_all(&[pw_in(&with_cw(reserved << 5 | 0x10, 0, 0, &[3]))]), NOTHING);
    }
    assert_eq!((pe.drops(), pe.port(CORE).control, pe.mock().punted.len()), (vec![], 8, 0));
}

#[test]
fn kamapabhava_numbers_always_or_only_fragments_from_one_in_each_frame() {
    let frames = [9, 203, 9, 160].map(|len| fr(102, 0, &octets(len)));
    let parts = [0, FIRST, MIDDLE, LAST, 0, FIRST, LAST];
    for (sequencing, numbers) in [("true", [1, 2, 3, 4, 5, 6, 7]), ("fragments", [0, 1, 2, 3, 0, 1, 2])] {
        let keys = format!("{KAMAPABHAVA}, fragmentation: true, sequencing: {sequencing}");
        let setup = Setup::new(FR).with(&keys).tunnel("mtu: 108");
        let (packets, mut far) = (setup.start().encap_all(&frames), setup.far().start());
        assert!(
            packets.iter().map(|packet| (packet[19] & 0xc0, packet[21])).eq(parts.into_iter().zip(numbers))
        );
        assert_eq!(far.decap_all(&packets), frames);
        assert_eq!(far.decap_all(&[1, 3].map(|index| changed(&packets[index], 20, 1))), NOTHING);
        assert_eq!((far.drops(), far.decapsulated(0).unexpected_sequence), (vec![("reassembly", 1)], 0));
    }
}

#[test]
fn kamapabhavas_inner_ip_header_lies_between_the_labels_and_the_control_word() {
    for is_v6 in [false, true] {
        let Ip { source, destination, .. } = Ip::outward(is_v6);
        let keys = format!("{KAMAPABHAVA}, inner_ip: {{source: '{source}', destination: '{destination}'}}");
        let (mut pe, word) = (Setup::new(FR).with(&keys).start(), with_cw(0, 0, 0, &[3]));
        assert_eq!(pe.encap(&fr(102, 0, &[3])), pw_out(&Ip::outward(is_v6).packet(137, &word)));
        assert_eq!(pe.decap(&pw_in(&Ip::inward(is_v6).packet(137, &word))), fr(102, 0, &[3]));
        pe.assert_dropped(CORE, &pw_in(&Ip::stranger(is_v6).packet(137, &word)), "not_for_us");
        pe.assert_dropped(CORE, &pw_in(&word), "malformed");
    }
}
