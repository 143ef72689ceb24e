//! Tests that a next hop, a tunnel's end, a subport's end or an LDP peer has an address that it could have.

use super::rules::for_each_row;
use super::*;

const PORTS: &str = "\
ports:
  - {name: core0, dpdk: net_null0, address: [198.51.100.9/29, '2001:db8::1/64', 'fe80::1/64']}
  - {name: core1, dpdk: net_null1, address: [203.0.113.0/31, '2001:db8:1::1/127']}
";
const MAC: &str = "02:00:00:00:00:02";

fn tunnel(keys: &str) -> String {
    format!("ldp: {{router_id: 192.0.2.1}}\n{PORTS}tunnels: [{{name: t, {keys}}}]")
}

fn subport(keys: &str) -> String {
    format!("{PORTS}  - {{name: sub, link: frame-relay, gre: {{via: core0, {keys}}}}}")
}

#[test]
fn a_next_hop_that_can_never_be_one_is_refused() {
    let table = "
        next_hop: 198.51.100.15 => next_hop => broadcast address of 198.51.100.8/29
        next_hop: 198.51.100.8 => next_hop => network address of 198.51.100.8/29
        next_hop: 198.51.100.9 => next_hop => own `address` on port \"core0\"
        next_hop: 203.0.113.0 => next_hop => own `address` on port \"core1\"
        next_hop: 'fe80::1' => next_hop => own `address`
        next_hop: 192.0.2.1 => next_hop => own `router_id`
        next_hop: 127.0.0.1 => next_hop => loopback
        next_hop: '::ffff:198.51.100.10' => next_hop => write it as 198.51.100.10
        next_hop: 224.0.0.2 => next_hop => unicast
        next_hop: '::ffff:224.0.0.2' => next_hop => IPv4-mapped
        next_hop: 0.0.0.0 => next_hop => unicast
        next_hop: 255.255.255.255 => next_hop => unicast
        next_hop_mac: '00:00:00:00:00:00' => next_hop_mac => no station";
    for_each_row(table, |keys| errors(tunnel(&format!("port: core0, {keys}"))));
}

#[test]
fn a_group_address_as_the_next_hops_mac_gets_a_warning() {
    for mac in ["ff:ff:ff:ff:ff:ff", "01:00:5e:00:00:02"] {
        let loaded =
            config::read(tunnel(&format!("port: core0, next_hop_mac: '{mac}'")).as_bytes(), Purpose::Run);
        assert!(loaded.unwrap().warnings[0].to_string().contains("is a group address"));
    }
}

#[test]
fn point_to_point_links_and_every_host_of_a_subnet_stay_valid() {
    for keys in [
        "port: core1, next_hop: 203.0.113.1",
        "port: core1, next_hop: '2001:db8:1::'",
        "port: core1, next_hop: 'fe80::1'",
        "port: core0, next_hop: 198.51.100.14",
        "port: core0, next_hop: '2001:db8::'",
        "port: core0, next_hop: '2001:db8::ffff:ffff:ffff:ffff'",
        "port: core0, next_hop_mac: '01:00:5e:90:00:00'",
    ] {
        clean(tunnel(keys));
    }
    clean(subport(&format!("local: 198.51.100.9, remote: 203.0.113.0, remote_mac: '{MAC}'")));
    clean(format!("ldp: {{router_id: 203.0.113.0, neighbors: [{{address: 203.0.113.1}}]}}\n{PORTS}"));
}

#[test]
fn the_ends_of_a_tunnel_or_a_subport_are_two_hosts() {
    let table = "
        source: 192.0.2.7, destination: 198.51.100.15 => destination => broadcast address
        source: 192.0.2.7, destination: 203.0.113.0 => destination => own `address`
        source: 192.0.2.7, destination: 192.0.2.1 => destination => own `router_id`
        source: 192.0.2.7, destination: 192.0.2.7 => destination => this end's address too
        source: 192.0.2.7, destination: 127.0.0.1 => destination => loopback
        source: 198.51.100.8, destination: 192.0.2.7 => source => network address";
    let over_ip = format!("port: core0, next_hop_mac: '{MAC}', encap: mpls-udp");
    for_each_row(table, |keys| errors(tunnel(&format!("{over_ip}, {keys}"))));

    let table = "
        local: 198.51.100.9, remote: 198.51.100.15 => gre => broadcast address
        local: 198.51.100.9, remote: 198.51.100.8, remote_mac: $MAC => gre => network address
        local: 198.51.100.15, remote: 198.51.100.10 => gre => broadcast address
        local: 198.51.100.10, remote: 198.51.100.9, remote_mac: $MAC => gre => own `address`
        local: 198.51.100.10, remote: 198.51.100.10 => gre => this end's address too
        local: 198.51.100.9, remote: 198.51.100.10, remote_mac: 0000.0000.0000 => gre => no station";
    for_each_row(&table.replace("$MAC", MAC), |keys| errors(subport(keys)));
}

#[test]
fn router_ids_and_the_addresses_of_ports_are_those_of_hosts() {
    let table = "
        peer: 198.51.100.15 => peer => broadcast address
        peer: 198.51.100.9 => peer => own `address`";
    for_each_row(table, |keys| errors(tunnel(&format!("port: core0, next_hop_mac: '{MAC}', {keys}"))));
    let table = "
        router_id: 198.51.100.8 => router_id => network address
        router_id: 192.0.2.1, neighbors: [{address: 198.51.100.15}] => neighbors => broadcast address
        router_id: 192.0.2.1, neighbors: [{address: 203.0.113.0}] => neighbors => own `address`";
    for_each_row(table, |keys| errors(format!("ldp: {{{keys}}}\n{PORTS}")));
    let table = "
        192.0.2.255/24 => address => broadcast address
        192.0.2.3/30 => address => broadcast address";
    for_each_row(table, |address| errors(format!("ports: [{{name: p, dpdk: x, address: {address}}}]")));
}
