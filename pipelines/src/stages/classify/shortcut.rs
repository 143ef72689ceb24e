//! Classification of the usual packet of each kind of port, for the express lane.
//!
//! A shortcut finds what the full classification would, or nothing. It never drops and changes nothing.

use std::sync::atomic::AtomicU32;

use fwd_core::config::Link;
use fwd_core::wire::ethernet::{self, ADDRESSES_LEN, HEADER_LEN, MIN_FRAME_LEN, TAG_LEN};
use fwd_core::wire::mpls::{ENTRY_LEN, LabelEntry};
use fwd_core::wire::{ip, udp};

use super::circuit::Finder;
use crate::tables::{Classifier, Flows, Network, PortEntry, Route, Selector, Target};

/// A frame that is at least as long as the shortest on Ethernet, which holds every header that a shortcut reads.
#[derive(Clone, Copy)]
pub(crate) struct Arrived<'a> {
    head: &'a [u8; MIN_FRAME_LEN],
    /// The frame, and perhaps more.
    room: &'a [u8],
    len: usize,
}

impl<'a> Arrived<'a> {
    #[inline(always)]
    pub(crate) fn new(head: &'a [u8; MIN_FRAME_LEN], room: &'a [u8], len: usize) -> Option<Self> {
        (len >= MIN_FRAME_LEN).then_some(Self { head, room, len })
    }

    #[inline(always)]
    pub(crate) fn len(&self) -> usize {
        self.len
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
    /// Whether its frames come by `via` ports.
    const IS_VIA: bool = false;

    /// The route may be any. The lane takes only those like one that the shortcut [admits](Self::admits).
    fn find(&mut self, frame: Arrived, kind: Option<Kind>) -> Option<Found>;

    fn admits(route: Route) -> bool {
        route != Route::NONE
    }

    /// That of the last find.
    fn via_port(&self) -> u16 {
        0
    }
}

/// A port that carries nothing but its own circuits.
pub(crate) struct Direct<'a>(Finder<'a>);

impl<'a> Direct<'a> {
    pub(crate) fn new(port: &'a PortEntry) -> Self {
        Self(Finder::new(port))
    }
}

impl Shortcut for Direct<'_> {
    #[inline(always)]
    fn find(&mut self, frame: Arrived, kind: Option<Kind>) -> Option<Found> {
        Some(Found { route: self.0.find(kind, frame.head)?, offset: 0, len: frame.len })
    }
}

/// What follows the Ethernet header of a frame of this type that has, if `TAGGED`, a tag with the port's `vlan`.
#[inline(always)]
fn payload_of<const TAGGED: bool>(head: &[u8; MIN_FRAME_LEN], vlan: u16, ether_type: u16) -> Option<&[u8]> {
    if TAGGED && ethernet::tag(head, 0)?.id() != vlan {
        return None;
    }
    let (&field, payload) = head[ADDRESSES_LEN + tag_len(TAGGED)..].split_first_chunk()?;
    (u16::from_be_bytes(field) == ether_type).then_some(payload)
}

const fn tag_len(is_tagged: bool) -> usize {
    if is_tagged { TAG_LEN } else { 0 }
}

/// A core port: a pseudowire's label, under at most one local label.
pub(crate) struct Labelled<'a, const TAGGED: bool> {
    labels: &'a [AtomicU32],
    /// Its first octet lowest.
    mac: u64,
    vlan: u16,
}

impl<'a, const TAGGED: bool> Labelled<'a, TAGGED> {
    pub(crate) fn new(classifier: &'a Classifier, network: &Network) -> Self {
        let [a, b, c, d, e, f] = network.mac.0;
        let mac = u64::from_le_bytes([a, b, c, d, e, f, 0, 0]);
        Self { labels: &classifier.labels, mac, vlan: network.vlan.unwrap_or(0) }
    }

    #[inline(always)]
    fn route(&self, entry: LabelEntry) -> Option<Route> {
        self.labels.get(entry.label() as usize).map(Route::load)
    }
}

impl<const TAGGED: bool> Shortcut for Labelled<'_, TAGGED> {
    #[inline(always)]
    fn find(&mut self, frame: Arrived, _: Option<Kind>) -> Option<Found> {
        let head = frame.head;
        if (u64::from_le_bytes(*head.first_chunk()?) ^ self.mac) << 16 != 0 {
            return None;
        }
        let labels = payload_of::<TAGGED>(head, self.vlan, ethernet::TYPE_MPLS)?;
        let top = LabelEntry::from_bytes(*labels.first_chunk()?);
        let (mut route, mut offset) = (self.route(top)?, HEADER_LEN + tag_len(TAGGED));
        if !top.is_bottom() {
            if route != Route::LOCAL_LABEL {
                return None;
            }
            let next = LabelEntry::from_bytes(*labels[ENTRY_LEN..].first_chunk()?);
            (route, offset) = (self.route(next)?, offset + ENTRY_LEN);
        }
        Some(Found { route, offset, len: frame.len - offset })
    }

    fn admits(route: Route) -> bool {
        route.is_over_mpls()
    }
}

/// A flow that the full classification has accepted.
#[derive(Clone, Copy)]
struct KnownFlow<'a> {
    /// The source, then the destination.
    addresses: u64,
    /// The same. No packet has a value beyond 32 bits.
    ports: u64,
    port: u16,
    circuits: Finder<'a>,
}

/// A customer port that carries circuits in UDP over IPv4.
pub(crate) struct InUdp<'a, const TAGGED: bool> {
    ports: &'a [PortEntry],
    flows: &'a Flows<8>,
    vlan: u16,
    /// That of the previous packet, which is most often the next one's.
    flow: KnownFlow<'a>,
}

impl<'a, const TAGGED: bool> InUdp<'a, TAGGED> {
    pub(crate) fn new(classifier: &'a Classifier, network: &'a Network) -> Self {
        let circuits = Finder::new(&classifier.ports[0]);
        let flow = KnownFlow { addresses: 0, ports: u64::MAX, port: 0, circuits };
        Self { ports: &classifier.ports, flows: &network.v4, vlan: network.vlan.unwrap_or(0), flow }
    }

    #[cold]
    #[inline(never)]
    fn learn(&mut self, addresses: u64, ports: u32) -> Option<()> {
        let [a, b, c, d] = ports.to_ne_bytes();
        let selector = Selector::udp(u16::from_be_bytes([a, b]), u16::from_be_bytes([c, d]));
        let Target::Circuit { port } = self.flows.look_up(addresses.to_ne_bytes(), selector)? else {
            return None;
        };
        let circuits = Finder::new(self.ports.get(usize::from(port))?);
        self.flow = KnownFlow { addresses, ports: ports.into(), port, circuits };
        Some(())
    }
}

#[cold]
#[inline(never)]
fn has_good_udp_checksum(packet: &[u8]) -> bool {
    ip::parse_v4(packet).is_some_and(|packet| udp::payload_len(&packet).is_some())
}

impl<const TAGGED: bool> Shortcut for InUdp<'_, TAGGED> {
    const IS_VIA: bool = true;

    #[inline(always)]
    fn find(&mut self, frame: Arrived, kind: Option<Kind>) -> Option<Found> {
        /// The longest address, and something after it.
        const SHORTEST: usize = 5;
        let ip_at = HEADER_LEN + tag_len(TAGGED);
        let offset = ip_at + ip::V4_HEADER_LEN + udp::HEADER_LEN;
        let packet = payload_of::<TAGGED>(frame.head, self.vlan, ethernet::TYPE_IPV4)?;
        let datagram = udp::parse_plain_v4(packet.first_chunk()?, frame.len - ip_at)?;
        let (addresses, ports) = (u64::from_ne_bytes(datagram.addresses), u32::from_ne_bytes(datagram.ports));
        if addresses != self.flow.addresses || u64::from(ports) != self.flow.ports {
            self.learn(addresses, ports)?;
        }
        let len = datagram.payload_len;
        if len < SHORTEST
            || datagram.has_checksum && !has_good_udp_checksum(frame.room.get(ip_at..frame.len)?)
        {
            return None;
        }
        let route = self.flow.circuits.find(kind, &frame.head[offset..offset + SHORTEST])?;
        Some(Found { route, offset, len })
    }

    #[inline(always)]
    fn via_port(&self) -> u16 {
        self.flow.port
    }
}
