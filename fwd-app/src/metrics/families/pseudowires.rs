//! The metrics of each pseudowire.

use fwd_core::DropReason;
use pipelines::{Direction, PwTotals};

use super::{Family, Label, Read, Readings, Series};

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
];

const fn of_pws(name: &'static str, help: &'static str, read: Read) -> Family {
    Family { name, help, subjects: |readings| readings.config.pseudowires.len(), read }
}

fn pw_label(readings: &Readings, pw: usize) -> Label<'_> {
    ("pw", &readings.config.pseudowires[pw].name)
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
