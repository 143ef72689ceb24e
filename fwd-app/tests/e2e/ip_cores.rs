//! Tests pseudowires in IP tunnels, across a Linux router that only forwards IP.

use crate::ip_network::{
    Device, RoutedCore, addresses, assert_answers_ping, assert_carries, assert_linux_refuses_nothing,
};
use crate::support::{Capture, Lab, PacketSocket, Pair, Replay, capture, fr_frame, link, pattern, tshark};

const ENCAPS: [&str; 5] = ["mpls-udp", "mpls-gre", "mpls-ip", "l2tpv3", "l2tpv3-udp"];

/// Starts two PEs with a pseudowire for each encapsulation. DLCIs 100 to 104 go over IPv4, and 105 to 109
/// over IPv6.
fn start_every_encapsulation(network: &RoutedCore, device: Device) -> Pair {
    let tunnels = [0, 1].map(|version| ENCAPS.map(|encap| (encap, version)));
    let pair = network.start(device, tunnels.as_flattened(), "sequencing: true, qos: { exp: 3 }");
    (100..110).for_each(|dlci| assert_carries(&pair, dlci));
    pair
}

#[test]
fn every_encapsulation_crosses_between_dpdk_ports_and_follows_the_router_to_a_new_mac() {
    let Some(lab) = Lab::new() else { return };
    let network = RoutedCore::new(&lab);
    let pair = start_every_encapsulation(&network, Device::Dpdk);
    [1, 2].into_iter().for_each(|site| assert_answers_ping(&network.router, site, 1));

    network.router.ip("link set to1 address 02:00:00:00:09:09");
    (100..110).for_each(|dlci| assert_carries(&pair, dlci));
}

#[test]
fn every_encapsulation_crosses_between_interfaces_and_linux_refuses_none() {
    let Some(lab) = Lab::new() else { return };
    let network = RoutedCore::new(&lab);
    let pair = start_every_encapsulation(&network, Device::AfPacket);
    // Without a route, Linux could not answer.
    for (site, number) in network.sites.iter().zip(1..) {
        addresses(number, 9)
            .iter()
            .for_each(|router| _ = site.ip(&format!("route add default via {router}")));
    }
    assert_linux_refuses_nothing(&network.sites[0], || {
        (100..110).for_each(|dlci| assert_carries(&pair, dlci))
    });
}

#[test]
fn tshark_decodes_every_encapsulation_and_finds_its_checksums_right() {
    let Some(lab) = Lab::new() else { return };
    let network = RoutedCore::new(&lab);
    let pair = start_every_encapsulation(&network, Device::Dpdk);
    let (wire, payload) = (PacketSocket::open(&network.router, "to1"), [&[3, 0xcc][..], &INNER].concat());
    let send = |dlci| {
        pair.customers[0].carry_to(&pair.customers[1], &[fr_frame(dlci, &payload)]);
        wire.receive_where(|frame| frame.ends_with(&payload))
    };
    let sent = Capture::of(link::ETHERNET, &(100..110).map(send).collect::<Vec<_>>());

    let options = "-o ip.check_checksum:TRUE -o udp.check_checksum:TRUE -d mpls.label==2100-2109,pwfr \
                   -d l2tp.pw_type==0,fr -E occurrence=f";
    let mut options: Vec<_> = options.split_whitespace().collect();
    options.extend(["-o", "l2tp.cookie_size:4 Byte Cookie", "-o", "l2tp.l2_specific:Default L2-Specific"]);
    let decoded = |fields: &str| tshark(&sent, &options, &fields.split(' ').collect::<Vec<_>>());

    // Status 1 is a good checksum, and 3 none, as RFC 7510 §3 recommends for IPv4. AF31 is 26.
    let outer =
        decoded("ip.proto ip.checksum.status ip.dsfield.dscp udp.dstport udp.checksum.status gre.proto");
    assert_eq!(
        outer[..5],
        ["17|1|26|6635|3|", "47|1|26|||0x8847", "137|1|26|||", "115|1|26|||", "17|1|26|1701|3|"]
    );
    let outer = decoded("ipv6.nxt ipv6.tclass.dscp udp.dstport udp.checksum.status gre.proto");
    assert_eq!(outer[5..], ["17|26|6635|1|", "47|26|||0x8847", "137|26|||", "115|26|||", "17|26|1701|1|"]);
    let expected = (100..110).map(|dlci| match (dlci % 5, 2000 + dlci) {
        (0..3, label) => format!("{label}|3||||8|1"),
        (_, session) => format!("||{session:#010x}|c00c1e02|{dlci}|8|1"),
    });
    assert_eq!(
        decoded("mpls.label mpls.exp l2tp.sid l2tp.cookie fr.dlci icmp.type icmp.checksum.status"),
        expected.collect::<Vec<_>>()
    );
}

/// An ICMP echo request from 192.0.2.1 to 192.0.2.2. Its length is odd, which exercises the checksums'
/// padding.
#[rustfmt::skip]
const INNER: [u8; 29] = [
    0x45, 0, 0, 29, 0, 0, 0, 0, 64, 1, 0xf6, 0xdc, 192, 0, 2, 1, 192, 0, 2, 2,
    8, 0, 0xf6, 0xff, 0, 0, 0, 0, 1,
];

#[test]
fn packets_from_an_unknown_source_or_with_a_wrong_cookie_are_dropped() {
    let Some(lab) = Lab::new() else { return };
    let network = RoutedCore::new(&lab);
    let pair = network.start(Device::Dpdk, &[("l2tpv3-udp", 0)], "");
    assert_carries(&pair, 100);
    let [far, stranger] = [(&network.sites[1], "10.0.2.1:0"), (&network.router, "10.0.1.9:0")]
        .map(|(namespace, local)| namespace.udp(local));
    network.sites[1].ip("route add 10.0.1.0/24 via 10.0.2.9");
    // The header has version 3, session 1100 and the cookie (RFC 3931 §4.1.2.1).
    let packet = |cookie: u8, seed| {
        [&[0, 3, 0, 0, 0, 0, 0x04, 0x4c, 0xc0, 0x0c, 0x1e, cookie][..], &fr_frame(100, &pattern(seed, 50))]
            .concat()
    };
    for (sender, packet) in [(&stranger, packet(1, 1)), (&far, packet(2, 2)), (&far, packet(1, 3))] {
        sender.send_to(&packet, "10.0.1.1:1701").unwrap();
    }
    assert_eq!(pair.customers[0].receive(), fr_frame(100, &pattern(3, 50)));
    pair.pes[0].wait_metric("pwfwd_port_drops_total", &[("reason", "not_for_us")], 2);
}

#[test]
fn a_cisco_l2tpv3_capture_decapsulates() {
    let Some(path) = capture("ethernet-over-l2tpv3.pcap") else { return };
    let input = Capture::read(&path);
    let fields = ["l2tp.sid", "eth.dst", "ip.src", "ip.dst"];
    let rows = tshark(&input, &["-E", "occurrence=f"], &fields);
    let first = rows.iter().find(|row| !row.starts_with('|')).unwrap();
    let [session, mac, far, near] = first.split('|').collect::<Vec<_>>()[..] else { panic!("{first}") };
    let replayed = Replay::new(&format!(
        "
ports: [{{ name: core0, mac: '{mac}', mtu: 1600 }}, {{ name: ce }}]
tunnels: [{{ name: t, port: core0, next_hop_mac: '{mac}', encap: l2tpv3, source: {near},
    destination: {far} }}]
pseudowires:
  - {{ name: pw, type: ethernet, port: ce, tunnel: t, l2tp: {{ local_session: {session},
      remote_session: 1 }} }}"
    ));
    let output = replayed.input_file("core0", &path).output("ce").run().output("ce");

    // Ethernet, IPv4 and the session id take 38 octets.
    let ours = input.frames.iter().zip(&rows).filter(|(_, row)| *row == first);
    assert_eq!(output.data(), ours.map(|(frame, _)| &frame.data[38..]).collect::<Vec<_>>());
    let pings = tshark(&output, &["-Y", "icmp"], &["icmp.checksum.status"]);
    assert!(!pings.is_empty() && pings.iter().all(|status| status == "1"), "{pings:?}");
}
