//! The pool from which signalled pseudowires get their incoming labels.
//!
//! It has every unreserved MPLS label that the configuration does not use as a static label. It allocates
//! them in rotation, so that a freed label is reused as late as possible, and never within [`REUSE_DELAY`].

use std::collections::{HashSet, VecDeque};
use std::time::Duration;

use crate::wire::mpls::UNRESERVED_LABELS;

/// How long a freed label stays out of use, so that no packet in flight still has it (RFC 8077 §7.4.1).
const REUSE_DELAY: Duration = Duration::from_secs(60);
const FIRST: u32 = *UNRESERVED_LABELS.start();
const COUNT: u32 = *UNRESERVED_LABELS.end() - FIRST + 1;

pub(super) struct LabelPool {
    /// For each label, whether it is allocated or in `freed`.
    busy: Vec<bool>,
    /// The labels that wait out their delay, oldest first, each with the time when it ends.
    freed: VecDeque<(Duration, u32)>,
    static_labels: HashSet<u32>,
    /// Where the next search starts, as an offset from `FIRST`.
    next: u32,
    /// Whether the last search found nothing. This saves a full search for each pseudowire that waits.
    exhausted: bool,
}

impl LabelPool {
    /// `seed` chooses the first label.
    pub(super) fn new(seed: u32) -> Self {
        Self {
            busy: vec![false; (FIRST + COUNT) as usize],
            freed: VecDeque::new(),
            static_labels: HashSet::new(),
            // Fibonacci hashing puts close seeds far apart.
            next: (seed.wrapping_mul(0x9e37_79b9) >> 12) % COUNT,
            exhausted: false,
        }
    }

    /// Returns a label, or `None` if none is free.
    pub(super) fn allocate(&mut self, now: Duration) -> Option<u32> {
        while let Some(&(_, label)) = self.freed.front().filter(|(until, _)| *until <= now) {
            self.freed.pop_front();
            self.busy[label as usize] = false;
            self.exhausted = false;
        }
        if self.exhausted {
            return None;
        }
        let found = (self.next..COUNT)
            .chain(0..self.next)
            .map(|offset| FIRST + offset)
            .find(|&label| !self.busy[label as usize] && !self.is_static(label));
        self.exhausted = found.is_none();
        let label = found?;
        self.busy[label as usize] = true;
        self.next = label - FIRST + 1;
        Some(label)
    }

    pub(super) fn free(&mut self, now: Duration, label: u32) {
        self.freed.push_back((now + REUSE_DELAY, label));
    }

    pub(super) fn is_static(&self, label: u32) -> bool {
        self.static_labels.contains(&label)
    }

    /// Replaces the set of static labels. One that leaves the set waits out the delay, like a freed label.
    pub(super) fn set_static_labels(&mut self, now: Duration, labels: HashSet<u32>) {
        for label in std::mem::replace(&mut self.static_labels, labels) {
            if !self.is_static(label) && UNRESERVED_LABELS.contains(&label) && !self.busy[label as usize] {
                self.busy[label as usize] = true;
                self.free(now, label);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_label_but_the_static_ones_is_allocated_once_and_reused_only_after_the_delay() {
        let start = Duration::ZERO;
        let mut labels = LabelPool::new(7);
        labels.set_static_labels(start, [16, 1000].into());
        let mut taken: Vec<_> = std::iter::from_fn(|| labels.allocate(start)).collect();
        taken.sort_unstable();
        assert!(taken.into_iter().eq((17..1 << 20).filter(|&label| label != 1000)));

        labels.free(start, 500);
        labels.set_static_labels(start + REUSE_DELAY / 2, [16].into());
        assert_eq!(labels.allocate(start + REUSE_DELAY / 2), None);
        assert_eq!(
            [labels.allocate(start + REUSE_DELAY), labels.allocate(start + REUSE_DELAY)],
            [Some(500), None]
        );
        assert_eq!(labels.allocate(start + REUSE_DELAY * 2), Some(1000));
    }
}
