//! The shaper, which holds a customer port's output to a line rate.
//!
//! `line` models the line and decides when the next frame may leave. `queue` holds the frames that wait, with
//! a subqueue for each circuit, and decides which one leaves next and which one is dropped when it is full.

mod line;
mod lists;
mod queue;
mod tournament;

pub(crate) use self::line::Shaper;
pub(crate) use self::queue::FrameClass;
