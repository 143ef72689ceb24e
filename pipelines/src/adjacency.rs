//! Adjacencies: what is needed to send a packet to one next hop, namely its outer headers and its port.
//!
//! A [`TunnelAdjacency`] is a tunnel's current path, and a [`PortAdjacency`] is the way out of a customer
//! port. Slots refer to adjacencies and hold no outer headers themselves. So a new next hop or route replaces
//! a few adjacencies, however many pseudowires use them. Each worker has its own copy of all adjacencies.

use fwd_core::hint::cold_path;
use fwd_core::lanes::{Lanes, Word};
use fwd_core::model::{Carrier, Gateway, Id, Link, MacAddr, Model, Path, Port, PortId, Tunnel, Via};
use fwd_core::wire::ethernet::{HEADER_LEN, MIN_FRAME_LEN, TAG_LEN};
use fwd_core::wire::mpls::LabelEntry;
use fwd_core::wire::tunnel::Transport;
use fwd_core::wire::{gre, ip, udp};
use fwd_core::{DropReason, Frame};

use crate::header::{Header, Method};
use crate::tables::{SharedMac, SharedTables};

/// What the fast path must know about an adjacency before it writes a packet.
pub(crate) struct AdjacencyFacts<L> {
    /// The most octets that may follow the headers. It is 0 if the fast path cannot send through the
    /// adjacency.
    pub(crate) max_len: Word<L>,
    /// The index of the port whose device transmits.
    pub(crate) device: Word<L>,
    pub(crate) header_len: Word<L>,
    /// The discriminant of the headers' [`Method`].
    pub(crate) method: Word<L>,
}

impl AdjacencyFacts<u32> {
    /// Returns the facts as two words. `max_len` must be 0 while the next hop is unresolved.
    fn pack(header: &Header, max_len: u16, device: PortId) -> [u32; 2] {
        let max_len = if header.method() == Method::Any { 0 } else { max_len };
        [
            u32::from(max_len) | (device.index() as u32) << 16,
            header.len() as u32 | (header.method() as u32) << 16,
        ]
    }
}

impl<L: Lanes> AdjacencyFacts<L> {
    #[inline(always)]
    pub(crate) fn unpack([first, second]: [Word<L>; 2]) -> Self {
        Self {
            max_len: first & 0xffff,
            device: first >> 16,
            header_len: second & 0xffff,
            method: second >> 16,
        }
    }
}

/// A tunnel's headers, from Ethernet to the last tunnel label, for each value of EXP.
#[derive(Debug)]
pub(crate) struct TunnelHeaders([AlignedHeader; 8]);

/// A header of which the part that is usually copied lies in one cache line.
#[derive(Debug)]
#[repr(align(64))]
struct AlignedHeader(Header);

impl TunnelHeaders {
    pub(crate) const EMPTY: Self = Self([const { AlignedHeader(Header::EMPTY) }; 8]);

    #[inline(always)]
    pub(crate) fn with_exp(&self, exp: u8) -> &Header {
        &self.0[usize::from(exp) % 8].0
    }
}

/// A tunnel's current path, as the pseudowires with one `ttl` use it.
#[derive(Debug)]
#[repr(C)]
pub(crate) struct TunnelAdjacency {
    headers: TunnelHeaders,
    facts: [u32; 2],
    pub(crate) port: PortId,
    /// The most octets that may follow the headers.
    pub(crate) max_len: u16,
    /// Whether the next hop's MAC address is known. Nothing can be sent without it.
    pub(crate) is_resolved: bool,
    /// The MAC address of `port`.
    source: SharedMac,
}

impl TunnelAdjacency {
    /// Builds the adjacency of `tunnel` over the first of `paths` whose next hop is resolved. If none is, the
    /// adjacency is unresolved.
    pub(crate) fn new(tables: &SharedTables, tunnel: &Tunnel, paths: &[Path], ttl: u8) -> Self {
        let mac_of = |path: &Path| if let Gateway::Mac(mac) = path.gateway { Some(mac) } else { None };
        let path = paths.iter().find(|path| mac_of(path).is_some()).or(paths.first());
        let (port, labels) = path.map_or((tunnel.home_port, &[][..]), |path| (path.port, &path.labels));
        let (settings, source) = (&tables.model().ports[port], tables.port_mac(port).clone());

        let above_ethernet: [_; 8] = std::array::from_fn(|exp| tunnel_header(tunnel, labels, exp as u8, ttl));
        let mtu = if tunnel.is_routed() { tunnel.mtu.min(settings.mtu) } else { tunnel.mtu };
        let mut adjacency = Self {
            max_len: mtu.saturating_sub(above_ethernet[0].len() as u16),
            headers: TunnelHeaders(
                above_ethernet
                    .map(|header| AlignedHeader(header.within_ethernet(source.get(), settings.vlan))),
            ),
            port,
            source,
            is_resolved: false,
            facts: [0; 2],
        };
        adjacency.set_next_hop(path.and_then(mac_of));
        adjacency
    }

    /// Writes the port's present MAC address into the headers.
    pub(crate) fn refresh_source(&mut self) {
        let mac = self.source.get();
        self.headers.0.iter_mut().for_each(|header| header.0.set_source(mac));
    }

    pub(crate) fn set_next_hop(&mut self, mac: Option<MacAddr>) {
        self.is_resolved = mac.is_some();
        self.headers.0.iter_mut().for_each(|header| header.0.set_destination(mac.unwrap_or_default()));
        self.facts =
            AdjacencyFacts::pack(self.headers.with_exp(0), mac.map_or(0, |_| self.max_len), self.port);
    }

    #[inline(always)]
    pub(crate) fn for_fast_path(&self) -> (&TunnelHeaders, &[u32; 2]) {
        (&self.headers, &self.facts)
    }

    /// Puts the tunnel's headers in front of `packet`, whose pseudowire has `label`, and pads it to the
    /// shortest Ethernet frame.
    #[inline(always)]
    pub(crate) fn rewrite(&self, packet: &mut Frame, label: LabelEntry) -> Result<(), DropReason> {
        self.headers.with_exp(label.exp()).push(packet, Some(entropy_port(label.label())))?;
        packet.pad_to::<MIN_FRAME_LEN>()
    }
}

/// Returns the UDP source port of the pseudowire with the outgoing `label`. It lies in the range from 49152
/// up.
#[inline(always)]
pub(crate) fn entropy_port(label: u32) -> u16 {
    const DYNAMIC_PORTS: u16 = 0xc000;
    // An odd multiplier gives 16,384 labels in a row as many different ports.
    DYNAMIC_PORTS | label.wrapping_mul(0x2785) as u16
}

fn tunnel_header(tunnel: &Tunnel, labels: &[u32], exp: u8, ttl: u8) -> Header {
    let entries = labels.iter().rev().map(|&label| LabelEntry::new(label, ttl).with_exp(exp));
    let header = entries.fold(Header::EMPTY, |header, entry| header.within(&entry.to_bytes()));
    match tunnel.ends.zip(tunnel.kind.format().after_ip()) {
        Some((ends, (protocol, after_ip))) => {
            let has_entropy =
                matches!(tunnel.kind.format().transport, Some(Transport::Udp { source: None, .. }));
            header
                .within(&after_ip)
                .within_ip(ends, protocol, ip::dscp_of_exp(exp), ttl)
                .with_entropy(has_entropy)
        }
        None => header,
    }
}

/// How a port's own frames become frames of the device that transmits them. The order of the fields keeps
/// what the fast path reads close together.
#[derive(Debug)]
#[repr(C, align(64))]
pub(crate) struct PortAdjacency {
    /// The VLAN of the port's own traffic. Frames from Linux get this tag.
    pub(crate) vlan: Option<u16>,
    /// The Ethernet, IP, and UDP or GRE headers that carry a subport's frames on its parent.
    subport_header: Header,
    facts: [u32; 2],
    is_subport: bool,
    link: Link,
    /// The longest frame that the port takes, not counting a subport's outer headers.
    max_frame_len: u16,
    /// The port whose device transmits the frames.
    pub(crate) device: PortId,
    /// This is false while the MAC address of a subport's customer is unknown.
    is_resolved: bool,
    /// The MAC address of `device`.
    source: SharedMac,
}

impl PortAdjacency {
    pub(crate) fn new(tables: &SharedTables, id: PortId) -> Self {
        let (model, port) = (tables.model(), &tables.model().ports[id]);
        let mut adjacency = Self {
            subport_header: Header::EMPTY,
            is_subport: port.via().is_some(),
            facts: [0; 2],
            link: port.link,
            max_frame_len: max_port_frame_len(port),
            is_resolved: false,
            device: model.device_of(id),
            source: tables.port_mac(model.device_of(id)).clone(),
            vlan: port.vlan,
        };
        if let Some(via) = port.via() {
            let (parent, header) = (&model.ports[via.parent()], subport_header(via));
            adjacency.max_frame_len =
                adjacency.max_frame_len.min(parent.mtu.saturating_sub(header.len() as u16));
            adjacency.subport_header = header.within_ethernet(adjacency.source.get(), parent.vlan);
        }
        adjacency.set_next_hop(port.via().and_then(|via| via.remote_mac));
        adjacency
    }

    /// Writes the present MAC address of a subport's parent into its outer headers.
    pub(crate) fn refresh_source(&mut self) {
        if self.is_subport {
            self.subport_header.set_source(self.source.get());
        }
    }

    pub(crate) fn set_next_hop(&mut self, mac: Option<MacAddr>) {
        self.is_resolved = mac.is_some() || !self.is_subport;
        if self.is_subport {
            self.subport_header.set_destination(mac.unwrap_or_default());
            self.facts = AdjacencyFacts::pack(
                &self.subport_header,
                mac.map_or(0, |_| self.max_frame_len),
                self.device,
            );
        }
    }

    #[inline(always)]
    pub(crate) fn for_fast_path(&self) -> (&Header, &[u32; 2]) {
        (&self.subport_header, &self.facts)
    }

    /// Makes a frame of the port ready for its device. Returns the length that the port's counters give it,
    /// which leaves out a subport's outer headers.
    #[inline(always)]
    pub(crate) fn rewrite(&self, frame: &mut Frame) -> Result<usize, DropReason> {
        let len = frame.len();
        if len > self.max_frame_len.into() || !self.is_resolved {
            cold_path();
            return Err(if len > self.max_frame_len.into() {
                DropReason::Mtu
            } else {
                DropReason::NoNextHop
            });
        }
        if !self.is_subport {
            pad_for_link(frame, self.link)?;
            return Ok(frame.len());
        }
        self.subport_header.push(frame, None)?;
        frame.pad_to::<MIN_FRAME_LEN>()?;
        Ok(len)
    }
}

/// Returns the longest frame that `port` takes, whatever its device.
pub(crate) fn max_port_frame_len(port: &Port) -> u16 {
    if port.link == Link::Ethernet { port.mtu + (HEADER_LEN + 2 * TAG_LEN) as u16 } else { u16::MAX }
}

/// Pads a frame to the shortest length that `link` allows.
#[inline(always)]
pub(crate) fn pad_for_link(frame: &mut Frame, link: Link) -> Result<(), DropReason> {
    if link == Link::Ethernet { frame.pad_to::<MIN_FRAME_LEN>() } else { Ok(()) }
}

/// Returns how many octets come before a subport's own frame on its parent.
pub(crate) fn subport_overhead(model: &Model, via: &Via) -> usize {
    subport_header(via).within_ethernet(MacAddr::default(), model.ports[via.parent()].vlan).len()
}

fn subport_header(via: &Via) -> Header {
    const TTL: u8 = 64;
    let (protocol, transport) = match via.carrier {
        Carrier::Udp { local_port, remote_port } => {
            (ip::UDP, udp::template(local_port, remote_port).to_vec())
        }
        Carrier::Gre { key } => (ip::GRE, gre::header(gre::FRAME_RELAY, key)),
    };
    Header::EMPTY.within(&transport).within_ip(via.ends, protocol, 0, TTL)
}
