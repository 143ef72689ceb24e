//! Classifies the frames of a port that has an L3 interface: labelled packets, IP tunnels, subports in UDP or
//! GRE, and customers' VLANs beside them.
//!
//! [`protocol_of`] reads the Ethernet header, and says which of [`mpls`], [`IpLookup`] and [`other`] is
//! to take the frame from there.

use fwd_core::DropReason::{Malformed, NotForUs, UnknownLabel};
use fwd_core::hint::cold_path;
use fwd_core::model::{MacAddr, TunnelType};
use fwd_core::wire::ethernet::{self, HEADER_LEN, TAG_LEN};
use fwd_core::wire::mpls::{ENTRY_LEN, LabelEntry};
use fwd_core::wire::{gre, ip, l2tp, udp};

use super::circuit;
use super::cursor::Cursor;
use super::exception::Exception;
use crate::handle::FwdHandle;
use crate::tables::{
    CircuitTable, Classifier, L3Interface, Labels, LastMatch, Selector, Termination, TerminationTable,
};

/// The most tunnel labels that are popped above a pseudowire's label.
const MAX_LOCAL_LABELS: usize = 16;

/// What follows the Ethernet header of a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Protocol {
    /// The frame has another EtherType or another VLAN. It may be a customer's, or it may be for Linux.
    Other,
    Mpls,
    Ipv4,
    Ipv6,
}

/// Checks a frame's Ethernet header. Returns the frame's protocol, and the length of that header for a frame
/// that is in the port's own VLAN.
#[inline(always)]
pub(super) fn protocol_of(l3: &L3Interface, frame: &[u8]) -> Result<(Protocol, usize), Exception> {
    let header @ &[.., high, low] = frame.first_chunk::<HEADER_LEN>().ok_or(Malformed)?;
    let destination = MacAddr(*header.first_chunk().ok_or(Malformed)?);
    if l3.is_core && destination != l3.mac.get() && !destination.is_group() {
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
pub(super) fn mpls(labels: Labels, l3: &L3Interface, packet: &mut Cursor) -> Result<FwdHandle, Exception> {
    // Labels from a customer are never looked up, so a customer cannot send into another's pseudowire.
    if !l3.is_core {
        return Err(NotForUs.into());
    }
    let handle = pop_local_labels(labels, packet)?;
    if handle.is_over_mpls() {
        return Ok(handle);
    }
    cold_path();
    Err(if handle == FwdHandle::NONE { UnknownLabel } else { NotForUs }.into())
}

/// Pops the tunnel labels that end at this PE, and returns the handle of the label beneath them. That is
/// [`FwdHandle::NONE`] for an unknown label.
#[inline(always)]
fn pop_local_labels(labels: Labels, packet: &mut Cursor) -> Result<FwdHandle, Exception> {
    for _ in 0..=MAX_LOCAL_LABELS {
        let entry = LabelEntry::from_bytes(*packet.bytes().first_chunk().ok_or(Malformed)?);
        let handle = labels.get(entry.label());
        if handle != FwdHandle::LOCAL_LABEL {
            return Ok(handle);
        }
        packet.skip(ENTRY_LEN);
        if entry.is_bottom() {
            return Err(Exception::Unlabelled);
        }
    }
    Err(Malformed.into())
}

/// Classifies IP packets, each from its IP header on. `N` is the length of two addresses.
#[derive(Default)]
pub(super) struct IpLookup<const N: usize> {
    last: LastMatch<N>,
}

impl IpLookup<8> {
    #[inline(always)]
    pub(super) fn ipv4(
        &mut self,
        classifier: &Classifier,
        table: &TerminationTable<8>,
        packet: &mut Cursor,
    ) -> Result<FwdHandle, Exception> {
        self.terminate(table, &ip::parse_v4(packet.bytes()).ok_or(Malformed)?)?.classify(classifier, packet)
    }
}

impl IpLookup<32> {
    #[inline(always)]
    pub(super) fn ipv6(
        &mut self,
        classifier: &Classifier,
        table: &TerminationTable<32>,
        packet: &mut Cursor,
    ) -> Result<FwdHandle, Exception> {
        self.terminate(table, &ip::parse_v6(packet.bytes()).ok_or(Malformed)?)?.classify(classifier, packet)
    }
}

/// An IP packet that this PE terminates.
struct Terminated {
    termination: Termination,
    /// Where the payload lies, after the IP header and any UDP or GRE header.
    offset: usize,
    len: usize,
    dscp: u8,
}

impl<const N: usize> IpLookup<N> {
    #[inline(always)]
    fn terminate(
        &mut self,
        table: &TerminationTable<N>,
        packet: &ip::Packet<N>,
    ) -> Result<Terminated, Exception> {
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
                let termination = self.find(table, packet, Selector::udp(source, destination))?;
                // The checksum is verified only now, because Linux's own packets may have left it to an
                // offload.
                (termination, udp::HEADER_LEN, udp::payload_len(packet).ok_or(Malformed)?)
            }
            ip::GRE => {
                let header = gre::parse(packet.payload).ok_or_else(unreadable)?;
                (
                    self.find(table, packet, Selector::gre(header.protocol, header.key))?,
                    header.len,
                    packet.payload.len() - header.len,
                )
            }
            protocol => (self.find(table, packet, Selector::protocol(protocol))?, 0, packet.payload.len()),
        };
        Ok(Terminated { termination, offset: packet.header_len + header_len, len, dscp: packet.dscp })
    }

    /// A packet that no tunnel or subport matches is for Linux, unless it is for one of their services.
    #[inline(always)]
    fn find(
        &mut self,
        table: &TerminationTable<N>,
        packet: &ip::Packet<N>,
        selector: Selector,
    ) -> Result<Termination, Exception> {
        table.find(packet.addresses, selector, &mut self.last).ok_or_else(|| {
            if table.has_service(*packet.addresses, selector) { NotForUs.into() } else { Exception::ForHost }
        })
    }
}

impl Terminated {
    #[inline(always)]
    fn classify(self, classifier: &Classifier, packet: &mut Cursor) -> Result<FwdHandle, Exception> {
        packet.narrow(self.offset, self.len);
        match self.termination {
            Termination::Subport(port) => {
                packet.subport = Some(port);
                circuit::find(&classifier.ports[port].circuits, packet.bytes())
            }
            Termination::Tunnel { kind, id } => {
                let handle = match kind.format().has_sessions {
                    true => find_session(classifier, kind, self.dscp, packet)?,
                    false => {
                        pop_local_labels(classifier.labels.view(), packet)?.found().ok_or(UnknownLabel)?
                    }
                };
                if classifier.accepts(handle, id) { Ok(handle) } else { Err(NotForUs.into()) }
            }
        }
    }
}

/// Finds the L2TPv3 session of a packet, checks its cookie, and removes the session header. A session has no
/// label to carry an EXP, so the packet's priority is taken from its DSCP.
#[inline(always)]
fn find_session(
    classifier: &Classifier,
    kind: TunnelType,
    dscp: u8,
    packet: &mut Cursor,
) -> Result<FwdHandle, Exception> {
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
        return Err(Exception::ForHost);
    }
    let session = classifier.sessions.get(&id).ok_or(UnknownLabel)?;
    let (cookie, rest) = rest.split_at_checked(session.cookie.len()).ok_or(Malformed)?;
    // This comparison takes the same time wherever a guessed cookie is wrong.
    if cookie.iter().zip(&session.cookie).fold(0, |differences, (received, own)| differences | received ^ own)
        != 0
    {
        return Err(NotForUs.into());
    }
    let header_len = message.len() - rest.len();
    packet.skip(header_len);
    packet.priority = ip::exp_of_dscp(dscp);
    Ok(session.handle)
}

/// Classifies a frame that is neither MPLS nor IP in the port's own VLAN. `frame` includes its Ethernet
/// header.
#[inline(always)]
pub(super) fn other(circuits: &CircuitTable, l3: &L3Interface, frame: &[u8]) -> Result<FwdHandle, Exception> {
    let vlan = ethernet::tag(frame, 0).map(|tag| tag.id());
    if vlan.is_some() && vlan != l3.vlan && !circuits.is_empty() {
        return circuit::by_tags(circuits, frame);
    }
    Err(match l3.vlan {
        _ if frame.first_chunk().is_some_and(ethernet::is_mac_control) => Exception::LinkControl,
        Some(_) if vlan != l3.vlan => NotForUs.into(),
        _ => Exception::ForHost,
    })
}
