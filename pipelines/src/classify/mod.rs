//! Classification: finds the slot of each received frame, and ends the frames that have none.
//!
//! Afterwards each remaining packet has a handle, and is narrowed to the part that its receiving half works
//! on: a circuit's frame, or a pseudowire's packet from its label on. Classification changes no octet of a
//! packet.
//!
//! `fast` goes first, with a pass over the whole vector for each common kind of frame. It only ever finds
//! handles. Each frame that it leaves is then read by `generic`, which knows every kind of frame, and which
//! alone decides why one is dropped or punted.

mod circuit;
mod cursor;
mod exception;
mod fast;
mod generic;
mod input;
mod l3;
mod stage;

pub(crate) use self::input::Input;
pub(crate) use self::stage::Classification;
