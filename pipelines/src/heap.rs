//! A packet buffer in ordinary memory. `replay`, the tests and the benchmarks use it in place of an mbuf.

use std::ops::Range;

use fwd_core::DropReason;

use crate::buffer::{Buffer, HEADROOM};

#[derive(Clone, Debug)]
pub struct HeapBuffer {
    octets: Box<[u8]>,
    longest_frame: usize,
    span: Range<usize>,
    defect: Option<DropReason>,
}

impl HeapBuffer {
    /// Makes an empty buffer for frames of up to `longest_frame` octets.
    pub fn new(longest_frame: usize) -> Self {
        // The filling is not zero, so that a test notices an octet that is sent without having been written.
        let octets = vec![0xa5; HEADROOM + longest_frame.max(HEADROOM)].into();
        Self { octets, longest_frame, span: HEADROOM..HEADROOM, defect: None }
    }

    /// Replaces the contents with `frame`. If it does not fit, the stages will drop it as too long.
    pub fn fill(&mut self, frame: &[u8]) {
        let len = frame.len().min(self.longest_frame);
        self.span = HEADROOM..HEADROOM + len;
        self.octets[self.span.clone()].copy_from_slice(&frame[..len]);
        self.defect = (len < frame.len()).then_some(DropReason::Mtu);
    }

    /// Notes that the contents are only the start of a frame, so that the stages will drop them as malformed.
    pub fn mark_cut(&mut self) {
        self.defect = Some(DropReason::Malformed);
    }

    pub fn bytes(&self) -> &[u8] {
        self.octets.get(self.span.clone()).unwrap_or_default()
    }
}

impl Buffer for HeapBuffer {
    #[inline]
    fn room(&mut self) -> &mut [u8] {
        &mut self.octets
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
