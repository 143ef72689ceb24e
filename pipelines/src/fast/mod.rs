//! The fast path, which rewrites the packets of a vector in place, in one pass for each step.
//!
//! It serves the open slots of all framed payload types, in the formats of the RFCs. A rewrite is data: the
//! slot's [`Params`](crate::params::Params) and the adjacency's template. So packets of different payload
//! types share the same passes, and mixed traffic costs about as much as uniform traffic.
//!
//! A pass is either arithmetic over whole columns, which has no branches and is compiled to vector
//! instructions, or a short loop over just the packets that need it. `passes` has their order.
//!
//! The fast path never decides that a packet is malformed or too long. It leaves any packet that is not
//! *regular* unchanged for the generic path, whose halves have all the checks and their drop reasons.

mod columns;
mod egress;
mod flow_labels;
mod passes;
mod receive;
mod state;
mod to_circuit;
mod to_pseudowire;

pub(crate) use self::columns::{Columns, Outcome};
