//! One customer's frames to the other.

use std::time::{Duration, Instant};

use anyhow::Result;

use super::ledger::Ledger;
use super::{BURST, Cable, RING};
use crate::dpdk::{self, Mbuf, Pool};

/// The most frames under way. With their fragments and duplicates they fit any one ring, so a PE has no cause
/// to drop one.
const WINDOW: u64 = RING as u64 / 2;

pub(super) struct Way {
    ledger: Ledger,
    pub(super) sent: u64,
    pub(super) verified: u64,
    /// The frames before this one have arrived, been overtaken, or been given up.
    passed: u64,
    /// The numbers of the last order to send, and how many of them have arrived.
    first: u64,
    end: u64,
    arrived: u64,
    patience: Duration,
    last_news: Instant,
    is_silent: bool,
}

impl Way {
    pub(super) fn new(ledger: Ledger) -> Self {
        let (patience, last_news) = (Duration::ZERO, Instant::now());
        Self {
            ledger,
            sent: 0,
            verified: 0,
            passed: 0,
            first: 0,
            end: 0,
            arrived: 0,
            patience,
            last_news,
            is_silent: false,
        }
    }

    pub(super) fn begin(&mut self, frames: u64, patience: Duration) {
        (self.first, self.end, self.arrived) = (self.sent, self.sent + frames, 0);
        (self.patience, self.last_news, self.is_silent) = (patience, Instant::now(), false);
    }

    pub(super) fn stop(&mut self) {
        self.end = self.sent;
    }

    pub(super) fn missing(&self) -> u64 {
        self.sent - self.first - self.arrived
    }

    pub(super) fn is_done(&self) -> bool {
        self.sent == self.end && (self.missing() == 0 || self.is_silent)
    }

    /// Says whether any frame left. `burst` is empty before and after.
    pub(super) fn send(
        &mut self,
        cable: &mut Cable,
        pool: Pool,
        burst: &mut Vec<Mbuf>,
        now: Instant,
    ) -> bool {
        let count = (self.end - self.sent).min(BURST as u64);
        if count == 0 || self.sent + count > self.passed + WINDOW || !pool.alloc_bulk(burst, count as usize) {
            return false;
        }
        for (number, frame) in (self.sent..).zip(&mut *burst) {
            let len = self.ledger.write(number, &mut frame.buffer()[Pool::HEADROOM..]);
            frame.set_span(Pool::HEADROOM..Pool::HEADROOM + len);
        }
        let taken = cable.transmit(burst);
        dpdk::free_bulk(burst);
        if taken > 0 {
            (self.sent, self.last_news) = (self.sent + taken as u64, now);
        }
        taken > 0
    }

    /// To be called with an empty `burst` too, by which a silence is noticed.
    pub(super) fn receive(&mut self, burst: &[Mbuf], now: Instant) -> Result<()> {
        for frame in burst {
            let number = self.ledger.check(frame.bytes(), self.sent)?;
            self.passed = self.passed.max(number + 1);
            self.arrived += u64::from(number >= self.first);
            self.verified += 1;
            self.last_news = now;
        }
        self.is_silent = now.saturating_duration_since(self.last_news) > self.patience;
        if self.is_silent {
            self.passed = self.sent;
        }
        Ok(())
    }
}
