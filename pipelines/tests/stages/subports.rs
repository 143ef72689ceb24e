//! Tests subports, whose frames travel in UDP or GRE on an Ethernet port, their parent.

use crate::*;

const ACCESS: usize = 2;
const REMOTE_MAC: &str = "remote_mac: '02:00:00:00:00:02'";

fn in_udp(is_v6: bool, access: &str) -> Pe {
    let ip = Ip::inward(is_v6);
    let [local, remote] = [(ip.destination, 1000), (ip.source, 2000)].map(std::net::SocketAddr::from);
    let device = format!("udp: {{via: access, local: '{local}', remote: '{remote}', {REMOTE_MAC}}}");
    Setup::new(FR).circuit(&device).port(&format!("name: access{access}")).start()
}

fn in_gre(is_v6: bool, key: &str) -> Pe {
    let Ip { source, destination, .. } = Ip::inward(is_v6);
    let device =
        format!("gre: {{via: access, local: '{destination}', remote: '{source}', {REMOTE_MAC}{key}}}");
    Setup::new(FR).circuit(&device).port("name: access").start()
}

fn frame() -> Bytes {
    fr(102, DE, &octets(3))
}

fn datagram(ip: Ip) -> Bytes {
    ip.arriving(17, &ip.summed_udp([2000, 1000], &frame()))
}

fn answer(is_v6: bool) -> Bytes {
    let ip = Ip { ttl: 64, ..Ip::outward(is_v6) };
    ip.leaving(17, &ip.udp([1000, 2000], &frame()))
}

#[track_caller]
fn assert_enters(pe: &mut Pe, packet: &[u8]) {
    assert_eq!(pe.forward_one(ACCESS, packet, CORE), pw_out(&with_cw(DE, 0, 0, &octets(3))));
}

#[track_caller]
fn leaves_as(pe: &mut Pe) -> Bytes {
    pe.forward_one(CORE, &pw_in(&with_cw(DE, 0, 0, &octets(3))), ACCESS)
}

#[test]
fn a_circuit_in_udp_crosses_both_ways_and_counts_on_its_port_and_its_parent() {
    for (is_v6, len) in [(false, 60), (true, 67)] {
        let mut pe = in_udp(is_v6, "");
        assert_enters(&mut pe, &datagram(Ip::inward(is_v6)));
        assert_eq!(leaves_as(&mut pe), answer(is_v6));
        let counts = [CIRCUIT, ACCESS].map(|port| pe.port(port));
        let counts = counts.map(|port| [port.rx_packets, port.rx_bytes, port.tx_packets, port.tx_bytes]);
        assert_eq!(counts, [[1, 5, 1, 5], [1, len, 1, len]]);
    }
}

#[test]
fn a_circuit_in_gre_crosses_both_ways_and_needs_its_key() {
    for is_v6 in [false, true] {
        for (key, header) in [("", "0000 6559"), (", key: 258", "2000 6559 00000102")] {
            let (mut pe, gre) = (in_gre(is_v6, key), cat![hex(header), frame()]);
            assert_enters(&mut pe, &Ip::inward(is_v6).arriving(47, &gre));
            assert_eq!(leaves_as(&mut pe), Ip { ttl: 64, ..Ip::outward(is_v6) }.leaving(47, &gre));
            let wrong_key = cat![hex("2000 6559 00000103"), frame()];
            pe.assert_dropped(ACCESS, &Ip::inward(is_v6).arriving(47, &wrong_key), "not_for_us");
        }
    }
}

#[test]
fn a_gre_checksum_is_verified_and_a_sequence_number_skipped() {
    let mut pe = in_gre(false, "");
    let gre = |sum: [u8; 2]| cat![hex("9000 6559"), sum, hex("0000 00000007"), frame()];
    assert_enters(&mut pe, &Ip::inward(false).arriving(47, &gre(checksum(&gre([0, 0])))));
    pe.assert_dropped(ACCESS, &Ip::inward(false).arriving(47, &gre([1, 1])), "malformed");
}

#[test]
fn ip_options_are_skipped() {
    assert_enters(&mut in_udp(false, ""), &datagram(Ip { options: &[1, 1, 1, 0], ..Ip::inward(false) }));
    let ip = Ip::inward(true);
    let with_options = cat![hex("1100 0104 00000000"), ip.udp([2000, 1000], &frame())];
    assert_enters(&mut in_udp(true, ""), &ip.arriving(60, &with_options));
}

#[test]
fn ip_fragments_are_dropped() {
    for fragment in [0x2000, 0x0001] {
        in_udp(false, "").assert_dropped(
            ACCESS,
            &datagram(Ip { fragment, ..Ip::inward(false) }),
            "malformed",
        );
    }
    let ip = Ip::inward(true);
    let first = cat![hex("1100 0001 00000007"), ip.udp([2000, 1000], &frame())];
    in_udp(true, "").assert_dropped(ACCESS, &ip.arriving(44, &first), "malformed");
}

#[test]
fn bad_checksums_and_lengths_are_dropped_and_only_ipv4_may_omit_the_udp_checksum() {
    let (mut v4, mut v6) = (in_udp(false, ""), in_udp(true, ""));
    let unsummed = |is_v6| Ip::inward(is_v6).arriving(17, &bare_udp([2000, 1000], &frame()));
    v4.assert_dropped(ACCESS, &changed(&datagram(Ip::inward(false)), 22, 7), "malformed");
    v4.assert_dropped(ACCESS, &changed(&datagram(Ip::inward(false)), 46, 7), "malformed");
    v4.assert_dropped(ACCESS, &changed(&unsummed(false), 39, 14), "malformed");
    v4.assert_dropped(ACCESS, &unsummed(false)[..46], "malformed");
    v6.assert_dropped(ACCESS, &changed(&datagram(Ip::inward(true)), 66, 7), "malformed");
    v6.assert_dropped(ACCESS, &unsummed(true), "malformed");
    assert_enters(&mut v4, &unsummed(false));
}

#[test]
fn strangers_are_dropped_even_right_after_the_customer() {
    for is_v6 in [false, true] {
        let (mut pe, ip) = (in_udp(is_v6, ", address: 192.0.2.1/24"), Ip::inward(is_v6));
        let other_port = ip.arriving(17, &ip.udp([2001, 1000], &frame()));
        pe.receive(ACCESS, &[datagram(ip), datagram(Ip::stranger(is_v6)), other_port, datagram(ip)]);
        assert_eq!((pe.sent(CORE).len(), pe.drops()), (2, vec![("not_for_us", 2)]));
    }
}

#[test]
fn a_parent_on_a_vlan_sends_and_expects_its_tag() {
    let mut pe = in_udp(true, ", vlan: 7");
    assert_enters(&mut pe, &tagged(&datagram(Ip::inward(true)), "8100 0007"));
    assert_eq!(leaves_as(&mut pe), tagged(&answer(true), "8100 0007"));
    pe.assert_dropped(ACCESS, &datagram(Ip::inward(true)), "not_for_us");
}

#[test]
fn the_parents_mtu_bounds_a_frame() {
    let mut pe = in_udp(false, "");
    pe.assert_dropped(CORE, &pw_in(&with_cw(0, 0, 0, &octets(1471))), "mtu");
    assert_eq!(pe.forward_one(CORE, &pw_in(&with_cw(0, 0, 0, &octets(1470))), ACCESS).len(), 1514);
}

#[test]
fn the_control_planes_frames_take_the_same_path_and_both_wait_for_the_customers_mac() {
    let mut pe = in_udp(false, "");
    pe.execute(Op::SetSubportNextHop { port: PortId::new(CIRCUIT), mac: None });
    pe.execute(Op::Send { port: PortId::new(CIRCUIT), frame: pe.buffer(&frame()) });
    pe.assert_dropped(CORE, &pw_in(&with_cw(0, 0, 0, &[3])), "no_next_hop");
    pe.execute(Op::SetSubportNextHop { port: PortId::new(CIRCUIT), mac: Some(MacAddr(FAR_MAC)) });
    pe.execute(Op::Send { port: PortId::new(CIRCUIT), frame: pe.buffer(&frame()) });
    assert_eq!((pe.sent(ACCESS), pe.port(CIRCUIT).unsent), (vec![answer(false)], 1));
}
