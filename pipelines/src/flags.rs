//! What one direction of a cross-connect tells the other direction, and the control thread.
//!
//! The two directions may belong to different workers, so these facts are atomics. Each has a single writer,
//! except the two that summarise all the others.

use std::sync::atomic::Ordering::{AcqRel, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};

use crossbeam::queue::ArrayQueue;
use fwd_core::model::{DirectionId, IdVec, XcId};
use fwd_core::pw_state::Nanos;

use crate::counters::StatsIndex;
use crate::mismatches::Mismatches;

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
    is_congested: AtomicBool,
    is_halted: AtomicBool,
    is_faulted: AtomicBool,
    /// Whether the cross-connect is in the queue of changes. It is there at most once, so the queue never
    /// overflows.
    is_queued: AtomicBool,
}

/// What the opposite direction asks of one direction's frames.
#[derive(Debug, Default)]
pub(crate) struct Feedback {
    /// Frames get BECN before this time, because the opposite direction's shaper is filling up.
    becn_until: AtomicU64,
    /// These two repeat the pseudowire's [`PwState`], so that a frame needs only this entry.
    is_congested_or_stopped: AtomicBool,
    is_stopped: AtomicBool,
}

impl Feedback {
    /// Returns whether frames pass unchanged. If not, they get BECN unless the pseudowire is stopped.
    #[inline(always)]
    pub(crate) fn is_quiet(&self, now: Nanos) -> bool {
        !self.is_congested_or_stopped.load(Relaxed) && now >= self.becn_until.load(Relaxed)
    }

    #[inline(always)]
    pub(crate) fn is_stopped(&self) -> bool {
        self.is_stopped.load(Relaxed)
    }
}

pub(crate) struct Flags {
    feedback: IdVec<StatsIndex, Feedback>,
    /// How many directions are congested or stopped, and a time that no `becn_until` is later than. Unlike
    /// the rest, these have several writers.
    congested_or_stopped: AtomicUsize,
    any_becn_until: AtomicU64,
    cross_connects: IdVec<XcId, CrossConnectFlags>,
    /// The cross-connects whose [`PwState`] has changed since the control thread last read it.
    changes: ArrayQueue<XcId>,
    pub(crate) mismatches: Mismatches,
}

impl Flags {
    pub(crate) fn new(cross_connects: usize) -> Self {
        Self {
            congested_or_stopped: AtomicUsize::new(0),
            any_becn_until: AtomicU64::new(0),
            feedback: IdVec::from_fn(StatsIndex::count_for(cross_connects), |_| Feedback::default()),
            cross_connects: IdVec::from_fn(cross_connects, |_| CrossConnectFlags::default()),
            changes: ArrayQueue::new(cross_connects.max(1)),
            mismatches: Mismatches::new(cross_connects),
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
        for feedback in xc.directions().map(|direction| self.feedback(StatsIndex::of(direction))) {
            feedback.is_stopped.store(state.is_stopped(), Relaxed);
            let is_now = state.is_stopped() || state.is_congested;
            match (feedback.is_congested_or_stopped.swap(is_now, Relaxed), is_now) {
                (false, true) => _ = self.congested_or_stopped.fetch_add(1, Relaxed),
                (true, false) => _ = self.congested_or_stopped.fetch_sub(1, Relaxed),
                _ => {}
            }
        }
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

    #[inline(always)]
    pub(crate) fn feedback(&self, direction: StatsIndex) -> &Feedback {
        &self.feedback[direction]
    }

    /// Returns true only if the feedback of every direction [is quiet](Feedback::is_quiet).
    #[inline(always)]
    pub(crate) fn is_all_quiet(&self, now: Nanos) -> bool {
        self.congested_or_stopped.load(Relaxed) == 0 && now >= self.any_becn_until.load(Relaxed)
    }

    /// Returns the feedback of each direction, by its [`StatsIndex`].
    #[inline(always)]
    pub(crate) fn feedback_table(&self) -> &[Feedback] {
        &self.feedback
    }

    #[inline]
    pub(crate) fn set_becn_until(&self, direction: DirectionId, until: Nanos) {
        self.feedback(StatsIndex::of(direction)).becn_until.store(until, Relaxed);
        // All workers read this time, so it is set well ahead and seldom written.
        const AHEAD: Nanos = 10_000_000;
        if until > self.any_becn_until.load(Relaxed) {
            self.any_becn_until.fetch_max(until.saturating_add(AHEAD), Relaxed);
        }
    }
}
