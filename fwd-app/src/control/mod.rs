//! The control plane of a running PE: the control thread and the reload thread.
//!
//! The protocols themselves are state machines in `fwd-core` that do no I/O. The [`Controller`] runs on the
//! control thread. It passes them the workers' punts, link changes, LDP's results and the time, and turns
//! their decisions into ops for the workers. Other threads reach it through a [`Caller`].
//!
//! The parts that the controller owns know nothing of it: `links` monitors links and next hops, `signaller`
//! and `ldp` run LDP, `routes` holds the routes of tunnels, `outbox` queues control messages, `saved_state`
//! keeps what must survive a restart, `circuit_log` logs changes of state, and `mismatch_log` logs format
//! mismatches. `reload` has the reload thread, which calls the controller for each step.
//!
//! A *punt* is a received control message that a worker passes to the control thread. An *op* is a command
//! for a worker ([`pipelines::Op`]). A *slot* is a worker's forwarding state for one direction of a
//! cross-connect, and that worker is the direction's *owner*.

mod calls;
mod circuit_log;
mod controller;
mod ldp;
mod links;
mod mismatch_log;
mod next_hop_log;
mod outbox;
mod refusal;
mod reload;
mod reload_job;
mod route_log;
mod routes;
mod saved_state;
mod signaller;

pub(crate) use self::controller::{Caller, Controller};
pub(crate) use self::ldp::Neighbors;
pub(crate) use self::refusal::Refusal;
pub(crate) use self::reload::{ReloadContext, start_reload_thread};
pub(crate) use self::reload_job::{Job, Outcome, ReloadLine, ReloadOptions};
pub(crate) use self::saved_state::Resumed;
