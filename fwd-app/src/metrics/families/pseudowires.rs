//! The metrics of each pseudowire.

use fwd_core::DropReason;
use pipelines::{Direction, PwTotals};

use crate::metrics::family::{Family, Label, Read, Series};
use crate::state::RuntimeState;

pub(super) const FAMILIES: &[Family] = &[
    of_pws("pwfwd_pw_packets_total", "Customer frames forwarded.", |state, pw, out| {
        directions(state, pw, |labels, totals| out.add(&labels, totals.packets as f64));
    }),
    of_pws("pwfwd_pw_bytes_total", "Payload octets of the customer frames forwarded.", |state, pw, out| {
        directions(state, pw, |labels, totals| out.add(&labels, totals.bytes as f64));
    }),
    of_pws("pwfwd_pw_drops_total", "Frames of a pseudowire dropped, by reason.", |state, pw, out| {
        directions(state, pw, |[pw, direction], totals| {
            totals.drops().for_each(|(reason, count)| {
                out.add(&[pw, direction, ("reason", reason.name())], count as f64)
            });
        });
    }),
    of_pws("pwfwd_pw_flagged_total", "Frames forwarded with DE, FECN or BECN set.", |state, pw, out| {
        directions(state, pw, |[pw, direction], totals| {
            for (flag, count) in [("de", totals.de), ("fecn", totals.fecn), ("becn", totals.becn)] {
                out.add_if_any(&[pw, direction, ("flag", flag)], count);
            }
        });
    }),
    of_pws(
        "pwfwd_pw_sequence_lost_total",
        "Packets missing from the sequence received.",
        |state, pw, out| {
            out.add_if_any(&[pw_label(state, pw)], arrivals(state, pw).sequence_lost);
        },
    ),
    of_pws(
        "pwfwd_pw_unexpected_sequence_total",
        "Numbered packets received while sequencing is off.",
        |state, pw, out| {
            out.add_if_any(&[pw_label(state, pw)], arrivals(state, pw).unexpected_sequence);
        },
    ),
    of_pws("pwfwd_pw_policed_total", "Frames judged by the policer, by colour.", |state, pw, out| {
        if state.config.pseudowires[pw].police.is_some() {
            let totals = state.dataplane.pw_totals(pw, Direction::Encap);
            let red = totals
                .drops()
                .find(|(reason, _)| *reason == DropReason::Policed)
                .map_or(0, |(_, count)| count);
            for (colour, count) in [("green", totals.green), ("yellow", totals.yellow), ("red", red)] {
                out.add(&[pw_label(state, pw), ("colour", colour)], count as f64);
            }
        }
    }),
    of_pws("pwfwd_pw_congested", "1 while the core loses more than notify_loss.", |state, pw, out| {
        if_monitored(state, pw, out, state.dataplane.pw_state(pw).is_congested.into());
    }),
    of_pws("pwfwd_pw_halted", "1 while the pseudowire is halted for congestion.", |state, pw, out| {
        if_monitored(state, pw, out, state.dataplane.pw_state(pw).is_halted.into());
    }),
    of_pws("pwfwd_pw_halts_total", "Times the pseudowire was halted for congestion.", |state, pw, out| {
        if_monitored(state, pw, out, arrivals(state, pw).halts as f64);
    }),
    of_pws("pwfwd_pw_up", "1 while the pseudowire is up.", |state, pw, out| {
        out.add(&[pw_label(state, pw)], state.is_up(pw).into());
    }),
    of_pws("pwfwd_pw_state_changes_total", "Times the pseudowire went up or down.", |state, pw, out| {
        out.add_if_any(&[pw_label(state, pw)], state.state_changes(pw).0.into());
    }),
    of_pws("pwfwd_pw_bfd_up", "1 while the BFD session is up.", |state, pw, out| {
        if_bfd(state, pw, out, |(is_up, _)| is_up.into());
    }),
    of_pws("pwfwd_pw_bfd_failures_total", "Times the BFD session went down.", |state, pw, out| {
        if_bfd(state, pw, out, |(_, failures)| failures.into());
    }),
    of_pws("pwfwd_pw_info", "Always 1; the labels describe the pseudowire.", |state, index, out| {
        let (config, pw) = (&state.config, &state.config.pseudowires[index]);
        let (port, tunnel) = (&config.ports[pw.port].name, &config.tunnels[pw.tunnel].name);
        out.add(
            &[("pw", &pw.name), ("type", pw.pw_type.spec().name), ("port", port), ("tunnel", tunnel)],
            1.0,
        );
    }),
];

const fn of_pws(name: &'static str, help: &'static str, read: Read) -> Family {
    Family { name, help, subjects: |state| state.config.pseudowires.len(), read }
}

fn pw_label(state: &RuntimeState, pw: usize) -> Label<'_> {
    ("pw", &state.config.pseudowires[pw].name)
}

fn arrivals(state: &RuntimeState, pw: usize) -> PwTotals {
    state.dataplane.pw_totals(pw, Direction::Decap)
}

fn directions(state: &RuntimeState, pw: usize, mut read: impl FnMut([Label; 2], PwTotals)) {
    for (name, direction) in [("encap", Direction::Encap), ("decap", Direction::Decap)] {
        read([pw_label(state, pw), ("direction", name)], state.dataplane.pw_totals(pw, direction));
    }
}

fn if_monitored(state: &RuntimeState, pw: usize, out: &mut Series, value: f64) {
    if state.config.pseudowires[pw].congestion.is_some() {
        out.add(&[pw_label(state, pw)], value);
    }
}

fn if_bfd(state: &RuntimeState, pw: usize, out: &mut Series, pick: fn((bool, u32)) -> f64) {
    if state.live.is_some() && state.config.pseudowires[pw].bfd.is_some() {
        out.add(&[pw_label(state, pw)], pick(state.bfd(pw)));
    }
}
