//! One direction of the soak's traffic, from the customer of one PE to the customer of the other.
//!
//! A [`Direction`] sends numbered frames within a window, verifies those that arrive, and counts those that
//! do not. Loss is not an error here, because the soak causes it on purpose.

use std::time::{Duration, Instant};

use anyhow::Result;

use super::link_end::{BURST, LinkEnd, RING};
use super::stamped::StampedFrames;
use crate::dpdk::{self, Mbuf, Pool};

/// The most frames in flight. With their fragments and duplicates they fit in any one ring, so a correct PE
/// drops none.
const WINDOW: u64 = RING as u64 / 2;

pub(super) struct Direction {
    stamped: StampedFrames,
    pub(super) sent: u64,
    pub(super) verified: u64,
    /// The start of the window. Every frame with a lower number has arrived, has been overtaken or has timed
    /// out.
    window_start: u64,
    /// The current batch, which [`Self::begin`] starts, is the frames numbered `first..end`.
    first: u64,
    end: u64,
    /// How many frames of the current batch have arrived.
    arrived: u64,
    timeout: Duration,
    /// When a frame was last sent or received.
    last_activity: Instant,
    /// Whether `timeout` has passed since `last_activity`, so that the frames in flight count as lost.
    is_silent: bool,
}

impl Direction {
    pub(super) fn new(stamped: StampedFrames) -> Self {
        let (timeout, last_activity) = (Duration::ZERO, Instant::now());
        Self {
            stamped,
            sent: 0,
            verified: 0,
            window_start: 0,
            first: 0,
            end: 0,
            arrived: 0,
            timeout,
            last_activity,
            is_silent: false,
        }
    }

    /// Starts a batch of `frames`.
    pub(super) fn begin(&mut self, frames: u64, timeout: Duration) {
        (self.first, self.end, self.arrived) = (self.sent, self.sent + frames, 0);
        (self.timeout, self.last_activity, self.is_silent) = (timeout, Instant::now(), false);
    }

    pub(super) fn stop(&mut self) {
        self.end = self.sent;
    }

    /// Returns how many frames of the current batch have been sent and have not arrived.
    pub(super) fn missing(&self) -> u64 {
        self.sent - self.first - self.arrived
    }

    pub(super) fn is_done(&self) -> bool {
        self.sent == self.end && (self.missing() == 0 || self.is_silent)
    }

    /// Sends one burst if the window allows, and returns whether any frame was sent. `burst` is scratch
    /// space, which is empty before and after.
    pub(super) fn send(
        &mut self,
        link: &mut LinkEnd,
        pool: Pool,
        burst: &mut Vec<Mbuf>,
        now: Instant,
    ) -> bool {
        let count = (self.end - self.sent).min(BURST as u64);
        if count == 0
            || self.sent + count > self.window_start + WINDOW
            || !pool.alloc_bulk(burst, count as usize)
        {
            return false;
        }
        for (number, frame) in (self.sent..).zip(&mut *burst) {
            let len = self.stamped.write(number, &mut frame.buffer()[Pool::HEADROOM..]);
            frame.set_span(Pool::HEADROOM..Pool::HEADROOM + len);
        }
        let taken = link.transmit(burst);
        dpdk::free_bulk(burst);
        if taken > 0 {
            (self.sent, self.last_activity) = (self.sent + taken as u64, now);
        }
        taken > 0
    }

    /// Verifies the received frames. It must also be called when `burst` is empty, because it detects the
    /// timeout.
    pub(super) fn receive(&mut self, burst: &[Mbuf], now: Instant) -> Result<()> {
        for frame in burst {
            let number = self.stamped.check(frame.bytes(), self.sent)?;
            self.window_start = self.window_start.max(number + 1);
            self.arrived += u64::from(number >= self.first);
            self.verified += 1;
            self.last_activity = now;
        }
        self.is_silent = now.saturating_duration_since(self.last_activity) > self.timeout;
        if self.is_silent {
            self.window_start = self.sent;
        }
        Ok(())
    }
}
