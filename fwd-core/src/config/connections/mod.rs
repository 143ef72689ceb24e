//! Reads the `connections` list, in which each item joins two ends of the same kind on this PE.
//!
//! `item` reads one item, and finds out from its ends `a` and `b` which kind it is. `switching` then reads a
//! pair of circuits, and `stitching` reads a pair of pseudowire segments. The keys that an item of
//! `pseudowires` also has are read by `cross_connect`.

mod draft;
mod item;
mod stitching;
mod switching;

pub(super) use self::item::{read, schema};
