//! The burst stages of pwfwd, their tables and their counters, generic over the packet buffer.
//!
//! A [`Dataplane`] is what all workers share. Each worker runs one [`Engine`] on its own [`Io`].

#![deny(unsafe_code)]
#![allow(deprecated, reason = "the stages still call a circuit's `width`")]

mod counters;
mod dataplane;
mod decap;
mod encap;
mod engine;
mod express;
mod heap;
mod io;
mod long_way;
mod output;
mod packet;
mod placement;
mod prefetch;
mod refit;
mod replacement;
mod sizing;
mod stages;
mod steering;
mod tables;
mod tap;
mod timers;

pub use counters::{Direction, PortCounters, PortTotals, PwTotals};
pub use dataplane::{Dataplane, PortFacts, PwState};
pub use engine::{Engine, Update};
pub use heap::HeapBuffer;
pub use io::{Buffer, Io, MARGIN, Punt, Window};
pub use packet::Routed;
pub use placement::Placement;
pub use prefetch::prefetch;
pub use refit::Refit;
pub use replacement::{Replacement, Sequence};
pub use sizing::{HEADROOM, held_buffers, longest_frame};
pub use steering::{Method, Offer, RSS_KEY, RssOffer, Steering};
pub use tables::Neighbour;
pub use tap::{Loss, Record, TapReader, Tapped};

/// The most packets that a worker takes from one queue at a time.
pub const BURST: usize = 256;
