//! The format mismatch that each direction's worker has found in the packets of its pseudowire.
//!
//! The worker writes it, and any thread may read it. The control thread learns of each change from a queue,
//! and ends a mismatch that no packet has shown for a long time.

use std::sync::atomic::Ordering::{AcqRel, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicU8};

use crossbeam::queue::ArrayQueue;
use fwd_core::model::{DirectionId, IdVec, XcId};
use fwd_core::pw_state::format::{FormatMismatch, Report};

/// The code for no mismatch. That of a mismatch is its discriminant plus one.
const NONE: u8 = 0;

#[derive(Default)]
struct Entry {
    /// This and `was_seen` have a value for the direction from each end.
    codes: [AtomicU8; 2],
    was_seen: [AtomicBool; 2],
    /// Whether the cross-connect is in the queue of changes. It is there at most once, so the queue never
    /// overflows.
    is_queued: AtomicBool,
}

/// The mismatches of all directions. A direction has one if it receives on a pseudowire whose packets show
/// it.
pub struct Mismatches {
    entries: IdVec<XcId, Entry>,
    changes: ArrayQueue<XcId>,
}

impl Mismatches {
    pub(crate) fn new(cross_connects: usize) -> Self {
        Self {
            entries: IdVec::from_fn(cross_connects, |_| Entry::default()),
            changes: ArrayQueue::new(cross_connects.max(1)),
        }
    }

    pub fn of(&self, direction: DirectionId) -> Option<FormatMismatch> {
        let code = self.entries[direction.xc].codes[direction.from as usize].load(Relaxed);
        FormatMismatch::ALL.get(usize::from(code.checked_sub(1)?)).copied()
    }

    /// Returns a cross-connect whose mismatches have changed since it was last returned here.
    pub fn next_change(&self) -> Option<XcId> {
        self.changes.pop().inspect(|&xc| _ = self.entries[xc].is_queued.swap(false, AcqRel))
    }

    /// Returns whether a packet has shown the mismatch of `direction` since the last call.
    pub fn take_seen(&self, direction: DirectionId) -> bool {
        self.entries[direction.xc].was_seen[direction.from as usize].swap(false, Relaxed)
    }

    /// Ends the mismatch of `direction`. The next packet that shows it brings it back.
    pub fn end(&self, direction: DirectionId) {
        self.set(direction, NONE);
    }

    pub(crate) fn report(&self, direction: DirectionId, report: Report) {
        match report {
            Report::Unchanged => {}
            Report::Ended => self.end(direction),
            Report::Seen(mismatch) => {
                self.entries[direction.xc].was_seen[direction.from as usize].store(true, Relaxed);
                self.set(direction, mismatch as u8 + 1);
            }
        }
    }

    fn set(&self, direction: DirectionId, code: u8) {
        let entry = &self.entries[direction.xc];
        if entry.codes[direction.from as usize].load(Relaxed) != code {
            entry.codes[direction.from as usize].store(code, Relaxed);
            if !entry.is_queued.swap(true, AcqRel) {
                self.changes.force_push(direction.xc);
            }
        }
    }
}
