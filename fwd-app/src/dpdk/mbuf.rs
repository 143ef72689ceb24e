//! [`Mbuf`], the owner of one DPDK packet buffer.
//!
//! An mbuf's *buffer* is all of its memory: the headroom, and the data room after it. Its *span* is the range
//! of the buffer that holds the packet. Headers are added and removed by moving the span's edges. The
//! accessors read the `rte_mbuf` fields directly, so that they are inlined into the packet path.

use std::ops::Range;
use std::ptr::NonNull;
use std::slice;

use dpdk_sys as sys;
use fwd_core::hint::cold_path;

/// The octets before the data of a new or received mbuf.
pub(super) const HEADROOM: usize = sys::RTE_PKTMBUF_HEADROOM as usize;
/// No pool has buffers with fewer octets after the headroom.
pub(super) const MIN_DATA_ROOM: usize = 2048;

/// The sole owner of a packet buffer, which goes back to its pool on drop.
///
/// Writing to it is sound because it is direct and its reference count is 1: nothing here clones or
/// attaches an mbuf, and `parsed_device` keeps a driver that does, or that overruns buffers, from receiving.
#[derive(Debug)]
#[repr(transparent)]
pub(crate) struct Mbuf(NonNull<sys::pw_mbuf_head>);

// SAFETY: it has one owner, and any thread may free into a pool.
unsafe impl Send for Mbuf {}

impl Mbuf {
    /// # Safety
    /// `raw` is null, or an mbuf that nothing else refers to.
    pub(super) unsafe fn from_raw(raw: *mut sys::rte_mbuf) -> Option<Self> {
        NonNull::new(raw.cast()).map(Self)
    }

    pub(super) fn into_raw(self) -> NonNull<sys::pw_mbuf_head> {
        std::mem::ManuallyDrop::new(self).0
    }

    #[inline(always)]
    fn head(&self) -> &sys::pw_mbuf_head {
        // SAFETY: we own the mbuf, and the shim asserts that it starts with this layout.
        unsafe { self.0.as_ref() }
    }

    /// Returns the whole buffer, including the headroom. Outside the span it holds octets of earlier packets.
    #[inline(always)]
    pub(crate) fn buffer(&mut self) -> &mut [u8] {
        let head = self.head();
        // SAFETY: the buffer is ours alone, has `buf_len` octets, and was zeroed when it was mapped.
        unsafe { slice::from_raw_parts_mut(head.buf_addr, head.buf_len.into()) }
    }

    /// Returns the range of the buffer that holds the packet.
    #[inline(always)]
    pub(crate) fn span(&self) -> Range<usize> {
        let start = usize::from(self.head().data_off);
        start..start + usize::from(self.head().data_len)
    }

    /// Moves the edges of the packet. The range is clamped to the buffer.
    #[inline(always)]
    pub(crate) fn set_span(&mut self, span: Range<usize>) {
        // SAFETY: as in `head`, and `self` is borrowed mutably.
        let head = unsafe { self.0.as_mut() };
        let end = span.end.min(head.buf_len.into());
        let start = span.start.min(end);
        let len = (end - start) as u16;
        // Drivers trust `pkt_len` to be the sum over a chain.
        head.pkt_len = head.pkt_len.wrapping_sub(head.data_len.into()).wrapping_add(len.into());
        head.data_off = start as u16;
        head.data_len = len;
    }

    /// Does the same as [`set_span`](Self::set_span) for an unchained mbuf, and is faster. A range that is
    /// not inside the buffer leaves the mbuf empty.
    #[inline(always)]
    pub(crate) fn set_data(&mut self, mut span: Range<usize>) {
        // SAFETY: as in `head`, and `self` is borrowed mutably.
        let head = unsafe { self.0.as_mut() };
        if span.start > span.end || span.end > head.buf_len.into() {
            cold_path();
            span = 0..0;
        }
        let len = span.end - span.start;
        (head.data_off, head.data_len, head.pkt_len) = (span.start as u16, len as u16, len as u32);
    }

    /// Returns the packet's octets. Of a chained mbuf it returns only the first segment.
    #[inline(always)]
    pub(crate) fn bytes(&self) -> &[u8] {
        // SAFETY: drivers and `set_span` keep the data inside the buffer.
        unsafe { slice::from_raw_parts(self.data_ptr(), self.head().data_len.into()) }
    }

    /// Returns whether the frame was too long for one buffer, and continues in others.
    #[inline(always)]
    pub(crate) fn is_chained(&self) -> bool {
        self.head().nb_segs != 1
    }

    /// Returns addresses in the cache lines that forwarding a received packet writes: the mbuf's fields, the
    /// end of the headroom, and the start of the packet. They are guessed, so that nothing has to be read
    /// first.
    #[inline(always)]
    pub(crate) fn likely_lines(&self) -> [*const u8; 3] {
        const MBUF_LEN: usize = 128;
        let mbuf = self.0.as_ptr().cast_const().cast::<u8>();
        let data = mbuf.wrapping_add(MBUF_LEN + HEADROOM);
        [mbuf, data.wrapping_sub(1), data]
    }

    /// Returns the address of the packet's first octet.
    #[inline(always)]
    pub(crate) fn data_ptr(&self) -> *const u8 {
        self.head().buf_addr.wrapping_add(self.head().data_off.into())
    }
}

impl Drop for Mbuf {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: we own the mbuf and do not use it again.
        unsafe { sys::pw_mbuf_free(self.0.as_ptr().cast()) }
    }
}

/// Frees all of `mbufs` with one call into DPDK, and leaves the vector empty.
#[inline]
pub(crate) fn free_bulk(mbufs: &mut Vec<Mbuf>) {
    free_front(mbufs, mbufs.len());
}

/// Frees the first `count` mbufs, and moves the rest to the front.
#[inline]
pub(super) fn free_front(mbufs: &mut Vec<Mbuf>, count: usize) {
    let count = count.min(mbufs.len());
    if count > 0 {
        // SAFETY: an `Mbuf` is a pointer to an mbuf, and those that are freed are forgotten.
        unsafe {
            sys::rte_pktmbuf_free_bulk(mbufs.as_mut_ptr().cast(), count as u32);
            forget_front(mbufs, count);
        }
    }
}

/// Removes the first `count` mbufs without freeing them.
///
/// # Safety
/// `count` is at most the length of `mbufs`.
#[inline(always)]
pub(super) unsafe fn forget_front(mbufs: &mut Vec<Mbuf>, count: usize) {
    let left = mbufs.len() - count;
    // SAFETY: both ranges lie in the vector, and each mbuf that is left ends up in it once.
    unsafe {
        if left > 0 {
            mbufs.as_mut_ptr().copy_from(mbufs.as_ptr().add(count), left);
        }
        mbufs.set_len(left);
    }
}

#[cfg(test)]
mod tests {
    use std::mem::ManuallyDrop;

    use super::*;

    /// Returns the span and the packet length after `set_span`, for a buffer of 100 octets with `tail` more
    /// octets in chained segments.
    fn after_set_span(span: Range<usize>, tail: u32) -> (Range<usize>, u32) {
        let mut head =
            sys::pw_mbuf_head { buf_len: 100, data_len: 7, pkt_len: 7 + tail, ..Default::default() };
        let mut mbuf = ManuallyDrop::new(Mbuf(NonNull::from(&mut head)));
        mbuf.set_span(span);
        (mbuf.span(), mbuf.head().pkt_len)
    }

    #[test]
    fn a_span_never_leaves_the_buffer() {
        assert_eq!(after_set_span(10..70, 0), (10..70, 60));
        assert_eq!(after_set_span(10..65_546, 0), (10..100, 90));
        assert_eq!(after_set_span(500..usize::MAX, 0), (100..100, 0));
        assert_eq!(after_set_span(Range { start: 70, end: 10 }, 0), (10..10, 0));
    }

    #[test]
    fn new_data_stays_inside_the_buffer() {
        let mut head = sys::pw_mbuf_head { buf_len: 100, nb_segs: 1, ..Default::default() };
        let mut mbuf = ManuallyDrop::new(Mbuf(NonNull::from(&mut head)));
        for (start, end, expected) in
            [(10, 100, 10..100), (10, 101, 0..0), (10, 65_546, 0..0), (70, 10, 0..0)]
        {
            mbuf.set_data(start..end);
            assert_eq!((mbuf.head().pkt_len as usize, mbuf.span()), (expected.len(), expected));
        }
    }

    #[test]
    fn a_chain_keeps_its_total_length() {
        assert_eq!(after_set_span(10..70, 1000), (10..70, 1060));
    }
}
