//! Applies to a circuit's frame what the other direction of its cross-connect has found.

use fwd_core::payload::Payload;
use fwd_core::{DropReason, Frame, Marks};

use super::police::add_marks;
use crate::context::Context;
use crate::counters::StatsIndex;
use crate::driver::Driver;

/// Fails if the pseudowire has stopped, and sets BECN while the other direction is congested. `stats` names
/// the direction of `payload`.
#[inline(always)]
pub(crate) fn apply_feedback<P: Payload, D: Driver>(
    payload: &mut Frame,
    marks: &mut Marks,
    stats: StatsIndex,
    cx: &Context<D>,
) -> Result<(), DropReason> {
    let feedback = cx.flags.feedback(stats);
    if feedback.is_quiet(cx.now) {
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
