//! Adds the samples that pseudowires and connections have in common: the counters of their two directions.
//!
//! A *connection* is a cross-connect between two circuits, or between two pseudowires, which are its
//! *segments*.

use fwd_core::DropReason;
use fwd_core::model::{DirectionId, EndpointRef, Side, XcId};
use pipelines::DirectionTotals;

use crate::metrics::family::{Label, Series};
use crate::state::RuntimeState;

/// Returns the label that names a cross-connect, which is `pw` or `connection`.
pub(super) fn name_label(state: &RuntimeState, xc: XcId) -> Label<'_> {
    let settings = &state.model.cross_connects[xc];
    (if settings.is_connection() { "connection" } else { "pw" }, &settings.name)
}

pub(super) fn add_packets(state: &RuntimeState, xc: XcId, out: &mut Series) {
    for_each_direction(state, xc, |labels, totals| out.add(&labels, totals.packets as f64));
}

pub(super) fn add_bytes(state: &RuntimeState, xc: XcId, out: &mut Series) {
    for_each_direction(state, xc, |labels, totals| out.add(&labels, totals.bytes as f64));
}

pub(super) fn add_drops(state: &RuntimeState, xc: XcId, out: &mut Series) {
    for_each_direction(state, xc, |[name, direction], totals| {
        totals
            .drops()
            .for_each(|(reason, count)| out.add(&[name, direction, ("reason", reason.name())], count as f64));
    });
}

pub(super) fn add_flagged(state: &RuntimeState, xc: XcId, out: &mut Series) {
    for_each_direction(state, xc, |[name, direction], totals| {
        for (flag, count) in [("de", totals.de), ("fecn", totals.fecn), ("becn", totals.becn)] {
            out.add_nonzero(&[name, direction, ("flag", flag)], count);
        }
    });
}

/// Adds a sample for each colour, with `labels`, if the circuit that `direction` receives from is policed.
pub(super) fn add_colours(state: &RuntimeState, direction: DirectionId, labels: &[Label], out: &mut Series) {
    if matches!(state.model.ends_of(direction), [EndpointRef::Ac(ac), _] if ac.police.is_some()) {
        let totals = state.tables.direction_totals(direction);
        let red =
            totals.drops().find(|(reason, _)| *reason == DropReason::Policed).map_or(0, |(_, count)| count);
        for (colour, count) in [("green", totals.green), ("yellow", totals.yellow), ("red", red)] {
            out.add(&[labels, &[("colour", colour)]].concat(), count as f64);
        }
    }
}

/// Calls `read` with the labels and the counters of each direction of a cross-connect.
fn for_each_direction(state: &RuntimeState, xc: XcId, mut read: impl FnMut([Label; 2], DirectionTotals)) {
    for side in Side::BOTH {
        let direction = ("direction", state.model.cross_connects[xc].direction_name(side));
        read([name_label(state, xc), direction], state.tables.direction_totals(xc.from(side)));
    }
}
