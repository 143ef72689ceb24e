//! Builds the frames that arrive at a PE for the circuits and tunnels of its model.

use fwd_core::model::{Ac, Carrier, CircuitId, Endpoints, Link, Model, PortId, Pw, PwType, TunnelType};

use crate::wire::*;

/// Returns the frames or cells that carry `data` on the circuit `ac`. The four bits of `marks` are their
/// flags, or their priority and DEI.
pub(crate) fn on_circuit(model: &Model, ac: &Ac, marks: u8, data: &[u8]) -> Vec<Bytes> {
    let port = &model.ports[ac.port];
    let is_aal5 = model.cross_connects[ac.inbound.xc].pw_type == PwType::AtmAal5;
    let cells = |vpi, vci, bits: u8, bodies: &[u8], end: u8| {
        let bits = |index| bits | if index + 1 == bodies.len().div_ceil(48) { end } else { 0 };
        let parts = bodies.chunks(48).enumerate();
        parts
            .map(|(index, part)| cell(vpi, vci, bits(index), &cat![part, vec![0; 48 - part.len()]]))
            .collect()
    };
    let tags = |tags: String| vec![padded(cat![ethernet(&tags, 0), data])];
    match (port.link, ac.circuit) {
        (_, CircuitId::Dlci(dlci)) => vec![cat![q922(dlci, marks, port.address_length.octets()), data]],
        (_, CircuitId::Vlan(id)) => tags(format!("8100 {marks:x}{id:03x}")),
        (_, CircuitId::QinQ { outer, inner }) => tags(format!("88a8 {marks:x}{outer:03x} 8100 {inner:04x}")),
        (_, CircuitId::Vc { vpi, vci }) if is_aal5 => {
            cells(vpi, vci, marks & (EFCI | CLP), &pdu(data, marks >> 1 & 1, data.len()), END)
        }
        (_, CircuitId::Vc { vpi, vci }) => cells(vpi, vci, marks, data, 0),
        (_, CircuitId::Vp(vpi)) => cells(vpi, 32, marks, data, 0),
        (Link::Atm, _) => cells(1, 32, marks, data, 0),
        (Link::Ethernet, _) => tags(String::new()),
        (Link::FrameRelay, _) => vec![cat![q922(102, marks, port.address_length.octets()), data]],
        (Link::Ppp, _) => vec![cat![[0xff, 3], data]],
        (Link::Hdlc, _) => vec![data.to_vec()],
    }
}

/// Puts a frame of a subport into its UDP or GRE. Any other port's frame is returned as it is. `is_summed`
/// gives UDP a checksum over IPv4 too.
pub(crate) fn on_device(model: &Model, port: PortId, is_summed: bool, frame: &[u8]) -> Bytes {
    let Some(via) = model.ports[port].via() else { return frame.to_vec() };
    let ip = inward(via.ends);
    let packet = match via.carrier {
        Carrier::Udp { local_port, remote_port } if is_summed => {
            ip.arriving(17, &ip.summed_udp([remote_port, local_port], frame))
        }
        Carrier::Udp { local_port, remote_port } => {
            ip.arriving(17, &ip.udp([remote_port, local_port], frame))
        }
        Carrier::Gre { key: Some(key) } => ip.arriving(47, &cat![hex("2000 6559"), key.to_be_bytes(), frame]),
        Carrier::Gre { key: None } => ip.arriving(47, &cat![hex("0000 6559"), frame]),
    };
    in_own_vlan(model, via.parent(), packet)
}

/// Puts `packet`, which starts with a label or a session id, into the tunnel of `pw`.
/// An IP tunnel gets `dscp`.
pub(crate) fn in_tunnel(model: &Model, pw: &Pw, dscp: u8, packet: &[u8]) -> Bytes {
    let tunnel = &model.tunnels[pw.tunnel];
    let encap = match tunnel.kind {
        TunnelType::MplsIp => "mpls-ip",
        TunnelType::MplsGre => "mpls-gre",
        TunnelType::MplsUdp => "mpls-udp",
        TunnelType::L2tp => "l2tpv3",
        TunnelType::L2tpUdp => "l2tpv3-udp",
        _ => "mpls",
    };
    let ip = Ip { dscp, ..tunnel.ends.map_or(Ip::inward(false), inward) };
    in_own_vlan(model, tunnel.home_port, from_tunnel(encap, ip, packet))
}

fn inward(ends: Endpoints) -> Ip {
    Ip { source: ends.remote, destination: ends.local, ..Ip::inward(false) }
}

fn in_own_vlan(model: &Model, port: PortId, frame: Bytes) -> Bytes {
    let Some(vlan) = model.ports[port].vlan else { return frame };
    tagged(&frame, &format!("8100 {vlan:04x}"))
}
