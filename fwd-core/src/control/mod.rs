//! State machines. They are given events and the time since start, and return actions and deadlines.

mod bfd;
mod events;
pub mod ldp;
mod lmi;
mod ping;
mod state;
mod status;
mod supervisor;
#[cfg(test)]
mod tests;
mod timers;
mod view;

pub use self::events::{Action, ControlError, Routing, Signalling};
pub use self::ping::{PingError, PingId};
pub use self::state::{Gates, Reason};
pub use self::supervisor::{Blueprint, Supervisor};
pub use self::view::{LmiCounters, LmiLink, LmiView, PeerPvc, PvcView, PwView};
pub use crate::wire::bfd::BfdState;
pub use crate::wire::lsp_ping::{PwIdentity, ReturnCode};
pub use crate::wire::pw_status::PwStatus;
