//! Classifies the frames of a port that has an L3 interface: labelled packets, IP tunnels, subports in UDP or
//! GRE, and customers' VLANs beside them.
//!
//! [`protocol_of`] reads the Ethernet header, and says which of [`mpls`], [`ipv4`], [`ipv6`] and [`other`] is to
//! take the frame from there.

use fwd_core::DropReason::{Malformed, NotForUs, UnknownLabel};
use fwd_core::model::{Id, MacAddr, PortId, TunnelType};
use fwd_core::wire::ethernet::{self, HEADER_LEN, TAG_LEN};
use fwd_core::wire::mpls::{ENTRY_LEN, LabelEntry};
use fwd_core::wire::{gre, ip, l2tp, udp};

use super::circuit;
use super::exception::Exception;
use crate::buffer::Buffer;
use crate::counters::PortCounters;
use crate::handle::FwdHandle;
use crate::packet::Packet;
use crate::tables::{
    CircuitTable, Classifier, L3Interface, LastMatch, Protocol, Selector, Termination, TerminationTable,
};

/// The most tunnel labels that are popped above a pseudowire's label.
const MAX_LOCAL_LABELS: usize = 16;

/// An exception, with the subport that it is counted on. Without one, it is counted on the receiving port.
pub(super) struct Miss {
    pub(super) exception: Exception,
    pub(super) subport: Option<PortId>,
}

impl<E: Into<Exception>> From<E> for Miss {
    #[inline(always)]
    fn from(exception: E) -> Self {
        Self { exception: exception.into(), subport: None }
    }
}

/// Checks a frame's Ethernet header. Returns the frame's protocol, and the length of that header for a frame
/// that is in the port's own VLAN.
#[inline(always)]
pub(super) fn protocol_of(l3: &L3Interface, frame: &[u8]) -> Result<(Protocol, usize), Miss> {
    let &[a, b, c, d, e, f, .., high, low] = frame.first_chunk::<HEADER_LEN>().ok_or(Malformed)?;
    let destination = MacAddr([a, b, c, d, e, f]);
    if l3.is_core && destination != l3.mac && !destination.is_group() {
        return Err(NotForUs.into());
    }
    let (ether_type, header_len) = match (l3.vlan, frame.first_chunk::<{ HEADER_LEN + TAG_LEN }>()) {
        (None, _) => (u16::from_be_bytes([high, low]), HEADER_LEN),
        (Some(vlan), Some(header @ &[.., high, low])) if is_in_vlan(header, vlan) => {
            (u16::from_be_bytes([high, low]), HEADER_LEN + TAG_LEN)
        }
        (Some(_), _) => return Ok((Protocol::Other, HEADER_LEN)),
    };
    let protocol = match ether_type {
        ethernet::TYPE_MPLS => Protocol::Mpls,
        ethernet::TYPE_IPV4 => Protocol::Ipv4,
        ethernet::TYPE_IPV6 => Protocol::Ipv6,
        _ => Protocol::Other,
    };
    Ok((protocol, header_len))
}

#[inline(always)]
fn is_in_vlan(frame: &[u8], vlan: u16) -> bool {
    ethernet::tag(frame, 0).is_some_and(|tag| tag.id() == vlan)
}

/// Classifies a labelled packet. `packet` starts after the Ethernet header.
#[inline(always)]
pub(super) fn mpls<B: Buffer>(
    classifier: &Classifier,
    l3: &L3Interface,
    packet: &mut Packet<B>,
) -> Result<FwdHandle, Miss> {
    // Labels from a customer are never looked up, so a customer cannot send into another's pseudowire.
    if !l3.is_core {
        return Err(NotForUs.into());
    }
    let handle = pop_local_labels(classifier, packet)?;
    if handle.is_over_mpls() { Ok(handle) } else { Err(NotForUs.into()) }
}

/// Pops the tunnel labels that end at this PE, and returns the handle of the label beneath them.
#[inline(always)]
fn pop_local_labels<B: Buffer>(classifier: &Classifier, packet: &mut Packet<B>) -> Result<FwdHandle, Miss> {
    let labels = packet.bytes();
    let mut offset = 0;
    while offset <= MAX_LOCAL_LABELS * ENTRY_LEN {
        let entry =
            LabelEntry::from_bytes(*labels.get(offset..).and_then(<[u8]>::first_chunk).ok_or(Malformed)?);
        let handle = classifier.labels.get(entry.label());
        if handle != FwdHandle::LOCAL_LABEL {
            packet.skip(offset);
            return Ok(handle.found().ok_or(UnknownLabel)?);
        }
        offset += ENTRY_LEN;
        if entry.is_bottom() {
            return Err(Exception::Unlabelled(offset as u8).into());
        }
    }
    Err(Malformed.into())
}

/// What the two IP functions need besides the packet. `N` is the length of two addresses.
pub(super) struct IpLookup<'a, const N: usize> {
    pub(super) classifier: &'a Classifier,
    pub(super) table: &'a TerminationTable<N>,
    pub(super) last: LastMatch<N>,
    /// This worker's counters for each port, in which a subport's frames are counted as received.
    pub(super) counters: &'a [PortCounters],
}

/// Classifies an IPv4 packet. `packet` starts after the Ethernet header.
#[inline(always)]
pub(super) fn ipv4<B: Buffer>(lookup: &mut IpLookup<8>, packet: &mut Packet<B>) -> Result<FwdHandle, Miss> {
    let found = lookup.terminate(&ip::parse_v4(packet.bytes()).ok_or(Malformed)?)?;
    lookup.classify_payload(found, packet)
}

/// Classifies an IPv6 packet. `packet` starts after the Ethernet header.
#[inline(always)]
pub(super) fn ipv6<B: Buffer>(lookup: &mut IpLookup<32>, packet: &mut Packet<B>) -> Result<FwdHandle, Miss> {
    let found = lookup.terminate(&ip::parse_v6(packet.bytes()).ok_or(Malformed)?)?;
    lookup.classify_payload(found, packet)
}

/// An IP packet that this PE terminates.
struct Terminated {
    termination: Termination,
    /// Where the payload lies, after the IP header and any UDP or GRE header.
    offset: usize,
    len: usize,
    dscp: u8,
}

impl<const N: usize> IpLookup<'_, N> {
    #[inline(always)]
    fn terminate(&mut self, packet: &ip::Packet<N>) -> Result<Terminated, Exception> {
        let table = self.table;
        let unreadable = || {
            if table.has_peer(*packet.addresses, packet.protocol) {
                Malformed.into()
            } else {
                Exception::ForHost
            }
        };
        if packet.is_fragment {
            return Err(unreadable());
        }
        let (termination, header_len, len) = match packet.protocol {
            ip::UDP => {
                let [source, destination] = udp::ports(packet.payload).ok_or_else(unreadable)?;
                let termination = self.find(packet, Selector::udp(source, destination))?;
                // The checksum is verified only now, because Linux's own packets may have left it to an offload.
                (termination, udp::HEADER_LEN, udp::payload_len(packet).ok_or(Malformed)?)
            }
            ip::GRE => {
                let header = gre::parse(packet.payload).ok_or_else(unreadable)?;
                (
                    self.find(packet, Selector::gre(header.protocol, header.key))?,
                    header.len,
                    packet.payload.len() - header.len,
                )
            }
            protocol => (self.find(packet, Selector::protocol(protocol))?, 0, packet.payload.len()),
        };
        Ok(Terminated { termination, offset: packet.header_len + header_len, len, dscp: packet.dscp })
    }

    /// A packet that no tunnel or subport matches is for Linux, unless it is for one of their services.
    #[inline(always)]
    fn find(&mut self, packet: &ip::Packet<N>, selector: Selector) -> Result<Termination, Exception> {
        self.table.find(packet.addresses, selector, &mut self.last).ok_or_else(|| {
            if self.table.has_service(*packet.addresses, selector) {
                NotForUs.into()
            } else {
                Exception::ForHost
            }
        })
    }

    #[inline(always)]
    fn classify_payload<B: Buffer>(
        &self,
        found: Terminated,
        packet: &mut Packet<B>,
    ) -> Result<FwdHandle, Miss> {
        packet.narrow(found.offset, found.len);
        match found.termination {
            Termination::Subport(port) => {
                self.counters[port.index()].rx.add(1, found.len);
                let circuits = &self.classifier.ports[port].circuits;
                circuit::find(circuits, circuits.key, packet.bytes())
                    .map_err(|exception| Miss { exception, subport: Some(port) })
            }
            Termination::Tunnel { kind, id } => {
                let handle = match kind.format().has_sessions {
                    true => find_session(self.classifier, kind, found.dscp, packet)?,
                    false => pop_local_labels(self.classifier, packet)?,
                };
                if self.classifier.accepts(handle, id) { Ok(handle) } else { Err(NotForUs.into()) }
            }
        }
    }
}

/// Finds the L2TPv3 session of a packet, checks its cookie, and removes the session header. A session has no
/// label to carry an EXP, so the packet's priority is taken from its DSCP.
#[inline(always)]
fn find_session<B: Buffer>(
    classifier: &Classifier,
    kind: TunnelType,
    dscp: u8,
    packet: &mut Packet<B>,
) -> Result<FwdHandle, Miss> {
    let message = packet.bytes();
    let (mut rest, mut is_data) = (message, true);
    if !kind.format().preamble.is_empty() {
        let (&preamble, after) = rest.split_first_chunk().ok_or(Malformed)?;
        (rest, is_data) = (after, l2tp::is_data(preamble)?);
    }
    let (&id, rest) = rest.split_first_chunk().ok_or(Malformed)?;
    let id = u32::from_be_bytes(id);
    // Over IP, session id 0 marks a message of L2TPv3's control plane (RFC 3931 §4.1.1.2).
    if !is_data || id == 0 {
        return Err(Exception::ForHost.into());
    }
    let session = classifier.sessions.get(&id).ok_or(UnknownLabel)?;
    let (cookie, rest) = rest.split_at_checked(session.cookie.len()).ok_or(Malformed)?;
    if cookie != &*session.cookie {
        return Err(NotForUs.into());
    }
    let header_len = message.len() - rest.len();
    packet.skip(header_len);
    packet.priority = ip::exp_of_dscp(dscp);
    Ok(session.handle)
}

/// Classifies a frame that is neither MPLS nor IP in the port's own VLAN. `frame` includes its Ethernet header.
#[inline(always)]
pub(super) fn other(circuits: &CircuitTable, l3: &L3Interface, frame: &[u8]) -> Result<FwdHandle, Miss> {
    let vlan = ethernet::tag(frame, 0).map(|tag| tag.id());
    if vlan.is_some() && vlan != l3.vlan && !circuits.is_empty() {
        return Ok(circuit::by_tags(circuits, frame)?);
    }
    Err(match l3.vlan {
        _ if frame.first_chunk().is_some_and(ethernet::is_mac_control) => Exception::LinkControl.into(),
        Some(_) if vlan != l3.vlan => NotForUs.into(),
        _ => Exception::ForHost.into(),
    })
}
