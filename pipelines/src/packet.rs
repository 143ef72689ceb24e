//! A buffer on its way through the stages, with the metadata that one stage leaves for the next.

use std::ops::Range;

use fwd_core::{DropReason, Frame, Marks};

use crate::buffer::Buffer;
use crate::handle::FwdHandle;

/// [`Packet::edit`] gives a frame exactly this much headroom. It holds a control word, a label and the
/// longest tunnel header.
const EDIT_HEADROOM: usize = 112;
/// [`Packet::edit`] also ensures that the buffer has this many octets from the start of the frame on.
const EDIT_LEN: usize = 128;

/// The value of [`Metadata::priority`] for a frame that has no 802.1Q tag.
pub(crate) const UNTAGGED: u8 = 8;

/// What a receiving half has read from a packet's headers, for the transmitting half to write into new ones.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Metadata {
    pub(crate) marks: Marks,
    /// For a frame from a circuit, this is its 802.1Q priority or [`UNTAGGED`]. For a packet from a
    /// pseudowire, it is the EXP.
    pub(crate) priority: u8,
}

#[derive(Debug)]
pub(crate) struct Packet<B> {
    /// The buffer's own span stays that of the received frame until [`into_buffer`](Self::into_buffer).
    pub(crate) buffer: B,
    /// The part of the buffer that the next stage works on.
    pub(crate) start: u16,
    pub(crate) len: u16,
    pub(crate) meta: Metadata,
}

impl<B: Buffer> Packet<B> {
    #[inline(always)]
    pub(crate) fn new(buffer: B) -> Self {
        let span = buffer.span();
        let (start, len) = (span.start as u16, span.end.wrapping_sub(span.start) as u16);
        Self { buffer, start, len, meta: Metadata { marks: Marks::NONE, priority: UNTAGGED } }
    }

    #[inline(always)]
    pub(crate) fn len(&self) -> usize {
        self.len.into()
    }

    #[inline(always)]
    pub(crate) fn span(&self) -> Range<usize> {
        usize::from(self.start)..usize::from(self.start) + self.len()
    }

    #[inline(always)]
    pub(crate) fn bytes(&mut self) -> &[u8] {
        let span = self.span();
        self.buffer.room().get(span).unwrap_or_default()
    }

    /// Keeps only the `len` octets from `offset` on. The caller has read that the packet holds them.
    #[inline(always)]
    pub(crate) fn narrow(&mut self, offset: usize, len: usize) {
        debug_assert!(offset + len <= self.len());
        (self.start, self.len) = (self.start.wrapping_add(offset as u16), len as u16);
    }

    /// Removes `count` octets from the front. The caller has read that the packet holds them.
    #[inline(always)]
    pub(crate) fn skip(&mut self, count: usize) {
        self.narrow(count, self.len().wrapping_sub(count));
    }

    /// Lets `edit` add and remove headers. If it fails, the packet may be partly edited and must not be
    /// forwarded.
    #[inline(always)]
    pub(crate) fn edit<T, E: From<DropReason>>(
        &mut self,
        edit: impl FnOnce(&mut Frame) -> Result<T, E>,
    ) -> Result<T, E> {
        let (origin, mut frame) = self.frame()?;
        let result = edit(&mut frame);
        (self.start, self.len) = ((origin + frame.span().start) as u16, frame.len() as u16);
        result
    }

    /// Returns the packet as a frame, and the offset in the buffer from which that frame counts.
    ///
    /// The frame starts at a constant offset in a slice of a known least length. That lets the compiler
    /// remove nearly all bounds checks from the code that edits it.
    #[inline(always)]
    fn frame(&mut self) -> Result<(usize, Frame<'_>), DropReason> {
        let (mut origin, end) =
            (usize::from(self.start).wrapping_sub(EDIT_HEADROOM), EDIT_HEADROOM + self.len());
        let octets = self.buffer.room();
        while !octets
            .get(origin..)
            .is_some_and(|rest| rest.len() >= EDIT_HEADROOM + EDIT_LEN && rest.len() >= end)
        {
            if origin == 0
                || !move_behind_headroom(octets, origin.wrapping_add(EDIT_HEADROOM), end - EDIT_HEADROOM)
            {
                return Err(DropReason::Mtu);
            }
            (origin, self.start) = (0, EDIT_HEADROOM as u16);
        }
        Ok((origin, Frame::new(&mut octets[origin..], EDIT_HEADROOM..end)))
    }

    /// Sets the buffer's span to what the stages have made of the packet, and returns the buffer.
    #[inline(always)]
    pub(crate) fn into_buffer(mut self) -> B {
        self.buffer.set_span(self.span());
        self.buffer
    }
}

/// Moves the `len` octets at `start` to offset [`EDIT_HEADROOM`]. Returns false if they do not fit there.
#[cold]
#[inline(never)]
fn move_behind_headroom(octets: &mut [u8], start: usize, len: usize) -> bool {
    let fits = start.max(EDIT_HEADROOM) + len <= octets.len();
    if fits {
        octets.copy_within(start..start + len, EDIT_HEADROOM);
    }
    fits
}

/// A packet that one worker has classified, on its way to the worker that owns its slot.
#[derive(Debug)]
pub struct Classified<B> {
    pub(crate) packet: Packet<B>,
    pub(crate) handle: FwdHandle,
    /// Whether a running capture wants the owner to record this packet.
    pub(crate) is_captured: bool,
}
