//! The soak generator's end of the memif link to one port of a PE. It can be disconnected or stalled, to
//! inject faults.

use crate::dpdk::{Device, Mbuf, RxQueue, TxQueue};

/// The number of slots in each memif ring. The rings are large because a PE that shares its CPU forwards
/// thousands of frames in one time slice.
pub(super) const RING: usize = 8192;
pub(super) const BURST: usize = 256;

/// Our end of a PE's port.
#[derive(Default)]
pub(super) struct LinkEnd {
    /// The device and its queues, or `None` while the link is disconnected.
    pub(super) ends: Option<(Device, RxQueue, TxQueue)>,
    /// Whether this end has stopped reading.
    pub(super) is_stalled: bool,
}

impl LinkEnd {
    /// Receives into `burst`, which must be empty. A disconnected or stalled end receives nothing.
    pub(super) fn receive(&mut self, burst: &mut Vec<Mbuf>) {
        if let (Some((_, rx, _)), false) = (&mut self.ends, self.is_stalled) {
            rx.receive(burst, BURST);
            burst.iter().for_each(|frame| pipelines::prefetch(frame.data_ptr()));
        }
    }

    /// Sends as many of `frames` as the ring has free slots for, removes those from `frames`, and returns how
    /// many.
    pub(super) fn transmit(&mut self, frames: &mut Vec<Mbuf>) -> usize {
        self.ends.as_mut().map_or(0, |(_, _, tx)| tx.transmit(frames))
    }

    pub(super) fn is_up(&self) -> bool {
        self.ends.as_ref().is_some_and(|(device, ..)| device.link_up())
    }
}
