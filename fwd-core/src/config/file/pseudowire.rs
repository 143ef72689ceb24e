//! An item of `pseudowires`: one circuit, joined to one pseudowire.

use std::time::Duration;

use super::tunnel::Tunnel;
use crate::model::{
    Ac, AcId, Bfd, CircuitId, Congestion, Contract, CrossConnect, Demux, Dialect, Endpoint, Endpoints, Id,
    LengthCounts, PortId, Pw, PwFormat, PwId, PwType, Qos, Sequencing, Side, TunnelId, UnexpectedSequence,
    XcId,
};
use crate::wire::{control_word, l2tp, mpls};

/// The fields have the names of the file's keys. [`Ac`], [`Pw`] and [`PwFormat`] say what each of them means.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Pseudowire {
    pub name: String,
    pub pw_type: PwType,
    /// The index of the customer's port in `Config::ports`.
    pub port: usize,
    /// The index of its tunnel in `Config::tunnels`.
    pub tunnel: usize,
    pub circuit: CircuitId,
    pub binding: Demux,
    pub mtu: u16,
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
    pub status: bool,
    pub bfd: Option<Bfd>,
    /// The file has no key for this, so the reader always leaves it `None`.
    pub requested_vlan: Option<u16>,
}

impl Pseudowire {
    /// Returns the type whose packet format this pseudowire uses. A draft dialect may prescribe another
    /// type's.
    pub fn layout(&self) -> PwType {
        self.pw_type.in_dialect(self.dialect)
    }

    /// Returns how many octets `tunnel` and this pseudowire put between the Ethernet header and the payload.
    pub fn overhead(&self, tunnel: &Tunnel) -> usize {
        let demux = match &self.binding {
            Demux::Labels { .. } | Demux::Signalled { .. } => {
                mpls::ENTRY_LEN * (1 + usize::from(self.flow_label))
            }
            Demux::L2tp(session) => l2tp::SESSION_ID_LEN + session.remote_cookie.len(),
        };
        tunnel.overhead()
            + demux
            + self.inner_ip.map_or(0, Endpoints::header_len)
            + control_word::LEN * usize::from(self.control_word)
    }

    /// Returns its cross-connect, whose two ends have the same index as the cross-connect itself.
    pub(crate) fn cross_connect(&self, xc: XcId) -> CrossConnect {
        CrossConnect {
            name: self.name.clone(),
            pw_type: self.pw_type,
            mtu: self.mtu,
            a: Endpoint::Ac(AcId::new(xc.index())),
            b: Endpoint::Pw(PwId::new(xc.index())),
        }
    }

    pub(crate) fn ac(&self, xc: XcId) -> Ac {
        Ac {
            inbound: xc.from(Side::A),
            port: PortId::new(self.port),
            circuit: self.circuit,
            police: self.police,
        }
    }

    pub(crate) fn pw(&self, xc: XcId) -> Pw {
        Pw {
            inbound: xc.from(Side::B),
            tunnel: TunnelId::new(self.tunnel),
            demux: self.binding.clone(),
            type_code: (self.layout().spec().type_code)(self.circuit),
            format: PwFormat {
                control_word: self.control_word,
                dialect: self.dialect,
                inner_ip: self.inner_ip,
                length_counts: self.length_counts,
                sequencing: self.sequencing,
                fragmentation: self.fragmentation,
                flow_label: self.flow_label,
                max_cells: self.max_cells,
                requested_vlan: self.requested_vlan,
            },
            resync_after: self.resync_after,
            unexpected_sequence: self.unexpected_sequence,
            ttl: self.ttl,
            pw_ttl: self.pw_ttl,
            qos: self.qos,
            cell_timeout: self.cell_timeout,
            congestion: self.congestion,
            status: self.status,
            bfd: self.bfd,
        }
    }
}
