//! The frame being received, whichever way it was stuffed.

use super::fcs;
use crate::DropReason;
use crate::model::Fcs;

/// Address and control (RFC 1662 §4.3).
const SHORTEST_FRAME: usize = 2;

/// A frame that has ended: its length with the FCS, which is not yet checked, or why it is lost.
pub(super) type Ended = Result<usize, DropReason>;

#[derive(Debug)]
pub(super) struct Incoming {
    fcs: Fcs,
    octets: Box<[u8]>,
    /// Counts on beyond the end of `octets`.
    len: usize,
    /// Whether a flag came before these octets.
    open: bool,
}

impl Incoming {
    pub(super) fn new(fcs: Fcs, longest_frame: usize) -> Self {
        Self { fcs, octets: vec![0; longest_frame + fcs::len(fcs)].into(), len: 0, open: false }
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

    /// Forgets the octets so far: they were fill between frames.
    pub(super) fn discard(&mut self) {
        self.len = 0;
    }

    /// A flag ends one frame, which may be `intact` or not, and opens the next.
    pub(super) fn flag(&mut self, intact: bool) -> Option<Ended> {
        let len = std::mem::take(&mut self.len);
        if !std::mem::replace(&mut self.open, true) || len == 0 {
            None
        } else if len > self.octets.len() {
            Some(Err(DropReason::Mtu))
        } else if !intact || len < SHORTEST_FRAME + fcs::len(self.fcs) {
            Some(Err(DropReason::Malformed))
        } else {
            Some(Ok(len))
        }
    }

    /// Gives up the frame, and ignores everything up to the next flag.
    pub(super) fn abort(&mut self) -> Option<Ended> {
        let ended = self.flag(false);
        self.open = false;
        ended
    }

    /// The frame that has just ended with `len` octets, if its FCS is right.
    pub(super) fn checked(&self, len: usize) -> Result<&[u8], DropReason> {
        let (frame, check) = self.octets[..len].split_at(len - fcs::len(self.fcs));
        if fcs::compute(self.fcs, frame).starts_with(check) { Ok(frame) } else { Err(DropReason::BadFcs) }
    }
}
