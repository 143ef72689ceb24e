//! The worker lcores, and the control thread's ways to and from them.

mod barrier;
mod hand_off;
mod handle;
mod io;
mod load;
mod mailbox;
mod poll;

pub(crate) use self::handle::{Setup, Workers};
pub(crate) use self::load::WorkerLoad;
pub(crate) use self::mailbox::{PUNT_QUEUE_LEN, max_mbufs_held};
