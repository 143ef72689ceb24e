//! A read position in a received frame, which moves past each header that classification has checked.

use fwd_core::model::PortId;

use crate::packet::UNTAGGED;

/// A cursor is the part of a frame that is still to be read.
pub(super) struct Cursor<'a> {
    bytes: &'a [u8],
    offset: usize,
    /// The priority that the headers have given the packet, or [`UNTAGGED`] if none has.
    pub(super) priority: u8,
    /// The subport that the frame has turned out to be for.
    pub(super) subport: Option<PortId>,
}

impl<'a> Cursor<'a> {
    #[inline(always)]
    pub(super) fn new(frame: &'a [u8]) -> Self {
        Self { bytes: frame, offset: 0, priority: UNTAGGED, subport: None }
    }

    /// Returns the part of the frame that is still to be read.
    #[inline(always)]
    pub(super) fn bytes(&self) -> &'a [u8] {
        self.bytes
    }

    /// Returns where that part starts in the frame.
    #[inline(always)]
    pub(super) fn offset(&self) -> usize {
        self.offset
    }

    /// Moves past `count` octets.
    #[inline(always)]
    pub(super) fn skip(&mut self, count: usize) {
        (self.bytes, self.offset) = (self.bytes.get(count..).unwrap_or_default(), self.offset + count);
    }

    /// Moves past `count` octets, and ignores all but the `len` that follow them.
    #[inline(always)]
    pub(super) fn narrow(&mut self, count: usize, len: usize) {
        self.skip(count);
        self.bytes = &self.bytes[..len.min(self.bytes.len())];
    }
}
