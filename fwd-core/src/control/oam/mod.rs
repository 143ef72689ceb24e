//! Operations, administration and maintenance (OAM): finding faults, and passing them on.
//!
//! [`Oam`] collects the defects of every endpoint from links, LMI, BFD, status messages and LDP. For each
//! cross-connect it then decides which directions forward, and what each end is told about the other
//! (RFC 6310, and RFC 6073 §10 for stitching). `defects` holds the table of what each fault does.

mod bfd;
mod damping;
mod defects;
mod events;
mod lmi;
mod machine;
mod oper_state;
mod ping;
mod record;
mod status;
#[cfg(test)]
mod tests;
mod timers;
mod view;
mod walks;

pub use self::defects::{Fault, Reason};
pub use self::events::{ControlError, OamAction, Routing};
pub use self::machine::{Oam, PreparedReload};
pub use self::ping::{PingError, PingId};
pub use self::record::{LabelHolder, OamRecord, OamUpdate};
pub use self::view::{CrossConnectView, EndView, LmiCounters, LmiLink, LmiView, PeerPvc, PvcView};
