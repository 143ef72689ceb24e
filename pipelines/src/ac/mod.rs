//! The two halves of an attachment circuit: receiving frames from a customer, and transmitting frames to one.
//!
//! Both are generic over the payload type, whose rules are in `fwd_core::payload`. Between them and the other
//! end of the cross-connect, a packet is a bare payload with marks.

mod aal5;
mod receive;
mod transmit;

pub(crate) use self::aal5::CellAssembler;
pub(crate) use self::receive::AcRx;
pub(crate) use self::transmit::AcTx;
