//! Answers `show drops` with one row for each non-zero drop counter of the selected ports and cross-connects.

use fwd_core::DropReason;
use fwd_core::model::{PortId, Side};

use super::selection::Selection;
use crate::api::context::{RequestContext, find};
use crate::api::rows::DropCount;
use crate::control::Refusal;
use crate::state::RuntimeState;

/// A direction, a reason's name, the reason in words, and the number of frames.
type Count = (&'static str, &'static str, &'static str, u64);

pub(super) fn show(selection: &Selection, context: &mut RequestContext) -> Result<(), Refusal> {
    let state = context.state.clone();
    let model = &*state.model;
    let names =
        model.ports.values().map(|port| &*port.name).chain(model.cross_connects.values().map(|xc| &*xc.name));
    selection
        .name
        .map(|name| find(context.noun_for_any(), name, names.map(|name| ((), name))))
        .transpose()?;

    let mut send = |kind: &str, name: &str, (direction, reason, text, count): Count| {
        context.send(&DropCount {
            kind: kind.into(),
            name: name.into(),
            direction: direction.into(),
            reason: reason.into(),
            reason_text: text.into(),
            count,
        })
    };
    for port in selection.ports(model).filter(|&port| selection.has_state(state.link_is_up(port))) {
        of_port(&state, port).try_for_each(|count| send("port", &model.ports[port].name, count))?;
    }
    for id in selection.cross_connects(model).filter(|&xc| selection.has_state(state.is_up(xc))) {
        let xc = &model.cross_connects[id];
        for side in Side::BOTH {
            counts(xc.direction_name(side), state.tables.direction_totals(id.from(side)).drops())
                .try_for_each(|count| send(xc.noun(), &xc.name, count))?;
        }
    }
    Ok(())
}

/// Returns a port's non-zero counts: the workers' drops, rejected control messages, and the device's losses.
fn of_port(state: &RuntimeState, port: PortId) -> impl Iterator<Item = Count> {
    let (totals, losses) = (state.tables.totals_of_port(port), state.device_losses(port).unwrap_or_default());
    let others = [
        ("rx", "missed", "The device's receive ring was full.", losses.rx_missed),
        ("rx", "rx_error", "The device discarded the frame as damaged or too long.", losses.rx_errors),
        ("tx", "unsent", "A control frame could not be queued, or the line was down.", state.unsent(port)),
        ("tx", "tx_error", "The device took the frame and failed to send it.", losses.tx_errors),
    ];
    counts("rx", totals.drops())
        .chain(counts("control", state.control_errors(port)))
        .chain(others.into_iter().filter(|&(.., count)| count > 0))
}

fn counts(
    direction: &'static str,
    drops: impl Iterator<Item = (DropReason, u64)>,
) -> impl Iterator<Item = Count> {
    drops.map(move |(reason, count)| (direction, reason.name(), reason.meaning(), count))
}
