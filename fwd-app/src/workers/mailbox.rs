//! The queues between the control thread and the workers.

use std::sync::atomic::{AtomicBool, AtomicU64};

use crossbeam::queue::ArrayQueue;
use crossbeam::utils::CachePadded;
use pipelines::{BURST, Punt, Replacement, Update};
use tokio::sync::Notify;

use crate::dpdk::{Mbuf, Pool};
use crate::ports::QueueUpdate;

/// Packets on their way from one worker to another.
pub(super) const HAND_OFF_RING: usize = 1024;
/// Packets on their way to the control thread, and from it to each worker.
pub(crate) const PUNT_QUEUE_LEN: usize = 4096;
pub(super) const MESSAGES: usize = 1024;
pub(super) const CHANGES: usize = 4096;
/// Between two looks by the control thread, a worker applies no more than the changes that were
/// waiting, those added since, and one that it had in hand.
pub(super) const RETIRED: usize = 2 * CHANGES + 1;

pub(super) struct Punts {
    pub(super) queue: ArrayQueue<(Punt, Mbuf)>,
    pub(super) waiting: Notify,
}

pub(super) struct Mailbox {
    pub(super) changes: ArrayQueue<Update<Mbuf>>,
    /// Packets to send. They have their own queue so that no flood of changes delays BFD.
    pub(super) messages: ArrayQueue<Update<Mbuf>>,
    /// What changes have displaced, on its way back to be freed.
    pub(super) retired: ArrayQueue<Replacement<Mbuf>>,
    /// New ends of queues, and on their way back those that they displace.
    pub(super) queue_updates: ArrayQueue<Vec<QueueUpdate>>,
    pub(super) displaced_queues: ArrayQueue<Vec<QueueUpdate>>,
    /// How often the worker has been round its loop.
    pub(super) rounds: CachePadded<AtomicU64>,
    pub(super) stop: AtomicBool,
}

/// Returns the most mbufs that `workers` workers and the queues between threads can hold at once.
pub(crate) fn max_mbufs_held(workers: usize) -> usize {
    // A worker has its pool cache, a burst with the fragments or cells cut from it, and its incoming queues.
    let per_worker = Pool::HELD_PER_LCORE + 6 * BURST + MESSAGES + (workers - 1) * HAND_OFF_RING;
    workers * per_worker + PUNT_QUEUE_LEN
}
