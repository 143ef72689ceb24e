//! Whose a frame or packet is, and what of it is the customer's, read with none of the product's code.
//!
//! It may find an owner for what a PE refuses, as it verifies no checksum, but never the reverse.

use std::net::IpAddr;

use fwd_core::config::{Binding, Carrier, CircuitId, Config, Dialect, Encap, Endpoints, Link, Pseudowire};
use fwd_core::payload::PwType;

use crate::wire::*;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Way {
    In,
    Out,
}

impl Way {
    /// Source and destination.
    fn ends<T>(self, local: T, remote: T) -> [T; 2] {
        if self == Self::In { [remote, local] } else { [local, remote] }
    }
}

fn number(bytes: &[u8], at: usize, len: usize) -> Option<u32> {
    Some(bytes.get(at..at + len)?.iter().fold(0, |number, &octet| number << 8 | u32::from(octet)))
}

fn vlan(frame: &[u8], depth: usize) -> Option<u16> {
    let tag = number(frame, 12 + 4 * depth, 4)?;
    matches!(tag >> 16, 0x8100 | 0x88a8 | 0x9100).then_some(tag as u16 & 0xfff)
}

/// The type and payload of a frame that has the port's own tag.
fn own_traffic(frame: &[u8], own: Option<u16>) -> Option<(u32, &[u8])> {
    let at = if own.is_some() { 16 } else { 12 };
    (own.is_none() || own == vlan(frame, 0)).then_some((number(frame, at, 2)?, &frame[at + 2..]))
}

/// The protocol and payload of an IP packet between `ends`.
fn in_ip((ether_type, packet): (u32, &[u8]), ends: Endpoints, way: Way) -> Option<(u8, &[u8])> {
    let (addresses, mut protocol, mut payload) = match ether_type {
        0x0800 => {
            let [source, destination] = [number(packet, 12, 4)?, number(packet, 16, 4)?];
            let payload = packet.get(usize::from(packet[0] & 15) * 4..number(packet, 2, 2)? as usize)?;
            ([source, destination].map(|address| IpAddr::V4(address.into())), packet[9], payload)
        }
        0x86dd => {
            let payload = packet.get(40..40 + number(packet, 4, 2)? as usize)?;
            let address = |at: usize| IpAddr::from(<[u8; 16]>::try_from(&packet[at..at + 16]).unwrap());
            ([address(8), address(24)], packet[6], payload)
        }
        _ => return None,
    };
    while ether_type == 0x86dd && matches!(protocol, 0 | 43 | 44 | 60) {
        let len = if protocol == 44 { 8 } else { 8 + 8 * number(payload, 1, 1)? as usize };
        (protocol, payload) = (*payload.first()?, payload.get(len..)?);
    }
    (addresses == way.ends(ends.local, ends.remote)).then_some((protocol, payload))
}

fn in_udp(datagram: &[u8]) -> Option<([u16; 2], &[u8])> {
    let payload = datagram.get(8..number(datagram, 4, 2)? as usize)?;
    Some(([number(datagram, 0, 2)? as u16, number(datagram, 2, 2)? as u16], payload))
}

/// The key and payload.
fn in_gre(packet: &[u8]) -> Option<(Option<u32>, &[u8])> {
    let [sum, key, sequence] =
        [0x80, 0x20, 0x10].map(|bit| packet.first().map_or(0, |flags| 4 * usize::from(flags & bit != 0)));
    Some((number(packet, 4 + sum, 4).filter(|_| key > 0), packet.get(4 + sum + key + sequence..)?))
}

/// The `via` port that a frame on its carrier belongs to, and what it carries.
fn carried<'a>(config: &Config, device: usize, frame: &'a [u8], way: Way) -> Option<(usize, &'a [u8])> {
    config.ports.iter().enumerate().find_map(|(index, port)| {
        let via = port.via().filter(|via| via.port == device)?;
        let inner = match (via.carrier, in_ip(own_traffic(frame, config.ports[device].vlan)?, via.ends, way)?)
        {
            (Carrier::Udp { local_port, remote_port }, (17, datagram)) => {
                in_udp(datagram).filter(|(ports, _)| *ports == way.ends(local_port, remote_port))?.1
            }
            (Carrier::Gre { key }, (47, packet)) => in_gre(packet).filter(|(found, _)| *found == key)?.1,
            _ => return None,
        };
        Some((index, inner))
    })
}

fn dlci(frame: &[u8], len: usize) -> Option<u32> {
    let address = frame.get(..len)?;
    let top = u32::from(dlci_of(address));
    Some(match address[2..] {
        [last] => top << 6 | u32::from(last >> 2),
        [third, last] => top << 13 | u32::from(third >> 1) << 6 | u32::from(last >> 2),
        _ => top,
    })
}

/// The circuits that a frame may be on, the narrowest first.
fn circuits(config: &Config, port: usize, frame: &[u8]) -> [Option<CircuitId>; 3] {
    let port = &config.ports[port];
    let [narrow, wide] = match port.link {
        Link::FrameRelay => [dlci(frame, port.address_length.octets()).map(CircuitId::Dlci), None],
        Link::Ethernet => [
            vlan(frame, 0).zip(vlan(frame, 1)).map(|(outer, inner)| CircuitId::QinQ { outer, inner }),
            vlan(frame, 0).map(CircuitId::Vlan),
        ],
        Link::Atm if frame.len() == 53 => {
            let header = number(frame, 0, 4).unwrap();
            let (vpi, vci) = ((header >> 20) as u16, (header >> 4) as u16);
            [Some(CircuitId::Vc { vpi, vci }), Some(CircuitId::Vp(vpi))]
        }
        Link::Atm => return [None; 3],
        Link::Hdlc | Link::Ppp => [None; 2],
    };
    [narrow, wide, Some(CircuitId::WholePort)]
}

/// The pseudowire of a frame on a customer's device, and the frame without any carrier's headers.
pub(crate) fn of_frame<'a>(
    config: &Config,
    device: usize,
    frame: &'a [u8],
    way: Way,
) -> Option<(usize, &'a [u8])> {
    let (port, frame) = carried(config, device, frame, way).unwrap_or((device, frame));
    let holder = |circuit| config.pseudowires.iter().position(|pw| (pw.port, pw.circuit) == (port, circuit));
    Some((circuits(config, port, frame).into_iter().flatten().find_map(holder)?, frame))
}

/// The pseudowire of a packet on a core port, and what follows its labels or its session header.
pub(crate) fn of_packet<'a>(config: &Config, packet: &'a [u8], way: Way) -> Option<(usize, &'a [u8])> {
    config
        .pseudowires
        .iter()
        .enumerate()
        .find_map(|(index, pw)| Some((index, addressed_to(config, pw, packet, way)?)))
}

fn addressed_to<'a>(config: &Config, pw: &Pseudowire, packet: &'a [u8], way: Way) -> Option<&'a [u8]> {
    let tunnel = &config.tunnels[pw.tunnel];
    let own = own_traffic(packet, config.ports[tunnel.port].vlan)?;
    let mut rest = match tunnel.encap {
        Encap::Mpls => (own.0 == u32::from(MPLS)).then_some(own.1)?,
        Encap::Ip(_, ends) => match (in_ip(own, ends, way)?, &pw.binding) {
            ((17, datagram), Binding::L2tp(_)) => in_udp(datagram)?.1.get(4..)?,
            ((17, datagram), _) => in_udp(datagram)?.1,
            ((47, packet), _) => in_gre(packet)?.1,
            ((_, payload), _) => payload,
        },
    };
    match &pw.binding {
        Binding::L2tp(l2tp) => {
            let [_, (id, cookie)] = way
                .ends((l2tp.local_session, &l2tp.local_cookie), (l2tp.remote_session, &l2tp.remote_cookie));
            rest.strip_prefix(&id.to_be_bytes())?.strip_prefix(&cookie[..])
        }
        &Binding::Labels { in_label, out_label } => {
            while [0, 2]
                .iter()
                .chain(&config.local_labels)
                .any(|&outer| number(rest, 0, 3).is_some_and(|top| top >> 4 == outer))
            {
                rest = rest.get(4..)?;
            }
            let entry = number(rest, 0, 4).filter(|entry| entry >> 12 == way.ends(in_label, out_label)[1])?;
            Some(rest.get(if entry & 0x100 == 0 { 8 } else { 4 }..).unwrap_or_default())
        }
        Binding::Signalled { .. } => None,
    }
}

/// Whether a packet may hold more or less than one frame. `rest` is from [`of_packet`].
pub(crate) fn may_be_pieces(pw: &Pseudowire, rest: &[u8]) -> bool {
    let fragment_bits = if matches!(pw.binding, Binding::L2tp(_)) { 0x3000 } else { MIDDLE.into() };
    pw.pw_type == PwType::AtmCell
        || pw.dialect == Dialect::Kamapabhava01
        || pw.control_word && number(rest, 0, 2).is_some_and(|word| word & fragment_bits != 0)
}

/// What must cross unchanged of each frame on the circuit of `pw`: no address, mark or padding.
pub(crate) fn cargo(config: &Config, pw: &Pseudowire, frames: &[Bytes]) -> Vec<Bytes> {
    let untagged = |frame: &Bytes| {
        let tags = match pw.circuit {
            CircuitId::QinQ { .. } => 2,
            CircuitId::Vlan(_) => 1,
            _ => 0,
        };
        let frame = padded(frame.clone());
        cat![frame[..12], frame[12 + 4 * tags..]]
    };
    let is_padded = config.ports[pw.port].link == Link::Ethernet
        || !pw.control_word && config.tunnels[pw.tunnel].encap == Encap::Mpls;
    let of_frame = |frame: &Bytes| {
        let mut cargo = match (config.ports[pw.port].link, pw.circuit) {
            (Link::Ethernet, _) => untagged(frame),
            (Link::Atm, _) => frame[5..].to_vec(),
            (Link::Ppp, _) => frame.strip_prefix(&[0xff, 3]).unwrap_or(frame).to_vec(),
            (_, CircuitId::Dlci(_)) => frame[config.ports[pw.port].address_length.octets()..].to_vec(),
            _ => frame.clone(),
        };
        while is_padded && cargo.last() == Some(&0) {
            cargo.pop();
        }
        cargo
    };
    if pw.pw_type == PwType::AtmAal5 { sdus(frames) } else { frames.iter().map(of_frame).collect() }
}

/// The SDU that each last cell's trailer points to, and the body of each OAM cell.
fn sdus(cells: &[Bytes]) -> Vec<Bytes> {
    let mut stream = Bytes::new();
    let ended = |cell: &Bytes| {
        if cell[3] & OAM != 0 {
            return Some(cell[5..].to_vec());
        }
        stream.extend(&cell[5..]);
        let len = number(cell, 47, 2).filter(|_| cell[3] & END != 0)? as usize;
        Some(stream[stream.len().checked_sub((len + 8).next_multiple_of(48))?..][..len].to_vec())
    };
    cells.iter().filter_map(ended).collect()
}
