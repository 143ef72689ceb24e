//! A pseudowire as one end of a cross-connect: its tunnel, its labels, its packet format and its OAM.

use std::net::Ipv4Addr;
use std::time::Duration;

use super::address::Endpoints;
use super::id::{DirectionId, TunnelId};

/// A pseudowire that ends at this PE, or one segment of a pseudowire that this PE stitches.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Pw {
    /// The direction of its cross-connect that takes the packets received on this pseudowire.
    pub inbound: DirectionId,
    pub tunnel: TunnelId,
    pub demux: Demux,
    /// The pseudowire type as LDP and LSP ping name it (RFC 4446 §3.2).
    pub type_code: u16,
    pub format: PwFormat,
    /// This many late packets in a row mean that the sender has restarted its numbering. 0 turns that off.
    pub resync_after: u16,
    pub unexpected_sequence: UnexpectedSequence,
    /// The TTL of the tunnel's labels or IP header.
    pub ttl: u8,
    /// The TTL of the pseudowire label.
    pub pw_ttl: u8,
    pub qos: Qos,
    /// The longest time that a cell waits for others to fill its packet.
    pub cell_timeout: Duration,
    pub congestion: Option<Congestion>,
    /// Whether status messages (RFC 6478) are sent and acted on.
    pub status: bool,
    pub bfd: Option<Bfd>,
}

/// What a pseudowire's packets look like. LDP may agree on less than is configured, separately for each
/// direction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PwFormat {
    /// Whether packets have a control word, or on L2TPv3 the default sublayer.
    pub control_word: bool,
    pub dialect: Dialect,
    /// The addresses of the IP header that `draft-kamapabhava-01` may put beneath the label.
    pub inner_ip: Option<Endpoints>,
    pub length_counts: LengthCounts,
    pub sequencing: Sequencing,
    pub fragmentation: bool,
    pub flow_label: bool,
    /// The most ATM cells in one packet.
    pub max_cells: u16,
    /// The VLAN id to write into the frames that are sent. Only a far PE's signalling sets it.
    pub requested_vlan: Option<u16>,
}

impl PwFormat {
    /// The format of a pseudowire that sets no option.
    pub(crate) const DEFAULT: Self = Self {
        control_word: true,
        dialect: Dialect::Rfc,
        inner_ip: None,
        length_counts: LengthCounts::Packet,
        sequencing: Sequencing::Off,
        fragmentation: false,
        flow_label: false,
        max_cells: 1,
        requested_vlan: None,
    };
}

/// The pseudowire demultiplexer (RFC 3985 §5.3), which tells one pseudowire's packets from others in a
/// tunnel.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Demux {
    Labels {
        in_label: u32,
        out_label: u32,
    },
    /// LDP exchanges the labels with `peer`.
    Signalled {
        peer: Ipv4Addr,
        pw_id: u32,
    },
    L2tp(L2tpSession),
}

/// A static L2TPv3 session. The PE expects the local values in what arrives, and sends the remote ones. A
/// cookie has 0, 4 or 8 octets.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct L2tpSession {
    pub local_session: u32,
    pub remote_session: u32,
    pub local_cookie: Vec<u8>,
    pub remote_cookie: Vec<u8>,
}

/// The specification that a pseudowire's packets follow: the RFCs, or one of the drafts before them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dialect {
    Rfc,
    Martini01,
    Kamapabhava01,
}

/// What the Length field of the control word counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LengthCounts {
    /// It counts the payload and the control word (RFC 4385 §3).
    Packet,
    /// It counts the payload alone (RFC 4619 §7.3).
    Payload,
}

/// Which packets carry a sequence number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sequencing {
    Off,
    On,
    /// Only fragments are numbered, from 1 in each frame (draft-kamapabhava-01 §6.3.1).
    Fragments,
}

/// What happens when a numbered packet arrives although sequencing is off.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum UnexpectedSequence {
    Deliver,
    /// The pseudowire goes down until the operator restarts it (RFC 4385 §4.2).
    Fault,
}

/// How the EXP bits of a pseudowire's packets are chosen.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Qos {
    /// The EXP for each 802.1Q priority. Without `exp_from_priority`, all eight are the same.
    pub exp: [u8; 8],
    /// The EXP of a frame with DE, CLP or DEI set. With `None`, that bit does not affect the EXP.
    pub exp_de: Option<u8>,
    /// The EXP of an untagged Ethernet frame, and of every other payload.
    pub exp_untagged: u8,
}

/// How a pseudowire reacts to loss in the core. Each threshold is a share of the packets sent, above 0 and
/// below 1.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Congestion {
    /// Above this loss, frames are marked with FECN and BECN.
    pub notify_loss: Option<f64>,
    /// Above this loss for three seconds, the pseudowire halts.
    pub halt_loss: Option<f64>,
    /// A halt ends after this time. With `None`, only the operator ends it.
    pub restart_after: Option<Duration>,
}

/// The settings of a BFD session over the pseudowire's associated channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Bfd {
    pub interval: Duration,
    pub multiplier: u8,
}
