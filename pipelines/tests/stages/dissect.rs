//! Finds the direction that a frame or packet belongs to, and the part of it that must cross unchanged. It
//! reads the model, but uses none of the product's parsers, so the audit can hold the stages against it.
//!
//! It verifies no checksum, so it may find a direction for a frame that a PE drops. It never misses one for a
//! frame that a PE forwards.

use std::net::IpAddr;

use fwd_core::model::{
    Carrier, CircuitId, Demux, Dialect, DirectionId, EndpointRef, Endpoints, Id, Link, Model, Port, PortId,
    Pw, PwType, Role, TunnelType,
};

use crate::wire::*;

/// Whether the PE receives a frame or sends it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Heading {
    In,
    Out,
}

impl Heading {
    /// Returns the source and then the destination.
    fn ends<T>(self, local: T, remote: T) -> [T; 2] {
        if self == Self::In { [remote, local] } else { [local, remote] }
    }
}

/// Returns the direction that receives or has sent a frame on the device of the port with index `device`, and
/// the frame without its outer headers. Those end with a subport's UDP or GRE header, or with a pseudowire's
/// label or session header.
pub(crate) fn direction_of<'a>(
    model: &Model,
    device: usize,
    frame: &'a [u8],
    heading: Heading,
) -> Option<(DirectionId, &'a [u8])> {
    let device = PortId::new(device);
    let subport = on_subport(model, device, frame, heading);
    let (inbound, inner) = if model.ports[device].role == Role::Core && subport.is_none() {
        model.pws.values().find_map(|pw| Some((pw.inbound, on_pseudowire(model, pw, frame, heading)?)))?
    } else {
        let (port, frame) = subport.unwrap_or((device, frame));
        let ac_of = |circuit| model.acs.values().find(|ac| (ac.port, ac.circuit) == (port, circuit));
        (circuits(&model.ports[port], frame).into_iter().flatten().find_map(ac_of)?.inbound, frame)
    };
    Some((if heading == Heading::In { inbound } else { inbound.reverse() }, inner))
}

/// Reads a big-endian number of `len` octets.
fn number(bytes: &[u8], at: usize, len: usize) -> Option<u32> {
    Some(bytes.get(at..at + len)?.iter().fold(0, |number, &octet| number << 8 | u32::from(octet)))
}

fn vlan(frame: &[u8], depth: usize) -> Option<u16> {
    let tag = number(frame, 12 + 4 * depth, 4)?;
    matches!(tag >> 16, 0x8100 | 0x88a8 | 0x9100).then_some(tag as u16 & 0xfff)
}

/// Returns the EtherType and the payload of a frame that is in the port's `own` VLAN, or in none if it has
/// none.
fn own_traffic(frame: &[u8], own: Option<u16>) -> Option<(u32, &[u8])> {
    let at = if own.is_some() { 16 } else { 12 };
    (own.is_none() || own == vlan(frame, 0)).then_some((number(frame, at, 2)?, &frame[at + 2..]))
}

/// Returns the protocol and the payload of an IP packet between `ends`.
fn in_ip((ether_type, packet): (u32, &[u8]), ends: Endpoints, heading: Heading) -> Option<(u8, &[u8])> {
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
    (addresses == heading.ends(ends.local, ends.remote)).then_some((protocol, payload))
}

/// Returns the ports and the payload of a UDP datagram.
fn in_udp(datagram: &[u8]) -> Option<([u16; 2], &[u8])> {
    let payload = datagram.get(8..number(datagram, 4, 2)? as usize)?;
    Some(([number(datagram, 0, 2)? as u16, number(datagram, 2, 2)? as u16], payload))
}

/// Returns the key and the payload of a GRE packet.
fn in_gre(packet: &[u8]) -> Option<(Option<u32>, &[u8])> {
    let [sum, key, sequence] =
        [0x80, 0x20, 0x10].map(|bit| packet.first().map_or(0, |flags| 4 * usize::from(flags & bit != 0)));
    Some((number(packet, 4 + sum, 4).filter(|_| key > 0), packet.get(4 + sum + key + sequence..)?))
}

/// Returns the subport that a frame on the device of its parent belongs to, and the subport's own frame.
fn on_subport<'a>(
    model: &Model,
    device: PortId,
    frame: &'a [u8],
    heading: Heading,
) -> Option<(PortId, &'a [u8])> {
    model.ports.iter().find_map(|(id, port)| {
        let via = port.via().filter(|via| via.parent() == device)?;
        let inner =
            match (via.carrier, in_ip(own_traffic(frame, model.ports[device].vlan)?, via.ends, heading)?) {
                (Carrier::Udp { local_port, remote_port }, (17, datagram)) => {
                    in_udp(datagram).filter(|(ports, _)| *ports == heading.ends(local_port, remote_port))?.1
                }
                (Carrier::Gre { key }, (47, packet)) => in_gre(packet).filter(|(found, _)| *found == key)?.1,
                _ => return None,
            };
        Some((id, inner))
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

/// Returns the circuits that a frame may be on, the narrowest first.
fn circuits(port: &Port, frame: &[u8]) -> [Option<CircuitId>; 3] {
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

/// Returns what follows the label or the session header of `packet`, if that is a packet of `pw`.
fn on_pseudowire<'a>(model: &Model, pw: &Pw, packet: &'a [u8], heading: Heading) -> Option<&'a [u8]> {
    let tunnel = &model.tunnels[pw.tunnel];
    let own = own_traffic(packet, model.ports[tunnel.home_port].vlan)?;
    let mut rest = match tunnel.ends {
        None => (own.0 == u32::from(MPLS)).then_some(own.1)?,
        Some(ends) => match (in_ip(own, ends, heading)?, &pw.demux) {
            ((17, datagram), Demux::L2tp(_)) => in_udp(datagram)?.1.get(4..)?,
            ((17, datagram), _) => in_udp(datagram)?.1,
            ((47, packet), _) => in_gre(packet)?.1,
            ((_, payload), _) => payload,
        },
    };
    match &pw.demux {
        Demux::L2tp(l2tp) => {
            let [_, (id, cookie)] = heading
                .ends((l2tp.local_session, &l2tp.local_cookie), (l2tp.remote_session, &l2tp.remote_cookie));
            rest.strip_prefix(&id.to_be_bytes())?.strip_prefix(&cookie[..])
        }
        &Demux::Labels { in_label, out_label } => {
            while [0, 2]
                .iter()
                .chain(&model.local_labels)
                .any(|&outer| number(rest, 0, 3).is_some_and(|top| top >> 4 == outer))
            {
                rest = rest.get(4..)?;
            }
            let entry =
                number(rest, 0, 4).filter(|entry| entry >> 12 == heading.ends(in_label, out_label)[1])?;
            // A flow label is skipped, except on a segment, where it must cross with all else beneath the
            // label.
            let is_terminated = model.cross_connects[pw.inbound.xc].as_pseudowire().is_some();
            Some(rest.get(if is_terminated && entry & 0x100 == 0 { 8 } else { 4 }..).unwrap_or_default())
        }
        Demux::Signalled { .. } => None,
    }
}

/// Returns whether what `direction` has received may hold more or less than one frame. `inner` is what
/// [`direction_of`] has returned for it.
pub(crate) fn may_be_pieces(model: &Model, direction: DirectionId, inner: &[u8]) -> bool {
    let pw_type = model.cross_connects[direction.xc].pw_type;
    match model.ends_of(direction) {
        [EndpointRef::Ac(_), _] => pw_type == PwType::AtmAal5,
        [EndpointRef::Pw(_), EndpointRef::Pw(_)] => false,
        [EndpointRef::Pw(pw), EndpointRef::Ac(_)] => {
            let fragment_bits = if matches!(pw.demux, Demux::L2tp(_)) { 0x3000 } else { MIDDLE.into() };
            pw_type == PwType::AtmCell
                || pw.format.dialect == Dialect::Kamapabhava01
                || pw.format.control_word && number(inner, 0, 2).is_some_and(|word| word & fragment_bits != 0)
        }
    }
}

/// Removes the zeroes at the end of `octets`, which may be Ethernet's padding.
pub(crate) fn without_padding(octets: &[u8]) -> &[u8] {
    &octets[..octets.iter().rposition(|&octet| octet != 0).map_or(0, |last| last + 1)]
}

/// Returns what must cross unchanged of each of `frames`, which leaves out addresses, marks and padding. They
/// are frames of the circuit at which `direction` starts.
pub(crate) fn payloads(model: &Model, direction: DirectionId, frames: &[Bytes]) -> Vec<Bytes> {
    let [EndpointRef::Ac(ac), other_end] = model.ends_of(direction) else { panic!("it has no circuit") };
    let port = &model.ports[ac.port];
    let untagged = |frame: &Bytes| {
        let tags = match ac.circuit {
            CircuitId::QinQ { .. } => 2,
            CircuitId::Vlan(_) => 1,
            _ => 0,
        };
        let frame = padded(frame.clone());
        cat![frame[..12], frame[12 + 4 * tags..]]
    };
    // Without a control word or an IP header, nothing tells the far PE where the core's padding begins.
    let keeps_padding =
        |pw: &Pw| !pw.format.control_word && model.tunnels[pw.tunnel].kind == TunnelType::Mpls;
    let is_padded =
        port.link == Link::Ethernet || matches!(other_end, EndpointRef::Pw(pw) if keeps_padding(pw));
    let of_frame = |frame: &Bytes| {
        let payload = match (port.link, ac.circuit) {
            (Link::Ethernet, _) => untagged(frame),
            (Link::Atm, _) => frame[5..].to_vec(),
            (Link::Ppp, _) => frame.strip_prefix(&[0xff, 3]).unwrap_or(frame).to_vec(),
            (_, CircuitId::Dlci(_)) => frame[port.address_length.octets()..].to_vec(),
            _ => frame.clone(),
        };
        if is_padded { without_padding(&payload).to_vec() } else { payload }
    };
    let is_aal5 = model.cross_connects[direction.xc].pw_type == PwType::AtmAal5;
    if is_aal5 { sdus(frames) } else { frames.iter().map(of_frame).collect() }
}

/// Returns the SDU that each last cell's trailer points to, and the body of each OAM cell.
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
