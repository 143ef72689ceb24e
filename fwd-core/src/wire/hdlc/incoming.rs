//! The buffer in which a decoder collects the frame that it is receiving.
//!
//! Both kinds of unstuffer drive it in the same way: [`Incoming::push`] for each octet of data,
//! [`Incoming::flag`] at a flag, and [`Incoming::abort`] when the frame is abandoned. When a frame has ended,
//! the decoder takes it with [`Incoming::checked`], before anything more is pushed.

use super::fcs;
use crate::DropReason;
use crate::model::Fcs;

/// The octet that opens and closes every frame.
pub(super) const FLAG: u8 = 0x7e;
/// A valid frame has at least an address octet and a control octet (RFC 1662 §4.3).
const SHORTEST_FRAME: usize = 2;

/// How a frame ended: with its length including the FCS, which is not yet checked, or with the reason why it
/// is dropped.
pub(super) type FrameEnd = Result<usize, DropReason>;

#[derive(Debug)]
pub(super) struct Incoming {
    fcs: Fcs,
    octets: Box<[u8]>,
    /// The number of octets received for this frame. It keeps counting when `octets` is full, which is how an
    /// oversized frame is recognised.
    len: usize,
    /// Whether a flag has opened a frame. It is false at the start of a stream and after an abort.
    in_frame: bool,
}

impl Incoming {
    pub(super) fn new(fcs: Fcs, longest_frame: usize) -> Self {
        Self { fcs, octets: vec![0; longest_frame + fcs::len(fcs)].into(), len: 0, in_frame: false }
    }

    #[inline]
    pub(super) fn push(&mut self, octet: u8) {
        if let Some(place) = self.octets.get_mut(self.len) {
            *place = octet;
        }
        self.len = self.len.saturating_add(1);
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }

    /// Discards the octets received so far, without counting them as a dropped frame.
    pub(super) fn discard(&mut self) {
        self.len = 0;
    }

    /// Handles a flag, which ends the current frame and opens the next. `intact` is false if the unstuffer
    /// found the frame malformed. Returns `None` if no frame was open, or if it was empty.
    pub(super) fn flag(&mut self, intact: bool) -> Option<FrameEnd> {
        let len = std::mem::take(&mut self.len);
        if !std::mem::replace(&mut self.in_frame, true) || len == 0 {
            None
        } else if len > self.octets.len() {
            Some(Err(DropReason::Mtu))
        } else if !intact || len < SHORTEST_FRAME + fcs::len(self.fcs) {
            Some(Err(DropReason::Malformed))
        } else {
            Some(Ok(len))
        }
    }

    /// Drops the current frame, and ignores everything up to the next flag.
    pub(super) fn abort(&mut self) -> Option<FrameEnd> {
        let ended = self.flag(false);
        self.in_frame = false;
        ended
    }

    /// Verifies the FCS of the frame that has just ended with `len` octets, and returns the frame without it.
    pub(super) fn checked(&self, len: usize) -> Result<&[u8], DropReason> {
        let (frame, check) = self.octets[..len].split_at(len - fcs::len(self.fcs));
        if fcs::compute(self.fcs, frame).starts_with(check) { Ok(frame) } else { Err(DropReason::BadFcs) }
    }
}
