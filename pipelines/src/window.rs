//! Windows: the part of each buffer that the passes over a vector read and write.
//!
//! ```text
//! 0               80                                       320
//! +---------------+-----------------------------------------+
//! |   headroom    |  the received frame, then stale octets  |
//! +---------------+-----------------------------------------+
//! ```
//!
//! Every window has the same size, and an offset into it has eight bits. So a pass needs no bounds check, and
//! does not depend on the type of the buffer. A pass must compare with the frame's length before it trusts
//! what it has read. A buffer that is too small or has too little headroom gets no window, and takes the
//! generic path.

use fwd_core::hint::cold_path;

use crate::buffer::Buffer;
use crate::packet_set::{PacketSet, VECTOR_LEN};
use crate::prefetch::prefetch_for_writing;
use crate::simd::Column;
use crate::vector::Vector;

/// Where the received frame starts in its window. The longest headers of the fast path fit before that.
pub(crate) const FRAME_AT: u32 = 80;
/// The most octets that are read or written at one offset.
const MAX_ACCESS: usize = 64;

pub(crate) type Window = [u8; 256 + MAX_ACCESS];

pub(crate) struct Windows<'a> {
    windows: [&'a mut Window; VECTOR_LEN],
    /// The packets whose windows are in their buffers. The others have a spare one, which holds nothing.
    pub(crate) open: PacketSet,
}

/// The windows of the positions that have no usable buffer.
pub(crate) type SpareWindows = [Window; VECTOR_LEN];

impl<'a> Windows<'a> {
    #[inline(always)]
    pub(crate) fn new(spare: &'a mut SpareWindows) -> Self {
        Self { windows: spare.each_mut(), open: PacketSet::EMPTY }
    }

    /// Opens the window of each of `buffers`, and notes in `vector` where it is. If `IS_NEW`, it also notes
    /// each frame's span, and its word at offset `word_at`.
    ///
    /// This is the pass that waits for a received frame to reach the cache. Its loop is short, so the CPU
    /// overlaps the misses of many packets.
    #[inline(always)]
    pub(crate) fn open<const IS_NEW: bool>(
        &mut self,
        buffers: &'a mut [impl Buffer],
        word_at: u8,
        vector: &mut Vector,
    ) {
        let count = buffers.len().min(VECTOR_LEN);
        (self.open, vector.has_first_words) = (PacketSet::first_n(count), IS_NEW);
        for (position, buffer) in (0..count).zip(buffers) {
            let (span, is_whole) = (buffer.span(), buffer.defect().is_none());
            // A start inside the headroom wraps to an origin that no buffer has.
            let origin = (span.start as u32).wrapping_sub(FRAME_AT);
            vector.origins[position] = origin;
            if IS_NEW {
                vector.lens[position] = span.end.wrapping_sub(span.start) as u32;
            }
            let range = origin as usize..origin as usize + size_of::<Window>();
            match buffer.room().get_mut(range).and_then(<[u8]>::first_chunk_mut) {
                Some(window) if is_whole => {
                    if IS_NEW {
                        vector.first_words[position] =
                            u32::from_be_bytes(*octets(window, FRAME_AT + u32::from(word_at % 16)));
                    }
                    self.windows[position] = window;
                }
                _ => {
                    cold_path();
                    self.open = self.open - PacketSet::only(position);
                }
            }
        }
        if IS_NEW {
            vector.offsets = Column::filled(FRAME_AT);
        }
    }

    /// Returns the `N` octets at offset `at`, of which only the low eight bits count.
    #[inline(always)]
    pub(crate) fn get<const N: usize>(&self, position: usize, at: u32) -> &[u8; N] {
        octets(self.windows[position], at)
    }

    /// Returns the four octets at offset `at` as a big-endian number.
    #[inline(always)]
    pub(crate) fn word(&self, position: usize, at: u32) -> u32 {
        u32::from_be_bytes(*self.get(position, at))
    }

    /// Returns the octets from offset `at` to the end of the window, but no more than `len`.
    #[inline(always)]
    pub(crate) fn slice(&self, position: usize, at: u32, len: u32) -> &[u8] {
        let rest = &self.windows[position][usize::from(at as u8)..];
        &rest[..rest.len().min(len as usize)]
    }

    /// Prefetches the cache lines before and after the one in which the frame starts. Headers and padding go
    /// there.
    #[inline(always)]
    pub(crate) fn prefetch_for_writing(&self, position: usize) {
        const LINE: u32 = 64;
        prefetch_for_writing(self.get::<1>(position, FRAME_AT - LINE));
        prefetch_for_writing(self.get::<1>(position, FRAME_AT + LINE));
    }

    #[inline(always)]
    pub(crate) fn window(&mut self, position: usize) -> &mut Window {
        self.windows[position]
    }
}

/// Returns the `N` octets at offset `at`, of which only the low eight bits count.
#[inline(always)]
pub(crate) fn octets<const N: usize>(window: &Window, at: u32) -> &[u8; N] {
    const { assert!(N <= MAX_ACCESS) };
    window[usize::from(at as u8)..].first_chunk().expect("a window is longer than any offset and access")
}

/// Does the same as [`octets`], for writing.
#[inline(always)]
pub(crate) fn octets_mut<const N: usize>(window: &mut Window, at: u32) -> &mut [u8; N] {
    const { assert!(N <= MAX_ACCESS) };
    window[usize::from(at as u8)..].first_chunk_mut().expect("a window is longer than any offset and access")
}
