//! One worker's timers: a binary heap of deadlines, with an index from each timer to its place in the heap.
//!
//! Starting and expiring a timer each take O(log n), and nothing allocates after [`Timers::new`]. Reassembly
//! postpones a timer for every cell and fragment, and cancels it for every frame. So these two take constant
//! time: the entry stays where it is until the time by which it is ordered.

use fwd_core::model::{Id, PortId};
use fwd_core::pw_state::Nanos;
use fwd_core::reload::Capacity;

use crate::handle::SlotId;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Timer {
    /// The slot stops waiting for further cells or fragments.
    Assembly(SlotId),
    /// The slot's window for measuring loss ends.
    LossWindow(SlotId),
    /// The port's line is free for the shaper's next frame.
    Shaper(PortId),
}

#[derive(Clone, Copy, Debug)]
struct Entry {
    timer: Timer,
    /// The heap is ordered by this time. It is earlier than `deadline` if the timer has been postponed.
    key: Nanos,
    /// This is [`CANCELLED`] if the timer is not running.
    deadline: Nanos,
}

const CANCELLED: Nanos = Nanos::MAX;

pub(crate) struct Timers {
    heap: Vec<Entry>,
    /// For each timer, one more than its place in the heap. It is zero for a timer that has no entry.
    places: Vec<u32>,
    /// The number of ports, whose timers come first in `places`.
    ports: usize,
}

impl Timers {
    pub(crate) fn new(capacity: Capacity) -> Self {
        // A worker may have two slots for each cross-connect, and a slot has two timers. Linux gives memory
        // only to the pages that are written, so the space that is never used costs none.
        let timers = capacity.ports + 4 * capacity.pseudowires;
        Self { heap: Vec::with_capacity(timers), places: vec![0; timers], ports: capacity.ports }
    }

    /// Starts `timer`, or moves its deadline. A deadline of `Nanos::MAX` never comes.
    #[inline]
    pub(crate) fn set(&mut self, timer: Timer, deadline: Nanos) {
        let entry = Entry { timer, key: deadline, deadline };
        match self.place(timer) {
            Some(place) if deadline >= self.heap[place].key => self.heap[place].deadline = deadline,
            Some(place) => self.sift(place, entry),
            None => {
                self.heap.push(entry);
                self.sift(self.heap.len() - 1, entry);
            }
        }
    }

    #[inline]
    pub(crate) fn is_running(&self, timer: Timer) -> bool {
        self.place(timer).is_some_and(|place| self.heap[place].deadline != CANCELLED)
    }

    #[inline]
    pub(crate) fn cancel(&mut self, timer: Timer) {
        if let Some(place) = self.place(timer) {
            self.heap[place].deadline = CANCELLED;
        }
    }

    /// Returns a time before which no timer is due.
    #[inline]
    pub(crate) fn next_deadline(&self) -> Option<Nanos> {
        self.heap.first().map(|entry| entry.key)
    }

    /// Stops a timer that is due at `now`, and returns it.
    pub(crate) fn pop(&mut self, now: Nanos) -> Option<Timer> {
        loop {
            let first = *self.heap.first().filter(|first| first.key <= now)?;
            if first.deadline > now && first.deadline != CANCELLED {
                self.sift(0, Entry { key: first.deadline, ..first });
                continue;
            }
            let index = self.index(first.timer);
            self.places[index] = 0;
            if let Some(last) = self.heap.pop().filter(|_| !self.heap.is_empty()) {
                self.sift(0, last);
            }
            if first.deadline != CANCELLED {
                return Some(first.timer);
            }
        }
    }

    #[inline]
    fn index(&self, timer: Timer) -> usize {
        match timer {
            Timer::Shaper(port) => port.index(),
            Timer::Assembly(slot) => self.ports + 2 * slot.index(),
            Timer::LossWindow(slot) => self.ports + 2 * slot.index() + 1,
        }
    }

    #[inline]
    fn place(&self, timer: Timer) -> Option<usize> {
        (self.places[self.index(timer)] as usize).checked_sub(1)
    }

    /// Overwrites the entry at `place` with `entry`, and moves that up or down until the heap is in order.
    fn sift(&mut self, mut place: usize, entry: Entry) {
        while let Some(parent) = place.checked_sub(1).map(|before| before / 2)
            && self.heap[parent].key > entry.key
        {
            self.store(place, self.heap[parent]);
            place = parent;
        }
        let children = |place: usize, len: usize| 2 * place + 1..len.min(2 * place + 3);
        while let Some(child) = children(place, self.heap.len()).min_by_key(|&child| self.heap[child].key)
            && self.heap[child].key < entry.key
        {
            self.store(place, self.heap[child]);
            place = child;
        }
        self.store(place, entry);
    }

    fn store(&mut self, place: usize, entry: Entry) {
        let index = self.index(entry.timer);
        (self.heap[place], self.places[index]) = (entry, place as u32 + 1);
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn timers_expire_as_a_plain_map_of_deadlines_says() {
        let all: Vec<_> = (0..40)
            .flat_map(|index| [Timer::Assembly(SlotId::new(index)), Timer::LossWindow(SlotId::new(index))])
            .chain((0..5).map(|port| Timer::Shaper(PortId::new(port))))
            .collect();
        let (mut timers, mut expected) = (Timers::new(Capacity::new(5, 20)), BTreeMap::new());
        let (mut random, mut expired) = (fastrand::Rng::with_seed(1), 0);
        for now in 0..50_000 {
            let chosen = random.usize(..all.len());
            if random.u8(..4) == 0 {
                timers.cancel(all[chosen]);
                expected.remove(&chosen);
            } else {
                let deadline = now + random.u64(..200);
                timers.set(all[chosen], deadline);
                expected.insert(chosen, deadline);
            }
            while let Some(timer) = timers.pop(now) {
                let index = all.iter().position(|&other| other == timer).unwrap();
                assert_eq!(expected.remove(&index), Some(now));
                expired += 1;
            }
            assert!(expected.values().all(|&deadline| deadline > now));
            assert_eq!(timers.is_running(all[chosen]), expected.contains_key(&chosen));
            assert!(timers.heap.len() <= all.len());
        }
        assert!(expired > 5000);
    }
}
