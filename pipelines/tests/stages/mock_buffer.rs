//! The buffer of a PE in memory, which notes how the stages have used it.
//!
//! Both paths send the same frames, so only the buffer can tell a test which one a frame has taken. Whatever
//! reads a received frame, a classifier or the fast path, first asks the buffer for its defect. The stages of
//! the generic path ask for its octets without that.

use std::cell::Cell;
use std::ops::{Deref, DerefMut, Range};

use fwd_core::DropReason;
use pipelines::{Buffer, HeapBuffer};

/// How a packet has come through the stages.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Path {
    /// One worker has classified and rewritten its whole vector, and has needed no generic classifier.
    AllFast,
    /// The fast path has rewritten it, after a hand-off or after the generic classifier had read its vector.
    Fast,
    Generic,
}

#[derive(Debug)]
pub(crate) struct MockBuffer {
    heap: HeapBuffer,
    /// How often the stages have asked for the defect, and how often for the octets.
    checks: Cell<usize>,
    accesses: usize,
}

impl MockBuffer {
    pub(crate) fn new(heap: HeapBuffer) -> Self {
        Self { heap, checks: Cell::new(0), accesses: 0 }
    }

    /// Moves the frame, and the stale octets after it, so that only `headroom` octets come before it.
    pub(crate) fn cut_headroom(&mut self, headroom: usize) {
        let span = self.heap.span();
        self.heap.room().copy_within(span.start.., headroom);
        self.heap.set_span(headroom..headroom + span.len());
    }

    pub(crate) fn path(&self) -> Path {
        match self.checks.get() {
            checks if self.accesses > checks => Path::Generic,
            1 => Path::AllFast,
            _ => Path::Fast,
        }
    }
}

impl Deref for MockBuffer {
    type Target = HeapBuffer;

    fn deref(&self) -> &HeapBuffer {
        &self.heap
    }
}

impl DerefMut for MockBuffer {
    fn deref_mut(&mut self) -> &mut HeapBuffer {
        &mut self.heap
    }
}

impl Buffer for MockBuffer {
    fn room(&mut self) -> &mut [u8] {
        self.accesses += 1;
        self.heap.room()
    }

    fn span(&self) -> Range<usize> {
        self.heap.span()
    }

    fn set_span(&mut self, span: Range<usize>) {
        self.heap.set_span(span);
    }

    fn defect(&self) -> Option<DropReason> {
        self.checks.set(self.checks.get() + 1);
        self.heap.defect()
    }
}
