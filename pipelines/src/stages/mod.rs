//! The stages. [`crate::encap`] and [`crate::decap`] put them in order.

pub(crate) mod cells;
pub(crate) mod classify;
pub(crate) mod congestion;
pub(crate) mod control_word;
pub(crate) mod fragment;
pub(crate) mod label;
pub(crate) mod mark;
pub(crate) mod sequence;
pub(crate) mod shape;

use fwd_core::pw_state::Nanos;

use crate::Io;
use crate::output::{Output, Parcel};
use crate::packet::Packet;
use crate::tables::Exits;
use crate::timers::Timers;

/// What the stages of one worker share.
pub(crate) struct Context<I: Io> {
    /// Read once for each burst.
    pub(crate) now: Nanos,
    pub(crate) out: Output<I>,
    pub(crate) exits: Exits,
    pub(crate) timers: Timers,
    /// By port. Only a shaped port's owner has its shaper.
    pub(crate) shapers: Box<[Option<shape::Shaper<I::Buffer>>]>,
    /// The pieces of the frame being cut up.
    pub(crate) pieces: Vec<Parcel<I::Buffer>>,
    /// How many more partial frames may be kept. A reload may take it below zero.
    pub(crate) holds_left: isize,
}

impl<I: Io> Context<I> {
    #[inline(always)]
    pub(crate) fn set_time(&mut self, now: Nanos) {
        self.now = now;
        if let Some(tap) = &mut self.out.tap {
            tap.now = now;
        }
    }

    /// Takes leave to keep a buffer, to be given back by [`end_hold`](Self::end_hold).
    fn begin_hold(&mut self) -> bool {
        let may_hold = self.holds_left > 0;
        self.holds_left -= isize::from(may_hold);
        may_hold
    }

    /// An empty packet with that leave, if there are both.
    fn hold_new(&mut self) -> Option<Packet<I::Buffer>> {
        let buffer = if self.holds_left > 0 { self.out.io.allocate() } else { None }?;
        self.holds_left -= 1;
        Some(Packet::new(buffer))
    }

    fn end_hold<T>(&mut self, held: &mut Option<T>) -> Option<T> {
        self.holds_left += isize::from(held.is_some());
        held.take()
    }

    /// Frees the pieces of a frame that could not be cut up in full.
    pub(crate) fn discard_pieces(&mut self) {
        self.pieces.drain(..).for_each(|piece| self.out.discard(piece.buffer));
    }
}
