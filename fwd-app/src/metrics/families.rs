//! Every metric: its name, its help, and how it is read.

use fwd_core::DropReason;
use fwd_core::control::LmiLink;
use fwd_core::control::ldp::{PeerReport, SessionState};
use pipelines::{Direction, PortTotals, PwTotals};
use prometheus::proto::MetricType;

use super::Readings;
use super::scrape::Series;
use crate::dpdk::Losses;

pub(super) struct Family {
    pub(super) name: &'static str,
    pub(super) help: &'static str,
    /// How many pseudowires, ports or workers there are to read.
    pub(super) subjects: fn(&Readings) -> usize,
    pub(super) read: Read,
}

type Read = fn(&Readings, usize, &mut Series);

impl Family {
    pub(super) fn kind(&self) -> MetricType {
        if self.name.ends_with("_total") { MetricType::COUNTER } else { MetricType::GAUGE }
    }
}

const fn of_pws(name: &'static str, help: &'static str, read: Read) -> Family {
    Family { name, help, subjects: |readings| readings.config.pseudowires.len(), read }
}

const fn of_ports(name: &'static str, help: &'static str, read: Read) -> Family {
    Family { name, help, subjects: |readings| readings.config.ports.len(), read }
}

const fn of_pe(name: &'static str, help: &'static str, read: Read) -> Family {
    Family { name, help, subjects: |_| 1, read }
}

/// Peers come and go, so one reading covers them all.
const fn of_ldp(name: &'static str, help: &'static str, read: Read) -> Family {
    of_pe(name, help, read)
}

pub(super) const FAMILIES: &[Family] = &[
    of_pws("pwfwd_pw_packets_total", "Customer frames forwarded.", |readings, pw, out| {
        directions(readings, pw, |labels, totals| out.add(&labels, totals.packets as f64));
    }),
    of_pws(
        "pwfwd_pw_bytes_total",
        "Payload octets of the customer frames forwarded.",
        |readings, pw, out| {
            directions(readings, pw, |labels, totals| out.add(&labels, totals.bytes as f64));
        },
    ),
    of_pws("pwfwd_pw_drops_total", "Frames of a pseudowire dropped, by reason.", |readings, pw, out| {
        directions(readings, pw, |[pw, direction], totals| {
            totals.drops().for_each(|(reason, count)| {
                out.add(&[pw, direction, ("reason", reason.name())], count as f64)
            });
        });
    }),
    of_pws("pwfwd_pw_flagged_total", "Frames forwarded with DE, FECN or BECN set.", |readings, pw, out| {
        directions(readings, pw, |[pw, direction], totals| {
            for (flag, count) in [("de", totals.de), ("fecn", totals.fecn), ("becn", totals.becn)] {
                out.add_if_any(&[pw, direction, ("flag", flag)], count);
            }
        });
    }),
    of_pws(
        "pwfwd_pw_sequence_lost_total",
        "Packets missing from the sequence received.",
        |readings, pw, out| {
            out.add_if_any(&[pw_label(readings, pw)], arrivals(readings, pw).sequence_lost);
        },
    ),
    of_pws(
        "pwfwd_pw_unexpected_sequence_total",
        "Numbered packets received while sequencing is off.",
        |readings, pw, out| {
            out.add_if_any(&[pw_label(readings, pw)], arrivals(readings, pw).unexpected_sequence);
        },
    ),
    of_pws("pwfwd_pw_policed_total", "Frames judged by the policer, by colour.", |readings, pw, out| {
        if readings.config.pseudowires[pw].police.is_some() {
            let totals = readings.dataplane.pw_totals(pw, Direction::Encap);
            let red = totals
                .drops()
                .find(|(reason, _)| *reason == DropReason::Policed)
                .map_or(0, |(_, count)| count);
            for (colour, count) in [("green", totals.green), ("yellow", totals.yellow), ("red", red)] {
                out.add(&[pw_label(readings, pw), ("colour", colour)], count as f64);
            }
        }
    }),
    of_pws("pwfwd_pw_congested", "1 while the core loses more than notify_loss.", |readings, pw, out| {
        if_monitored(readings, pw, out, readings.dataplane.pw_state(pw).is_congested.into());
    }),
    of_pws("pwfwd_pw_halted", "1 while the pseudowire is halted for congestion.", |readings, pw, out| {
        if_monitored(readings, pw, out, readings.dataplane.pw_state(pw).is_halted.into());
    }),
    of_pws("pwfwd_pw_halts_total", "Times the pseudowire was halted for congestion.", |readings, pw, out| {
        if_monitored(readings, pw, out, arrivals(readings, pw).halts as f64);
    }),
    of_pws("pwfwd_pw_up", "1 while the pseudowire is up.", |readings, pw, out| {
        out.add(&[pw_label(readings, pw)], readings.is_up(pw).into());
    }),
    of_pws("pwfwd_pw_state_changes_total", "Times the pseudowire went up or down.", |readings, pw, out| {
        out.add_if_any(&[pw_label(readings, pw)], readings.history(pw).0.into());
    }),
    of_pws("pwfwd_pw_bfd_up", "1 while the BFD session is up.", |readings, pw, out| {
        if_bfd(readings, pw, out, |(is_up, _)| is_up.into());
    }),
    of_pws("pwfwd_pw_bfd_failures_total", "Times the BFD session went down.", |readings, pw, out| {
        if_bfd(readings, pw, out, |(_, failures)| failures.into());
    }),
    of_pws("pwfwd_pw_info", "Always 1; the labels describe the pseudowire.", |readings, index, out| {
        let (config, pw) = (&readings.config, &readings.config.pseudowires[index]);
        let (port, tunnel) = (&config.ports[pw.port].name, &config.tunnels[pw.tunnel].name);
        out.add(
            &[("pw", &pw.name), ("type", pw.pw_type.spec().name), ("port", port), ("tunnel", tunnel)],
            1.0,
        );
    }),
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
    Family {
        name: "pwfwd_log_dropped_lines_total",
        help: "Log lines lost because standard error was read too slowly.",
        subjects: |readings| readings.live.is_some().into(),
        read: |_, _, out| out.add(&[], crate::log::dropped_lines() as f64),
    },
    of_ldp("pwfwd_ldp_session_up", "1 while the session is operational.", |readings, _, out| {
        peers(readings, |label, peer| out.add(&[label], (peer.state == SessionState::Operational).into()));
    }),
    of_ldp(
        "pwfwd_ldp_sessions_established_total",
        "Sessions that became operational.",
        |readings, _, out| {
            peers(readings, |label, peer| out.add(&[label], peer.sessions_established as f64));
        },
    ),
    of_ldp("pwfwd_ldp_messages_total", "Session messages received and sent.", |readings, _, out| {
        peers(readings, |label, peer| {
            out.add(&[label, ("direction", "rx")], peer.messages_received as f64);
            out.add(&[label, ("direction", "tx")], peer.messages_sent as f64);
        });
    }),
    of_ldp("pwfwd_ldp_mappings", "Labels held from the peer.", |readings, _, out| {
        peers(readings, |label, peer| {
            out.add(&[label, ("fec", "prefix")], peer.prefix_mappings as f64);
            out.add(&[label, ("fec", "pseudowire")], peer.pw_mappings as f64);
        });
    }),
    of_ldp(
        "pwfwd_ldp_ignored_hellos_total",
        "Hellos that were malformed, from strangers or beyond the limit on peers.",
        |readings, _, out| {
            readings.ldp().iter().for_each(|ldp| out.add(&[], ldp.ignored_hellos as f64));
        },
    ),
    Family {
        name: "pwfwd_lcore_busy_seconds_total",
        help: "Time that a worker spent on packets, by its CPU.",
        subjects: |readings| readings.live.as_ref().map_or(0, |live| live.loads.len()),
        read: |readings, worker, out| {
            let loads = readings.live.iter().map(|live| &live.loads[worker]);
            loads.for_each(|load| out.add(&[("lcore", &load.cpu.to_string())], load.busy().as_secs_f64()));
        },
    },
    Family {
        name: "pwfwd_pool_buffers",
        help: "Packet buffers in a pool, free and in use.",
        subjects: |readings| readings.live.as_ref().map_or(0, |live| live.pools.len()),
        read: |readings, index, out| {
            for pool in readings.live.iter().map(|live| &live.pools[index]) {
                let free = pool.available();
                for (state, count) in [("free", free), ("used", pool.size().saturating_sub(free))] {
                    out.add(&[("pool", &index.to_string()), ("state", state)], count as f64);
                }
            }
        },
    },
    of_pe(
        "pwfwd_config_info",
        "Always 1; the label is the SHA-256 of the file in force.",
        |readings, _, out| {
            readings.reloads().sha256.iter().for_each(|hash| out.add(&[("sha256", hash)], 1.0));
        },
    ),
    of_pe("pwfwd_reloads_total", "Reloads, by result. Dry runs do not count.", |readings, _, out| {
        let record = readings.reloads();
        if record.sha256.is_some() {
            out.add(&[("result", "applied")], record.applied as f64);
            out.add(&[("result", "refused")], record.refused as f64);
        }
    }),
    of_pe("pwfwd_last_reload_successful", "0 if the last reload was refused, else 1.", |readings, _, out| {
        let record = readings.reloads();
        if record.sha256.is_some() {
            out.add(&[], record.last.is_none_or(|(is_in_force, _)| is_in_force).into());
        }
    }),
    of_pe(
        "pwfwd_last_reload_timestamp_seconds",
        "When the last reload ended, since 1970.",
        |readings, _, out| {
            if let Some((_, at)) = readings.reloads().last {
                out.add(&[], at.duration_since(std::time::UNIX_EPOCH).unwrap_or_default().as_secs_f64());
            }
        },
    ),
    Family {
        name: "pwfwd_build_info",
        help: "Always 1; the label is the version.",
        subjects: |_| 1,
        read: |_, _, out| out.add(&[("version", env!("CARGO_PKG_VERSION"))], 1.0),
    },
];

type Label<'a> = (&'a str, &'a str);

fn pw_label(readings: &Readings, pw: usize) -> Label<'_> {
    ("pw", &readings.config.pseudowires[pw].name)
}

fn port_label(readings: &Readings, port: usize) -> Label<'_> {
    ("port", &readings.config.ports[port].name)
}

fn peers(readings: &Readings, mut read: impl FnMut(Label, &PeerReport)) {
    for peer in readings.ldp().iter().flat_map(|ldp| &ldp.peers) {
        read(("peer", &peer.address.to_string()), peer);
    }
}

fn arrivals(readings: &Readings, pw: usize) -> PwTotals {
    readings.dataplane.pw_totals(pw, Direction::Decap)
}

fn directions(readings: &Readings, pw: usize, mut read: impl FnMut([Label; 2], PwTotals)) {
    for (name, direction) in [("encap", Direction::Encap), ("decap", Direction::Decap)] {
        read([pw_label(readings, pw), ("direction", name)], readings.dataplane.pw_totals(pw, direction));
    }
}

fn if_monitored(readings: &Readings, pw: usize, out: &mut Series, value: f64) {
    if readings.config.pseudowires[pw].congestion.is_some() {
        out.add(&[pw_label(readings, pw)], value);
    }
}

fn if_bfd(readings: &Readings, pw: usize, out: &mut Series, pick: fn((bool, u32)) -> f64) {
    if readings.live.is_some() && readings.config.pseudowires[pw].bfd.is_some() {
        out.add(&[pw_label(readings, pw)], pick(readings.bfd(pw)));
    }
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_manual_names_every_metric() {
        let manual = include_str!("../../../docs/metrics.md");
        let missing: Vec<_> = FAMILIES
            .iter()
            .map(|family| family.name)
            .filter(|name| !manual.contains(&format!("`{name}`")))
            .collect();
        assert_eq!(missing, [""; 0]);
    }
}
