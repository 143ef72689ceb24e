//! Quality of service: policing a circuit's contract, choosing EXP, signalling congestion, and shaping a
//! port.

mod exp;
mod feedback;
mod police;
mod shaper;

pub(crate) use self::exp::ExpMap;
pub(crate) use self::feedback::apply_feedback;
pub(crate) use self::police::{charge, police};
pub(crate) use self::shaper::{FrameClass, Shaper};
