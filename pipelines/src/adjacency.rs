//! Adjacencies: what is needed to send a packet to one next hop, namely its outer headers and its port.
//!
//! A [`TunnelAdjacency`] is a tunnel's current path, and a [`PortAdjacency`] is the way out of a customer
//! port. Slots refer to adjacencies and hold no outer headers themselves. So a new next hop or route replaces
//! a few adjacencies, however many pseudowires use them. Each worker has its own copy of all adjacencies.

use fwd_core::hint::cold_path;
use fwd_core::model::{Carrier, Gateway, Link, MacAddr, Model, Path, Port, PortId, Tunnel, Via};
use fwd_core::wire::ethernet::{HEADER_LEN, MIN_FRAME_LEN, TAG_LEN};
use fwd_core::wire::mpls::LabelEntry;
use fwd_core::wire::{gre, ip, udp};
use fwd_core::{DropReason, Frame};

use crate::header::Header;
use crate::tables::SharedTables;

/// A tunnel's current path, as the pseudowires with one `ttl` use it.
#[derive(Debug)]
pub(crate) struct TunnelAdjacency {
    /// Everything from the Ethernet header to the last tunnel label, for each value of EXP.
    headers: [Header; 8],
    pub(crate) port: PortId,
    /// The most octets that may follow those headers.
    pub(crate) max_len: u16,
    /// Whether the next hop's MAC address is known. Nothing can be sent without it.
    pub(crate) is_resolved: bool,
    /// This is `max_len` while the next hop is resolved, and 0 otherwise, so that one comparison checks both.
    pub(crate) sendable_len: usize,
}

impl TunnelAdjacency {
    /// Builds the adjacency of `tunnel` over the first of `paths` whose next hop is resolved. If none is, the
    /// adjacency is unresolved.
    pub(crate) fn new(tables: &SharedTables, tunnel: &Tunnel, paths: &[Path], ttl: u8) -> Self {
        let mac_of = |path: &Path| if let Gateway::Mac(mac) = path.gateway { Some(mac) } else { None };
        let path = paths.iter().find(|path| mac_of(path).is_some()).or(paths.first());
        let (port, labels) = path.map_or((tunnel.home_port, &[][..]), |path| (path.port, &path.labels));
        let settings = &tables.model().ports[port];

        let above_ethernet: [_; 8] = std::array::from_fn(|exp| tunnel_header(tunnel, labels, exp as u8, ttl));
        let mtu = if tunnel.is_routed() { tunnel.mtu.min(settings.mtu) } else { tunnel.mtu };
        let mut adjacency = Self {
            max_len: mtu.saturating_sub(above_ethernet[0].len() as u16),
            headers: above_ethernet
                .map(|header| header.within_ethernet(tables.port_facts(port).mac, settings.vlan)),
            port,
            is_resolved: false,
            sendable_len: 0,
        };
        adjacency.set_next_hop(path.and_then(mac_of));
        adjacency
    }

    pub(crate) fn set_next_hop(&mut self, mac: Option<MacAddr>) {
        (self.is_resolved, self.sendable_len) = (mac.is_some(), mac.map_or(0, |_| self.max_len.into()));
        self.headers.iter_mut().for_each(|header| header.set_destination(mac.unwrap_or_default()));
    }

    /// Puts the tunnel's headers in front of `packet`, and pads it to the shortest Ethernet frame. A
    /// `source_port` replaces that of the tunnel's UDP header.
    #[inline(always)]
    pub(crate) fn rewrite(
        &self,
        packet: &mut Frame,
        exp: u8,
        source_port: Option<u16>,
    ) -> Result<(), DropReason> {
        self.headers[usize::from(exp) % 8].push(packet, source_port)?;
        packet.pad_to::<MIN_FRAME_LEN>()
    }
}

fn tunnel_header(tunnel: &Tunnel, labels: &[u32], exp: u8, ttl: u8) -> Header {
    let entries = labels.iter().rev().map(|&label| LabelEntry::new(label, ttl).with_exp(exp));
    let header = entries.fold(Header::empty(), |header, entry| header.within(&entry.to_bytes()));
    match tunnel.ends.zip(tunnel.kind.format().after_ip()) {
        Some((ends, (protocol, after_ip))) => {
            header.within(&after_ip).within_ip(ends, protocol, ip::dscp_of_exp(exp), ttl)
        }
        None => header,
    }
}

/// How a port's own frames become frames of the device that transmits them.
#[derive(Debug)]
pub(crate) struct PortAdjacency {
    /// The Ethernet, IP, and UDP or GRE headers that carry a subport's frames on its parent.
    subport_header: Header,
    is_subport: bool,
    link: Link,
    /// The longest frame that the port takes, not counting a subport's outer headers.
    max_frame_len: usize,
    /// This is 0 while the MAC address of a subport's customer is unknown, and `max_frame_len` otherwise.
    sendable_len: usize,
    /// The port whose device transmits the frames.
    pub(crate) device: PortId,
    /// The VLAN of the port's own traffic. Frames from Linux get this tag.
    pub(crate) vlan: Option<u16>,
}

impl PortAdjacency {
    pub(crate) fn new(tables: &SharedTables, id: PortId) -> Self {
        let (model, port) = (tables.model(), &tables.model().ports[id]);
        let mut adjacency = Self {
            subport_header: Header::empty(),
            is_subport: port.via().is_some(),
            sendable_len: 0,
            link: port.link,
            max_frame_len: max_port_frame_len(port).into(),
            device: model.device_of(id),
            vlan: port.vlan,
        };
        if let Some(via) = port.via() {
            let (parent, header) = (&model.ports[via.parent()], subport_header(via));
            adjacency.max_frame_len =
                adjacency.max_frame_len.min(usize::from(parent.mtu).saturating_sub(header.len()));
            adjacency.subport_header =
                header.within_ethernet(tables.port_facts(via.parent()).mac, parent.vlan);
        }
        adjacency.set_next_hop(port.via().and_then(|via| via.remote_mac));
        adjacency
    }

    pub(crate) fn set_next_hop(&mut self, mac: Option<MacAddr>) {
        let is_resolved = mac.is_some() || !self.is_subport;
        self.sendable_len = if is_resolved { self.max_frame_len } else { 0 };
        if self.is_subport {
            self.subport_header.set_destination(mac.unwrap_or_default());
        }
    }

    /// Makes a frame of the port ready for its device. Returns the length that the port's counters give it,
    /// which leaves out a subport's outer headers.
    #[inline(always)]
    pub(crate) fn rewrite(&self, frame: &mut Frame) -> Result<usize, DropReason> {
        let len = frame.len();
        if len > self.sendable_len {
            cold_path();
            return Err(if len > self.max_frame_len { DropReason::Mtu } else { DropReason::NoNextHop });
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
    Header::empty().within(&transport).within_ip(via.ends, protocol, 0, TTL)
}
