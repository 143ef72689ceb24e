//! The bounded lock-free queues between the control thread and the workers, and their sizes.
//!
//! Each worker has a [`Mailbox`] of its own, and all workers share one [`PuntQueue`]. A worker must not free
//! heap memory, so whatever an op displaces travels back to the control thread through the mailbox.

use std::sync::atomic::{AtomicBool, AtomicU64};

use crossbeam::queue::ArrayQueue;
use crossbeam::utils::CachePadded;
use pipelines::{BURST, Op, Punt, Replacement};
use tokio::sync::Notify;

use crate::dpdk::{Mbuf, Pool};
use crate::ports::QueueUpdate;

/// The capacity, in packets, of the ring from one worker to another.
pub(super) const HAND_OFF_RING_LEN: usize = 1024;
/// The capacity, in packets, of the queue from all workers to the control thread.
pub(crate) const PUNT_QUEUE_LEN: usize = 4096;
/// The capacity, in packets, of the queue from the control thread to one worker.
pub(super) const MESSAGE_QUEUE_LEN: usize = 1024;
/// The capacity of one worker's queue of table changes.
pub(super) const CHANGE_QUEUE_LEN: usize = 4096;
/// The capacity of [`Mailbox::retired`], chosen so that it cannot overflow. Between two times that the
/// control thread empties it, a worker applies at most a full queue of changes, one more queue's worth that
/// was added meanwhile, and one change that it had already dequeued.
pub(super) const RETIRED_QUEUE_LEN: usize = 2 * CHANGE_QUEUE_LEN + 1;

/// Packets that the workers pass up to the control thread, each with the reason for the punt.
pub(super) struct PuntQueue {
    pub(super) queue: ArrayQueue<(Punt, Mbuf)>,
    /// A worker signals this before it sleeps, if `queue` is not empty.
    pub(super) waiting: Notify,
}

/// The queues and flags that one worker shares with the control thread.
pub(super) struct Mailbox {
    /// Changes to the worker's tables, which it applies in order.
    pub(super) changes: ArrayQueue<Op<Mbuf>>,
    /// Control packets to transmit. They have their own queue so that a flood of changes cannot delay BFD.
    pub(super) messages: ArrayQueue<Op<Mbuf>>,
    /// Table entries that changes have displaced, for the control thread to free.
    pub(super) retired: ArrayQueue<Replacement<Mbuf>>,
    /// At most one batch of port queues for the worker to install or remove.
    pub(super) queue_updates: ArrayQueue<Vec<QueueUpdate>>,
    /// The same batch after the worker has applied it, holding the old queues for the control thread to free.
    pub(super) displaced_queues: ArrayQueue<Vec<QueueUpdate>>,
    /// The number of iterations of its loop that the worker has completed. Barriers wait on it.
    pub(super) iterations: CachePadded<AtomicU64>,
    /// The control thread sets this to make the worker exit.
    pub(super) stop: AtomicBool,
}

/// Returns the most mbufs that `workers` workers and the queues between threads can hold at once.
pub(crate) fn max_mbufs_held(workers: usize) -> usize {
    // A worker has its pool cache, a burst with the fragments or cells cut from it, and its incoming queues.
    let per_worker = Pool::HELD_PER_LCORE + 6 * BURST + MESSAGE_QUEUE_LEN + (workers - 1) * HAND_OFF_RING_LEN;
    workers * per_worker + PUNT_QUEUE_LEN
}
