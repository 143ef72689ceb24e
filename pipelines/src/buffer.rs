//! What the stages need from a packet buffer.

use std::ops::Range;

use fwd_core::DropReason;

/// The most packets that a worker takes from one queue at a time.
pub const BURST: usize = 256;

/// The free octets that a buffer should have before a received frame. A frame with fewer is moved within its
/// buffer, which is slow but correct.
pub const HEADROOM: usize = 128;

#[deprecated(note = "the stages no longer ask a buffer for its window")]
pub type Window = [u8; 256];
#[deprecated(note = "the stages no longer ask a buffer for its window")]
pub const MARGIN: usize = 64;

/// One contiguous packet buffer, such as an mbuf. It has from 256 to 65,535 octets.
pub trait Buffer: Sized {
    /// Returns all octets of the buffer, headroom and tailroom included.
    fn room(&mut self) -> &mut [u8];

    /// Returns where the packet lies within [`room`](Self::room).
    fn span(&self) -> Range<usize>;

    fn set_span(&mut self, span: Range<usize>);

    /// Returns why this received buffer does not hold a whole frame, or `None` if it does.
    fn defect(&self) -> Option<DropReason>;

    /// Starts loading the buffer's fields and the packet's first octets into the cache, to be written there.
    /// The engine calls it for a buffer that another worker has handed off.
    #[inline(always)]
    fn prefetch(&self) {}

    /// Returns the buffer from [`MARGIN`] octets before the frame on, and the frame's length.
    #[deprecated(note = "the stages no longer call it")]
    #[allow(deprecated)]
    fn window(&mut self) -> Option<(&mut [u8], usize)> {
        let span = Some(self.span()).filter(|_| self.defect().is_none())?;
        let (start, len) = (span.start.checked_sub(MARGIN)?, span.len());
        Some((self.room().get_mut(start..)?.get_mut(..size_of::<Window>().max(MARGIN + len))?, len))
    }

    /// Sets the frame to `len` octets from offset `start` of its [window](Self::window).
    #[deprecated(note = "use `set_span`")]
    #[allow(deprecated)]
    fn reframe(&mut self, start: usize, len: usize) {
        let start = self.span().start + start - MARGIN;
        self.set_span(start..start + len);
    }
}
