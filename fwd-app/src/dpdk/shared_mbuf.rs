//! A frame that is sent again and again without being copied.

use std::ptr::NonNull;
use std::slice;

use dpdk_sys as sys;

use super::queue::Tx;
use super::{Mbuf, TxQueue};

/// An mbuf that a device borrows while it sends it.
///
/// Drivers give their references back inside `transmit`, so the count needs no atomics as long as the
/// frame stays on one thread. That is why this type is not `Send`.
#[derive(Debug)]
#[repr(transparent)]
pub(crate) struct SharedMbuf(NonNull<sys::pw_mbuf_head>);

impl From<Mbuf> for SharedMbuf {
    fn from(mbuf: Mbuf) -> Self {
        Self(mbuf.into_raw())
    }
}

impl SharedMbuf {
    /// The frame, unless a device may still be reading it.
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

/// A transmit queue whose driver only reads what it sends, and keeps it to itself.
#[derive(Debug)]
pub(crate) struct SharedTxQueue(TxQueue, std::marker::PhantomData<SharedMbuf>);

impl SharedTxQueue {
    /// `None` unless the device is a memif.
    pub(crate) fn new(queue: TxQueue) -> Option<Self> {
        matches!(&queue.0, Tx::Ethdev(device, _) if device.is_memif())
            .then(|| Self(queue, Default::default()))
    }

    /// Lends the device the first of `frames`, and returns how many. Even with none, it takes back
    /// those that have been sent.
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
