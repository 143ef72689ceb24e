//! What the stages know about the packets of one vector, as one column for each fact.
//!
//! The buffers themselves stay in the burst while the fast passes work on them. A column's value for a
//! position means something only after the stage that writes it has visited that packet.

use fwd_core::Marks;

use crate::handle::FwdHandle;
use crate::packet::{Metadata, Packet, UNTAGGED};
use crate::simd::Column;

#[repr(C)]
pub(crate) struct Vector {
    /// Where each packet's window starts in its buffer.
    pub(crate) origins: Column,
    /// The part of each window that classification has left for the receiving half. It may run beyond the
    /// window.
    pub(crate) offsets: Column,
    pub(crate) lens: Column,
    pub(crate) handles: Column,
    /// The priority of a packet whose outer headers alone carry one, as L2TPv3's do.
    pub(crate) priorities: Column,
    /// The word by which each received frame is first sorted, as a big-endian number. It is the first word of
    /// a serial frame, and the one after the addresses of an Ethernet frame.
    pub(crate) first_words: Column,
    /// Whether those are the first words of all circuits' frames, even of those that came in a subport's
    /// headers. That is so after the fast classifier alone.
    pub(crate) has_first_words: bool,
}

impl Vector {
    pub(crate) fn new() -> Box<Self> {
        Box::new(Self {
            origins: Column::ZEROES,
            offsets: Column::ZEROES,
            lens: Column::ZEROES,
            handles: Column::ZEROES,
            priorities: Column::filled(UNTAGGED.into()),
            first_words: Column::ZEROES,
            has_first_words: false,
        })
    }

    #[inline(always)]
    pub(crate) fn handle(&self, position: usize) -> FwdHandle {
        FwdHandle(self.handles[position])
    }

    /// Returns where the packet at `position` starts in its buffer.
    #[inline(always)]
    pub(crate) fn start(&self, position: usize) -> u16 {
        self.origins[position].wrapping_add(self.offsets[position]) as u16
    }

    /// Joins `buffer` to what classification has found out about the packet at `position`.
    #[inline(always)]
    pub(crate) fn packet<B>(&self, position: usize, buffer: B) -> Packet<B> {
        let meta = Metadata { marks: Marks::NONE, priority: self.priorities[position] as u8 };
        Packet { buffer, start: self.start(position), len: self.lens[position] as u16, meta }
    }

    /// Keeps only `len` octets of the packet at `position`, from `offset` on.
    #[inline(always)]
    pub(crate) fn narrow(&mut self, position: usize, offset: usize, len: usize) {
        (self.offsets[position], self.lens[position]) = (self.offsets[position] + offset as u32, len as u32);
    }
}
