//! What goes into the supervisor, and what comes out.

use std::sync::Arc;
use std::time::Duration;

use super::ping::PingId;
use super::state::{Gates, Reason};
use crate::DropReason;
use crate::wire::atm::CELL_LEN;
use crate::wire::lsp_ping::{PwIdentity, ReturnCode};
use crate::wire::pw_status::PwStatus;

/// Something for the caller to do. `port` and `pw` are indices into the configuration.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Action {
    /// A whole frame, address included.
    SendLmi {
        port: usize,
        frame: Vec<u8>,
    },
    /// `message` starts with the channel header, which on L2TPv3 is the sublayer with its V bit. It takes
    /// the place of the control word; without one, a GAL goes before it. Gates do not apply.
    SendChannel {
        pw: usize,
        message: Vec<u8>,
        pw_ttl_one: bool,
    },
    /// A whole cell, HEC included. Gates do not apply.
    SendCell {
        port: usize,
        cell: [u8; CELL_LEN],
    },
    SetGates {
        pw: usize,
        gates: Gates,
    },
    /// The pseudowire is up (`None`), or down for a new reason.
    StateChanged {
        pw: usize,
        reason: Option<Reason>,
    },
    BfdChanged {
        pw: usize,
        is_up: bool,
    },
    /// For a signalling protocol to pass on.
    LocalStatusChanged {
        pw: usize,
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

/// What a signalling protocol knows of a pseudowire.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Signalling {
    /// With the reason in words.
    Unbound(Arc<str>),
    /// Both labels are known. `bfd` and `ping` are the VCCV checks that both PEs have offered.
    Bound { fec: PwIdentity, bfd: bool, ping: bool },
}

/// How far a routed tunnel has found its way.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Routing {
    NoRoute,
    NoLabel,
    /// It leaves by this port.
    Through(usize),
}

/// Why a control message was dropped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ControlError {
    #[error("malformed: {0}")]
    Malformed(&'static str),
    /// Well formed, but for a protocol or session that does not run here.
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
