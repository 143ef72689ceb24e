//! How the control thread changes a running engine.
//!
//! The control thread never touches a worker's state. It sends the worker an [`Op`], which the worker
//! executes between two bursts. Where an op brings new state, the control thread has built that state
//! beforehand, and the worker only swaps it with the old. The old state travels back in the same box and is
//! freed there. So a worker neither allocates nor frees memory.
//!
//! `op` has the ops themselves, `build` makes those that replace a slot or an adjacency, and `reload` makes
//! those of a reload.

mod build;
mod op;
mod reload;

pub(crate) use self::op::Part;
pub use self::op::{Op, Replacement};
