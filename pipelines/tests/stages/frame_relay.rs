//! Tests Frame Relay pseudowires that each carry one DLCI (RFC 4619).

use crate::*;

#[test]
fn a_frame_becomes_the_packet_worked_out_by_hand() {
    for (pw_type, word) in [("fr-dlci", "0a 07 00 01"), ("fr-dlci-martini", "06 07 00 01")] {
        let keys = format!("type: {pw_type}, dlci: 102, sequencing: true, qos: {{exp: 3, exp_de: 2}}");
        let mut pe = Setup::new(&keys).tunnel("labels: [1000]").start();
        let headers = hex("020000000002 020000000001 8847 003e84ff 000175ff");
        assert_eq!(pe.encap(&hex("186b 03cc45")), cat![headers, hex(word), hex("03cc45"), [0; 31]]);
    }
}

#[test]
fn every_combination_of_flags_crosses_at_each_address_length_in_each_order_of_bits() {
    let addresses = [(102, "1861"), (0xabcd, "a8f035"), (0x12_3456, "2410a259")];
    let formats = [
        ("fr-dlci", false),
        ("fr-dlci-martini", true),
        ("fr-dlci, dialect: draft-martini-01", true),
        ("fr-dlci-martini, dialect: draft-martini-01", true),
        ("fr-dlci, dialect: draft-kamapabhava-01", true),
        ("fr-dlci-martini, dialect: draft-kamapabhava-01", true),
    ];
    for (dlci, address) in addresses.map(|(dlci, address)| (dlci, hex(address))) {
        for (format, is_becn_first) in formats {
            let setup = Setup::new(&format!("type: {format}, dlci: {dlci}"));
            let mut pe = setup.circuit(&format!("address_length: {}", address.len())).start();
            for bits in 0..16 {
                let [fecn, becn, de, command] = [3, 2, 1, 0].map(|place| bits >> place & 1);
                let marked = [address[0] | command << 1, address[1] | fecn << 3 | becn << 2 | de << 1];
                let frame = cat![marked, address[2..], octets(5)];
                let flags = if is_becn_first { becn << 3 | fecn << 2 | de << 1 | command } else { bits };
                let packet = with_cw(flags, 0, 0, &octets(5));
                assert_eq!(pe.encap(&frame), pw_out(&packet), "{format}");
                assert_eq!(pe.decap(&pw_in(&packet)), frame, "{format}");
            }
            for totals in [pe.encapsulated(0), pe.decapsulated(0)] {
                assert_eq!(
                    [totals.packets, totals.bytes, totals.fecn, totals.becn, totals.de],
                    [16, 80, 8, 8, 8]
                );
            }
        }
    }
}

#[test]
fn length_is_sent_below_64_octets_and_padding_is_added_and_removed() {
    for (counts, extra) in [("packet", 4), ("payload", 0)] {
        let mut pe = Setup::new(FR).with(&format!("length_counts: {counts}")).start();
        for len in 1..=70 {
            let length = if len <= 59 { len as u8 + extra } else { 0 };
            let (frame, packet) = (fr(102, 0, &octets(len)), cat![[0, length, 0, 0], octets(len)]);
            assert_eq!(pe.encap(&frame), pw_out(&packet));
            assert_eq!(pe.decap(&pw_in(&packet)), frame);
        }
    }
}

#[test]
fn a_length_of_zero_takes_the_packet_as_it_is() {
    let frame = Setup::new(FR).start().decap(&pw_in(&hex("00000000 03")));
    assert_eq!(frame, fr(102, 0, &cat![[3], [0; 37]]));
}

#[test]
fn a_length_beyond_the_packet_or_without_a_payload_is_dropped() {
    let mut pe = Setup::new(FR).start();
    let packet = |length| pw_in(&cat![[0, length, 0, 0], octets(38)]);
    for length in [1, 4, 43, 63] {
        pe.assert_dropped(CORE, &packet(length), "bad_length");
    }
    pe.assert_dropped(CORE, &packet(0)[..22], "bad_length");
    assert_eq!(pe.decap(&packet(42)), fr(102, 0, &octets(38)));
}

#[test]
fn the_first_nibble_tells_data_from_the_associated_channel_and_others_are_dropped() {
    let mut pe = Setup::new(FR).start();
    let message = cat![hex("1000 0027"), octets(40)];
    assert_eq!(pe.punted(CORE, &pw_in(&message)), (Punt::Channel { pseudowire: 0 }, message.clone()));
    for nibble in 2..16 {
        pe.assert_dropped(CORE, &pw_in(&changed(&message, 0, nibble << 4)), "bad_control_word");
    }
    assert_eq!((pe.port(CORE).control, pe.decapsulated(0).packets), (1, 0));
}

#[test]
fn a_bad_address_or_an_empty_frame_is_malformed() {
    let cases = [
        (2, ["", "18", "1861", "1961 03", "1860 03"]),
        (3, ["000499", "1861 03 03", "0010 98 03", "0010 9b 03", "0110 99 03"]),
        (4, ["00000299", "0000 03 99 03", "0000 02 98 03", "0000 02 9b 03", "0001 02 99 03"]),
    ];
    for (address_length, frames) in cases {
        let mut pe = Setup::new(FR).circuit(&format!("address_length: {address_length}")).start();
        frames.iter().for_each(|frame| pe.assert_dropped(CIRCUIT, &hex(frame), "malformed"));
    }
}

#[test]
fn lmi_goes_to_the_control_plane_and_never_crosses() {
    let mut pe = Setup::new(FR).start();
    for enquiry in ["0001 030800 75 95 010101 03020100", "fcf1 030900 75 010101 03020100"].map(hex) {
        assert_eq!(pe.punted(CIRCUIT, &enquiry), (Punt::Lmi { port: CIRCUIT }, enquiry));
    }
    assert_eq!(pe.port(CIRCUIT).control, 2);
}

#[test]
fn the_egress_writes_its_own_dlci_and_address_length() {
    let packet = Setup::new(FR).start().encap(&hex("1a6b 03cc"));
    let mut far = Setup::new("type: fr-dlci, dlci: 0xabcd").circuit("address_length: 3").far().start();
    assert_eq!(far.decap(&packet), hex("aafa35 03cc"));
}

#[test]
fn the_pseudowires_mtu_holds_at_both_ends_up_to_jumbo_frames() {
    for (keys, mtu) in [("", 1600), ("mtu: 262", 262), ("mtu: 9000", 9000)] {
        let mut pe = Setup::new(FR).with(keys).start();
        pe.assert_dropped(CIRCUIT, &fr(102, 0, &octets(mtu + 1)), "mtu");
        pe.assert_dropped(CORE, &pw_in(&with_cw(0, 0, 0, &octets(mtu + 1))), "mtu");
        let (frame, packet) = (fr(102, 0, &octets(mtu)), with_cw(0, 0, 0, &octets(mtu)));
        assert_eq!(pe.encap(&frame), pw_out(&packet));
        assert_eq!(pe.decap(&pw_in(&packet)), frame);
    }
}

#[test]
fn the_tunnels_mtu_counts_every_header_of_each_encapsulation() {
    let overheads = [
        ("mpls", 8),
        ("mpls-ip", 28),
        ("mpls-gre", 32),
        ("mpls-udp", 36),
        ("l2tpv3", 26),
        ("l2tpv3-udp", 38),
    ];
    for (encap, overhead) in overheads {
        for is_v6 in [false, true] {
            let longest = 576 - overhead - if is_v6 && encap != "mpls" { 20 } else { 0 };
            let mut pe = Setup::new(FR).over(encap, is_v6).tunnel("mtu: 576").start();
            pe.assert_dropped(CIRCUIT, &fr(102, 0, &octets(longest + 1)), "mtu");
            assert_eq!(pe.encap(&fr(102, 0, &octets(longest))).len(), 14 + 576, "{encap}");
        }
    }
}

#[test]
fn count_gives_each_dlci_its_own_labels() {
    let mut pe = Setup::new("type: fr-dlci, dlci: 1024, count: 3000").circuit("address_length: 3").start();
    let last = cat![hex("0ce0dd"), octets(5)];
    let packet = |number: u32| cat![label(number + 2999, 0, true, 255), with_cw(0, 0, 0, &octets(5))];
    assert_eq!(pe.encap(&last), leaving(MPLS, &packet(23)));
    assert_eq!(pe.decap(&arriving(MPLS, &packet(22))), last);
    assert_eq!((pe.encapsulated(2999).packets, pe.decapsulated(2999).packets), (1, 1));
}
