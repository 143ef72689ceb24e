//! The traffic generator behind `pwfwd traffic` and `pwfwd demo`.
//!
//! A [`MemifClient`] connects to a forwarder's memif ports. A [`Stream`] sends a [`FrameSet`] into one link
//! in a loop, and checks every octet of what comes out of another, and a [`Trial`] times that. The [`soak`]
//! generator does the same for two PEs, while frames are lost on purpose.
//!
//! The generator reads a PE's configuration, but shares none of its packet code, so that a mistake in that
//! code cannot cancel itself out.

mod frame_set;
mod frames;
mod memif;
pub(crate) mod soak;
mod stream;
mod trial;

pub(crate) use frame_set::{FrameSet, Mix};
pub(crate) use frames::{FrameForm, FrameSpec, random_octets};
pub(crate) use memif::{MemifClient, MemifLink};
pub(crate) use stream::Stream;
pub(crate) use trial::Trial;
