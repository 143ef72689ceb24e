//! Sends a [`FrameSet`] through a forwarder in a loop, and verifies each frame that comes back.
//!
//! The owner of a [`Stream`] calls `send` and `receive` in turn, with the queues of the links into and out of
//! the forwarder.

use anyhow::{Context, Result, ensure};

use super::frame_set::FrameSet;
use super::memif::RING;
use crate::dpdk::{self, Mbuf, RxQueue, SharedTxQueue};

const BURST: usize = 128;
/// How many frames are prefetched ahead of the one being verified. Another CPU wrote them, so they are not in
/// this CPU's cache.
const PREFETCH_AHEAD: usize = 32;

/// A stream never has more frames in flight than a memif ring holds. A correct forwarder therefore loses and
/// reorders none, and the nth frame to arrive must be the nth that was sent.
pub(crate) struct Stream {
    frame_set: FrameSet,
    /// The most frames that may be in flight.
    window: u64,
    /// How many frames have been stamped. It is ahead of `sent` when the device took only part of a burst.
    stamped: u64,
    pub(crate) sent: u64,
    pub(crate) verified: u64,
    /// The total length of the verified frames.
    pub(crate) octets: u64,
    burst: Vec<Mbuf>,
}

impl Stream {
    pub(crate) const MAX_WINDOW: usize = RING - 2 * BURST;

    pub(crate) fn new(frame_set: FrameSet, window: usize) -> Self {
        let window = window.min(Self::MAX_WINDOW) as u64;
        Self {
            frame_set,
            window,
            stamped: 0,
            sent: 0,
            verified: 0,
            octets: 0,
            burst: Vec::with_capacity(BURST),
        }
    }

    pub(crate) fn in_flight(&self) -> u64 {
        self.sent - self.verified
    }

    /// Returns how many more frames may be sent before the window is full.
    pub(crate) fn free_window(&self) -> u64 {
        self.window - self.in_flight()
    }

    /// Sends one burst of at most `limit` frames, and returns how many the device took.
    #[inline]
    pub(crate) fn send(&mut self, queue: &mut SharedTxQueue, limit: u64) -> u64 {
        let first = frame_index(self.sent);
        let until = self.sent + limit.min(self.free_window()).min(BURST.min(FrameSet::LEN - first) as u64);
        if until == self.sent {
            return 0;
        }
        if self.stamped < until {
            self.stamped +=
                self.frame_set.stamp(frame_index(self.stamped)..frame_index(until - 1) + 1) as u64;
        }
        let ready = (self.stamped.min(until) - self.sent) as usize;
        let taken = queue.transmit(&mut self.frame_set.frames[first..first + ready]) as u64;
        self.sent += taken;
        taken
    }

    /// Receives and verifies one burst, and returns its number of frames. Fails at the first wrong frame.
    #[inline]
    pub(crate) fn receive(&mut self, queue: &mut RxQueue) -> Result<u64> {
        let count = queue.receive(&mut self.burst, BURST) as u64;
        ensure!(count <= self.in_flight(), "more frames arrived than were sent");
        self.burst.iter().take(PREFETCH_AHEAD).for_each(prefetch);
        for (index, frame) in self.burst.iter().enumerate() {
            self.burst.get(index + PREFETCH_AHEAD).into_iter().for_each(prefetch);
            self.frame_set
                .verify(frame_index(self.verified), frame.bytes())
                .with_context(|| format!("frame {} is lost or wrong", self.verified + 1))?;
            self.verified += 1;
            self.octets += frame.bytes().len() as u64;
        }
        dpdk::free_bulk(&mut self.burst);
        Ok(count)
    }
}

/// Returns the index in the frame set of the stream's frame with this `number`.
pub(super) fn frame_index(number: u64) -> usize {
    number as usize % FrameSet::LEN
}

#[inline(always)]
fn prefetch(frame: &Mbuf) {
    let len = frame.bytes().len().min(256);
    (0..len).step_by(64).for_each(|at| pipelines::prefetch(frame.data_ptr().wrapping_add(at)));
}
