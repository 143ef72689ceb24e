//! What one direction of a cross-connect tells the other direction, and the control thread.
//!
//! The two directions may belong to different workers, so these facts are atomics. Each has a single writer.

use std::sync::atomic::Ordering::{AcqRel, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicU64};

use crossbeam::queue::ArrayQueue;
use fwd_core::model::{DirectionId, IdVec, XcId};
use fwd_core::pw_state::Nanos;

/// What the data plane has found out about a pseudowire from the sequence numbers that arrive on it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct PwState {
    /// The core loses more packets than `notify_loss` allows.
    pub is_congested: bool,
    /// The core has lost more packets than `halt_loss` allows.
    pub is_halted: bool,
    /// A sequence number arrived although sequencing is off, and `unexpected_sequence` is `fault`.
    pub is_faulted: bool,
}

impl PwState {
    /// Returns whether both directions have stopped forwarding.
    #[inline]
    pub fn is_stopped(self) -> bool {
        self.is_halted || self.is_faulted
    }
}

#[derive(Debug, Default)]
struct CrossConnectFlags {
    /// For each direction, the time until which its frames get BECN because the shaper of the opposite
    /// direction is filling up.
    becn_until: [AtomicU64; 2],
    is_congested: AtomicBool,
    is_halted: AtomicBool,
    is_faulted: AtomicBool,
    /// Whether the cross-connect is in the queue of changes. It is there at most once, so the queue never
    /// overflows.
    is_queued: AtomicBool,
}

pub(crate) struct Flags {
    cross_connects: IdVec<XcId, CrossConnectFlags>,
    /// The cross-connects whose [`PwState`] has changed since the control thread last read it.
    changes: ArrayQueue<XcId>,
}

impl Flags {
    pub(crate) fn new(cross_connects: usize) -> Self {
        Self {
            cross_connects: IdVec::from_fn(cross_connects, |_| CrossConnectFlags::default()),
            changes: ArrayQueue::new(cross_connects.max(1)),
        }
    }

    #[inline]
    pub(crate) fn pw_state(&self, xc: XcId) -> PwState {
        let flags = &self.cross_connects[xc];
        PwState {
            is_congested: flags.is_congested.load(Relaxed),
            is_halted: flags.is_halted.load(Relaxed),
            is_faulted: flags.is_faulted.load(Relaxed),
        }
    }

    pub(crate) fn set_pw_state(&self, xc: XcId, state: PwState) {
        let flags = &self.cross_connects[xc];
        flags.is_congested.store(state.is_congested, Relaxed);
        flags.is_halted.store(state.is_halted, Relaxed);
        flags.is_faulted.store(state.is_faulted, Relaxed);
        if !flags.is_queued.swap(true, AcqRel) {
            self.changes.force_push(xc);
        }
    }

    /// Returns a cross-connect whose [`PwState`] has changed since it was last returned here.
    pub(crate) fn next_change(&self) -> Option<(XcId, PwState)> {
        let xc = self.changes.pop()?;
        self.cross_connects[xc].is_queued.swap(false, AcqRel);
        Some((xc, self.pw_state(xc)))
    }

    #[inline]
    pub(crate) fn becn_until(&self, direction: DirectionId) -> Nanos {
        self.cross_connects[direction.xc].becn_until[direction.from as usize].load(Relaxed)
    }

    #[inline]
    pub(crate) fn set_becn_until(&self, direction: DirectionId, until: Nanos) {
        self.cross_connects[direction.xc].becn_until[direction.from as usize].store(until, Relaxed);
    }
}
