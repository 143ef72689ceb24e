//! Finds the handles of the common kinds of frames, in passes over a whole vector.
//!
//! The frames are sorted by their EtherType without a branch, and each kind has passes of its own. So mixed
//! traffic costs about as much as uniform traffic. A frame that fails any check is left as it was, for the
//! generic classifier.

mod ipv4;
mod labels;
mod passes;
mod subports;
mod tunnels;

pub(super) use self::passes::classify;
