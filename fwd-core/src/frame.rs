//! A frame inside a larger buffer, edited in place.

use std::ops::Range;

use crate::DropReason;

/// The octets `start..end` of `room`. An edit that does not fit the room fails as [`DropReason::Mtu`].
#[derive(Debug)]
pub struct Frame<'a> {
    room: &'a mut [u8],
    start: usize,
    end: usize,
}

impl<'a> Frame<'a> {
    #[inline(always)]
    pub fn new(room: &'a mut [u8], span: Range<usize>) -> Self {
        Self { room, start: span.start, end: span.end }
    }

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
        self.room.get(self.span()).unwrap_or_default()
    }

    #[inline(always)]
    pub fn bytes_mut(&mut self) -> &mut [u8] {
        self.room.get_mut(self.start..self.end).unwrap_or_default()
    }

    /// The first `N` octets.
    #[inline(always)]
    pub fn head<const N: usize>(&mut self) -> Result<&mut [u8; N], DropReason> {
        if self.len() < N {
            return Err(DropReason::Malformed);
        }
        self.room.get_mut(self.start..).and_then(<[u8]>::first_chunk_mut).ok_or(DropReason::Malformed)
    }

    /// Removes and returns the first `N` octets.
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

    #[inline(always)]
    pub fn truncate(&mut self, len: usize) {
        self.end = self.end.min(self.start + len);
    }

    /// Puts `header` in front.
    #[inline(always)]
    pub fn push(&mut self, header: &[u8]) -> Result<(), DropReason> {
        self.push_tail_of(header, header.len())
    }

    /// Puts the last `len` octets of `block` in front. The rest of it lands in the headroom, which
    /// lets a header of any length be written by a store of fixed size.
    #[inline(always)]
    pub fn push_tail_of(&mut self, block: &[u8], len: usize) -> Result<(), DropReason> {
        if self.start < block.len() {
            (self.start, self.end) = slide(self.room, self.span(), block.len())?;
        }
        let target = self.room.get_mut(self.start - block.len()..self.start).ok_or(DropReason::Mtu)?;
        target.copy_from_slice(block);
        self.start -= len.min(block.len());
        Ok(())
    }

    /// Adds `len` octets of unknown content at the end, and returns them to be filled.
    #[inline]
    pub(crate) fn grow(&mut self, len: usize) -> Result<&mut [u8], DropReason> {
        if self.end + len > self.room.len() {
            let start = self.room.len().checked_sub(self.len() + len).ok_or(DropReason::Mtu)?;
            (self.start, self.end) = slide(self.room, self.span(), start)?;
        }
        self.end += len;
        self.room.get_mut(self.end - len..self.end).ok_or(DropReason::Mtu)
    }

    #[inline]
    pub fn append(&mut self, tail: &[u8]) -> Result<(), DropReason> {
        self.grow(tail.len()).map(|added| added.copy_from_slice(tail))
    }

    /// Lengthens a frame shorter than `N` with zeroes.
    #[inline(always)]
    pub fn pad_to<const N: usize>(&mut self) -> Result<(), DropReason> {
        // Two halves: the usual shortfall is small, and a second store would touch another cache line.
        const HALF: usize = 32;
        const { assert!(N <= 2 * HALF) };
        if self.len() >= N {
            return Ok(());
        }
        let is_long_pad = self.len() + HALF < N;
        if self.room.len().saturating_sub(2 * HALF) < self.end {
            (self.start, self.end) = slide(self.room, self.span(), 0)?;
        }
        let tail: &mut [u8; 2 * HALF] =
            self.room.get_mut(self.end..).and_then(<[u8]>::first_chunk_mut).ok_or(DropReason::Mtu)?;
        tail[..HALF].fill(0);
        if is_long_pad {
            tail[HALF..].fill(0);
        }
        self.end = self.start + N;
        Ok(())
    }
}

/// Moves `span` to begin at `start`, and returns its new bounds.
#[cold]
fn slide(room: &mut [u8], span: Range<usize>, start: usize) -> Result<(usize, usize), DropReason> {
    let end = start + span.len();
    if end > room.len() || room.get(span.clone()).is_none() {
        return Err(DropReason::Mtu);
    }
    room.copy_within(span, start);
    Ok((start, end))
}

/// Runs `edit` on a frame holding `bytes` among stale octets, and returns its result and the frame.
#[cfg(test)]
pub(crate) fn edited<T>(bytes: &[u8], edit: impl FnOnce(&mut Frame) -> T) -> (T, Vec<u8>) {
    let mut room = [&[0xee; 32], bytes, &[0xee; 256]].concat();
    let mut frame = Frame::new(&mut room, 32..32 + bytes.len());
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
