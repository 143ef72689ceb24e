//! A tunnel to another PE, and the paths that it takes.

use std::net::{IpAddr, Ipv4Addr};

use super::address::{Endpoints, MacAddr};
use super::id::PortId;

/// The most labels that a path may push.
pub(crate) const MAX_TUNNEL_LABELS: usize = 8;

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tunnel {
    pub name: String,
    pub kind: TunnelType,
    /// The addresses of the outer IP header. Every kind of tunnel but plain MPLS has them.
    pub ends: Option<Endpoints>,
    /// The paths that the configuration gives. A routed tunnel has none: it follows Linux's route to `peer`.
    pub paths: Vec<Path>,
    /// The core port that the tunnel's packets are expected on, and that its control messages are counted
    /// on. Packets that arrive on another core port are accepted too.
    pub home_port: PortId,
    /// The most octets after the Ethernet header and its tags. The port of a path may allow fewer.
    pub mtu: u16,
    /// The LDP router id of the far PE.
    pub peer: Option<Ipv4Addr>,
}

impl Tunnel {
    /// Returns whether the tunnel gets its path from Linux's routes and its label from LDP.
    pub fn is_routed(&self) -> bool {
        self.paths.is_empty()
    }
}

/// How a tunnel carries packets across the core. `wire::tunnel` has the headers of each.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum TunnelType {
    Mpls,
    MplsUdp,
    MplsGre,
    MplsIp,
    L2tp,
    L2tpUdp,
}

/// One way out of this PE towards a tunnel's far end.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Path {
    pub port: PortId,
    pub gateway: Gateway,
    /// The labels to push above the pseudowire's own, outermost first.
    pub labels: Vec<u32>,
}

impl Path {
    pub fn new(port: PortId, gateway: Gateway, labels: Vec<u32>) -> Self {
        Self { port, gateway, labels }
    }
}

/// The next hop of a path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Gateway {
    /// Linux resolves this address with ARP or neighbour discovery.
    Address(IpAddr),
    Mac(MacAddr),
}
