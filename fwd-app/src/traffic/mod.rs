//! The traffic generator of the benchmarks and the demonstration.
//!
//! It sends a [`Deck`] of frames round and round into a memif link, and checks every octet of what
//! comes out of another. It takes a PE's configuration, but none of its code for packets.

mod deck;
mod frames;
mod link;
pub(crate) mod soak;
mod stream;
mod trial;

pub(crate) use deck::{Deck, Mix};
pub(crate) use frames::{Form, Sample, noise};
pub(crate) use link::{Client, Link};
pub(crate) use stream::Stream;
pub(crate) use trial::Trial;
