//! An item of `tunnels`.

use std::net::{IpAddr, Ipv4Addr};

use crate::model::{self, Endpoints, Gateway, Id, MacAddr, Path, PortId, TunnelType};
use crate::wire::mpls;

#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Tunnel {
    pub name: String,
    /// The index of its port in `Config::ports`. A routed tunnel may leave by any core port, and counts its
    /// control messages on this one.
    pub port: usize,
    pub next_hop: NextHop,
    /// The most octets after the Ethernet header and its tags. The port of a routed tunnel may allow fewer.
    pub mtu: u16,
    /// The labels to push above the pseudowire's own, outermost first.
    pub labels: Vec<u32>,
    pub encap: Encap,
    /// The LDP router id of the far PE.
    pub peer: Option<Ipv4Addr>,
}

impl Tunnel {
    pub fn is_routed(&self) -> bool {
        self.next_hop == NextHop::Routed
    }

    /// Returns how many octets the tunnel's own headers and configured labels take after the Ethernet header.
    pub(crate) fn overhead(&self) -> usize {
        let (kind, ends) = self.encap.to_model();
        kind.format().header_len(ends) + mpls::ENTRY_LEN * self.labels.len()
    }

    pub(super) fn to_model(&self) -> model::Tunnel {
        let gateway = match self.next_hop {
            NextHop::Address(address) => Some(Gateway::Address(address)),
            NextHop::Mac(mac) => Some(Gateway::Mac(mac)),
            NextHop::Routed => None,
        };
        let (port, (kind, ends)) = (PortId::new(self.port), self.encap.to_model());
        model::Tunnel {
            name: self.name.clone(),
            kind,
            ends,
            paths: Vec::from_iter(gateway.map(|gateway| Path::new(port, gateway, self.labels.clone()))),
            home_port: port,
            mtu: self.mtu,
            peer: self.peer,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NextHop {
    Address(IpAddr),
    Mac(MacAddr),
    /// The port and next hop come from Linux's route to the peer, and the label comes from LDP.
    Routed,
}

/// The value of a tunnel's `encap`, with its `source` and `destination` if it has them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encap {
    Mpls,
    Ip(IpEncap, Endpoints),
}

impl Encap {
    /// Returns the type of the tunnel, and the addresses of its outer IP header.
    pub(crate) fn to_model(self) -> (TunnelType, Option<Endpoints>) {
        match self {
            Self::Mpls => (TunnelType::Mpls, None),
            Self::Ip(encap, ends) => (encap.to_model(), Some(ends)),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum IpEncap {
    MplsUdp,
    MplsGre,
    MplsIp,
    L2tp,
    L2tpUdp,
}

impl IpEncap {
    pub(crate) fn to_model(self) -> TunnelType {
        match self {
            Self::MplsUdp => TunnelType::MplsUdp,
            Self::MplsGre => TunnelType::MplsGre,
            Self::MplsIp => TunnelType::MplsIp,
            Self::L2tp => TunnelType::L2tp,
            Self::L2tpUdp => TunnelType::L2tpUdp,
        }
    }
}
