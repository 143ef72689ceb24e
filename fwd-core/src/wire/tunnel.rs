//! The headers that each type of tunnel puts between the Ethernet header and a pseudowire's own headers.
//!
//! ```text
//! mpls        | labels |                            RFC 3032
//! mpls-ip     | IP | labels |                       RFC 4023 §3
//! mpls-gre    | IP | GRE | labels |                 RFC 4023 §4
//! mpls-udp    | IP | UDP | labels |                 RFC 7510 §3
//! l2tpv3      | IP | session |                      RFC 3931 §4.1.1.1
//! l2tpv3-udp  | IP | UDP | version | session |      RFC 3931 §4.1.2.1
//! ```
//!
//! [`TunnelType::format`] is the only place that knows these. Header templates, classification, receive-side
//! scaling and the checks on MTUs all work from the [`TunnelFormat`] that it returns.

use crate::model::{Endpoints, TunnelType};
use crate::wire::{ethernet, gre, ip, l2tp, udp};

/// The headers of one type of tunnel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TunnelFormat {
    /// What follows the IP header. This is `None` for a tunnel that has no IP header.
    pub transport: Option<Transport>,
    /// Fixed octets that come after the transport's header.
    pub preamble: &'static [u8],
    /// Whether L2TPv3 sessions tell the tunnel's pseudowires apart. If not, MPLS labels do.
    pub has_sessions: bool,
}

/// What follows the IP header of a tunnel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Transport {
    /// The tunnel is an IP protocol of its own, with this number.
    Ip(u8),
    /// The tunnel is in GRE, with this protocol type.
    Gre(u16),
    /// The tunnel is in UDP. Without a fixed `source` port, the sender puts entropy there for the core's load
    /// balancing.
    Udp { source: Option<u16>, destination: u16 },
}

impl TunnelType {
    #[inline(always)]
    pub const fn format(self) -> TunnelFormat {
        const fn with_labels(transport: Option<Transport>) -> TunnelFormat {
            TunnelFormat { transport, preamble: &[], has_sessions: false }
        }
        const fn with_sessions(transport: Transport, preamble: &'static [u8]) -> TunnelFormat {
            TunnelFormat { transport: Some(transport), preamble, has_sessions: true }
        }
        match self {
            Self::Mpls => with_labels(None),
            Self::MplsIp => with_labels(Some(Transport::Ip(ip::MPLS))),
            Self::MplsGre => with_labels(Some(Transport::Gre(ethernet::TYPE_MPLS))),
            Self::MplsUdp => with_labels(Some(Transport::Udp { source: None, destination: udp::MPLS_PORT })),
            Self::L2tp => with_sessions(Transport::Ip(ip::L2TP), &[]),
            Self::L2tpUdp => with_sessions(
                Transport::Udp { source: Some(udp::L2TP_PORT), destination: udp::L2TP_PORT },
                &l2tp::UDP_PREAMBLE,
            ),
        }
    }
}

impl TunnelFormat {
    /// Returns the IP protocol number, and the octets between the IP header and the labels or session.
    /// Lengths and checksums in them are zero. Returns `None` for a tunnel that has no IP header.
    pub fn after_ip(self) -> Option<(u8, Vec<u8>)> {
        let (protocol, header) = match self.transport? {
            Transport::Ip(protocol) => (protocol, Vec::new()),
            Transport::Gre(protocol) => (ip::GRE, gre::header(protocol, None)),
            Transport::Udp { source, destination } => {
                (ip::UDP, udp::template(source.unwrap_or(0), destination).to_vec())
            }
        };
        Some((protocol, [&header, self.preamble].concat()))
    }

    /// Returns the number of octets between the Ethernet header and the labels or session.
    pub(crate) fn header_len(self, ends: Option<Endpoints>) -> usize {
        ends.map_or(0, Endpoints::header_len) + self.after_ip().map_or(0, |(_, octets)| octets.len())
    }
}

impl Endpoints {
    /// Returns the length of an IP header without options between these addresses.
    pub(crate) fn header_len(self) -> usize {
        if self.local.is_ipv4() { ip::V4_HEADER_LEN } else { ip::V6_HEADER_LEN }
    }
}
