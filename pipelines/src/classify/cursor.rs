//! A read position in a received frame, which moves past each header that classification has checked.

use fwd_core::model::PortId;

use crate::buffer::Buffer;
use crate::counters::PortCounters;
use crate::packet::Packet;

/// A cursor is the part of a frame that is still to be read. It works on a slice and not on the packet, so
/// that it stays in registers.
#[derive(Clone, Copy)]
pub(super) struct Cursor<'a, 'tables> {
    bytes: &'a [u8],
    /// Where `bytes` starts in the frame.
    offset: usize,
    /// The priority that the headers have given the packet, if any has.
    pub(super) priority: Option<u8>,
    /// The subport that the frame has turned out to be for, with this worker's counters for it.
    pub(super) subport: Option<(PortId, &'tables PortCounters)>,
}

impl<'a> Cursor<'a, '_> {
    #[inline(always)]
    pub(super) fn new(frame: &'a [u8]) -> Self {
        Self { bytes: frame, offset: 0, priority: None, subport: None }
    }

    /// Returns the part of the frame that is still to be read.
    #[inline(always)]
    pub(super) fn bytes(&self) -> &'a [u8] {
        self.bytes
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

    /// Counts the frame on its subport, if it has one, and returns how far it has been read.
    #[inline(always)]
    pub(super) fn commit(self) -> Read {
        if let Some((_, counters)) = self.subport {
            counters.rx.add(1, self.bytes.len());
        }
        Read { offset: self.offset, len: self.bytes.len(), priority: self.priority }
    }
}

/// What a cursor has found, without its borrow of the frame.
pub(super) struct Read {
    offset: usize,
    len: usize,
    priority: Option<u8>,
}

impl Read {
    /// Narrows `packet` to the part that the cursor has left.
    #[inline(always)]
    pub(super) fn apply_to<B: Buffer>(self, packet: &mut Packet<B>) {
        packet.narrow(self.offset, self.len);
        if let Some(priority) = self.priority {
            packet.meta.priority = priority;
        }
    }
}
