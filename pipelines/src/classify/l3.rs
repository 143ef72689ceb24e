//! Classifies the frames of a port that has an L3 interface: labelled packets, IP tunnels, subports in UDP or
//! GRE, and customers' VLANs beside them.
//!
//! [`protocol_of`] reads the Ethernet header, and says which of [`mpls`], [`ipv4`], [`ipv6`] and [`other`] is
//! to take the frame from there.

use fwd_core::DropReason::{Malformed, NotForUs, UnknownLabel};
use fwd_core::hint::cold_path;
use fwd_core::model::TunnelType;
use fwd_core::wire::ethernet::{self, HEADER_LEN, TAG_LEN};
use fwd_core::wire::mpls::{ENTRY_LEN, LabelEntry};
use fwd_core::wire::{gre, ip, l2tp, udp};

use super::circuit;
use super::cursor::Cursor;
use super::exception::Exception;
use super::subport::Subport;
use crate::counters::PortCounters;
use crate::handle::FwdHandle;
use crate::tables::{
    CircuitTable, Classifier, L3Interface, Labels, LastMatch, Protocol, Selector, Termination,
    TerminationTable,
};

/// The most tunnel labels that are popped above a pseudowire's label.
const MAX_LOCAL_LABELS: usize = 16;

/// What an [`L3Interface`] expects of a frame's Ethernet header. A loop keeps this copy in registers.
#[derive(Clone, Copy)]
pub(super) struct LinkLayer {
    pub(super) is_core: bool,
    /// The port's MAC address, in the low octets of a little-endian word.
    pub(super) mac: u64,
    pub(super) vlan: Option<u16>,
}

impl LinkLayer {
    pub(super) fn of(l3: &L3Interface) -> Self {
        let [a, b, c, d, e, f] = l3.mac.0;
        Self { is_core: l3.is_core, mac: u64::from_le_bytes([a, b, c, d, e, f, 0, 0]), vlan: l3.vlan }
    }
}

/// Checks a frame's Ethernet header. Returns the frame's protocol, and the length of that header for a frame
/// that is in the port's own VLAN.
#[inline(always)]
pub(super) fn protocol_of(link: LinkLayer, frame: &[u8]) -> Result<(Protocol, usize), Exception> {
    const GROUP_BIT: u64 = 1;
    let header @ &[.., high, low] = frame.first_chunk::<HEADER_LEN>().ok_or(Malformed)?;
    let destination = u64::from_le_bytes(*header.first_chunk().ok_or(Malformed)?);
    if link.is_core && (destination ^ link.mac) << 16 != 0 {
        cold_path();
        if destination & GROUP_BIT == 0 {
            return Err(NotForUs.into());
        }
    }
    let (ether_type, header_len) = match (link.vlan, frame.first_chunk::<{ HEADER_LEN + TAG_LEN }>()) {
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
pub(super) fn mpls(labels: Labels, link: LinkLayer, packet: &mut Cursor) -> Result<FwdHandle, Exception> {
    // Labels from a customer are never looked up, so a customer cannot send into another's pseudowire.
    if !link.is_core {
        return Err(NotForUs.into());
    }
    let handle = pop_local_labels(labels, packet)?;
    if handle.is_over_mpls() {
        return Ok(handle);
    }
    cold_path();
    Err(if handle == FwdHandle::NONE { UnknownLabel } else { NotForUs }.into())
}

/// Does the same as [`mpls`] for a core port's packet that has at most one tunnel label, as nearly all have.
/// For any other packet it returns an error, and that packet must then be given to [`mpls`].
#[inline(always)]
pub(super) fn short_label_stack(labels: Labels, packet: &mut Cursor) -> Result<FwdHandle, Exception> {
    let &[a, b, c, d, second @ ..] =
        packet.bytes().first_chunk::<{ 2 * ENTRY_LEN }>().ok_or(Exception::NotHandled)?;
    let (top, mut offset) = (LabelEntry::from_bytes([a, b, c, d]), 0);
    let mut handle = labels.get(top.label());
    if handle == FwdHandle::LOCAL_LABEL && !top.is_bottom() {
        (handle, offset) = (labels.get(LabelEntry::from_bytes(second).label()), ENTRY_LEN);
    }
    if !handle.is_over_mpls() {
        return Err(Exception::NotHandled);
    }
    packet.skip(offset);
    Ok(handle)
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

/// What the two IP functions need besides the packet. `N` is the length of two addresses.
pub(super) struct IpLookup<'a, const N: usize> {
    classifier: &'a Classifier,
    table: &'a TerminationTable<N>,
    last: LastMatch<N>,
    /// This worker's counters for each port, in which a subport's frames are counted as received.
    counters: &'a [PortCounters],
}

/// Classifies an IPv4 packet. `packet` starts after the Ethernet header.
#[inline(always)]
pub(super) fn ipv4<'a>(
    lookup: &mut IpLookup<'a, 8>,
    packet: &mut Cursor<'_, 'a>,
) -> Result<FwdHandle, Exception> {
    let found = lookup.terminate(&ip::parse_v4(packet.bytes()).ok_or(Malformed)?)?;
    lookup.classify_payload(found, packet)
}

/// Classifies an IPv6 packet. `packet` starts after the Ethernet header.
#[inline(always)]
pub(super) fn ipv6<'a>(
    lookup: &mut IpLookup<'a, 32>,
    packet: &mut Cursor<'_, 'a>,
) -> Result<FwdHandle, Exception> {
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

impl<'a, const N: usize> IpLookup<'a, N> {
    pub(super) fn new(
        classifier: &'a Classifier,
        table: &'a TerminationTable<N>,
        counters: &'a [PortCounters],
    ) -> Self {
        Self { classifier, table, last: None, counters }
    }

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
                // The checksum is verified only now, because Linux's own packets may have left it to an
                // offload.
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
    fn classify_payload(
        &self,
        found: Terminated,
        packet: &mut Cursor<'_, 'a>,
    ) -> Result<FwdHandle, Exception> {
        packet.narrow(found.offset, found.len);
        match found.termination {
            Termination::Subport(port) => Subport::new(port, self.classifier, self.counters).classify(packet),
            Termination::Tunnel { kind, id } => {
                let handle = match kind.format().has_sessions {
                    true => find_session(self.classifier, kind, found.dscp, packet)?,
                    false => pop_local_labels(self.classifier.labels.view(), packet)?
                        .found()
                        .ok_or(UnknownLabel)?,
                };
                if self.classifier.accepts(handle, id) { Ok(handle) } else { Err(NotForUs.into()) }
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
    if cookie != &*session.cookie {
        return Err(NotForUs.into());
    }
    let header_len = message.len() - rest.len();
    packet.skip(header_len);
    packet.priority = Some(ip::exp_of_dscp(dscp));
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
