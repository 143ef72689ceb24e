//! Tests the Linux side of a core port: next hops, the host interface, the punt policer, VLANs and link
//! state.

use std::time::Instant;

use nix::sys::signal::Signal;
use tempfile::TempDir;

use crate::ip_network::{Device, addresses, assert_answers_ping, assert_carries, config, frames, start_pair};
use crate::support::{Lab, Namespace, PacketSocket, Pair, veth, wait_until};

const MAC_1: [u8; 6] = [2, 0, 0, 0, 0, 1];
const MAC_2: [u8; 6] = [2, 0, 0, 0, 0, 2];

/// Makes two namespaces whose `eth0` interfaces are linked.
pub(crate) fn linked_namespaces(lab: &Lab) -> [Namespace; 2] {
    let sites = ["pe1", "pe2"].map(|role| lab.namespace(role));
    veth((&sites[0], "eth0"), (&sites[1], "eth0"), 1704);
    sites[0].ip("link set eth0 address 02:00:00:00:00:01");
    sites[1].ip("link set eth0 address 02:00:00:00:00:02");
    sites
}

/// Returns a configuration in which DLCI 104's tunnel has an IPv4 next hop, and DLCI 106's an IPv6 one.
pub(crate) fn neighbour_config(core: &str, near: u8, far: u8) -> String {
    let (mut tunnels, mut pseudowires) = (String::new(), String::new());
    for (dlci, next_hop) in [104, 106].into_iter().zip(addresses(1, far)) {
        tunnels += &format!("{{ name: t{dlci}, port: core0, next_hop: '{next_hop}', labels: [100{far}] }}, ");
        pseudowires += &format!(
            "{{ name: pw{dlci}, type: fr-dlci, port: ce, dlci: {dlci}, tunnel: t{dlci}, \
             in_label: {near}{dlci}, out_label: {far}{dlci} }}, "
        );
    }
    format!("{}\nlocal_labels: [100{near}]", config(core, &tunnels, &pseudowires))
}

#[track_caller]
pub(crate) fn start(sites: &[Namespace; 2], devices: [Device; 2]) -> Pair {
    let pair = start_pair(sites, |site, near, far| {
        let keys = devices[usize::from(near) - 1].keys(site, "eth0", 1, near);
        neighbour_config(&keys, near, far)
    });
    assert_works(&pair);
    pair
}

#[track_caller]
pub(crate) fn assert_works(pair: &Pair) {
    [104, 106].into_iter().for_each(|dlci| assert_carries(pair, dlci));
    assert_answers_ping(&pair.pes[0].namespace, 1, 2);
    assert_answers_ping(&pair.pes[1].namespace, 1, 1);
}

#[test]
fn pes_on_memif_find_each_other_and_again_after_one_restarts() {
    let Some(lab) = Lab::new() else { return };
    let (sites, folder) = (["pe1", "pe2"].map(|role| lab.namespace(role)), TempDir::new().unwrap());
    let mut pair = start_pair(&sites, |_, near, far| {
        let (role, [v4, v6]) = (if near == 1 { "server" } else { "client" }, addresses(1, near));
        let socket = folder.path().join("memif").display().to_string();
        let device = format!("net_memif0,role={role},socket={socket},socket-abstract=no");
        neighbour_config(&format!("dpdk: '{device}', address: [{v4}/24, '{v6}/64']"), near, far)
    });
    assert_works(&pair);

    pair.pes[1].stop(Signal::SIGTERM);
    pair.pes[0].wait_metric("pwfwd_pw_up", &[], 0);
    pair.pes[1].start_again();
    assert_works(&pair);
}

#[test]
fn a_far_pe_that_comes_back_with_another_mac_is_followed() {
    let Some(lab) = Lab::new() else { return };
    let sites = linked_namespaces(&lab);
    let mut pair = start(&sites, [Device::Dpdk; 2]);
    pair.pes[1].stop(Signal::SIGTERM);
    sites[1].ip("link set eth0 address 02:00:00:00:00:22");
    pair.pes[1].start_again();
    assert_works(&pair);
    assert!(pair.pes[0].log().contains("10.0.1.2 is at 02:00:00:00:00:22"));
}

#[test]
fn a_vanished_neighbour_takes_the_pseudowires_down_until_it_returns() {
    let Some(lab) = Lab::new() else { return };
    let mut pair = start(&linked_namespaces(&lab), [Device::Dpdk; 2]);
    pair.pes[1].stop(Signal::SIGKILL);
    pair.pes[0].wait_metric("pwfwd_pw_up", &[], 0);
    pair.customers[0].send(&frames(104)[0]);
    wait_until("the frame is counted", || pair.pes[0].metrics().drops("no_next_hop") > 0);
    pair.pes[1].start_again();
    assert_works(&pair);
}

#[test]
fn af_packet_resolves_on_the_interface_and_af_xdp_on_its_host_interface() {
    let Some(lab) = Lab::new() else { return };
    start(&linked_namespaces(&lab), [Device::AfPacket, Device::AfXdp]);
}

#[test]
fn a_core_on_a_vlan_tags_all_that_it_sends() {
    let Some(lab) = Lab::new() else { return };
    let sites = linked_namespaces(&lab);
    sites.iter().for_each(|site| _ = site.run("sysctl net.ipv6.conf.eth0.disable_ipv6=1"));
    // Linux leaves the tag on an outgoing frame.
    let wire = PacketSocket::open(&sites[0], "eth0");
    let pair = start_pair(&sites, |_, near, far| {
        let [v4, v6] = addresses(1, near);
        neighbour_config(&format!("interface: eth0, vlan: 300, address: [{v4}/24, '{v6}/64']"), near, far)
    });
    assert_works(&pair);

    let mut unseen = vec![[0x08, 0x06], [0x08, 0x00], [0x86, 0xdd], [0x88, 0x47]];
    while !unseen.is_empty() {
        let frame = wire.receive_where(|frame| frame[6..12] == MAC_1);
        assert_eq!(frame[12..16], [0x81, 0x00, 0x01, 0x2c]);
        unseen.retain(|ether_type| frame[16..18] != *ether_type);
    }
}

#[test]
fn a_lost_link_takes_the_host_interface_and_the_pseudowires_down_until_it_returns() {
    let Some(lab) = Lab::new() else { return };
    let sites = linked_namespaces(&lab);
    let pair = start(&sites, [Device::Dpdk, Device::AfPacket]);
    sites[1].run("sysctl net.ipv6.conf.eth0.keep_addr_on_down=1");
    sites[1].ip("link set eth0 down");
    for pe in &pair.pes {
        pe.wait_metric("pwfwd_port_up", &[("port", "core0")], 0);
        pe.wait_metric("pwfwd_pw_up", &[], 0);
    }
    wait_until("the host interface has no carrier", || sites[0].ip("link show core0").contains("NO-CARRIER"));
    sites[1].ip("link set eth0 up");
    assert_works(&pair);
}

#[test]
fn ip_under_a_local_label_or_explicit_null_reaches_linux() {
    let Some(lab) = Lab::new() else { return };
    let sites = linked_namespaces(&lab);
    let _pair = start(&sites, [Device::Dpdk, Device::AfPacket]);
    let (service, wire) = (sites[0].udp("10.0.1.1:646"), PacketSocket::open(&sites[1], "eth0"));
    let ip = [0x45, 0, 0, 29, 0, 0, 0, 0, 64, 17, 0x64, 0xce, 10, 0, 1, 2, 10, 0, 1, 1];
    for label in [1001_u32, 0] {
        let (entry, udp) = ((label << 12 | 0x1ff).to_be_bytes(), [0, 9, 2, 0x86, 0, 9, 0, 0, label as u8]);
        wire.send(&[&MAC_1[..], &MAC_2, &[0x88, 0x47], &entry, &ip, &udp].concat());
        let mut datagram = [0xff; 2];
        assert_eq!((service.recv(&mut datagram).unwrap(), datagram[0]), (1, label as u8));
    }
}

#[test]
fn a_flood_towards_linux_is_limited_and_counted_while_frames_cross() {
    const BURST: u64 = 500;
    let Some(lab) = Lab::new() else { return };
    let sites = linked_namespaces(&lab);
    let pair = start(&sites, [Device::Dpdk, Device::AfPacket]);
    let (wire, rx_counter) =
        (PacketSocket::open(&sites[1], "eth0"), "/sys/class/net/core0/statistics/rx_packets");
    let reached_linux = || sites[0].run(&format!("cat {rx_counter}")).trim().parse::<u64>().unwrap();
    let accounted = || {
        let metrics = pair.pes[0].metrics();
        metrics.sum("pwfwd_port_control_total", &[]) + metrics.sum("pwfwd_port_drops_total", &[])
    };
    // This ARP packet is all zeroes, so nobody answers it.
    let arp = [&MAC_1[..], &MAC_2, &[0x08, 0x06], &[0; 46]].concat();

    let (start, before, mut sent) = (Instant::now(), (reached_linux(), accounted()), 0);
    wait_until("the flood is limited", || {
        for _ in 0..10 {
            (0..BURST).for_each(|_| wire.send(&arp));
            pair.customers[1].carry_to(&pair.customers[0], &frames(104));
            sent += BURST;
        }
        pair.pes[0].metrics().drops("rate_limited") > BURST
    });
    let passed = reached_linux() - before.0;
    let allowed = 256.0 + 2000.0 * 1.01 * start.elapsed().as_secs_f64();
    assert!(passed as f64 <= allowed, "{passed} of {sent} reached Linux, and {allowed} may");
    assert!(accounted() - before.1 >= sent);
    assert_works(&pair);
}
