//! Tests the classification of a port that terminates many subports in UDP, or many IP tunnels.

use std::net::Ipv4Addr;

use crate::mock_buffer::Path;
use crate::*;

const ACCESS: usize = 1;
const NEXT_HOP: &str = "'02:00:00:00:00:02'";

/// Returns the IP header of the packets from the peer with this index. Every other address is nobody's.
fn from_peer(index: usize) -> Ip {
    Ip { source: Ipv4Addr::from_bits(0x0a00_0000 + 2 * index as u32).into(), ..Ip::inward(false) }
}

/// Returns the same header with a neighbouring source address, and with another destination address.
fn near_misses(ip: Ip) -> [Ip; 2] {
    let std::net::IpAddr::V4(source) = ip.source else { panic!("the peer is not on IPv4") };
    let source = Ipv4Addr::from_bits(source.to_bits() + 1).into();
    [Ip { source, ..ip }, Ip { destination: Ip::stranger(false).source, ..ip }]
}

fn list(count: usize, keys: impl Fn(usize) -> String) -> String {
    (0..count).map(|index| format!("{{{}}},\n", keys(index))).collect()
}

/// Checks that the fast classifier finds each of `hits`, and that no classifier finds any of `misses`.
/// Returns what the port `to` has sent.
fn classify(pe: &mut Pe, (from, to): (usize, usize), hits: &[Bytes], misses: &[Bytes]) -> Vec<Bytes> {
    assert_eq!(pe.forward(from, misses, to), NOTHING);
    assert_eq!(pe.drops().iter().map(|(_, count)| *count as usize).sum::<usize>(), misses.len());
    pe.receive(from, hits);
    let sent = pe.log(to);
    assert_eq!(sent.iter().filter(|sent| sent.path == Path::AllFast).count(), hits.len());
    sent.into_iter().map(|sent| sent.bytes).collect()
}

#[test]
fn each_of_any_number_of_subports_is_found_by_its_addresses_and_ports_alone() {
    // Four subports share each peer. Their UDP ports are even, so that an odd one is nobody's.
    let flow =
        |index: usize| (from_peer(index / 4), [index % 2, index / 2 % 2].map(|bit| 2 + 2 * bit as u16));
    for count in (1..=32).chain([2000]) {
        let ports = list(count, |index| {
            let (ip, [remote, local]) = flow(index);
            let ends = format!("local: '{}:{local}', remote: '{}:{remote}'", ip.destination, ip.source);
            format!("name: line{index}, link: hdlc, udp: {{via: access, {ends}, remote_mac: {NEXT_HOP}}}")
        });
        let pseudowires = list(count, |index| {
            let labels = format!("in_label: {0}, out_label: {0}", 100 + index);
            format!("name: pw{index}, type: hdlc, port: line{index}, tunnel: t, {labels}")
        });
        let mut pe = Pe::from_yaml(&format!(
            "{{ports: [{{name: core}}, {{name: access}}, {ports}], pseudowires: [{pseudowires}],
              tunnels: [{{name: t, port: core, next_hop_mac: {NEXT_HOP}}}]}}"
        ));
        let frame = |(ip, ports): (Ip, _)| ip.arriving(17, &bare_udp(ports, &octets(60)));
        let misses = (0..count).map(flow).flat_map(|(ip, ports @ [remote, local])| {
            let [a, b] = near_misses(ip).map(|ip| (ip, ports));
            [a, b, (ip, [remote + 1, local]), (ip, [remote, local + 1])].map(frame)
        });
        let hits = Vec::from_iter((0..count).map(flow).map(frame));
        let packet = |index| leaving(MPLS, &cat![label(100 + index, 0, true, 255), [0; 4], octets(60)]);
        let sent = classify(&mut pe, (ACCESS, CORE), &hits, &Vec::from_iter(misses));
        assert!(sent.into_iter().eq((0..count as u32).map(packet)), "with {count} subports");
    }
}

#[test]
fn each_of_any_number_of_tunnels_is_found_by_its_addresses_and_type_alone() {
    const ENCAPS: [&str; 3] = ["mpls-udp", "mpls-gre", "mpls-ip"];
    for count in (1..=32).chain([2000]) {
        let tunnels = list(count, |index| {
            let Ip { source, destination, .. } = from_peer(index);
            let ends = format!("encap: {}, source: {destination}, destination: {source}", ENCAPS[index % 3]);
            format!("name: t{index}, port: core, next_hop_mac: {NEXT_HOP}, {ends}")
        });
        let pseudowires = list(count, |index| {
            let ids = format!("vlan: {}, in_label: {1}, out_label: {1}", 1 + index, 100 + index);
            format!("name: pw{index}, type: ethernet, port: access, tunnel: t{index}, {ids}")
        });
        let mut pe = Pe::from_yaml(&format!(
            "{{ports: [{{name: core}}, {{name: access}}], tunnels: [{tunnels}],
              pseudowires: [{pseudowires}]}}"
        ));
        let packet = |index: usize, encap: usize, ip| {
            let inner = cat![label(100 + index as u32, 0, true, 255), [0; 4], ethernet("", 60)];
            from_tunnel(ENCAPS[encap % 3], ip, &inner)
        };
        let misses = (0..count).flat_map(|index| {
            let [a, b] = near_misses(from_peer(index)).map(|ip| packet(index, index, ip));
            // The last one comes through the neighbouring tunnel, which must not reach this pseudowire.
            [a, b, packet(index, index + 1, from_peer(index)), packet(index, index + 1, from_peer(index + 1))]
        });
        let hits = Vec::from_iter((0..count).map(|index| packet(index, index, from_peer(index))));
        let sent = classify(&mut pe, (CORE, ACCESS), &hits, &Vec::from_iter(misses));
        let frames = (1..=count).map(|vlan| ethernet(&format!("8100 {vlan:04x}"), 60));
        assert!(sent.into_iter().eq(frames), "with {count} tunnels");
    }
}
