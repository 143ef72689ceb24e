//! The core network between two PEs. It loses, repeats and delays packets as the fuzz input says.

use std::collections::{BTreeMap, VecDeque};

use crate::wire::*;

#[derive(Default)]
pub(super) struct Network {
    /// Each octet is for one packet to come. It says how many copies arrive, and how many places late.
    faults: VecDeque<u8>,
    /// The copies of each packet, ordered by when they arrive and then by when they were sent.
    in_flight: BTreeMap<(usize, usize), Vec<Bytes>>,
    sent: usize,
    has_lost: bool,
    has_changed_order: bool,
}

impl Network {
    pub(super) fn plan_faults(&mut self, faults: &[u8]) {
        self.faults.extend(faults);
    }

    /// Takes `packets` in, and returns the packets that arrive meanwhile.
    pub(super) fn carry(&mut self, packets: Vec<Bytes>) -> Vec<Bytes> {
        for packet in packets {
            let fault = usize::from(self.faults.pop_front().unwrap_or(0));
            let (copies, delay) = ([1, 0, 2, 1][fault & 3], fault >> 2);
            self.has_lost |= copies == 0;
            self.has_changed_order |= copies > 1 || copies * delay > 0;
            self.in_flight.insert((self.sent + delay, self.sent), vec![packet; copies]);
            self.sent += 1;
        }
        let later = self.in_flight.split_off(&(self.sent, 0));
        std::mem::replace(&mut self.in_flight, later).into_values().flatten().collect()
    }

    pub(super) fn drain(&mut self) -> Vec<Bytes> {
        std::mem::take(&mut self.in_flight).into_values().flatten().collect()
    }

    pub(super) fn keeps_order(&self) -> bool {
        !self.has_changed_order
    }

    pub(super) fn is_perfect(&self) -> bool {
        !(self.has_lost || self.has_changed_order)
    }
}
