//! A set of timers with at most one deadline for each id.

use std::collections::BTreeSet;
use std::time::Duration;

use crate::model::{Id, IdVec};

const UNSET: u64 = u64::MAX;

/// Every operation takes O(log n), and a timer that is moved or cancelled leaves no entry behind.
#[derive(Debug)]
pub(super) struct Timers<I> {
    /// The deadline in nanoseconds and the id of each running timer, soonest first.
    order: BTreeSet<(u64, I)>,
    deadlines: IdVec<I, u64>,
}

impl<I> Default for Timers<I> {
    fn default() -> Self {
        Self { order: BTreeSet::new(), deadlines: IdVec::default() }
    }
}

impl<I: Id> Timers<I> {
    /// Starts or moves the timer `id`. With `None`, it cancels the timer.
    pub(super) fn set(&mut self, id: I, deadline: Option<Duration>) {
        let new = deadline.map_or(UNSET, |at| at.as_nanos().try_into().unwrap_or(UNSET));
        let old = self.deadlines.get(id).copied().unwrap_or(UNSET);
        if old == new {
            return;
        }
        *self.deadlines.get_or_extend(id, || UNSET) = new;
        self.order.remove(&(old, id));
        if new != UNSET {
            self.order.insert((new, id));
        }
    }

    pub(super) fn next(&self) -> Option<Duration> {
        self.order.first().map(|&(at, _)| Duration::from_nanos(at))
    }

    /// Cancels the soonest timer and returns its id, if it is due.
    pub(super) fn pop(&mut self, now: Duration) -> Option<I> {
        self.next().filter(|&at| at <= now)?;
        let (_, id) = self.order.pop_first()?;
        self.deadlines[id] = UNSET;
        Some(id)
    }
}

/// Returns the sooner of two deadlines, either of which may be absent.
pub(super) fn sooner(a: Option<Duration>, b: Option<Duration>) -> Option<Duration> {
    a.into_iter().chain(b).min()
}

/// Returns a random time from zero to `most`.
pub(super) fn jitter(random: &mut fastrand::Rng, most: Duration) -> Duration {
    most.mul_f64(random.f64())
}
