//! Tests local switching between Ethernet ports, which are veth interfaces with a Linux host at the far end.

use crate::support::{DEADLINE, Lab, Namespace, PacketSocket, Pe, ethernet_frame, pattern, veth};

/// Starts a PE with these connections between its ports `west` and `east`, and returns it with the host on
/// each port. A host's interface is `eth0`.
fn start(lab: &Lab, connections: &str) -> (Pe, [Namespace; 2]) {
    let namespace = lab.quiet_namespace("pe");
    let hosts = ["west0", "east0"].map(|interface| {
        let host = lab.quiet_namespace("host");
        // Linux allows a frame one tag beyond the MTU, and only of type 0x8100.
        veth((&host, "eth0"), (&namespace, interface), 1508);
        host
    });
    let ports = "ports: [{ name: west, interface: west0 }, { name: east, interface: east0 }]";
    let pe = Pe::start(&namespace, &format!("{ports}\nconnections: {connections}"));
    pe.wait_connections_up();
    (pe, hosts)
}

#[test]
fn vlans_are_rewritten_between_two_ports_and_on_one_and_keep_their_priority() {
    const WEST: usize = 0;
    const EAST: usize = 1;
    /// Priority 5 and DEI, in a tag's control information.
    const MARKS: u16 = 0xb000;
    let Some(lab) = Lab::new() else { return };
    let (pe, hosts) = start(
        &lab,
        "
  - { name: acme, a: { port: west, vlan: 100 }, b: { port: east, vlan: 200 } }
  - { name: shop, count: 20, a: { port: west, vlan: 10 }, b: { port: east, vlan: 300, inner_vlan: 110 } }
  - { name: hairpin, a: { port: west, vlan: 501 }, b: { port: west, vlan: 502 } }",
    );
    let sockets = hosts.each_ref().map(|host| PacketSocket::open(host, "eth0"));
    let ends: [[(usize, &[_]); 2]; 3] = [
        [(WEST, &[(0x8100, MARKS | 100)]), (EAST, &[(0x8100, MARKS | 200)])],
        [(WEST, &[(0x8100, MARKS | 29)]), (EAST, &[(0x88a8, MARKS | 300), (0x8100, MARKS | 129)])],
        [(WEST, &[(0x8100, MARKS | 501)]), (WEST, &[(0x8100, MARKS | 502)])],
    ];
    for ((from, sent), (to, expected)) in ends.into_iter().flat_map(|[a, b]| [(a, b), (b, a)]) {
        for payload in [46, 1500].map(|len| pattern(1, len)) {
            sockets[from].send(&ethernet_frame(sent, &payload));
            assert_eq!(sockets[to].receive(), ethernet_frame(expected, &payload), "from {sent:x?}");
        }
    }
    for name in ["acme", "shop-29", "hairpin"] {
        pe.wait_metric("pwfwd_connection_packets_total", &[("connection", name)], 4);
    }

    sockets[WEST].send(&ethernet_frame(&[(0x8100, 30)], &pattern(1, 46)));
    pe.wait_metric("pwfwd_port_drops_total", &[("port", "west"), ("reason", "unknown_circuit")], 1);
}

#[test]
fn two_hosts_ping_through_whole_ports_before_and_after_a_link_fails() {
    let Some(lab) = Lab::new() else { return };
    let (pe, [west, east]) = start(&lab, "[{ name: wire, a: { port: west }, b: { port: east } }]");
    west.ip("address add 192.0.2.1/24 dev eth0");
    east.ip("address add 192.0.2.2/24 dev eth0");
    let ping = || west.run(&format!("ping -c 3 -i 0.05 -w {} -M do -s 1472 192.0.2.2", DEADLINE.as_secs()));
    ping();
    east.ip("link set eth0 down");
    pe.wait_connection("wire", "port_down");
    east.ip("link set eth0 up");
    pe.wait_connection("wire", "up");
    ping();
}
