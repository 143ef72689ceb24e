//! Connects a worker's forwarding engine to DPDK and to the other threads.
//!
//! The `pipelines` crate does no I/O. It reaches packets through its `Buffer` trait, which this module
//! implements for mbufs, and everything else through its `Io` trait, which [`WorkerIo`] implements.

use std::ops::Range;
use std::sync::Arc;

use fwd_core::DropReason;
use fwd_core::model::{Id, PortId};
use pipelines::{BURST, Buffer, Classified, Io, Punt, Replacement};
use rtrb::chunks::ChunkError;
use rtrb::{Producer, PushError};

use super::mailbox::{Mailbox, PuntQueue};
use crate::dpdk::{self, Mbuf, Pool};
use crate::ports::{PortTxQueue, TxQueues};

const _: () = assert!(Pool::HEADROOM >= pipelines::HEADROOM);

impl Buffer for Mbuf {
    #[inline(always)]
    fn room(&mut self) -> &mut [u8] {
        Mbuf::buffer(self)
    }

    #[inline(always)]
    fn span(&self) -> Range<usize> {
        Mbuf::span(self)
    }

    /// The stages never edit a chained mbuf, because it has a defect.
    #[inline(always)]
    fn set_span(&mut self, span: Range<usize>) {
        self.set_data(span);
    }

    /// Rejects a chained mbuf. One mbuf holds the longest frame that is forwarded, so a chain is too long.
    #[inline(always)]
    fn defect(&self) -> Option<DropReason> {
        self.is_chained().then_some(DropReason::Mtu)
    }

    #[inline(always)]
    fn prefetch(&self) {
        self.likely_lines().into_iter().for_each(pipelines::prefetch_for_writing);
    }
}

/// The pool and the outgoing queues of one worker.
pub(super) struct WorkerIo {
    pool: Pool,
    /// Empty mbufs that were taken from the pool in bulk, and that `allocate` gives out one by one.
    pub(super) spare: Vec<Mbuf>,
    /// The ports' transmit queues. An entry is `None` if this worker does not write to the port.
    pub(super) tx_queues: TxQueues,
    /// The rings to the ports' TAP host interfaces.
    to_linux: TxQueues,
    /// The rings to the other workers, indexed by worker. This worker's own entry is `None`.
    hand_offs: Vec<Option<Producer<Classified<Mbuf>>>>,
    pub(super) punts: Arc<PuntQueue>,
    mailbox: Arc<Mailbox>,
}

impl WorkerIo {
    pub(super) fn new(
        pool: Pool,
        (tx_queues, to_linux): (TxQueues, TxQueues),
        hand_offs: Vec<Option<Producer<Classified<Mbuf>>>>,
        punts: Arc<PuntQueue>,
        mailbox: Arc<Mailbox>,
    ) -> Self {
        Self { pool, spare: Vec::with_capacity(BURST), tx_queues, to_linux, hand_offs, punts, mailbox }
    }
}

impl Io for WorkerIo {
    type Buffer = Mbuf;

    fn allocate(&mut self) -> Option<Mbuf> {
        const REFILL: usize = 64;
        if self.spare.is_empty() {
            self.pool.alloc_bulk(&mut self.spare, REFILL);
            // A device last had these buffers, so writing a cell or a fragment would wait for each line.
            self.spare.iter().for_each(Buffer::prefetch);
        }
        self.spare.pop()
    }

    fn release(&mut self, buffers: &mut Vec<Mbuf>) {
        dpdk::free_bulk(buffers);
    }

    #[inline]
    fn transmit(&mut self, port: usize, packets: &mut Vec<Mbuf>) {
        if let Some(tx_queue) = &mut self.tx_queues[PortId::new(port)] {
            tx_queue.transmit(packets);
        }
    }

    #[inline]
    fn hand_off(&mut self, worker: usize, packet: Classified<Mbuf>) -> Result<(), Classified<Mbuf>> {
        let Some(ring) = &mut self.hand_offs[worker] else { return Err(packet) };
        ring.push(packet).map_err(|PushError::Full(packet)| packet)
    }

    #[inline]
    fn hand_off_all(
        &mut self,
        worker: usize,
        packets: &mut impl ExactSizeIterator<Item = Classified<Mbuf>>,
    ) -> Option<Classified<Mbuf>> {
        push_all(self.hand_offs[worker].as_mut()?, packets);
        None
    }

    fn punt(&mut self, to: Punt, buffer: Mbuf) -> Result<(), Mbuf> {
        let Punt::Linux { port } = to else {
            return self.punts.queue.push((to, buffer)).map_err(|(_, buffer)| buffer);
        };
        let Some(PortTxQueue::Ring(ring)) = &mut self.to_linux[PortId::new(port)] else { return Err(buffer) };
        ring.push(buffer).map_err(|PushError::Full(buffer)| buffer)
    }

    fn retire(&mut self, displaced: Replacement<Mbuf>) {
        let returned = self.mailbox.retired.push(displaced);
        debug_assert!(returned.is_ok(), "the queue holds all that can be displaced between two looks");
    }
}

/// Moves as many of `items` into `ring` as it has room for, and leaves the others in the iterator.
///
/// The consumer polls the ring's index, so each store to it moves a cache line between two cores. This makes
/// one such store for all the items.
#[inline]
fn push_all<T>(ring: &mut Producer<T>, items: &mut impl ExactSizeIterator<Item = T>) {
    let chunk = match ring.write_chunk_uninit(items.len()) {
        Err(ChunkError::TooFewSlots(free)) => ring.write_chunk_uninit(free),
        chunk => chunk,
    };
    if let Ok(chunk) = chunk {
        chunk.fill_from_iter(items);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_ring_takes_as_many_as_it_has_room_for_and_keeps_their_order() {
        let (mut ring, mut other_end) = rtrb::RingBuffer::new(10);
        // The first push moves the ring's start, so that the later ones wrap round its end.
        for (offered, taken) in [(3, 3), (12, 10), (10, 10), (0, 0)] {
            let mut items = 0..offered;
            push_all(&mut ring, &mut items);
            assert!(items.eq(taken..offered));
            assert!(std::iter::from_fn(|| other_end.pop().ok()).eq(0..taken));
        }
    }

    #[test]
    fn a_full_ring_takes_nothing() {
        let (mut ring, _other_end) = rtrb::RingBuffer::new(2);
        push_all(&mut ring, &mut (0..2));
        let mut items = 2..5;
        push_all(&mut ring, &mut items);
        assert!(items.eq(2..5));
    }
}
