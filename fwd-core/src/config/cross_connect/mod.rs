//! The parts of the reader that `pseudowires` and `connections` share.
//!
//! An item of either list describes a cross-connect, whose two ends are each a circuit or a pseudowire. An
//! item of `pseudowires` gives the keys of both ends in its own mapping, and an item of `connections` has a
//! mapping for each end. The functions here therefore take the section that holds an end's keys, and where
//! they also need `mtu` or `count`, the section of the whole item.

pub(super) mod circuit;
pub(super) mod count;
pub(super) mod demux;
pub(super) mod payload;
pub(super) mod police;
pub(super) mod sizes;
pub(super) mod usage;
