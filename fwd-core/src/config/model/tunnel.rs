//! A tunnel to another PE.

use std::net::{IpAddr, Ipv4Addr};

use super::Endpoints;
use crate::wire::ethernet::MacAddr;

#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Tunnel {
    pub name: String,
    /// Index into [`Config::ports`](super::Config::ports). A routed tunnel may leave by any core port, and counts its
    /// control traffic on this one.
    pub port: usize,
    pub next_hop: NextHop,
    /// The most octets after the Ethernet header and its tags. A routed tunnel's port may take fewer.
    pub mtu: u16,
    /// Outermost first.
    pub labels: Vec<u32>,
    pub encap: Encap,
    /// The far PE's LDP router id.
    pub peer: Option<Ipv4Addr>,
}

impl Tunnel {
    pub fn is_routed(&self) -> bool {
        self.next_hop == NextHop::Routed
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NextHop {
    Address(IpAddr),
    Mac(MacAddr),
    /// Port, next hop and label come from Linux's route to the peer, and from LDP.
    Routed,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encap {
    Mpls,
    Ip(IpEncap, Endpoints),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum IpEncap {
    MplsUdp,
    MplsGre,
    MplsIp,
    L2tp,
    L2tpUdp,
}
