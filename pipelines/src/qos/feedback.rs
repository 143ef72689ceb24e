//! Applies to a circuit's frame what the other direction of its cross-connect has found.

use fwd_core::payload::Payload;
use fwd_core::pw_state::Nanos;
use fwd_core::{DropReason, Frame, Marks};

use super::police::add_marks;
use crate::counters::StatsIndex;
use crate::flags::Flags;

/// Fails if the pseudowire has stopped, and sets BECN while the other direction is congested. `stats` names
/// the direction of `payload`.
#[inline(always)]
pub(crate) fn apply_feedback<P: Payload>(
    payload: &mut Frame,
    marks: &mut Marks,
    stats: StatsIndex,
    flags: &Flags,
    now: Nanos,
) -> Result<(), DropReason> {
    let feedback = flags.feedback(stats);
    if feedback.is_quiet(now) {
        return Ok(());
    }
    if feedback.is_stopped() {
        return Err(DropReason::PwDown);
    }
    if P::SPEC.congestion_marks.has(Marks::BECN) {
        add_marks::<P>(payload, marks, Marks::BECN);
    }
    Ok(())
}
