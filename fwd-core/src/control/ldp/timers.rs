//! A set of timers with at most one deadline for each key, for the speaker's peers and hello paths.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

/// Every operation takes O(log n) for each timer that it concerns.
pub(super) struct Timers<K> {
    /// The deadline and the key of each running timer, soonest first.
    order: BTreeSet<(Duration, K)>,
    deadlines: BTreeMap<K, Duration>,
}

impl<K> Default for Timers<K> {
    fn default() -> Self {
        Self { order: BTreeSet::new(), deadlines: BTreeMap::new() }
    }
}

impl<K: Copy + Ord> Timers<K> {
    pub(super) fn get(&self, key: K) -> Option<Duration> {
        self.deadlines.get(&key).copied()
    }

    /// Starts or moves the timer `key`. With `None`, it cancels the timer.
    pub(super) fn set(&mut self, key: K, deadline: Option<Duration>) {
        let old = match deadline {
            Some(deadline) => self.deadlines.insert(key, deadline),
            None => self.deadlines.remove(&key),
        };
        if old != deadline {
            old.map(|old| self.order.remove(&(old, key)));
            self.order.extend(deadline.map(|deadline| (deadline, key)));
        }
    }

    /// Returns the running timers, soonest first.
    pub(super) fn iter(&self) -> impl Iterator<Item = (Duration, K)> {
        self.order.iter().copied()
    }

    /// Returns the keys of at most `most` timers that are due, soonest first. The timers stay as they are.
    pub(super) fn due(&self, now: Duration, most: usize) -> Vec<K> {
        self.iter().take_while(|&(deadline, _)| deadline <= now).take(most).map(|(_, key)| key).collect()
    }
}
