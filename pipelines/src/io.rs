//! What an [`Engine`](crate::Engine) needs from the program that runs it: buffers, devices and queues to
//! other threads.

use fwd_core::model::{Id, PortId};

use crate::buffer::Buffer;
use crate::driver::{Driver, Punt};
use crate::ops::Replacement;
use crate::packet::Classified;

/// One worker's connections to the rest of the PE. No method may block. A method that is given a packet
/// returns it as an error if its queue is full. Ports and workers are the indices of a `PortId` and a
/// `WorkerId`.
pub trait Io {
    type Buffer: Buffer;

    /// Returns an empty buffer with [`HEADROOM`](crate::HEADROOM), and with space after that for
    /// [`max_frame_len`](crate::max_frame_len) octets.
    fn allocate(&mut self) -> Option<Self::Buffer>;

    /// Frees all of `buffers`, and leaves the vector empty.
    fn release(&mut self, buffers: &mut Vec<Self::Buffer>);

    /// Offers `packets` to the device of `port`, and removes from the front those that it takes.
    fn transmit(&mut self, port: usize, packets: &mut Vec<Self::Buffer>);

    /// Queues `packet` for another worker, which passes it to
    /// [`Engine::receive_hand_offs`](crate::Engine::receive_hand_offs).
    fn hand_off(
        &mut self,
        worker: usize,
        packet: Classified<Self::Buffer>,
    ) -> Result<(), Classified<Self::Buffer>>;

    /// Queues as many of `packets` for another worker as its queue takes, from the front. It may take one
    /// more out of the iterator than it can queue, and then returns that.
    fn hand_off_all(
        &mut self,
        worker: usize,
        packets: &mut impl ExactSizeIterator<Item = Classified<Self::Buffer>>,
    ) -> Option<Classified<Self::Buffer>>
    where
        Self: Sized,
    {
        packets.find_map(|packet| self.hand_off(worker, packet).err())
    }

    /// Queues a packet for the control plane or for Linux.
    fn punt(&mut self, to: Punt, buffer: Self::Buffer) -> Result<(), Self::Buffer>;

    /// Takes the old state that a replacement has displaced. A worker must not free memory, so it passes this
    /// to a thread that may.
    fn retire(&mut self, displaced: Replacement<Self::Buffer>) {
        drop(displaced);
    }
}

impl<I: Io> Driver for I {
    type Buffer = I::Buffer;

    #[inline(always)]
    fn allocate(&mut self) -> Option<I::Buffer> {
        Io::allocate(self)
    }

    #[inline(always)]
    fn release(&mut self, buffers: &mut Vec<I::Buffer>) {
        Io::release(self, buffers);
    }

    #[inline(always)]
    fn transmit(&mut self, device: PortId, packets: &mut Vec<I::Buffer>) {
        Io::transmit(self, device.index(), packets);
    }

    #[inline(always)]
    fn punt(&mut self, to: Punt, buffer: I::Buffer) -> Result<(), I::Buffer> {
        Io::punt(self, to, buffer)
    }
}
