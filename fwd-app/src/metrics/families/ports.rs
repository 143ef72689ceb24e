//! The metrics of each port, and of its LMI.

use fwd_core::DropReason;
use fwd_core::control::LmiLink;
use pipelines::PortTotals;

use super::{Family, Label, Read, Readings, Series};
use crate::dpdk::Losses;

pub(super) const FAMILIES: &[Family] = &[
    of_ports("pwfwd_port_packets_total", "Frames received and sent.", |readings, port, out| {
        both_ways(readings, port, out, |totals| [totals.rx_packets, totals.tx_packets]);
    }),
    of_ports("pwfwd_port_bytes_total", "Octets received and sent, without FCS.", |readings, port, out| {
        both_ways(readings, port, out, |totals| [totals.rx_bytes, totals.tx_bytes]);
    }),
    of_ports(
        "pwfwd_port_drops_total",
        "Frames dropped before they reached a pseudowire, by reason.",
        |readings, port, out| {
            by_reason(readings, port, out, readings.dataplane.port_totals(port).drops());
        },
    ),
    of_ports(
        "pwfwd_port_control_total",
        "Frames taken by the control plane or by Linux.",
        |readings, port, out| {
            out.add(&[port_label(readings, port)], readings.dataplane.port_totals(port).control as f64);
        },
    ),
    of_ports(
        "pwfwd_port_control_errors_total",
        "Frames that the control plane took and refused, by reason.",
        |readings, port, out| {
            by_reason(readings, port, out, readings.control_errors(port));
        },
    ),
    of_ports(
        "pwfwd_port_unsent_total",
        "Control frames that found no room, and frames lost to a line that was down.",
        |readings, port, out| {
            out.add_if_any(&[port_label(readings, port)], readings.unsent(port));
        },
    ),
    of_ports("pwfwd_port_queue_packets", "Frames waiting in the shaper.", |readings, port, out| {
        if_shaped(readings, port, out, |totals| totals.queued_packets);
    }),
    of_ports("pwfwd_port_queue_bytes", "Octets waiting in the shaper.", |readings, port, out| {
        if_shaped(readings, port, out, |totals| totals.queued_bytes);
    }),
    of_ports("pwfwd_port_up", "1 while the port has a link.", |readings, port, out| {
        if let Some(attachment) = readings.attachment(port) {
            out.add(&[port_label(readings, port)], attachment.is_up().into());
        }
    }),
    of_ports(
        "pwfwd_port_missed_total",
        "Frames that the device lost because its receive ring was full.",
        |readings, port, out| {
            device_losses(readings, port, out, |losses| losses.rx_missed);
        },
    ),
    of_ports(
        "pwfwd_port_rx_errors_total",
        "Frames that the device discarded as damaged or too long.",
        |readings, port, out| {
            device_losses(readings, port, out, |losses| losses.rx_errors);
        },
    ),
    of_ports(
        "pwfwd_port_no_buffer_total",
        "Times that the device's driver found no free buffer to receive into.",
        |readings, port, out| {
            device_losses(readings, port, out, |losses| losses.rx_no_buffer);
        },
    ),
    of_ports(
        "pwfwd_port_tx_errors_total",
        "Frames that the device took and failed to send.",
        |readings, port, out| {
            device_losses(readings, port, out, |losses| losses.tx_errors);
        },
    ),
    of_ports(
        "pwfwd_lmi_up",
        "1 while LMI is up; 0 while it is down or waits for the neighbour.",
        |readings, port, out| {
            if let Some((link, _)) = readings.lmi(port) {
                out.add(&[port_label(readings, port)], (link == LmiLink::Up).into());
            }
        },
    ),
    of_ports("pwfwd_lmi_messages_total", "LMI enquiries and statuses.", |readings, port, out| {
        let Some((_, counters)) = readings.lmi(port) else { return };
        for (direction, message, count) in [
            ("rx", "enquiry", counters.enquiries_received),
            ("tx", "enquiry", counters.enquiries_sent),
            ("rx", "status", counters.statuses_received),
            ("tx", "status", counters.statuses_sent),
        ] {
            out.add(
                &[port_label(readings, port), ("direction", direction), ("message", message)],
                count as f64,
            );
        }
    }),
    of_ports("pwfwd_lmi_errors_total", "What went wrong with LMI, by kind.", |readings, port, out| {
        for (kind, count) in readings.lmi(port).into_iter().flat_map(|(_, counters)| counters.errors()) {
            out.add(&[port_label(readings, port), ("kind", kind)], count as f64);
        }
    }),
];

const fn of_ports(name: &'static str, help: &'static str, read: Read) -> Family {
    Family { name, help, subjects: |readings| readings.config.ports.len(), read }
}

fn port_label(readings: &Readings, port: usize) -> Label<'_> {
    ("port", &readings.config.ports[port].name)
}

fn both_ways(readings: &Readings, port: usize, out: &mut Series, pick: fn(PortTotals) -> [u64; 2]) {
    for (direction, count) in ["rx", "tx"].into_iter().zip(pick(readings.dataplane.port_totals(port))) {
        out.add(&[port_label(readings, port), ("direction", direction)], count as f64);
    }
}

fn by_reason(
    readings: &Readings,
    port: usize,
    out: &mut Series,
    counts: impl Iterator<Item = (DropReason, u64)>,
) {
    counts.for_each(|(reason, count)| {
        out.add(&[port_label(readings, port), ("reason", reason.name())], count as f64)
    });
}

fn if_shaped(readings: &Readings, port: usize, out: &mut Series, pick: fn(PortTotals) -> u64) {
    if readings.config.ports[port].shape.is_some() {
        out.add(&[port_label(readings, port)], pick(readings.dataplane.port_totals(port)) as f64);
    }
}

fn device_losses(readings: &Readings, port: usize, out: &mut Series, pick: fn(Losses) -> u64) {
    if let Some(losses) = readings.device_losses(port) {
        out.add(&[port_label(readings, port)], pick(losses) as f64);
    }
}
