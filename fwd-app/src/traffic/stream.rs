//! A deck on its way through a forwarder.

use anyhow::{Context, Result, ensure};

use super::Deck;
use super::link::RING;
use crate::dpdk::{self, Mbuf, RxQueue, SharedTxQueue};

const BURST: usize = 128;
/// Received frames were written by another core. This many are fetched ahead of the one being checked.
const AHEAD: usize = 32;

/// Never has more frames under way than any ring holds. A forwarder therefore has no excuse to lose or
/// reorder one, and the nth to arrive must be the nth sent.
pub(crate) struct Stream {
    deck: Deck,
    window: u64,
    stamped: u64,
    pub(crate) sent: u64,
    pub(crate) verified: u64,
    /// Of the frames verified.
    pub(crate) octets: u64,
    burst: Vec<Mbuf>,
}

impl Stream {
    pub(crate) const LARGEST_WINDOW: usize = RING - 2 * BURST;

    pub(crate) fn new(deck: Deck, window: usize) -> Self {
        let window = window.min(Self::LARGEST_WINDOW) as u64;
        Self { deck, window, stamped: 0, sent: 0, verified: 0, octets: 0, burst: Vec::with_capacity(BURST) }
    }

    pub(crate) fn under_way(&self) -> u64 {
        self.sent - self.verified
    }

    /// How many more frames may be sent now.
    pub(crate) fn room(&self) -> u64 {
        self.window - self.under_way()
    }

    /// Sends a burst of at most `most` frames, and returns how many.
    #[inline]
    pub(crate) fn send(&mut self, queue: &mut SharedTxQueue, most: u64) -> u64 {
        let first = slot(self.sent);
        let until = self.sent + most.min(self.room()).min(BURST.min(Deck::LEN - first) as u64);
        if until == self.sent {
            return 0;
        }
        if self.stamped < until {
            self.stamped += self.deck.stamp(slot(self.stamped)..slot(until - 1) + 1) as u64;
        }
        let ready = (self.stamped.min(until) - self.sent) as usize;
        let taken = queue.transmit(&mut self.deck.frames[first..first + ready]) as u64;
        self.sent += taken;
        taken
    }

    /// Verifies a burst of what has arrived, and returns how many.
    #[inline]
    pub(crate) fn receive(&mut self, queue: &mut RxQueue) -> Result<u64> {
        let count = queue.receive(&mut self.burst, BURST) as u64;
        ensure!(count <= self.under_way(), "more frames arrived than were sent");
        self.burst.iter().take(AHEAD).for_each(prefetch);
        for (index, frame) in self.burst.iter().enumerate() {
            self.burst.get(index + AHEAD).into_iter().for_each(prefetch);
            self.deck
                .verify(slot(self.verified), frame.bytes())
                .with_context(|| format!("frame {} is lost or wrong", self.verified + 1))?;
            self.verified += 1;
            self.octets += frame.bytes().len() as u64;
        }
        dpdk::free_bulk(&mut self.burst);
        Ok(count)
    }
}

pub(super) fn slot(number: u64) -> usize {
    number as usize % Deck::LEN
}

#[inline(always)]
fn prefetch(frame: &Mbuf) {
    let len = frame.bytes().len().min(256);
    (0..len).step_by(64).for_each(|at| pipelines::prefetch(frame.data_ptr().wrapping_add(at)));
}
