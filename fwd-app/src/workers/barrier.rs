//! Lets a reload wait until all workers have applied its changes, and replace their port queues.
//!
//! Before a reload reuses the id of a port or a cross-connect, no packet that refers to the old one may be
//! left in a queue between threads. It takes a [`Barrier`] with [`Workers::barrier`], and calls
//! [`Workers::poll_barrier`] until that returns true. The workers never block: the barrier only watches their
//! counters.

use std::sync::atomic::Ordering::Acquire;

use fwd_core::model::{IdVec, WorkerId};
use pipelines::BURST;

use super::handle::{WorkerHandle, Workers};
use super::mailbox::{HAND_OFF_RING_LEN, MESSAGE_QUEUE_LEN};
use crate::ports::QueueUpdate;

/// The iterations after which a worker has read everything that was in its hand-off rings and its message
/// queue. It takes one burst from each per iteration, and the iteration in progress does not count.
const DRAIN_ITERATIONS: u64 = 1
    + (if HAND_OFF_RING_LEN > MESSAGE_QUEUE_LEN { HAND_OFF_RING_LEN } else { MESSAGE_QUEUE_LEN })
        .div_ceil(BURST) as u64;

/// The progress of one wait for the workers.
pub(crate) struct Barrier {
    stage: Stage,
    /// The value that each worker's counter must reach to end the stage, indexed by worker. The counter is
    /// that of dequeued changes in the first stage, and that of iterations afterwards.
    targets: Vec<u64>,
}

/// What a barrier is waiting for. Every worker must finish a stage before the next one begins.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    /// The workers are dequeuing the changes that were queued before the barrier.
    Dequeuing,
    /// The workers are finishing the iteration in which they apply the last of those changes.
    Applying,
    /// The workers are reading the packets that were queued for them before the changes took effect.
    Draining,
}

impl WorkerHandle {
    fn changes_dequeued(&self) -> u64 {
        self.changes_queued - (self.backlog.len() + self.mailbox.changes.len()) as u64
    }

    fn iterations(&self) -> u64 {
        self.mailbox.iterations.load(Acquire)
    }
}

impl Workers {
    /// Returns a barrier that covers every change queued so far.
    pub(crate) fn barrier(&self) -> Barrier {
        Barrier {
            stage: Stage::Dequeuing,
            targets: self.handles.iter().map(|handle| handle.changes_queued).collect(),
        }
    }

    /// Advances `barrier`. Returns true once its changes are applied, and the workers have read every packet
    /// that was handed off or sent to them before then.
    pub(crate) fn poll_barrier(&self, barrier: &mut Barrier) -> bool {
        let count = if barrier.stage == Stage::Dequeuing {
            WorkerHandle::changes_dequeued
        } else {
            WorkerHandle::iterations
        };
        if self.handles.iter().zip(&barrier.targets).any(|(handle, &target)| count(handle) < target) {
            return false;
        }
        let (stage, iterations) = match barrier.stage {
            Stage::Dequeuing => (Stage::Applying, 1),
            Stage::Applying => (Stage::Draining, DRAIN_ITERATIONS),
            Stage::Draining => return true,
        };
        *barrier = Barrier {
            stage,
            targets: self.handles.iter().map(|handle| handle.iterations() + iterations).collect(),
        };
        false
    }

    /// Sends each queue update to the worker that it is paired with. The caller must then wait for a
    /// barrier and call [`take_displaced_queues`](Self::take_displaced_queues) before it sends any more.
    pub(crate) fn update_queues(&self, queue_updates: Vec<(WorkerId, QueueUpdate)>) {
        let mut by_worker: IdVec<WorkerId, Vec<_>> = self.handles.iter().map(|_| Vec::new()).collect();
        queue_updates.into_iter().for_each(|(worker, update)| by_worker[worker].push(update));
        for (handle, queue_updates) in self.handles.iter().zip(by_worker) {
            handle.mailbox.queue_updates.force_push(queue_updates);
        }
    }

    /// Takes the queues that the last updates replaced, so that they are freed outside the workers.
    pub(crate) fn take_displaced_queues(&self) -> Vec<Vec<QueueUpdate>> {
        self.handles.iter().filter_map(|handle| handle.mailbox.displaced_queues.pop()).collect()
    }
}
