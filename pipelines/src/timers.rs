//! One worker's deadlines.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use fwd_core::pw_state::Nanos;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Timer {
    /// A part-filled packet of cells, or a partial AAL5 PDU.
    Cells {
        slot: usize,
    },
    Reassembly {
        slot: usize,
    },
    LossWindow {
        slot: usize,
    },
    Shaper {
        port: usize,
    },
}

/// A timer's deadline, kept by its owner. It may be cleared or moved later, but not earlier, so
/// that each timer is in the heap at most once and moving it costs nothing.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Alarm {
    deadline: Option<Nanos>,
    is_queued: bool,
}

impl Alarm {
    pub(crate) fn is_set(&self) -> bool {
        self.deadline.is_some()
    }

    pub(crate) fn clear(&mut self) {
        self.deadline = None;
    }
}

pub(crate) struct Timers(BinaryHeap<Reverse<(Nanos, Timer)>>);

impl Timers {
    /// Never allocates again while there are at most `timers` alarms.
    pub(crate) fn new(timers: usize) -> Self {
        Self(BinaryHeap::with_capacity(timers))
    }

    #[inline]
    pub(crate) fn set(&mut self, alarm: &mut Alarm, timer: Timer, deadline: Nanos) {
        alarm.deadline = Some(deadline);
        if !std::mem::replace(&mut alarm.is_queued, true) {
            self.0.push(Reverse((deadline, timer)));
        }
    }

    #[inline]
    pub(crate) fn next_deadline(&self) -> Option<Nanos> {
        self.0.peek().map(|Reverse((deadline, _))| *deadline)
    }

    /// A timer that may be due. [`confirm`](Self::confirm) must follow.
    #[inline]
    pub(crate) fn pop(&mut self, now: Nanos) -> Option<Timer> {
        self.next_deadline().filter(|&deadline| deadline <= now)?;
        self.0.pop().map(|Reverse((_, timer))| timer)
    }

    /// Forgets a timer whose alarm is about to go away, or the heap could come to hold it twice.
    pub(crate) fn cancel(&mut self, alarm: &mut Alarm, timer: Timer) {
        if std::mem::take(alarm).is_queued {
            self.0.retain(|Reverse((_, queued))| *queued != timer);
        }
    }

    /// Whether a popped timer is due. One that was moved goes back in.
    pub(crate) fn confirm(&mut self, alarm: &mut Alarm, timer: Timer, now: Nanos) -> bool {
        match std::mem::take(alarm).deadline {
            Some(deadline) if deadline > now => {
                self.set(alarm, timer, deadline);
                false
            }
            deadline => deadline.is_some(),
        }
    }
}
