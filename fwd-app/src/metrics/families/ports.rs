//! The metrics of each port, and of its Frame Relay LMI. Each entry of [`FAMILIES`] has a name, a help text,
//! and a function that adds the samples of one port.

use fwd_core::DropReason;
use fwd_core::control::LmiLink;
use fwd_core::model::PortId;
use pipelines::PortTotals;

use crate::dpdk::Losses;
use crate::metrics::family::{Family, Label, Read, Series, Subjects};
use crate::state::RuntimeState;

pub(super) const FAMILIES: &[Family] = &[
    per_port("pwfwd_port_packets_total", "Frames received and sent.", |state, port, out| {
        rx_and_tx(state, port, out, |totals| [totals.rx_packets, totals.tx_packets]);
    }),
    per_port("pwfwd_port_bytes_total", "Octets received and sent, without FCS.", |state, port, out| {
        rx_and_tx(state, port, out, |totals| [totals.rx_bytes, totals.tx_bytes]);
    }),
    per_port(
        "pwfwd_port_drops_total",
        "Frames dropped before they reached a pseudowire or connection, by reason.",
        |state, port, out| {
            by_reason(state, port, out, state.tables.totals_of_port(port).drops());
        },
    ),
    per_port(
        "pwfwd_port_control_total",
        "Frames taken by the control plane or by Linux.",
        |state, port, out| {
            out.add(&[port_label(state, port)], state.tables.totals_of_port(port).control as f64);
        },
    ),
    per_port(
        "pwfwd_port_control_errors_total",
        "Frames that the control plane received and rejected, by reason.",
        |state, port, out| {
            by_reason(state, port, out, state.control_errors(port));
        },
    ),
    per_port(
        "pwfwd_port_unsent_total",
        "Control frames that could not be queued, and frames for a socket or serial line that was down.",
        |state, port, out| {
            out.add_nonzero(&[port_label(state, port)], state.unsent(port));
        },
    ),
    per_port("pwfwd_port_queue_packets", "Frames waiting in the shaper.", |state, port, out| {
        if_shaped(state, port, out, |totals| totals.queued_packets);
    }),
    per_port("pwfwd_port_queue_bytes", "Octets waiting in the shaper.", |state, port, out| {
        if_shaped(state, port, out, |totals| totals.queued_bytes);
    }),
    per_port("pwfwd_port_up", "1 while the port has a link.", |state, port, out| {
        if let Some(device) = state.device(port) {
            out.add(&[port_label(state, port)], device.is_up().into());
        }
    }),
    per_port(
        "pwfwd_port_interface_problem",
        "1 while a Linux interface of the port has this problem.",
        |state, port, out| {
            for problem in state.own_device(port).into_iter().flat_map(|device| device.problems().0) {
                out.add(&[port_label(state, port), ("problem", problem.kind.code())], 1.0);
            }
        },
    ),
    per_port(
        "pwfwd_port_missed_total",
        "Frames that the device lost because its receive ring was full.",
        |state, port, out| {
            device_losses(state, port, out, |losses| losses.rx_missed);
        },
    ),
    per_port(
        "pwfwd_port_rx_errors_total",
        "Frames that the device discarded as damaged or too long.",
        |state, port, out| {
            device_losses(state, port, out, |losses| losses.rx_errors);
        },
    ),
    per_port(
        "pwfwd_port_no_buffer_total",
        "Times that the device's driver found no free buffer to receive into.",
        |state, port, out| {
            device_losses(state, port, out, |losses| losses.rx_no_buffer);
        },
    ),
    per_port(
        "pwfwd_port_tx_errors_total",
        "Frames that the device took and failed to send.",
        |state, port, out| {
            device_losses(state, port, out, |losses| losses.tx_errors);
        },
    ),
    per_port(
        "pwfwd_lmi_up",
        "1 while LMI is up; 0 while it is down or waits for the neighbour.",
        |state, port, out| {
            if let Some((link, _)) = state.lmi(port) {
                out.add(&[port_label(state, port)], (link == LmiLink::Up).into());
            }
        },
    ),
    per_port("pwfwd_lmi_messages_total", "LMI enquiries and statuses.", |state, port, out| {
        let Some((_, counters)) = state.lmi(port) else { return };
        for (direction, message, count) in [
            ("rx", "enquiry", counters.enquiries_received),
            ("tx", "enquiry", counters.enquiries_sent),
            ("rx", "status", counters.statuses_received),
            ("tx", "status", counters.statuses_sent),
        ] {
            out.add(&[port_label(state, port), ("direction", direction), ("message", message)], count as f64);
        }
    }),
    per_port("pwfwd_lmi_errors_total", "LMI errors, by kind.", |state, port, out| {
        for (kind, count) in state.lmi(port).into_iter().flat_map(|(_, counters)| counters.errors()) {
            out.add(&[port_label(state, port), ("kind", kind)], count as f64);
        }
    }),
];

const fn per_port(name: &'static str, help: &'static str, read: Read<PortId>) -> Family {
    Family { name, help, subjects: Subjects::Ports(read) }
}

fn port_label(state: &RuntimeState, port: PortId) -> Label<'_> {
    ("port", &state.model.ports[port].name)
}

/// Adds a sample for each direction. `pick` returns the received count and then the transmitted one.
fn rx_and_tx(state: &RuntimeState, port: PortId, out: &mut Series, pick: fn(PortTotals) -> [u64; 2]) {
    for (direction, count) in ["rx", "tx"].into_iter().zip(pick(state.tables.totals_of_port(port))) {
        out.add(&[port_label(state, port), ("direction", direction)], count as f64);
    }
}

fn by_reason(
    state: &RuntimeState,
    port: PortId,
    out: &mut Series,
    counts: impl Iterator<Item = (DropReason, u64)>,
) {
    counts.for_each(|(reason, count)| {
        out.add(&[port_label(state, port), ("reason", reason.name())], count as f64)
    });
}

/// Adds a sample only if the port has a shaper.
fn if_shaped(state: &RuntimeState, port: PortId, out: &mut Series, pick: fn(PortTotals) -> u64) {
    if state.model.ports[port].shape.is_some() {
        out.add(&[port_label(state, port)], pick(state.tables.totals_of_port(port)) as f64);
    }
}

/// Adds a sample only if the port's device or socket counts its losses.
fn device_losses(state: &RuntimeState, port: PortId, out: &mut Series, pick: fn(Losses) -> u64) {
    if let Some(losses) = state.device_losses(port) {
        out.add(&[port_label(state, port)], pick(losses) as f64);
    }
}
