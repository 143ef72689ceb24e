//! Our incoming pseudowire labels.

use std::collections::{HashSet, VecDeque};
use std::time::Duration;

use crate::wire::mpls::UNRESERVED_LABELS;

/// How long a label is out of use, so that no packet in the network still bears it (RFC 8077 §7.4.1).
const REST: Duration = Duration::from_secs(60);
const FIRST: u32 = *UNRESERVED_LABELS.start();
const COUNT: u32 = *UNRESERVED_LABELS.end() - FIRST + 1;

/// Hands labels out in a circle, so a label comes back as late as it can, and never before its rest is over.
pub(super) struct Labels {
    /// By label: in use or resting.
    busy: Vec<bool>,
    resting: VecDeque<(Duration, u32)>,
    reserved: HashSet<u32>,
    /// Counted from `FIRST`.
    next: u32,
    /// Spares a full search for each pseudowire while none is free.
    exhausted: bool,
}

impl Labels {
    pub(super) fn new(seed: u32) -> Self {
        Self {
            busy: vec![false; (FIRST + COUNT) as usize],
            resting: VecDeque::new(),
            reserved: HashSet::new(),
            // Fibonacci hashing puts close seeds far apart.
            next: (seed.wrapping_mul(0x9e37_79b9) >> 12) % COUNT,
            exhausted: false,
        }
    }

    pub(super) fn take(&mut self, now: Duration) -> Option<u32> {
        while let Some(&(_, label)) = self.resting.front().filter(|(until, _)| *until <= now) {
            self.resting.pop_front();
            self.busy[label as usize] = false;
            self.exhausted = false;
        }
        if self.exhausted {
            return None;
        }
        let found = (self.next..COUNT)
            .chain(0..self.next)
            .map(|offset| FIRST + offset)
            .find(|&label| !self.busy[label as usize] && !self.is_reserved(label));
        self.exhausted = found.is_none();
        let label = found?;
        self.busy[label as usize] = true;
        self.next = label - FIRST + 1;
        Some(label)
    }

    pub(super) fn retire(&mut self, now: Duration, label: u32) {
        self.resting.push_back((now + REST, label));
    }

    pub(super) fn is_reserved(&self, label: u32) -> bool {
        self.reserved.contains(&label)
    }

    /// Replaces the static labels. One that is no longer static rests like any other.
    pub(super) fn reserve(&mut self, now: Duration, labels: HashSet<u32>) {
        for label in std::mem::replace(&mut self.reserved, labels) {
            if !self.is_reserved(label) && UNRESERVED_LABELS.contains(&label) && !self.busy[label as usize] {
                self.busy[label as usize] = true;
                self.retire(now, label);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_label_but_the_static_ones_is_used_once_and_then_only_after_its_rest() {
        let start = Duration::ZERO;
        let mut labels = Labels::new(7);
        labels.reserve(start, [16, 1000].into());
        let mut taken: Vec<_> = std::iter::from_fn(|| labels.take(start)).collect();
        taken.sort_unstable();
        assert!(taken.into_iter().eq((17..1 << 20).filter(|&label| label != 1000)));

        labels.retire(start, 500);
        labels.reserve(start + REST / 2, [16].into());
        assert_eq!(labels.take(start + REST / 2), None);
        assert_eq!([labels.take(start + REST), labels.take(start + REST)], [Some(500), None]);
        assert_eq!(labels.take(start + REST * 2), Some(1000));
    }
}
