//! Classification of the usual packet of each kind of port, for the express lane.
//!
//! A shortcut finds what the full classification would, or nothing. It never drops and changes nothing.

use fwd_core::config::Link;
use fwd_core::wire::ethernet::{self, ADDRESSES_LEN, HEADER_LEN, MIN_FRAME_LEN, MacAddr, TAG_LEN};
use fwd_core::wire::mpls::{ENTRY_LEN, LabelEntry};
use fwd_core::wire::{checksum, ip, udp};

use super::circuit;
use crate::PortCounters;
use crate::tables::{Classifier, Flows, Network, PortEntry, Route, Selector, Target};

/// A frame that is at least as long as the shortest on Ethernet, which holds every header that a shortcut reads.
#[derive(Clone, Copy)]
pub(crate) struct Arrived<'a> {
    head: &'a [u8; MIN_FRAME_LEN],
    /// From the start of the frame to the end of its buffer.
    room: &'a [u8],
    len: usize,
}

impl<'a> Arrived<'a> {
    #[inline(always)]
    pub(crate) fn new(head: &'a [u8; MIN_FRAME_LEN], room: &'a [u8], len: usize) -> Option<Self> {
        (len >= MIN_FRAME_LEN).then_some(Self { head, room, len })
    }
}

/// The circuits that a loop is compiled for. It turns away a pseudowire of another kind.
#[derive(Clone, Copy)]
pub(crate) struct Kind {
    pub(crate) link: Link,
    pub(crate) width: u8,
}

/// A pseudowire, and the part of the frame that is its business.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Found {
    pub(crate) route: Route,
    pub(crate) offset: usize,
    pub(crate) len: usize,
}

pub(crate) trait Shortcut {
    /// Whether it is worth a loop for Ethernet payloads too.
    const FOR_ETHERNET: bool = true;

    fn find(&mut self, frame: Arrived, kind: Option<Kind>) -> Option<Found>;

    /// Called with the last find once its packet is taken.
    #[inline(always)]
    fn count(&mut self, _found: Found) {}
}

/// A port that carries nothing but its own circuits.
pub(crate) struct Direct<'a>(pub(crate) &'a PortEntry);

impl Shortcut for Direct<'_> {
    #[inline(always)]
    fn find(&mut self, frame: Arrived, kind: Option<Kind>) -> Option<Found> {
        Some(Found { route: circuit::find(self.0, kind, frame.head)?, offset: 0, len: frame.len })
    }
}

/// What follows the Ethernet addresses and, if `TAGGED`, a tag with the port's `vlan`.
#[inline(always)]
fn from_type_field<const TAGGED: bool>(head: &[u8; MIN_FRAME_LEN], vlan: u16) -> Option<&[u8]> {
    if TAGGED && ethernet::tag(head, 0)?.id() != vlan {
        return None;
    }
    Some(&head[ADDRESSES_LEN + tag_len(TAGGED)..])
}

const fn tag_len(is_tagged: bool) -> usize {
    if is_tagged { TAG_LEN } else { 0 }
}

/// A core port: a pseudowire's label, under at most one local label.
pub(crate) struct Labelled<'a, const TAGGED: bool> {
    classifier: &'a Classifier,
    mac: MacAddr,
    vlan: u16,
}

impl<'a, const TAGGED: bool> Labelled<'a, TAGGED> {
    pub(crate) fn new(classifier: &'a Classifier, network: &Network) -> Self {
        Self { classifier, mac: network.mac, vlan: network.vlan.unwrap_or(0) }
    }
}

impl<const TAGGED: bool> Shortcut for Labelled<'_, TAGGED> {
    #[inline(always)]
    fn find(&mut self, frame: Arrived, _: Option<Kind>) -> Option<Found> {
        let head = Some(frame.head).filter(|head| head.starts_with(&self.mac.0))?;
        let labels =
            from_type_field::<TAGGED>(head, self.vlan)?.strip_prefix(&ethernet::TYPE_MPLS.to_be_bytes())?;
        let top = LabelEntry::from_bytes(*labels.first_chunk()?);
        let (mut route, mut offset) = (self.classifier.label(top.label()), HEADER_LEN + tag_len(TAGGED));
        if route == Route::LOCAL_LABEL && !top.is_bottom() {
            let next = LabelEntry::from_bytes(*labels[ENTRY_LEN..].first_chunk()?);
            (route, offset) = (self.classifier.label(next.label()), offset + ENTRY_LEN);
        }
        route.is_over_mpls().then_some(Found { route, offset, len: frame.len - offset })
    }
}

/// The type field, an IPv4 header without options, and a UDP header, rounded up to whole words.
type UdpHeaders = [u8; 32];

/// What is the same throughout a flow: type, version and length, the fragment fields, protocol,
/// addresses and ports.
#[inline(always)]
fn of_flow(headers: &UdpHeaders) -> [u64; 4] {
    const MASKS: [u64; 4] = [0xffff_ff00_0000_0000, 0x3fff_00ff_0000_ffff, u64::MAX, 0xffff << 48];
    let words = headers.as_chunks::<8>().0;
    std::array::from_fn(|index| u64::from_ne_bytes(words[index]) & MASKS[index].to_be())
}

/// A flow that the full classification has accepted.
#[derive(Clone, Copy)]
struct KnownFlow<'a> {
    headers: [u64; 4],
    port: &'a PortEntry,
    counters: &'a PortCounters,
}

/// A customer port that carries circuits in UDP over IPv4.
pub(crate) struct InUdp<'a, const TAGGED: bool> {
    ports: &'a [PortEntry],
    counters: &'a [PortCounters],
    flows: &'a Flows<8>,
    vlan: u16,
    /// That of the previous packet, which is most often the next one's.
    flow: KnownFlow<'a>,
}

impl<'a, const TAGGED: bool> InUdp<'a, TAGGED> {
    pub(crate) fn new(
        classifier: &'a Classifier,
        network: &'a Network,
        counters: &'a [PortCounters],
    ) -> Self {
        // It has bits that `of_flow` clears, so no packet matches it.
        let flow = KnownFlow { headers: [u64::MAX; 4], port: &classifier.ports[0], counters: &counters[0] };
        Self { ports: &classifier.ports, counters, flows: &network.v4, vlan: network.vlan.unwrap_or(0), flow }
    }

    #[inline(never)]
    fn learn(&mut self, headers: &UdpHeaders, packet: &[u8]) -> Option<()> {
        let packet =
            ip::parse_v4(packet).filter(|_| headers.starts_with(&ethernet::TYPE_IPV4.to_be_bytes()))?;
        let is_plain =
            packet.header_len == ip::V4_HEADER_LEN && packet.protocol == ip::UDP && !packet.is_fragment;
        let [source, destination] = udp::ports(packet.payload).filter(|_| is_plain)?;
        let Target::Circuit { port } =
            self.flows.look_up(*packet.addresses, Selector::udp(source, destination))?
        else {
            return None;
        };
        let port = usize::from(port);
        self.flow = KnownFlow {
            headers: of_flow(headers),
            port: self.ports.get(port)?,
            counters: self.counters.get(port)?,
        };
        Some(())
    }
}

#[inline(never)]
fn has_good_udp_checksum(packet: &[u8]) -> bool {
    ip::parse_v4(packet).is_some_and(|packet| udp::payload_len(&packet).is_some())
}

impl<const TAGGED: bool> Shortcut for InUdp<'_, TAGGED> {
    const FOR_ETHERNET: bool = false;

    #[inline(always)]
    fn find(&mut self, frame: Arrived, kind: Option<Kind>) -> Option<Found> {
        /// The longest address, and something after it.
        const SHORTEST: usize = 5;
        let ip_at = HEADER_LEN + tag_len(TAGGED);
        let offset = ip_at + ip::V4_HEADER_LEN + udp::HEADER_LEN;
        let head = frame.head;
        let headers: &UdpHeaders = from_type_field::<TAGGED>(head, self.vlan)?.first_chunk()?;
        if of_flow(headers)
            .iter()
            .zip(self.flow.headers)
            .fold(0, |differ, (word, known)| differ | word ^ known)
            != 0
        {
            self.learn(headers, frame.room.get(ip_at..frame.len)?)?;
        }

        let field = |at: usize| usize::from(u16::from_be_bytes([head[ip_at + at], head[ip_at + at + 1]]));
        let (ip_len, udp_len, udp_checksum) = (field(2), field(24), field(26));
        let is_sound = udp_len >= udp::HEADER_LEN + SHORTEST
            && ip_len == udp_len + ip::V4_HEADER_LEN
            && ip_at + ip_len <= frame.len
            && checksum::verifies_header(head[ip_at..].first_chunk()?)
            && (udp_checksum == 0 || has_good_udp_checksum(frame.room.get(ip_at..frame.len)?));
        if !is_sound {
            return None;
        }
        let len = udp_len - udp::HEADER_LEN;
        Some(Found {
            route: circuit::find(self.flow.port, kind, &head[offset..offset + SHORTEST])?,
            offset,
            len,
        })
    }

    #[inline(always)]
    fn count(&mut self, found: Found) {
        self.flow.counters.rx.add(1, found.len);
    }
}
