//! The worker threads that forward packets, and the control thread's interface to them.
//!
//! Each worker is a DPDK lcore that owns one `pipelines::Engine` and polls its share of the ports. The
//! control thread holds [`Workers`], through which it sends table changes and control packets, and receives
//! punts: packets that a worker passes up to the control plane. While traffic flows, a worker does not
//! allocate, lock, log or make system calls, so everything between threads goes through bounded lock-free
//! queues.

mod barrier;
mod handle;
mod io;
mod load;
mod mailbox;
mod poll;

pub(crate) use self::handle::{Setup, Workers};
pub(crate) use self::load::WorkerLoad;
pub(crate) use self::mailbox::{PUNT_QUEUE_LEN, max_mbufs_held};
