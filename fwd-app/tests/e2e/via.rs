//! Tests `via` circuits, whose UDP or GRE a worker terminates. Linux's own IP stack is the customer.

use std::net::{SocketAddr, UdpSocket};

use socket2::{Domain, Socket, Type};

use crate::ip_network::{
    Device, addresses, assert_linux_refuses_nothing, frames, give_addresses, wait_for_path,
};
use crate::support::{Customer, DEADLINE, Lab, Namespace, Pair, Pe, Side, veth};

/// A GRE header (RFC 2890) with the protocol Frame Relay and the key 7.
const GRE: [u8; 8] = [0x20, 0, 0x65, 0x59, 0, 0, 0, 7];

/// The customer's end of a circuit.
struct End {
    socket: Customer,
    header: &'static [u8],
    /// The octets to skip in each received packet, because a raw IPv4 socket also reads the IP header.
    skipped: usize,
}

/// Makes the customer's end of a circuit, and returns it with the device key for the PE's port.
fn end(gateway: &Namespace, is_gre: bool, version: usize) -> (End, String) {
    let [pe, customer] =
        [1, 2].map(|host| SocketAddr::new(addresses(1, host)[version].parse().unwrap(), 5000));
    if !is_gre {
        let socket = Customer::new(gateway, &customer.to_string(), &pe.to_string());
        let keys = format!("udp: {{ via: access, local: '{pe}', remote: '{customer}' }}");
        return (End { socket, header: &[], skipped: 0 }, keys);
    }
    let raw =
        gateway.enter(|| Socket::new(Domain::for_address(pe), Type::RAW, Some(libc::IPPROTO_GRE.into())));
    let socket = UdpSocket::from(raw.unwrap());
    socket.connect((pe.ip(), 0)).unwrap();
    socket.set_read_timeout(Some(DEADLINE)).unwrap();
    let keys = format!("gre: {{ via: access, local: '{}', remote: '{}', key: 7 }}", pe.ip(), customer.ip());
    (End { socket: Customer(socket), header: &GRE, skipped: if pe.is_ipv4() { 20 } else { 0 } }, keys)
}

/// Checks four circuits on one port of the first PE, which are DLCIs 100 to 103 at the far customer.
fn circuits_cross(device: Device) {
    let Some(lab) = Lab::new() else { return };
    let (sides, gateway) = (Side::both(&lab, 1700), lab.namespace("gateway"));
    let site = &sides[0].namespace;
    site.run("sysctl net.ipv6.conf.default.disable_ipv6=0");
    veth((site, "eth1"), (&gateway, "eth0"), 1700);
    give_addresses(&gateway, "eth0", 1, 2);

    let mut ports = format!("  - {{ name: access, mtu: 1700, {} }}\n", device.keys(site, "eth1", 1, 1));
    let (mut ends, mut pseudowires) = (Vec::new(), String::new());
    for (dlci, (is_gre, version)) in (100..).zip([(false, 0), (false, 1), (true, 0), (true, 1)]) {
        let (end, keys) = end(&gateway, is_gre, version);
        ports += &format!("  - {{ name: ce{dlci}, link: frame-relay, {keys} }}\n");
        pseudowires += &format!(
            "  - {{ name: pw{dlci}, type: fr-dlci, port: ce{dlci}, dlci: {dlci}, tunnel: far, \
             in_label: {dlci}, out_label: {} }}\n",
            dlci + 100
        );
        ends.push(end);
    }
    let far_port = format!("link: frame-relay, {}", Pair::UDP);
    let far_config = sides[1].config(&far_port, "type: fr-dlci, dlci: 100, count: 4");
    let near_config = format!(
        "
local_labels: [1001]
tunnels: [{{ name: far, port: core, next_hop_mac: '02:00:00:00:00:02' }}]
ports:
  - {{ name: core, interface: core0, mtu: 1700 }}
{ports}pseudowires:
{pseudowires}"
    );
    let pes = [Pe::start(site, &near_config), Pe::start(&sides[1].namespace, &far_config)];
    let far = Customer::new(&sides[1].namespace, "127.0.0.1:10002", "127.0.0.1:10001");
    pes.iter().for_each(Pe::wait_up);

    for mac in ["02:00:00:00:0a:01", "02:00:00:00:0a:02"] {
        gateway.ip(&format!("link set eth0 address {mac}"));
        (100..).zip(&ends).for_each(|(dlci, end)| wait_for_path(&far, &end.socket, dlci));
        assert_linux_refuses_nothing(site, || {
            for (dlci, end) in (100..).zip(&ends) {
                for frame in frames(dlci) {
                    let packet = [end.header, &frame].concat();
                    end.socket.send(&packet);
                    assert_eq!(far.receive(), frame);
                    far.send(&frame);
                    assert_eq!(end.socket.receive()[end.skipped..], packet);
                }
            }
        });
    }
}

#[test]
fn udp_and_gre_cross_a_dpdk_port_and_follow_the_customers_mac() {
    circuits_cross(Device::Dpdk);
}

#[test]
fn udp_and_gre_cross_an_interface_and_follow_the_customers_mac() {
    circuits_cross(Device::AfPacket);
}
