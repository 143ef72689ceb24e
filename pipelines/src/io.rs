//! What an engine needs from the world: buffers, devices and other threads.

use std::ops::Range;

use fwd_core::DropReason;

use crate::{Replacement, Routed};

/// The start of a frame, with [`MARGIN`] octets of headroom before it.
pub type Window = [u8; 256];
pub const MARGIN: usize = 64;

/// One contiguous packet buffer of at most 65,535 octets.
pub trait Buffer: Sized {
    /// All of the buffer, headroom included.
    fn room(&mut self) -> &mut [u8];

    /// Where the packet lies in the room.
    fn span(&self) -> Range<usize>;

    fn set_span(&mut self, span: Range<usize>);

    /// Why this buffer, as received, does not hold a whole frame.
    fn defect(&self) -> Option<DropReason>;

    /// The room from the start of the [`Window`] to the end of it or of the frame, and the frame's length.
    /// `None` if the frame has a defect, or no window fits.
    #[inline(always)]
    fn window(&mut self) -> Option<(&mut [u8], usize)> {
        let span = Some(self.span()).filter(|_| self.defect().is_none())?;
        let (start, len) = (span.start.checked_sub(MARGIN)?, usize::from(span.len() as u16));
        Some((self.room().get_mut(start..)?.get_mut(..size_of::<Window>().max(MARGIN + len))?, len))
    }

    /// Has the frame start at `start` of its [window](Self::window).
    #[inline(always)]
    fn reframe(&mut self, start: usize, len: usize) {
        let start = self.span().start + start - MARGIN;
        self.set_span(start..start + len);
    }

    /// Starts loading the packet's first octets.
    #[inline(always)]
    fn prefetch(&self) {}
}

/// Where a packet for the control plane goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Punt {
    /// A whole LMI frame.
    Lmi { port: usize },
    /// An associated channel message, from its header on.
    Channel { pseudowire: usize },
    /// An Ethernet frame for the port's Linux twin, without the port's own tag.
    Linux { port: usize },
}

/// One worker's connections. No method may block. Those that return the packet had no room for it.
pub trait Io {
    type Buffer: Buffer;

    /// An empty buffer with [`HEADROOM`](crate::HEADROOM), and room for [`longest_frame`](crate::longest_frame).
    fn allocate(&mut self) -> Option<Self::Buffer>;

    /// Frees all of `buffers`.
    fn release(&mut self, buffers: &mut Vec<Self::Buffer>);

    /// Removes from the front of `packets` those that the port's device takes.
    fn transmit(&mut self, port: usize, packets: &mut Vec<Self::Buffer>);

    /// Queues `packet` for another worker's [`Engine::adopt`](crate::Engine::adopt).
    fn hand_off(&mut self, worker: usize, packet: Routed<Self::Buffer>) -> Result<(), Routed<Self::Buffer>>;

    fn punt(&mut self, to: Punt, buffer: Self::Buffer) -> Result<(), Self::Buffer>;

    /// Takes what a replacement has displaced. A worker passes it to a thread that may free memory.
    fn retire(&mut self, displaced: Replacement<Self::Buffer>) {
        drop(displaced);
    }
}
