//! One deadline for each of many indices.

use std::collections::BTreeSet;
use std::time::Duration;

const UNSET: u64 = u64::MAX;

/// Every operation takes O(log n), and a timer that is moved leaves nothing behind.
#[derive(Debug, Default)]
pub(super) struct Timers {
    /// Nanoseconds and index, soonest first.
    order: BTreeSet<(u64, u32)>,
    by_index: Vec<u64>,
}

impl Timers {
    pub(super) fn set(&mut self, index: usize, deadline: Option<Duration>) {
        let new = deadline.map_or(UNSET, |at| at.as_nanos().try_into().unwrap_or(UNSET));
        let old = self.by_index.get(index).copied().unwrap_or(UNSET);
        if old == new {
            return;
        }
        if index >= self.by_index.len() {
            self.by_index.resize(index + 1, UNSET);
        }
        self.by_index[index] = new;
        self.order.remove(&(old, index as u32));
        if new != UNSET {
            self.order.insert((new, index as u32));
        }
    }

    pub(super) fn next(&self) -> Option<Duration> {
        self.order.first().map(|&(at, _)| Duration::from_nanos(at))
    }

    /// Clears and returns the soonest timer, if it is due.
    pub(super) fn pop(&mut self, now: Duration) -> Option<usize> {
        self.next().filter(|&at| at <= now)?;
        let index = self.order.pop_first()?.1 as usize;
        self.by_index[index] = UNSET;
        Some(index)
    }
}

/// The sooner of two deadlines.
pub(super) fn sooner(a: Option<Duration>, b: Option<Duration>) -> Option<Duration> {
    a.into_iter().chain(b).min()
}

/// A random time from zero to `most`.
pub(super) fn jitter(random: &mut fastrand::Rng, most: Duration) -> Duration {
    most.mul_f64(random.f64())
}
