//! Reads the `pseudowires` list, in which each item joins a circuit to a pseudowire.
//!
//! `item` reads one item, and calls the other modules here for their groups of keys. The keys that an item of
//! `connections` also has are read by `cross_connect`.

mod channel;
mod context;
mod format;
mod item;
mod l2tp;
mod traffic;

pub(super) use self::item::{read, schema};
