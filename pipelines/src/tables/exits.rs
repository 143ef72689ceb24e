//! The ways out of the PE: into a tunnel, or on to a port. Pseudowires share them, so that a new
//! next hop changes a few headers and no pseudowire.

use fwd_core::config::{Carrier, Config, Encap, IpEncap, Link, NextHop, Port, Tunnel, Via};
use fwd_core::wire::ethernet::{self, MIN_FRAME_LEN, MacAddr};
use fwd_core::wire::mpls::LabelEntry;
use fwd_core::wire::{gre, ip, l2tp, udp};
use fwd_core::{DropReason, Frame};

use super::header::UdpHeaders;
use super::{Header, Plan};
use crate::PortFacts;
use crate::sizing::{NATIVE_HEADER, longest_ethernet_frame};

/// What has a next hop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Neighbour {
    OfTunnel(usize),
    /// The customer's end of a `via` port.
    OfPort(usize),
}

/// A tunnel as the pseudowires with one `ttl` use it.
#[derive(Debug)]
pub(crate) struct Path {
    pub(crate) by_exp: [Header; 8],
    /// For the express lane: the same headers, each at the end of its block.
    pub(crate) short_by_exp: ShortHeaders,
    /// Their length, or 0 unless they are complete as they stand, and fit.
    pub(crate) short_len: u8,
    tunnel: usize,
    pub(crate) port: u16,
    /// How many more octets it takes than its tunnel's worst route, which is what slots reckon with.
    pub(crate) extra_room: u16,
    pub(crate) is_resolved: bool,
}

#[derive(Debug, Default)]
#[repr(align(32))]
pub(crate) struct ShortHeaders(pub(crate) [[u8; 32]; 8]);

#[derive(Debug)]
pub(crate) struct Exit {
    via: Option<Header>,
    is_resolved: bool,
    /// Whether the port's own frames are Ethernet. Its device's are then too, as a `via` port's always are.
    has_ethernet_frames: bool,
    longest_frame: usize,
    /// The port whose device sends this one's frames.
    pub(crate) device: u16,
    pub(crate) vlan: Option<u16>,
    /// For the express lane, if this is a `via` port that it can serve.
    pub(crate) in_udp: UdpHeaders,
}

impl Exit {
    /// Makes a frame of the port into one for its device. Returns its length as the port's own.
    #[inline(always)]
    pub(crate) fn wrap(&self, frame: &mut Frame) -> Result<usize, DropReason> {
        let len = frame.len();
        if len > self.longest_frame {
            return Err(DropReason::Mtu);
        }
        if let Some(header) = &self.via {
            if !self.is_resolved {
                return Err(DropReason::NoNextHop);
            }
            header.push(frame, None)?;
        }
        if self.has_ethernet_frames || self.via.is_some() {
            frame.pad_to::<MIN_FRAME_LEN>()?;
        }
        Ok(if self.via.is_some() { len } else { frame.len() })
    }
}

#[derive(Debug)]
pub(crate) struct Exits {
    pub(crate) paths: Vec<Path>,
    pub(crate) ports: Box<[Exit]>,
}

impl Exits {
    pub(crate) fn new(config: &Config, facts: &[PortFacts], plan: &Plan) -> Self {
        let ports =
            config.ports.iter().enumerate().map(|(index, port)| exit(config, facts, index, port)).collect();
        let path =
            |&(index, ttl): &(usize, u8)| Path::new(config, facts, (index, &config.tunnels[index]), ttl);
        Self { paths: plan.paths.iter().map(path).collect(), ports }
    }

    /// The port whose device sends the frames of `port`.
    #[inline(always)]
    pub(crate) fn device(&self, port: u16) -> u16 {
        self.ports[usize::from(port)].device
    }

    pub(crate) fn set_next_hop(&mut self, of: Neighbour, mac: Option<MacAddr>) {
        match of {
            Neighbour::OfTunnel(tunnel) => {
                self.paths
                    .iter_mut()
                    .filter(|path| path.tunnel == tunnel)
                    .for_each(|path| path.set_next_hop(mac));
            }
            Neighbour::OfPort(port) => self.ports[port].set_next_hop(mac),
        }
    }
}

impl Path {
    pub(crate) fn new(
        config: &Config,
        facts: &[PortFacts],
        (index, tunnel): (usize, &Tunnel),
        ttl: u8,
    ) -> Self {
        let by_exp = std::array::from_fn(|exp| {
            tunnel_header(tunnel, exp as u8, ttl)
                .within_ethernet(facts[tunnel.port].mac, config.ports[tunnel.port].vlan)
        });
        let mut path = Self {
            by_exp,
            short_by_exp: ShortHeaders::default(),
            short_len: 0,
            tunnel: index,
            port: tunnel.port as u16,
            extra_room: 0,
            is_resolved: false,
        };
        if let NextHop::Mac(mac) = tunnel.next_hop {
            path.set_next_hop(Some(mac));
        }
        path
    }

    fn set_next_hop(&mut self, mac: Option<MacAddr>) {
        self.is_resolved = mac.is_some();
        self.by_exp.iter_mut().for_each(|header| header.set_destination(mac.unwrap_or_default()));
        self.short_by_exp.0 = self.by_exp.each_ref().map(|header| *header.tail());
        // An IP header, which would have to be finished, does not fit.
        let len = self.by_exp[0].len();
        self.short_len = if self.is_resolved && len <= self.short_by_exp.0[0].len() { len as u8 } else { 0 };
    }
}

impl Exit {
    fn set_next_hop(&mut self, mac: Option<MacAddr>) {
        self.is_resolved = mac.is_some();
        self.via.iter_mut().for_each(|header| header.set_destination(mac.unwrap_or_default()));
        self.in_udp = self.express_headers().unwrap_or(UdpHeaders::NONE);
    }

    fn express_headers(&self) -> Option<UdpHeaders> {
        let header = self.via.as_ref().filter(|_| self.is_resolved && !self.has_ethernet_frames)?;
        header.as_udp_v4(self.longest_frame.saturating_sub(NATIVE_HEADER).min(u16::MAX.into()) as u16)
    }
}

fn exit(config: &Config, facts: &[PortFacts], index: usize, port: &Port) -> Exit {
    let is_ethernet = port.link == Link::Ethernet;
    let longest_frame = if is_ethernet { longest_ethernet_frame(port) } else { usize::MAX };
    let mut exit = Exit {
        via: None,
        is_resolved: true,
        has_ethernet_frames: is_ethernet,
        longest_frame,
        device: index as u16,
        vlan: port.vlan,
        in_udp: UdpHeaders::NONE,
    };
    if let Some(via) = port.via() {
        let (device, header) = (&config.ports[via.port], via_header(via));
        exit.longest_frame = longest_frame.min(usize::from(device.mtu).saturating_sub(header.len()));
        exit.via = Some(header.within_ethernet(facts[via.port].mac, device.vlan));
        exit.device = via.port as u16;
        exit.set_next_hop(via.remote_mac);
    }
    exit
}

/// The octets before a `via` port's own frame.
pub(crate) fn via_overhead(config: &Config, via: &Via) -> usize {
    via_header(via).within_ethernet(MacAddr::default(), config.ports[via.port].vlan).len()
}

fn via_header(via: &Via) -> Header {
    const TTL: u8 = 64;
    let (protocol, transport) = match via.carrier {
        Carrier::Udp { local_port, remote_port } => {
            (ip::UDP, udp::template(local_port, remote_port).to_vec())
        }
        Carrier::Gre { key } => (ip::GRE, gre::header(gre::FRAME_RELAY, key)),
    };
    Header::empty().within(&transport).within_ip(via.ends, protocol, 0, TTL)
}

fn tunnel_header(tunnel: &Tunnel, exp: u8, ttl: u8) -> Header {
    let entries = tunnel.labels.iter().rev().map(|&label| LabelEntry::new(label, ttl).with_exp(exp));
    let labels = entries.fold(Header::empty(), |header, entry| header.within(&entry.to_bytes()));
    let Encap::Ip(encap, ends) = tunnel.encap else { return labels };
    let (protocol, header) = match encap {
        IpEncap::MplsIp => (ip::MPLS, labels),
        IpEncap::MplsGre => (ip::GRE, labels.within(&gre::header(ethernet::TYPE_MPLS, None))),
        IpEncap::MplsUdp => (ip::UDP, labels.within(&udp::template(0, udp::MPLS_PORT))),
        IpEncap::L2tp => (ip::L2TP, labels),
        IpEncap::L2tpUdp => (
            ip::UDP,
            labels.within(&l2tp::UDP_PREAMBLE).within(&udp::template(udp::L2TP_PORT, udp::L2TP_PORT)),
        ),
    };
    header.within_ip(ends, protocol, ip::dscp_of_exp(exp), ttl)
}
