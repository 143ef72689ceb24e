//! Decides which of a pseudowire's fragments belong to one frame (RFC 4623).
//!
//! The caller holds the partial frame. It passes each packet's fragment bits and sequence number to
//! [`Reassembly::accept`], and carries out the [`Step`] that it gets back.

use super::sequence::Space;
use super::{Nanos, SECOND};
use crate::wire::control_word::Part;

/// A partial frame is dropped when no fragment has arrived for this long.
pub const TIMEOUT: Nanos = SECOND;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum State {
    #[default]
    Idle,
    /// A partial frame is held, and its next fragment must have this sequence number.
    Collecting { next: u32 },
    /// The fragments that now arrive belong to a frame whose loss has already been counted.
    Skipping,
}

/// What to do with a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    /// Forward the packet, and free any partial frame.
    Deliver,
    /// Hold the packet as the start of a frame, and free any partial frame.
    Start,
    /// Append the packet to the partial frame.
    Append,
    /// Append the packet to the partial frame, and forward that.
    Finish,
    /// Free the packet and any partial frame.
    Discard,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Reassembly(State);

impl Reassembly {
    /// Returns the step to take for a packet, and how many frames it shows to be lost. Each lost frame is
    /// reported once.
    pub fn accept(&mut self, space: Space, part: Part, sequence: Option<u32>) -> (Step, u8) {
        let was = self.0;
        let partial = u8::from(matches!(was, State::Collecting { .. }));
        let follows = sequence.is_some_and(|next| was == State::Collecting { next });
        let collecting = sequence.map(|number| State::Collecting { next: space.after(number) });
        let (state, step, lost) = match (part, collecting) {
            (Part::Whole, _) => (State::Idle, Step::Deliver, partial),
            (Part::First, Some(state)) => (state, Step::Start, partial),
            (Part::First, None) => (State::Skipping, Step::Discard, partial + 1),
            (Part::Middle, Some(state)) if follows => (state, Step::Append, 0),
            (Part::Last, _) if follows => (State::Idle, Step::Finish, 0),
            (Part::Middle, _) => (State::Skipping, Step::Discard, u8::from(was != State::Skipping)),
            (Part::Last, _) => (State::Idle, Step::Discard, u8::from(was != State::Skipping)),
        };
        self.0 = state;
        (step, lost)
    }

    /// Gives up the partial frame, so that its remaining fragments are discarded. The caller counts the loss.
    pub fn abandon(&mut self) {
        if matches!(self.0, State::Collecting { .. }) {
            self.0 = State::Skipping;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Part::*;
    use super::Step::*;
    use super::*;

    fn steps<const N: usize>(packets: [(Part, u32); N]) -> [(Step, u8); N] {
        let mut reassembly = Reassembly::default();
        packets.map(|(part, number)| {
            reassembly.accept(Space::ControlWord, part, Some(number).filter(|&n| n != 0))
        })
    }

    #[test]
    fn follows_the_numbers_across_the_wrap() {
        assert_eq!(
            steps([(First, 65534), (Middle, 65535), (Last, 1)]),
            [(Start, 0), (Append, 0), (Finish, 0)]
        );
    }

    #[test]
    fn a_gap_loses_the_frame_once_and_not_the_next() {
        let packets = [(First, 1), (Middle, 3), (Last, 4), (First, 5), (Whole, 7)];
        assert_eq!(steps(packets), [(Start, 0), (Discard, 1), (Discard, 0), (Start, 0), (Deliver, 1)]);
    }

    #[test]
    fn orphans_and_unnumbered_fragments_count_once_a_frame() {
        let packets = [(Middle, 2), (Last, 3), (Last, 5), (First, 0), (Last, 0)];
        assert_eq!(steps(packets).map(|(_, lost)| lost), [1, 0, 1, 1, 0]);
    }
}
