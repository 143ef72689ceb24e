//! Tests MPLS in IP, GRE (RFC 4023) and UDP (RFC 7510), and L2TPv3 (RFC 3931, RFC 4591).

use std::collections::BTreeSet;

use crate::*;

const MPLS_ENCAPS: [&str; 3] = ["mpls-ip", "mpls-gre", "mpls-udp"];
const L2TP_ENCAPS: [&str; 2] = ["l2tpv3", "l2tpv3-udp"];

fn both_versions<const N: usize>(encaps: [&'static str; N]) -> impl Iterator<Item = (&'static str, bool)> {
    encaps.into_iter().flat_map(|encap| [(encap, false), (encap, true)])
}

/// Returns a frame of DLCI 102 with the payload `03`, as it follows the tunnel's own headers.
fn first_frame(encap: &str, id: u32) -> Bytes {
    if encap.starts_with("l2tp") {
        cat![id.to_be_bytes(), hex("1861 03")]
    } else {
        cat![label(id, 0, true, 255), with_cw(0, 0, 0, &[3])]
    }
}

#[test]
fn mpls_crosses_in_ip_gre_and_udp_with_df_lengths_and_checksums_right() {
    for (encap, is_v6) in both_versions(MPLS_ENCAPS) {
        let setup = Setup::new(FR).over(encap, is_v6).with("ttl: 33").tunnel("labels: [1000]");
        let mut pe = setup.top("local_labels: [1000]").start();
        for data in [1, 2, 60, 1600].map(octets) {
            let stack =
                |id| cat![label(1000, 0, false, 33), label(id, 0, true, 255), with_cw(DE, 0, 0, &data)];
            let (packet, ip) = (pe.encap(&fr(102, DE, &data)), Ip { ttl: 33, ..Ip::outward(is_v6) });
            assert_eq!(packet, into_tunnel(encap, ip, source_port(&packet, is_v6), &stack(23)));
            assert_eq!(pe.decap(&from_tunnel(encap, Ip::inward(is_v6), &stack(22))), fr(102, DE, &data));
        }
    }
}

#[test]
fn mpls_in_udp_has_one_dynamic_source_port_for_each_pseudowire() {
    let mut pe = Setup::new(FR).with("count: 50").over("mpls-udp", false).start();
    let mut ports = |len| {
        Vec::from_iter((102..152).map(|dlci| source_port(&pe.encap(&fr(dlci, 0, &octets(len))), false)))
    };
    assert_eq!(ports(1), ports(99));
    assert_eq!(BTreeSet::from_iter(ports(1).into_iter().filter(|&port| port >= 49_152)).len(), 50);
}

#[test]
fn dscp_follows_the_marking() {
    for (encap, is_v6) in both_versions(MPLS_ENCAPS).chain(both_versions(L2TP_ENCAPS)) {
        let setup = Setup::new(FR).with("police: {cir: 8, bc: 8, be: 8}").and("type: fr-dlci, dlci: 103");
        let packets =
            setup.over(encap, is_v6).start().encap_all(&[102, 102, 103].map(|dlci| fr(dlci, 0, &[3])));
        let dscp =
            |packet: &Bytes| if is_v6 { (packet[14] & 15) << 2 | packet[15] >> 6 } else { packet[15] >> 2 };
        assert!(packets.iter().map(dscp).eq([26, 28, 0]), "{encap}");
    }
}

#[test]
fn only_the_far_address_gets_in_with_a_known_label_or_session_and_a_valid_packet() {
    for (encap, is_v6) in both_versions(MPLS_ENCAPS).chain(both_versions(L2TP_ENCAPS)) {
        let (mut pe, ip) = (Setup::new(FR).over(encap, is_v6).start(), Ip::inward(is_v6));
        let good = from_tunnel(encap, ip, &first_frame(encap, 22));
        pe.assert_dropped(
            CORE,
            &from_tunnel(encap, Ip::stranger(is_v6), &first_frame(encap, 22)),
            "not_for_us",
        );
        pe.assert_dropped(CORE, &from_tunnel(encap, ip, &first_frame(encap, 23)), "unknown_label");
        if !is_v6 {
            pe.assert_dropped(
                CORE,
                &from_tunnel(encap, Ip { fragment: 0x2000, ..ip }, &first_frame(encap, 22)),
                "malformed",
            );
            pe.assert_dropped(CORE, &changed(&good, 22, 7), "malformed");
        } else if encap.ends_with("udp") {
            pe.assert_dropped(CORE, &changed(&good, good.len() - 1, 7), "malformed");
        }
        assert_eq!(pe.decap(&good), fr(102, 0, &[3]));
    }
}

#[test]
fn a_label_is_taken_only_through_its_own_tunnel() {
    let mut pe = Setup::new(FR).over("mpls-ip", false).start();
    pe.assert_dropped(CORE, &arriving(MPLS, &first_frame("mpls", 22)), "not_for_us");
    pe.assert_dropped(
        CORE,
        &from_tunnel("mpls-gre", Ip::inward(false), &first_frame("mpls", 22)),
        "not_for_us",
    );
}

#[test]
fn l2tp_carries_the_whole_frame_after_the_session_and_the_cookie() {
    let cookies = [("", ""), ("01020304", "0a0b0c0d"), ("0102030405060708", "0a0b0c0d")];
    for (encap, is_v6) in both_versions(L2TP_ENCAPS) {
        for (local, remote) in cookies {
            let keys = format!("local_cookie: '{local}', remote_cookie: '{remote}'");
            let mut pe =
                Setup::new(FR).over(encap, is_v6).session(if local.is_empty() { "" } else { &keys }).start();
            for flags in 0..16 {
                let sent = cat![hex("00000017"), hex(remote), fr(102, flags, &[3])];
                assert_eq!(
                    pe.encap(&fr(102, flags, &[3])),
                    into_tunnel(encap, Ip::outward(is_v6), 1701, &sent)
                );
                let received = cat![hex("00000016"), hex(local), fr(500, flags, &[3])];
                assert_eq!(pe.decap(&from_tunnel(encap, Ip::inward(is_v6), &received)), fr(102, flags, &[3]));
            }
        }
    }
}

#[test]
fn l2tp_takes_an_address_of_any_length_and_writes_its_own() {
    let mut pe = Setup::new(FR).over("l2tpv3", false).start();
    for address in ["0e23", "aaf235", "2612a259"] {
        let packet = from_tunnel("l2tpv3", Ip::inward(false), &cat![hex("00000016"), hex(address), [3]]);
        assert_eq!(pe.decap(&packet), hex("1a63 03"));
    }
}

#[test]
fn l2tp_drops_a_cookie_that_is_wrong_in_any_octet() {
    let mut pe = Setup::new(FR).over("l2tpv3", false).session("local_cookie: '0102030405060708'").start();
    let good = hex("00000016 0102030405060708 186103");
    for at in 4..12 {
        pe.assert_dropped(
            CORE,
            &from_tunnel("l2tpv3", Ip::inward(false), &changed(&good, at, 0)),
            "not_for_us",
        );
    }
    pe.assert_dropped(CORE, &from_tunnel("l2tpv3", Ip::inward(false), &good[..11]), "malformed");
}

#[test]
fn the_l2tp_sublayer_numbers_from_zero_and_marks_fragments() {
    let setup = Setup::new("type: hdlc, sequencing: true, fragmentation: true").over("l2tpv3", false);
    let packets = setup.tunnel("mtu: 128").start().encap_all(&[octets(5), octets(203)]);
    let parts = [("40000000", 0..5), ("50000001", 0..100), ("70000002", 100..200), ("60000003", 200..203)];
    let packet = |(sublayer, range)| {
        cat![hex("00000017"), hex(sublayer), Vec::drain(&mut octets(203), range).as_slice()]
    };
    assert_eq!(packets, parts.map(|part| Ip::outward(false).leaving(115, &packet(part))));
}

#[test]
fn the_l2tp_window_is_half_of_24_bits_and_a_packet_without_the_s_bit_always_passes() {
    let mut pe = Setup::new("type: hdlc, sequencing: true").over("l2tpv3", false).start();
    let sublayers = ["40000000", "40000000", "00000000", "40800001", "40800000", "40ffffff", "40000000"];
    let packets = (0..).zip(sublayers).map(|(index, sublayer)| cat![hex("00000016"), hex(sublayer), [index]]);
    let packets: Vec<_> = packets.map(|inner| Ip::inward(false).arriving(115, &inner)).collect();
    assert_eq!(pe.decap_all(&packets).concat(), [0, 2, 4, 5, 6]);
    assert_eq!(pe.drops(), [("out_of_order", 2)]);
}

#[test]
fn l2tp_control_messages_and_vccv_never_reach_the_customer() {
    let ip = Ip::inward(false);
    let setup = Setup::new("type: hdlc").core("address: 192.0.2.1/24").session("sublayer: default");
    let over_ip = ip.arriving(115, &hex("00000000 c803 000c 00000000 00000000"));
    let over_udp = ip.arriving(17, &bare_udp([1701, 1701], &hex("c803 000c 00000016 00000000")));
    for (encap, control) in [("l2tpv3", over_ip), ("l2tpv3-udp", over_udp)] {
        let mut pe = setup.clone().over(encap, false).start();
        assert_eq!(pe.punted(CORE, &control), (Punt::Linux { port: CORE }, control));
        let vccv = pe.punted(CORE, &from_tunnel(encap, ip, &hex("00000016 80000007 01")));
        assert_eq!(vccv, (Punt::Channel { pseudowire: 0 }, hex("80000007 01")));
    }
}
