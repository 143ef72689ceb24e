//! Packet buffers in ordinary memory, for everything but DPDK.

use std::ops::Range;

use fwd_core::DropReason;

use crate::{Buffer, HEADROOM};

#[derive(Clone, Debug)]
pub struct HeapBuffer {
    room: Box<[u8]>,
    span: Range<usize>,
    defect: Option<DropReason>,
}

impl HeapBuffer {
    /// An empty buffer for frames of up to `longest_frame` octets.
    pub fn new(longest_frame: usize) -> Self {
        // Not zeroes, so that an octet that leaves without having been written shows.
        Self { room: vec![0xa5; HEADROOM + longest_frame].into(), span: HEADROOM..HEADROOM, defect: None }
    }

    /// Replaces the contents with `frame`. One that does not fit will be dropped as too long.
    pub fn fill(&mut self, frame: &[u8]) {
        let len = frame.len().min(self.room.len() - HEADROOM);
        self.span = HEADROOM..HEADROOM + len;
        self.room[self.span.clone()].copy_from_slice(&frame[..len]);
        self.defect = (len < frame.len()).then_some(DropReason::Mtu);
    }

    /// Has the contents dropped as only the start of a frame.
    pub fn mark_cut(&mut self) {
        self.defect = Some(DropReason::Malformed);
    }

    pub fn bytes(&self) -> &[u8] {
        self.room.get(self.span.clone()).unwrap_or_default()
    }
}

impl Buffer for HeapBuffer {
    #[inline]
    fn room(&mut self) -> &mut [u8] {
        &mut self.room
    }

    #[inline]
    fn span(&self) -> Range<usize> {
        self.span.clone()
    }

    #[inline]
    fn set_span(&mut self, span: Range<usize>) {
        self.span = span;
    }

    #[inline]
    fn defect(&self) -> Option<DropReason> {
        self.defect
    }
}
