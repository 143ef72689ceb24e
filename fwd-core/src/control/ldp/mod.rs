//! An LDP speaker for a provider edge (RFC 5036), which signals pseudowires (RFC 8077), stitches their
//! segments (RFC 6073) and learns the labels of tunnels. It has no sockets and no clock.
//!
//! The caller passes whatever arrives to a [`Speaker`], with the time since any fixed start. After each input
//! it does four things:
//!
//! 1. It carries out each action from [`Speaker::poll_action`].
//! 2. It writes the PDUs from [`Speaker::poll_transmit`] to the connections that can take them.
//! 3. It passes each event from [`Speaker::poll_event`] to the rest of the PE.
//! 4. It arranges to call [`Speaker::handle_timeout`] at [`Speaker::deadline`].
//!
//! A caller with many peers need not visit them all. [`Speaker::poll_ready_connection`],
//! [`Speaker::take_changed_tunnels`] and [`Speaker::take_changed_peers`] tell it what an input has changed.
//!
//! Inside, `speaker` discovers each `peer` and opens a `session` with it. `distribution` handles the
//! session's messages, and passes those about pseudowires to `pw_messages`. That module records the peer's
//! mappings in `learned`, and finds our `pseudowire` in `pw_table`, which then sends what it owes the peer.
//! `stitching` does that last step for two segments that must be signalled together.

mod binding;
mod distribution;
mod from_model;
mod hello_schedule;
mod key;
mod label_pool;
mod label_record;
mod learned;
mod limits;
mod negotiation;
mod next_hops;
mod output;
mod peer;
mod peer_table;
mod pseudowire;
mod pw_messages;
mod pw_table;
mod report;
mod session;
mod settings;
mod speaker;
mod stitching;
#[cfg(test)]
mod tests;
mod timers;

pub use binding::{PwBinding, PwState, Unbound};
pub use label_record::{LabelOwner, LabelRecord, LabelUpdate, REUSE_DELAY};
pub use output::{Action, ConnectionId, Event, HelloPath, TunnelLabel};
pub use report::{PeerReport, Role, SessionState};
pub use settings::{ControlWord, DuplicatePwId, PwSettings, Settings, Vccv};
pub use speaker::Speaker;
