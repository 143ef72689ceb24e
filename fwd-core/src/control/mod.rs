//! The control plane's protocols, as state machines without I/O or a clock.
//!
//! The caller passes in each event together with the time since the PE started, and takes out actions and the
//! next deadline. [`oam`] decides whether each cross-connect is up, and [`ldp`] exchanges labels with peers.

pub mod ldp;
pub mod oam;
mod signalling;
mod stable_hash;

pub use self::oam::{
    ControlError, LmiCounters, LmiLink, LmiView, PeerPvc, PingError, PingId, PvcView, Reason, Routing,
};
pub use self::signalling::Signalling;
#[allow(deprecated)]
pub use crate::compat::{Action, Blueprint, Gates, PwView, Supervisor};
pub use crate::wire::bfd::BfdState;
pub use crate::wire::lsp_ping::{PwIdentity, ReturnCode};
pub use crate::wire::pw_status::PwStatus;
