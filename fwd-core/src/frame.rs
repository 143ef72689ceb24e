//! A view of a frame inside its packet buffer, through which headers are added and removed in place.
//!
//! ```text
//! 0            start                  end          buffer.len()
//! +------------+----------------------+------------+
//! |  headroom  |        frame         |  tailroom  |
//! +------------+----------------------+------------+
//! ```
//!
//! The data plane makes a [`Frame`] over a buffer, such as an mbuf's, edits it, and reads the new bounds back
//! with [`Frame::span`]. An edit normally moves only `start` or `end`. If the headroom or the tailroom is too
//! small, the frame is moved within the buffer first.

use std::ops::Range;

use crate::DropReason;

/// The octets `start..end` of `buffer`. An edit that does not fit in the buffer fails with
/// [`DropReason::Mtu`].
#[derive(Debug)]
pub struct Frame<'a> {
    buffer: &'a mut [u8],
    start: usize,
    end: usize,
}

impl<'a> Frame<'a> {
    #[inline(always)]
    pub fn new(buffer: &'a mut [u8], span: Range<usize>) -> Self {
        Self { buffer, start: span.start, end: span.end }
    }

    /// Returns the frame's current bounds in its buffer.
    #[inline(always)]
    pub fn span(&self) -> Range<usize> {
        self.start..self.end
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.end - self.start
    }

    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.end == self.start
    }

    #[inline(always)]
    pub fn bytes(&self) -> &[u8] {
        self.buffer.get(self.span()).unwrap_or_default()
    }

    #[inline(always)]
    pub fn bytes_mut(&mut self) -> &mut [u8] {
        self.buffer.get_mut(self.start..self.end).unwrap_or_default()
    }

    /// Returns the first `N` octets. Fails with [`DropReason::Malformed`] if the frame is shorter.
    #[inline(always)]
    pub fn head<const N: usize>(&mut self) -> Result<&mut [u8; N], DropReason> {
        if self.len() < N {
            return Err(DropReason::Malformed);
        }
        self.buffer.get_mut(self.start..).and_then(<[u8]>::first_chunk_mut).ok_or(DropReason::Malformed)
    }

    /// Removes and returns the first `N` octets. Fails with [`DropReason::Malformed`] if the frame is
    /// shorter.
    #[inline(always)]
    pub fn pull<const N: usize>(&mut self) -> Result<[u8; N], DropReason> {
        let head = *self.head()?;
        self.start += N;
        Ok(head)
    }

    /// Removes up to `len` octets from the front.
    #[inline(always)]
    pub fn skip(&mut self, len: usize) {
        self.start = self.end.min(self.start + len);
    }

    /// Keeps only the `len` octets from `offset` on. The caller has read that the frame holds them.
    #[inline(always)]
    pub fn narrow(&mut self, offset: usize, len: usize) {
        debug_assert!(offset + len <= self.len());
        (self.start, self.end) = (self.start + offset, self.start + offset + len);
    }

    /// Shortens the frame to `len` octets, if it is longer.
    #[inline(always)]
    pub fn truncate(&mut self, len: usize) {
        self.end = self.end.min(self.start + len);
    }

    /// Prepends `header` to the frame.
    #[inline(always)]
    pub fn push(&mut self, header: &[u8]) -> Result<(), DropReason> {
        self.push_tail_of(header, header.len())
    }

    /// Prepends the last `len` octets of `block` to the frame.
    ///
    /// All of `block` is copied, and its other octets land in the headroom. So a caller that keeps its header
    /// at the end of a fixed-size block gets a fixed-size copy, whatever the header's length.
    #[inline(always)]
    pub fn push_tail_of(&mut self, block: &[u8], len: usize) -> Result<(), DropReason> {
        if self.start < block.len() {
            (self.start, self.end) = move_frame(self.buffer, self.span(), block.len())?;
        }
        let target = self.buffer.get_mut(self.start - block.len()..self.start).ok_or(DropReason::Mtu)?;
        target.copy_from_slice(block);
        self.start -= len.min(block.len());
        Ok(())
    }

    /// Extends the frame by `len` octets, and returns them. They hold stale data, which the caller must
    /// overwrite.
    #[inline]
    pub(crate) fn grow(&mut self, len: usize) -> Result<&mut [u8], DropReason> {
        if self.end + len > self.buffer.len() {
            let start = self.buffer.len().checked_sub(self.len() + len).ok_or(DropReason::Mtu)?;
            (self.start, self.end) = move_frame(self.buffer, self.span(), start)?;
        }
        self.end += len;
        self.buffer.get_mut(self.end - len..self.end).ok_or(DropReason::Mtu)
    }

    #[inline]
    pub fn append(&mut self, tail: &[u8]) -> Result<(), DropReason> {
        self.grow(tail.len()).map(|added| added.copy_from_slice(tail))
    }

    /// Pads the frame with zeroes to `N` octets, if it is shorter. `N` is at most 64. The zeroes are written
    /// in blocks of fixed size, so padding needs 64 octets of the buffer after the frame.
    #[inline(always)]
    pub fn pad_to<const N: usize>(&mut self) -> Result<(), DropReason> {
        // The second block of zeroes is written only when it is needed. Most frames lack only a few octets,
        // and that store would touch another cache line.
        const HALF: usize = 32;
        const { assert!(N <= 2 * HALF) };
        if self.len() >= N {
            return Ok(());
        }
        let is_long_pad = self.len() + HALF < N;
        if self.end + 2 * HALF > self.buffer.len() {
            (self.start, self.end) = move_frame(self.buffer, self.span(), 0)?;
        }
        let tail = self.buffer.get_mut(self.end..self.end + 2 * HALF).ok_or(DropReason::Mtu)?;
        tail[..HALF].fill(0);
        if is_long_pad {
            tail[HALF..].fill(0);
        }
        self.end = self.start + N;
        Ok(())
    }
}

/// Moves the octets in `span` so that they begin at `start`, and returns their new start and end.
#[cold]
fn move_frame(buffer: &mut [u8], span: Range<usize>, start: usize) -> Result<(usize, usize), DropReason> {
    let end = start + span.len();
    if end > buffer.len() || buffer.get(span.clone()).is_none() {
        return Err(DropReason::Mtu);
    }
    buffer.copy_within(span, start);
    Ok((start, end))
}

/// Runs `edit` on a frame that holds `bytes`, and returns its result and the edited frame. The headroom and
/// tailroom are filled with 0xee, so that a test sees any stale octets that leak into the frame.
#[cfg(test)]
pub(crate) fn edited<T>(bytes: &[u8], edit: impl FnOnce(&mut Frame) -> T) -> (T, Vec<u8>) {
    let mut buffer = [&[0xee; 32], bytes, &[0xee; 256]].concat();
    let mut frame = Frame::new(&mut buffer, 32..32 + bytes.len());
    (edit(&mut frame), frame.bytes().to_vec())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_header_longer_than_the_headroom_moves_the_frame() {
        let (result, bytes) = edited(&[1, 2], |frame| frame.push(&[7; 40]));
        assert_eq!((result, bytes), (Ok(()), [&[7; 40][..], &[1, 2]].concat()));
    }

    #[test]
    fn a_tail_may_use_the_headroom_but_no_more() {
        let (result, bytes) = edited(&[1, 2], |frame| frame.append(&[7; 288]));
        assert_eq!((result, bytes), (Ok(()), [&[1, 2][..], &[7; 288]].concat()));
        assert_eq!(edited(&[1, 2], |frame| frame.append(&[7; 289])), (Err(DropReason::Mtu), vec![1, 2]));
    }

    #[test]
    fn padding_is_zeroes_at_every_length() {
        for len in 0..=61 {
            let (_, bytes) = edited(&vec![1; len], |frame| frame.pad_to::<60>().unwrap());
            assert_eq!(bytes, [vec![1; len], vec![0; 60usize.saturating_sub(len)]].concat());
        }
    }
}
