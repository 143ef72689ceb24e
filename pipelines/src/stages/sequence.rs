//! Sequence: numbers the packets sent, and drops those that arrive late.

use fwd_core::DropReason;
use fwd_core::config::{Pseudowire, Sequencing};
use fwd_core::pw_state::sequence::{Receiver, Space};
use fwd_core::wire::control_word::{Fields, Part};

use super::control_word::Layout;
use crate::counters::Incidents;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Numberer {
    mode: Sequencing,
    next: u32,
}

impl Numberer {
    pub(crate) fn new(pw: &Pseudowire) -> Self {
        Self { mode: pw.sequencing, next: Layout::of(pw).space().first() }
    }

    pub(crate) fn resume(&mut self, old: &Self) {
        self.next = old.next;
    }

    #[inline(always)]
    pub(crate) fn number(&mut self, space: Space, part: Part) -> Option<u32> {
        match (self.mode, part) {
            (Sequencing::Off, _) | (Sequencing::Fragments, Part::Whole) => return None,
            (Sequencing::Fragments, Part::First) => self.next = space.first(),
            _ => {}
        }
        let number = self.next;
        self.next = space.after(number);
        Some(number)
    }
}

/// What a packet's number showed.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Arrival {
    Unchecked,
    After {
        lost: u32,
    },
    /// It should have had none.
    Unexpected,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Checker {
    mode: Sequencing,
    receiver: Receiver,
}

impl Checker {
    pub(crate) fn new(pw: &Pseudowire) -> Self {
        Self { mode: pw.sequencing, receiver: Receiver::new(Layout::of(pw).space(), pw.resync_after) }
    }

    pub(crate) fn resume(&mut self, old: &Self) {
        self.receiver.resume(&old.receiver);
    }

    #[inline(always)]
    pub(crate) fn check<'a>(
        &mut self,
        space: Space,
        fields: Fields,
        incidents: impl FnOnce() -> &'a Incidents,
    ) -> Result<Arrival, DropReason> {
        let Some(number) = fields.sequence else { return Ok(Arrival::Unchecked) };
        if self.mode == Sequencing::On {
            let lost = self.receiver.accept(space, number).ok_or(DropReason::OutOfOrder)?;
            if lost > 0 {
                incidents().sequence_lost.add(lost.into());
            }
            Ok(Arrival::After { lost })
        } else if self.mode == Sequencing::Fragments && fields.part != Part::Whole {
            Ok(Arrival::Unchecked)
        } else {
            incidents().unexpected_sequence.add(1);
            Ok(Arrival::Unexpected)
        }
    }
}
