//! Knowing that the workers have put a change behind them, and giving them new queues.

use std::sync::atomic::Ordering::Acquire;

use pipelines::BURST;

use super::handle::{Handle, Workers};
use super::mailbox::{HAND_OFF_RING, MESSAGES};
use crate::ports::QueueUpdate;

/// A worker takes a burst from each queue in a round, so this many empty it of what a full one held.
/// The one more is the round that it was in.
const DRAINING_ROUNDS: u64 =
    1 + (if HAND_OFF_RING > MESSAGES { HAND_OFF_RING } else { MESSAGES }).div_ceil(BURST) as u64;

pub(crate) struct Barrier {
    stage: Stage,
    /// By worker: the count of changes or of rounds that ends the stage.
    marks: Vec<u64>,
}

/// All workers end one before any begins the next.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    Taking,
    Applying,
    Draining,
}

impl Handle {
    fn changes_taken(&self) -> u64 {
        self.changes_queued - (self.backlog.len() + self.mailbox.changes.len()) as u64
    }

    fn rounds(&self) -> u64 {
        self.mailbox.rounds.load(Acquire)
    }
}

impl Workers {
    /// Stands behind every change queued so far.
    pub(crate) fn barrier(&self) -> Barrier {
        Barrier {
            stage: Stage::Taking,
            marks: self.handles.iter().map(|handle| handle.changes_queued).collect(),
        }
    }

    /// Whether those changes are applied, and every packet that was handed on or sent before them is taken.
    pub(crate) fn has_passed(&self, barrier: &mut Barrier) -> bool {
        let count = if barrier.stage == Stage::Taking { Handle::changes_taken } else { Handle::rounds };
        if self.handles.iter().zip(&barrier.marks).any(|(handle, &mark)| count(handle) < mark) {
            return false;
        }
        let (stage, rounds) = match barrier.stage {
            Stage::Taking => (Stage::Applying, 1),
            Stage::Applying => (Stage::Draining, DRAINING_ROUNDS),
            Stage::Draining => return true,
        };
        *barrier =
            Barrier { stage, marks: self.handles.iter().map(|handle| handle.rounds() + rounds).collect() };
        false
    }

    /// Gives workers new ends of queues. After a barrier, [`displaced_queues`](Self::unwired) must follow.
    pub(crate) fn update_queues(&self, queue_updates: Vec<(usize, QueueUpdate)>) {
        let mut by_worker: Vec<Vec<_>> = self.handles.iter().map(|_| Vec::new()).collect();
        queue_updates.into_iter().for_each(|(worker, update)| by_worker[worker].push(update));
        for (handle, queue_updates) in self.handles.iter().zip(by_worker) {
            handle.mailbox.queue_updates.force_push(queue_updates);
        }
    }

    /// The ends that were displaced.
    pub(crate) fn take_displaced_queues(&self) -> Vec<Vec<QueueUpdate>> {
        self.handles.iter().filter_map(|handle| handle.mailbox.displaced_queues.pop()).collect()
    }
}
