//! A core that does to each packet what it has been told to.

use std::collections::{BTreeMap, VecDeque};

use crate::wire::*;

#[derive(Default)]
pub(super) struct Core {
    /// One octet for each packet to come: how many copies arrive, and how many places late.
    fates: VecDeque<u8>,
    /// By when they arrive, and then by when they were sent.
    in_flight: BTreeMap<(usize, usize), Vec<Bytes>>,
    sent: usize,
    has_lost: bool,
    has_muddled: bool,
}

impl Core {
    pub(super) fn foretell(&mut self, fates: &[u8]) {
        self.fates.extend(fates);
    }

    /// Takes `packets`, and gives those that arrive meanwhile.
    pub(super) fn carry(&mut self, packets: Vec<Bytes>) -> Vec<Bytes> {
        for packet in packets {
            let fate = usize::from(self.fates.pop_front().unwrap_or(0));
            let (copies, delay) = ([1, 0, 2, 1][fate & 3], fate >> 2);
            self.has_lost |= copies == 0;
            self.has_muddled |= copies > 1 || copies * delay > 0;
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
        !self.has_muddled
    }

    pub(super) fn is_perfect(&self) -> bool {
        !(self.has_lost || self.has_muddled)
    }
}
