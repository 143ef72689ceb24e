//! The sending end of the ring through which one worker hands packets off to another.
//!
//! Each direction of a cross-connect is forwarded by one worker. A worker that receives a packet for another
//! calls [`HandOff::push`], and calls [`HandOff::publish`] at the end of the burst.

use pipelines::BURST;
use rtrb::Producer;

/// A ring's producer that batches its writes. The other worker polls the ring's index, so each store to the
/// index moves a cache line between the cores. Batching makes that one store for each burst.
pub(super) struct HandOff<T> {
    ring: Producer<T>,
    /// Packets that were pushed and are not in the ring yet. There are never more than `free_slots`.
    pending: Vec<T>,
    /// A lower bound on the ring's free slots. It is at most [`BURST`], so `pending` never reallocates.
    free_slots: usize,
}

impl<T> HandOff<T> {
    pub(super) fn new(ring: Producer<T>) -> Self {
        Self { ring, pending: Vec::with_capacity(BURST), free_slots: 0 }
    }

    /// Accepts a packet for the next [`publish`](Self::publish), or returns it if the ring is full.
    #[inline]
    pub(super) fn push(&mut self, packet: T) -> Result<(), T> {
        if self.pending.len() == self.free_slots && !self.refresh_free_slots() {
            return Err(packet);
        }
        self.pending.push(packet);
        Ok(())
    }

    /// Moves the pending packets into the ring, where the other worker can see them.
    #[inline]
    pub(super) fn publish(&mut self) {
        if !self.pending.is_empty()
            && let Ok(chunk) = self.ring.write_chunk_uninit(self.pending.len())
        {
            self.free_slots -= chunk.fill_from_iter(self.pending.drain(..));
        }
    }

    /// Publishes the pending packets, and reads the ring's free space again. Returns false if there is none.
    #[cold]
    fn refresh_free_slots(&mut self) -> bool {
        self.publish();
        self.free_slots = self.ring.slots().min(BURST);
        self.free_slots > 0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_takes_as_many_as_the_ring_holds_and_keeps_their_order() {
        let (ring, mut other_end) = rtrb::RingBuffer::new(BURST + 10);
        let mut hand_off = HandOff::new(ring);
        for _ in 0..3 {
            let refused: Vec<_> = (0..BURST + 12).filter_map(|packet| hand_off.push(packet).err()).collect();
            assert_eq!(refused, [BURST + 10, BURST + 11]);
            hand_off.publish();
            assert!(std::iter::from_fn(|| other_end.pop().ok()).eq(0..BURST + 10));
        }
        assert_eq!(hand_off.pending.capacity(), BURST);
    }
}
