//! Quality of service: policing a circuit's contract, choosing EXP, signalling congestion, and shaping a
//! port.

mod exp;
mod police;
mod shaper;

pub(crate) use self::exp::ExpMap;
pub(crate) use self::police::{add_marks, police};
pub(crate) use self::shaper::{FrameClass, Shaper};
