//! A pseudowire: its circuit, its labels, its packet format and its contract.

use std::net::Ipv4Addr;
use std::time::Duration;

use super::{Encap, Endpoints, IpEncap, Tunnel};
use crate::payload::PwType;

#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Pseudowire {
    pub name: String,
    pub pw_type: PwType,
    /// Index into [`Config::ports`](super::Config::ports).
    pub port: usize,
    /// Index into [`Config::tunnels`](super::Config::tunnels).
    pub tunnel: usize,
    pub circuit: CircuitId,
    pub binding: Binding,
    pub mtu: u16,
    /// On L2TPv3: whether the default sublayer is present.
    pub control_word: bool,
    pub dialect: Dialect,
    pub inner_ip: Option<Endpoints>,
    pub length_counts: LengthCounts,
    pub sequencing: Sequencing,
    pub resync_after: u16,
    pub unexpected_sequence: UnexpectedSequence,
    pub fragmentation: bool,
    pub flow_label: bool,
    pub ttl: u8,
    pub pw_ttl: u8,
    pub qos: Qos,
    pub max_cells: u16,
    pub cell_timeout: Duration,
    pub police: Option<Contract>,
    pub congestion: Option<Congestion>,
    /// Whether RFC 6478 status messages are sent and heeded.
    pub status: bool,
    pub bfd: Option<Bfd>,
    /// The VLAN id to write into the frames sent. Only a far PE's signalling sets it.
    pub requested_vlan: Option<u16>,
}

impl Pseudowire {
    /// As for [a port](super::Port::is_vacant).
    pub fn is_vacant(&self) -> bool {
        self.name.is_empty()
    }

    /// The type whose packets this one's look like.
    pub fn layout(&self) -> PwType {
        self.pw_type.spec().in_drafts.filter(|_| self.dialect != Dialect::Rfc).unwrap_or(self.pw_type)
    }

    /// Octets that `tunnel` and this pseudowire put between the Ethernet header and the payload.
    pub fn overhead(&self, tunnel: &Tunnel) -> usize {
        let outer = match tunnel.encap {
            Encap::Mpls => 0,
            Encap::Ip(IpEncap::MplsIp | IpEncap::L2tp, ends) => ends.header_len(),
            Encap::Ip(IpEncap::MplsGre, ends) => ends.header_len() + 4,
            Encap::Ip(IpEncap::MplsUdp, ends) => ends.header_len() + 8,
            Encap::Ip(IpEncap::L2tpUdp, ends) => ends.header_len() + 12,
        };
        let demultiplexer = match &self.binding {
            Binding::Labels { .. } | Binding::Signalled { .. } => {
                4 * (tunnel.labels.len() + 1 + usize::from(self.flow_label))
            }
            Binding::L2tp(session) => 4 + session.remote_cookie.len(),
        };
        outer
            + demultiplexer
            + self.inner_ip.map_or(0, Endpoints::header_len)
            + 4 * usize::from(self.control_word)
    }
}

/// The part of a port that a pseudowire carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum CircuitId {
    WholePort,
    Dlci(u32),
    Vlan(u16),
    QinQ { outer: u16, inner: u16 },
    Vp(u16),
    Vc { vpi: u16, vci: u16 },
}

/// How a pseudowire's packets are told from others in the tunnel.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Binding {
    Labels {
        in_label: u32,
        out_label: u32,
    },
    /// LDP gives the labels.
    Signalled {
        peer: Ipv4Addr,
        pw_id: u32,
    },
    L2tp(L2tpSession),
}

/// The local values are expected on arrival, and the remote ones sent. A cookie has 0, 4 or 8 octets.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct L2tpSession {
    pub local_session: u32,
    pub remote_session: u32,
    pub local_cookie: Vec<u8>,
    pub remote_cookie: Vec<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dialect {
    Rfc,
    Martini01,
    Kamapabhava01,
}

/// What the control word's Length counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LengthCounts {
    /// Payload and control word (RFC 4385).
    Packet,
    /// The payload alone (RFC 4619 §7.3).
    Payload,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sequencing {
    Off,
    On,
    /// Only fragments are numbered, from 1 in each frame (draft-kamapabhava §6.3.1).
    Fragments,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum UnexpectedSequence {
    Deliver,
    Fault,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Qos {
    /// EXP by 802.1Q priority. Without `exp_from_priority` all eight are `exp`.
    pub exp: [u8; 8],
    /// EXP of a frame with DE, CLP or DEI set. `None` leaves it to `exp`.
    pub exp_de: Option<u8>,
    /// EXP of an untagged frame, and of every payload but Ethernet.
    pub exp_untagged: u8,
}

/// Rates in bits per second, bursts in bits, all of payload.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Contract {
    pub cir: u64,
    pub bc: u64,
    pub eir: u64,
    pub be: u64,
}

/// Losses are shares of the packets sent, above 0 and below 1.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Congestion {
    pub notify_loss: Option<f64>,
    pub halt_loss: Option<f64>,
    pub restart_after: Option<Duration>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Bfd {
    pub interval: Duration,
    pub multiplier: u8,
}
