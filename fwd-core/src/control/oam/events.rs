//! The values that go into the OAM, and the actions that come out of it.

use std::time::Duration;

use super::defects::Fault;
use super::ping::PingId;
use crate::DropReason;
use crate::model::{PortId, PwId, XcId};
use crate::wire::atm::CELL_LEN;
use crate::wire::lsp_ping::ReturnCode;
use crate::wire::pw_status::PwStatus;

/// Something that the caller must do. Messages are to be sent whether or not their cross-connect forwards.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum OamAction {
    /// Sends an LMI frame, which includes its Q.922 address.
    SendLmi {
        port: PortId,
        frame: Vec<u8>,
    },
    /// Sends an ATM OAM cell, which includes its HEC.
    SendCell {
        port: PortId,
        cell: [u8; CELL_LEN],
    },
    /// Sends a message on a pseudowire's associated channel.
    ///
    /// `message` starts with the channel header, which takes the place of the control word or the L2TPv3
    /// sublayer. If the pseudowire has no control word, the caller puts a GAL before it. With `pw_ttl_one`,
    /// the pseudowire label has a TTL of 1, so that the message ends at the next PE even if that one
    /// stitches.
    SendChannel {
        pw: PwId,
        message: Vec<u8>,
        pw_ttl_one: bool,
    },
    /// Opens or closes the directions of a cross-connect. `forwards` is for the direction from `a`, and then
    /// for the direction from `b`.
    SetForwarding {
        xc: XcId,
        forwards: [bool; 2],
    },
    /// Reports that a cross-connect is now up (`None`), or down because of another fault than before.
    StateChanged {
        xc: XcId,
        fault: Option<Fault>,
    },
    BfdChanged {
        pw: PwId,
        is_up: bool,
    },
    /// Reports a new status word for a pseudowire, which the caller passes to LDP if LDP signals it.
    LocalStatusChanged {
        pw: PwId,
        status: PwStatus,
    },
    PingReply {
        id: PingId,
        round_trip: Duration,
        code: ReturnCode,
    },
    PingTimeout {
        id: PingId,
    },
}

/// How much of a routed tunnel's path is known.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Routing {
    /// Linux has no route to the peer through a core port.
    NoRoute,
    /// There is a route, but its next hop has given no label for the peer.
    NoLabel,
    /// The tunnel leaves by the port with this index.
    Through(usize),
}

/// Why a control message was dropped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ControlError {
    #[error("malformed: {0}")]
    Malformed(&'static str),
    /// The message is well formed, but it is for a protocol or session that does not run here.
    #[error("unexpected: {0}")]
    Unexpected(&'static str),
}

impl ControlError {
    pub const fn drop_reason(self) -> DropReason {
        match self {
            Self::Malformed(_) => DropReason::Malformed,
            Self::Unexpected(_) => DropReason::NotForUs,
        }
    }
}
