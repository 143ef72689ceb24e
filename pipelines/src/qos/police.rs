//! Polices a frame against its circuit's contract, and adds marks to frames.

use fwd_core::payload::Payload;
use fwd_core::pw_state::Nanos;
use fwd_core::pw_state::meter::{Colour, Meter};
use fwd_core::{DropReason, Frame, Marks};

use crate::counters::ForwardCounters;

/// Charges `payload` to `meter`. A frame within the excess burst gets DE added to `marks`, and one beyond it
/// fails.
#[inline(always)]
pub(crate) fn police<P: Payload>(
    meter: &mut Meter,
    payload: &mut Frame,
    marks: &mut Marks,
    counters: &ForwardCounters,
    now: Nanos,
) -> Result<(), DropReason> {
    let is_yellow = charge(meter, payload.len() as u16, marks.has(Marks::DE), counters, now)?;
    if is_yellow & !marks.has(Marks::DE) {
        add_marks::<P>(payload, marks, Marks::DE);
    }
    Ok(())
}

/// Charges `len` octets to `meter`, and counts their colour. Returns whether they are yellow, and fails if
/// they are red.
#[inline(never)]
pub(crate) fn charge(
    meter: &mut Meter,
    len: u16,
    is_de: bool,
    counters: &ForwardCounters,
    now: Nanos,
) -> Result<bool, DropReason> {
    let colour = meter.colour(len, is_de, now);
    if colour == Colour::Red {
        return Err(DropReason::Policed);
    }
    let is_yellow = colour == Colour::Yellow;
    counters.metered[usize::from(is_yellow)].add(1);
    Ok(is_yellow)
}

/// Adds `added` to `marks`, and to the payload too if its type carries marks there.
#[inline(always)]
pub(super) fn add_marks<P: Payload>(payload: &mut Frame, marks: &mut Marks, added: Marks) {
    *marks |= added;
    P::mark(payload, *marks);
}
