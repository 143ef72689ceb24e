//! Numbers the packets that a pseudowire sends, and checks the numbers of those that it receives.

use fwd_core::DropReason;
use fwd_core::hint::cold_path;
use fwd_core::model::Sequencing;
use fwd_core::pw_state::sequence::{Receiver, Space};
use fwd_core::wire::control_word::Part;

use crate::counters::ErrorCounters;

/// Takes the number for a packet from the counter `next`. Returns `None` if `mode` leaves the packet without
/// one.
#[inline(always)]
pub(super) fn take_number(next: &mut u32, mode: Sequencing, space: Space, part: Part) -> Option<u32> {
    match (mode, part) {
        (Sequencing::Off, _) | (Sequencing::Fragments, Part::Whole) => return None,
        (Sequencing::Fragments, Part::First) => *next = space.first(),
        _ => {}
    }
    Some(std::mem::replace(next, space.after(*next)))
}

/// What the sequence number of a packet that may be forwarded showed.
#[derive(Clone, Copy, Debug)]
pub(super) enum Arrival {
    /// The packet has no number, or one that only reassembly uses.
    Unchecked,
    /// The packet is in order, and this many are missing before it.
    InOrder { lost: u32 },
    /// The packet has a number although sequencing is off.
    Unexpected,
}

/// Checks the number of a packet or fragment, and counts gaps and unexpected numbers. A late packet is an
/// error.
#[inline(always)]
pub(super) fn check_number<'a>(
    receiver: &mut Receiver,
    mode: Sequencing,
    space: Space,
    number: Option<u32>,
    part: Part,
    errors: impl FnOnce() -> &'a ErrorCounters,
) -> Result<Arrival, DropReason> {
    let Some(number) = number else { return Ok(Arrival::Unchecked) };
    if mode == Sequencing::On {
        let lost = receiver.accept(space, number).ok_or(DropReason::OutOfOrder)?;
        if lost > 0 {
            cold_path();
            errors().sequence_lost.add(lost.into());
        }
        Ok(Arrival::InOrder { lost })
    } else if mode == Sequencing::Fragments && part != Part::Whole {
        Ok(Arrival::Unchecked)
    } else {
        cold_path();
        errors().unexpected_sequence.add(1);
        Ok(Arrival::Unexpected)
    }
}
