//! Answers `show drops` with one row for each non-zero drop counter of the selected ports and pseudowires.

use fwd_core::DropReason;
use pipelines::Direction;

use super::selection::Selection;
use crate::api::connection::{Connection, find};
use crate::api::rows::DropCount;
use crate::control::Refusal;
use crate::state::RuntimeState;

/// A direction, a reason's name, the reason in words, and the number of frames.
type Count = (&'static str, &'static str, &'static str, u64);

pub(super) fn show(selection: &Selection, connection: &mut Connection) -> Result<(), Refusal> {
    let state = connection.state.clone();
    let config = &*state.config;
    let names =
        config.ports.iter().map(|port| &*port.name).chain(config.pseudowires.iter().map(|pw| &*pw.name));
    selection.name.map(|name| find("port or pseudowire", name, names)).transpose()?;

    let mut send = |kind: &str, name: &str, (direction, reason, text, count): Count| {
        connection.send(&DropCount {
            kind: kind.into(),
            name: name.into(),
            direction: direction.into(),
            reason: reason.into(),
            reason_text: text.into(),
            count,
        })
    };
    for port in selection.ports(config).filter(|&port| selection.has_state(state.link_is_up(port))) {
        of_port(&state, port).try_for_each(|count| send("port", &config.ports[port].name, count))?;
    }
    for pw in selection.pseudowires(config).filter(|&pw| selection.has_state(state.is_up(pw))) {
        for (name, direction) in [("encap", Direction::Encap), ("decap", Direction::Decap)] {
            counts(name, state.dataplane.pw_totals(pw, direction).drops())
                .try_for_each(|count| send("pseudowire", &config.pseudowires[pw].name, count))?;
        }
    }
    Ok(())
}

/// Returns a port's non-zero counts: the workers' drops, rejected control messages, and the device's losses.
fn of_port(state: &RuntimeState, port: usize) -> impl Iterator<Item = Count> {
    let (totals, losses) = (state.dataplane.port_totals(port), state.device_losses(port).unwrap_or_default());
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
