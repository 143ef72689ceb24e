//! An LDP speaker for a provider edge (RFC 5036, RFC 8077), without sockets or a clock.
//!
//! Give a [`Speaker`] what arrives, with the time since any fixed start. After each input, carry out
//! [`Speaker::poll_action`], write what [`Speaker::poll_transmit`] has for connections that can take it, hand
//! [`Speaker::poll_event`] to the rest of the PE, and call [`Speaker::handle_timeout`] at [`Speaker::deadline`].

mod allowance;
mod binding;
mod connections;
mod discovery;
mod distribution;
mod from_model;
mod key;
mod labels;
mod learned;
mod negotiation;
mod output;
mod peer;
mod pseudowire;
mod pseudowires;
mod report;
mod session;
mod settings;
mod speaker;
#[cfg(test)]
mod tests;

pub use binding::{PwBinding, PwState, Unbound};
pub use output::{Action, ConnectionId, Event, HelloPath, TunnelLabel};
pub use report::{PeerReport, Role, SessionState};
pub use settings::{ControlWord, DuplicatePwId, PwSettings, Settings, Vccv};
pub use speaker::Speaker;

use crate::wire::pw_status::PwStatus;
