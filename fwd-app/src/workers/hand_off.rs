//! One worker's end of its ring to another.

use pipelines::BURST;
use rtrb::Producer;

/// Gathers a burst before it shows any of it. The other worker polls the ring's index, so each store
/// to that takes a cache line from its core.
pub(super) struct HandOff<T> {
    ring: Producer<T>,
    gathered: Vec<T>,
    /// How many the ring surely has room for.
    room: usize,
}

impl<T> HandOff<T> {
    pub(super) fn new(ring: Producer<T>) -> Self {
        Self { ring, gathered: Vec::with_capacity(BURST), room: 0 }
    }

    #[inline]
    pub(super) fn push(&mut self, packet: T) -> Result<(), T> {
        if self.gathered.len() == self.room && !self.find_room() {
            return Err(packet);
        }
        self.gathered.push(packet);
        Ok(())
    }

    #[inline]
    pub(super) fn publish(&mut self) {
        if !self.gathered.is_empty()
            && let Ok(chunk) = self.ring.write_chunk_uninit(self.gathered.len())
        {
            self.room -= chunk.fill_from_iter(self.gathered.drain(..));
        }
    }

    #[cold]
    fn find_room(&mut self) -> bool {
        self.publish();
        self.room = self.ring.slots().min(BURST);
        self.room > 0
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
        assert_eq!(hand_off.gathered.capacity(), BURST);
    }
}
