//! Tests that a running PE follows, restores or reports what Linux changes on its interfaces.

use std::fs;

use crate::ip_network::{Device, assert_carries, give_addresses, start_pair};
use crate::next_hops::{assert_works, linked_namespaces, neighbour_config, start};
use crate::support::{Customer, Lab, PacketSocket, Pair, Pe, Side, fr_frame, pattern, veth, wait_until};

const NEW_MAC: &str = "02:00:00:00:00:11";
const NEW_OCTETS: [u8; 6] = [2, 0, 0, 0, 0, 0x11];

/// Waits until `show ports` and the metrics list exactly these problems for `port`.
#[track_caller]
fn wait_problems(pe: &Pe, port: &str, expected: &[&str]) {
    wait_until(&format!("{port} has the problems {expected:?}"), || {
        let (rows, metrics) = (pe.show(&["ports", port]), pe.metrics());
        let count = |labels: &[_]| metrics.sum("pwfwd_port_interface_problem", labels) as usize;
        rows[0]["problems"].as_object().is_some_and(|problems| problems.keys().eq(expected))
            && count(&[("port", port)]) == expected.len()
            && expected.iter().all(|&code| count(&[("port", port), ("problem", code)]) == 1)
    });
}

/// Gives the first PE's core interface a new MAC address, and then rebuilds its tunnels by a reload.
fn assert_new_mac_is_followed(device: Device) {
    let Some(lab) = Lab::new() else { return };
    let sites = linked_namespaces(&lab);
    let pair = start(&sites, [device, Device::AfPacket]);
    sites[0].ip(&format!("link set eth0 address {NEW_MAC}"));
    wait_until("the far PE sends to the new address", || {
        pair.pes[1].show(&["tunnels"]).iter().all(|tunnel| tunnel["next_hop_mac"] == NEW_MAC)
    });
    let assert_uses_new_mac = || {
        assert_works(&pair);
        let wire = PacketSocket::open(&sites[1], "eth0");
        assert_carries(&pair, 104);
        let sent = wire.receive_where(|frame| frame[12..14] == [0x88, 0x47] && frame[5] == 2);
        assert_eq!(sent[6..12], NEW_OCTETS);
    };
    assert_uses_new_mac();
    let renamed = fs::read_to_string(pair.pes[0].config_path()).unwrap().replace("t104", "other");
    fs::write(pair.pes[0].config_path(), renamed).unwrap();
    pair.pes[0].ask(&["reload"]).success();
    assert_uses_new_mac();
}

#[test]
fn a_core_port_follows_its_interface_to_a_new_mac_and_keeps_that_through_a_reload() {
    assert_new_mac_is_followed(Device::AfPacket);
}

#[test]
fn a_host_interface_follows_its_port_to_a_new_mac() {
    assert_new_mac_is_followed(Device::AfXdp);
}

#[test]
fn a_subport_sends_from_its_parents_new_mac() {
    let Some(lab) = Lab::new() else { return };
    let (namespace, host) = (lab.quiet_namespace("pe"), lab.quiet_namespace("host"));
    veth((&namespace, "eth0"), (&host, "eth0"), 1500);
    let pe = Pe::start(
        &namespace,
        &format!(
            "ports:
  - {{ name: access, interface: eth0 }}
  - {{ name: a, link: frame-relay, {} }}
  - {{ name: b, link: frame-relay, udp: {{ via: access, local: '192.0.2.1:5000', remote: '192.0.2.2:5001',
      remote_mac: '02:00:00:00:01:02' }} }}
connections: [{{ name: c, a: {{ port: a, dlci: 102 }}, b: {{ port: b, dlci: 102 }} }}]",
            Pair::UDP
        ),
    );
    pe.wait_connections_up();
    let (customer, wire) =
        (Customer::new(&namespace, "127.0.0.1:10002", "127.0.0.1:10001"), PacketSocket::open(&host, "eth0"));
    namespace.ip(&format!("link set eth0 address {NEW_MAC}"));
    wait_until("a frame has the new source", || {
        customer.send(&fr_frame(102, &pattern(1, 100)));
        wire.receive()[6..12] == NEW_OCTETS
    });
}

#[test]
fn a_configured_mac_is_given_back_to_the_interface() {
    let Some(lab) = Lab::new() else { return };
    let sites = linked_namespaces(&lab);
    let pair = start_pair(&sites, |site, near, far| {
        let keys = Device::AfPacket.keys(site, "eth0", 1, near);
        neighbour_config(&format!("{keys}, mac: '02:00:00:00:00:0{near}'"), near, far)
    });
    sites[0].ip(&format!("link set eth0 address {NEW_MAC}"));
    wait_until("the address is back", || sites[0].ip("link show eth0").contains("02:00:00:00:00:01"));
    assert_works(&pair);
}

#[test]
fn a_core_interface_that_is_made_again_gets_its_mac_and_its_next_hops() {
    let Some(lab) = Lab::new() else { return };
    let sites = linked_namespaces(&lab);
    let pair = start(&sites, [Device::AfPacket; 2]);
    sites[0].ip("link delete eth0");
    pair.pes.iter().for_each(|pe| wait_problems(pe, "core0", &["removed"]));
    pair.pes[0].wait_metric("pwfwd_port_up", &[("port", "core0")], 0);
    veth((&sites[0], "eth0"), (&sites[1], "eth0"), 1704);
    for (host, pe) in (1..).zip(&pair.pes) {
        wait_problems(pe, "core0", &[]);
        assert!(pe.namespace.ip("link show eth0").contains(&format!("02:00:00:00:00:0{host}")));
        give_addresses(&pe.namespace, "eth0", 1, host);
    }
    assert_works(&pair);
}

#[test]
fn a_host_interface_gets_back_whatever_is_taken_from_it() {
    let Some(lab) = Lab::new() else { return };
    let sites = linked_namespaces(&lab);
    let pair = start(&sites, [Device::Dpdk, Device::AfPacket]);
    let (pe, site, away) = (&pair.pes[0], &sites[0], lab.namespace("away"));
    let is_whole = || {
        let shown = site.ip("address show type tun");
        ["core0:", "mtu 1700", "02:00:00:00:00:01", "10.0.1.1/24", "2001:db8:1::1/64"]
            .iter()
            .all(|property| shown.contains(property))
            && !shown.contains("NOARP")
    };
    for change in [
        &format!("link set core0 address {NEW_MAC}"),
        "link set core0 mtu 1000",
        "link set core0 arp off",
        "address flush dev core0 scope global",
        "link delete core0",
    ] {
        site.ip(change);
        wait_until(&format!("`ip {change}` is undone"), is_whole);
    }
    assert_works(&pair);
    site.run("sysctl net.ipv6.conf.core0.keep_addr_on_down=0");
    wait_until("the sysctl is back", || site.run("sysctl -n net.ipv6.conf.core0.keep_addr_on_down") == "1\n");

    site.ip("link set core0 down");
    wait_problems(pe, "core0", &["host_interface"]);
    site.ip("link set core0 name other");
    wait_until("the name is back", is_whole);
    site.ip("link set core0 up");
    wait_problems(pe, "core0", &[]);

    // The TAP takes the name of the port's own interface, which has the same MAC address.
    assert!(site.ip("link show eth0").contains("02:00:00:00:00:01"));
    site.ip(&format!("link set core0 netns {} name eth0", away.name()));
    wait_until("the log says why", || pe.log().contains("it has left the network namespace"));
    away.ip(&format!("link set eth0 netns {} name core0", site.name()));
    wait_until("the addresses are back", is_whole);
    site.ip("link set core0 up");
    wait_problems(pe, "core0", &[]);
    assert_works(&pair);
}

#[test]
fn what_cannot_be_followed_is_reported_for_as_long_as_it_lasts() {
    let Some(lab) = Lab::new() else { return };
    let sides = Side::both(&lab, 1700);
    let namespace = &sides[0].namespace;
    veth((namespace, "ce0"), (&lab.quiet_namespace("host"), "eth0"), 1500);
    namespace.ip("link add name bridge0 type bridge");
    let pe = Pe::start(namespace, &sides[0].config("interface: ce0", "type: ethernet"));
    for (port, problem, change, undo) in [
        ("core", "mtu", "ip link set core0 mtu 1400", "ip link set core0 mtu 1700"),
        ("core", "arp_off", "ip link set core0 arp off", "ip link set core0 arp on"),
        ("ce", "enslaved", "ip link set ce0 master bridge0", "ip link set ce0 nomaster"),
        ("ce", "offload", "ethtool -K ce0 gro on", "ethtool -K ce0 gro off"),
        ("ce", "disabled", "ip link set ce0 down", "ip link set ce0 up"),
    ] {
        namespace.run(change);
        wait_problems(&pe, port, &[problem]);
        assert!(pe.ask(&["show", "ports"]).success().contains(&format!("(problems: {problem})")));
        wait_until("the problem is logged", || pe.log().contains(&format!("problem=\"{problem}\"")));
        namespace.run(undo);
        wait_problems(&pe, port, &[]);
    }
    for change in ["ce0 promisc on", "ce0 promisc off", "ce0 down", "ce0 name other", "other up"] {
        namespace.ip(&format!("link set {change}"));
    }
    wait_problems(&pe, "ce", &["renamed"]);
    pe.wait_up();
    assert!(namespace.ip("-details link show other").contains("promiscuity 1"));
}

#[test]
fn with_arp_off_a_next_hop_is_unresolved_and_not_at_the_ports_own_mac() {
    let Some(lab) = Lab::new() else { return };
    let sites = linked_namespaces(&lab);
    let pair = start(&sites, [Device::AfPacket; 2]);
    sites[0].ip("link set eth0 arp off");
    wait_until("no next hop is resolved", || {
        pair.pes[0].show(&["tunnels"]).iter().all(|tunnel| tunnel["next_hop_mac"].is_null())
    });
    sites[0].ip("link set eth0 arp on");
    assert_works(&pair);
}

#[test]
fn an_af_xdp_port_without_its_program_is_down() {
    let Some(lab) = Lab::new() else { return };
    let sides = Side::both(&lab, 1500);
    let config = sides[0].config(&format!("link: hdlc, {}", Pair::UDP), "type: hdlc, mtu: 1400");
    let pe = Pe::start(&sides[0].namespace, &config.replace("core0", "core0, driver: af_xdp"));
    pe.wait_up();
    wait_problems(&pe, "core", &[]);
    pe.namespace.ip("link set core0 xdp off");
    pe.wait_metric("pwfwd_port_up", &[("port", "core")], 0);
    pe.wait_metric("pwfwd_pw_up", &[], 0);
    wait_problems(&pe, "core", &["xdp_detached"]);
}

#[test]
fn next_hops_that_fail_together_are_counted_in_the_log() {
    // All namespaces share Linux's limit of 1,024 neighbours.
    const NEXT_HOPS: usize = 200;
    let Some(lab) = Lab::new() else { return };
    let sides = Side::both(&lab, 1500);
    let namespace = &sides[0].namespace;
    namespace.ip("address add 10.0.0.1/16 dev core0");
    let tunnels: String = (0..NEXT_HOPS)
        .map(|n| {
            format!("  - {{ name: t{n}, port: core, next_hop: 10.0.{}.{} }}\n", 1 + n / 100, 1 + n % 100)
        })
        .collect();
    let pe =
        Pe::start(namespace, &format!("ports: [{{ name: core, interface: core0 }}]\ntunnels:\n{tunnels}"));
    let lines = |log: &str| log.matches("is unresolved").count();
    wait_until("each next hop has a line or is counted", || {
        let log = pe.log();
        let counts =
            log.split("unresolved=").skip(1).flat_map(|rest| rest.lines().next()?.parse::<usize>().ok());
        lines(&log) + counts.sum::<usize>() == NEXT_HOPS
    });
    assert!(lines(&pe.log()) < NEXT_HOPS / 2);
}
