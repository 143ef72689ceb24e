//! The data plane of pwfwd: the stages that forward packets, with their tables and counters.
//!
//! The crate knows no device and starts no thread. It is generic over the packet [`Buffer`], so the same code
//! runs on DPDK's mbufs and, for `replay` and the tests, on [`HeapBuffer`]s.
//!
//! To use it, divide a model's ports among the workers with a [`Placement`], and build the [`SharedTables`]
//! that all workers read. Each worker then runs one [`Engine`] on its own [`Io`], and the control thread
//! changes a running engine by sending it an [`Op`]. `engine/stages.rs` shows the order of the stages, and is
//! the best place to start reading.

#![deny(unsafe_code)]

mod ac;
mod adjacency;
mod buffer;
mod capture;
mod classify;
mod compat;
mod context;
mod counters;
mod driver;
mod engine;
mod fast;
mod flags;
mod handle;
mod header;
mod heap;
mod io;
mod mismatches;
mod ops;
mod output;
mod packet;
mod packet_set;
mod params;
mod placement;
mod prefetch;
mod pw;
mod qos;
mod simd;
mod sizing;
mod slot;
mod steering;
mod tables;
mod timers;
mod tx_columns;
mod tx_packet;
mod vector;
mod window;

pub use buffer::{BURST, Buffer, HEADROOM};
#[allow(deprecated)]
pub use buffer::{MARGIN, Window};
pub use capture::{CaptureReader, CaptureTarget, Loss, Record};
#[allow(deprecated)]
pub use compat::{
    Dataplane, Direction, Neighbour, PwTotals, Refit, Routed, TapReader, Tapped, Update, held_buffers,
    longest_frame,
};
pub use counters::{DirectionTotals, PortCounters, PortTotals};
pub use driver::Punt;
pub use engine::Engine;
pub use flags::PwState;
pub use heap::HeapBuffer;
pub use io::Io;
pub use mismatches::Mismatches;
pub use ops::{Op, Replacement};
pub use packet::Classified;
pub use placement::Placement;
pub use prefetch::{prefetch, prefetch_for_writing};
#[doc(hidden)]
pub use simd::InstructionSet;
pub use sizing::{max_frame_len, max_held_buffers};
pub use slot::{Bindings, Sequence};
pub use steering::{Method, Offer, RSS_KEY, RssOffer, Steering};
pub use tables::{PortFacts, SharedTables};
