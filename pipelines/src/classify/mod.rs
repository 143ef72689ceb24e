//! Classification: finds the slot of each received frame, and ends the frames that have none.
//!
//! Afterwards each remaining packet has a handle, and is narrowed to the part that its receive stage works
//! on: a circuit's frame, or a pseudowire's packet from its label on. Classification changes no octet of a
//! packet.
//!
//! A port without an L3 interface carries only its own circuits, and `circuit` finds them. On any other port,
//! the Ethernet header is read first, and `l3` then has one function for each protocol that may follow it.

mod circuit;
mod cursor;
mod exception;
mod l3;
mod stage;
mod subport;

pub(crate) use self::stage::classify;
