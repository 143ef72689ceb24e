//! Transmits the same mbufs again and again without copying them, for the traffic generator.
//!
//! The generator keeps one reference to each [`SharedMbuf`], and [`SharedTxQueue`] gives the driver a second
//! one for as long as it is sending. The PE itself never shares an mbuf.

use std::ptr::NonNull;
use std::slice;

use dpdk_sys as sys;

use super::queue::Tx;
use super::{Mbuf, TxQueue};

/// An mbuf that stays ours while a device transmits it.
///
/// The driver drops its references inside `transmit`, so the count needs no atomics as long as the mbuf stays
/// on one thread. That is why this type is not `Send`.
#[derive(Debug)]
#[repr(transparent)]
pub(crate) struct SharedMbuf(NonNull<sys::pw_mbuf_head>);

impl From<Mbuf> for SharedMbuf {
    fn from(mbuf: Mbuf) -> Self {
        Self(mbuf.into_raw())
    }
}

impl SharedMbuf {
    /// Returns the frame's octets, or `None` while the device still has a reference to them.
    #[inline(always)]
    pub(crate) fn bytes_mut(&mut self) -> Option<&mut [u8]> {
        // SAFETY: our reference keeps the mbuf alive, and with no other the data is ours to write.
        unsafe {
            let head = self.0.as_ref();
            let data = head.buf_addr.add(head.data_off.into());
            (head.refcnt == 1).then(|| slice::from_raw_parts_mut(data, head.data_len.into()))
        }
    }

    #[inline(always)]
    fn count_references(&mut self, change: i16) {
        // SAFETY: our reference keeps the mbuf alive, and no other thread has one.
        let head = unsafe { self.0.as_mut() };
        head.refcnt = head.refcnt.wrapping_add_signed(change);
    }
}

impl Drop for SharedMbuf {
    fn drop(&mut self) {
        // SAFETY: this gives up our reference only, and the last one frees the mbuf.
        unsafe { sys::pw_mbuf_free(self.0.as_ptr().cast()) }
    }
}

/// A transmit queue whose driver neither changes the mbufs that it sends nor passes them to another thread.
#[derive(Debug)]
pub(crate) struct SharedTxQueue(TxQueue, std::marker::PhantomData<SharedMbuf>);

impl SharedTxQueue {
    /// Wraps `queue`, or returns `None` unless its device is a memif, the one driver known to behave that
    /// way.
    pub(crate) fn new(queue: TxQueue) -> Option<Self> {
        matches!(&queue.0, Tx::Ethdev(device, _) if device.is_memif())
            .then(|| Self(queue, Default::default()))
    }

    /// Transmits frames from the front of `frames`, and returns how many the device accepted. Even with no
    /// frames, the call lets the driver drop its references to those that it has sent.
    #[inline]
    pub(crate) fn transmit(&mut self, frames: &mut [SharedMbuf]) -> usize {
        let Tx::Ethdev(device, queue) = &self.0.0 else { return 0 };
        let offered = u16::try_from(frames.len()).unwrap_or(u16::MAX);
        let frames = &mut frames[..offered.into()];
        frames.iter_mut().for_each(|frame| frame.count_references(1));
        // SAFETY: the port is started, this is the queue's only writer, and each frame has a reference
        // for the driver, which changes neither the frames nor the array.
        let taken =
            unsafe { sys::pw_eth_tx_burst(device.port(), *queue, frames.as_mut_ptr().cast(), offered) };
        frames[taken.into()..].iter_mut().for_each(|frame| frame.count_references(-1));
        taken.into()
    }
}
