//! The metrics of each pseudowire. Each entry of [`FAMILIES`] has a name, a help text, and a function that
//! adds the samples of the pseudowire with a given index.
//!
//! The `direction` label is `encap` from the attachment circuit to the core, and `decap` the other way.

use fwd_core::DropReason;
use pipelines::{Direction, PwTotals};

use crate::metrics::family::{Family, Label, Read, Series};
use crate::state::RuntimeState;

pub(super) const FAMILIES: &[Family] = &[
    per_pw("pwfwd_pw_packets_total", "Customer frames forwarded.", |state, pw, out| {
        directions(state, pw, |labels, totals| out.add(&labels, totals.packets as f64));
    }),
    per_pw("pwfwd_pw_bytes_total", "Payload octets of the customer frames forwarded.", |state, pw, out| {
        directions(state, pw, |labels, totals| out.add(&labels, totals.bytes as f64));
    }),
    per_pw("pwfwd_pw_drops_total", "Frames of a pseudowire dropped, by reason.", |state, pw, out| {
        directions(state, pw, |[pw, direction], totals| {
            totals.drops().for_each(|(reason, count)| {
                out.add(&[pw, direction, ("reason", reason.name())], count as f64)
            });
        });
    }),
    per_pw("pwfwd_pw_flagged_total", "Frames forwarded with DE, FECN or BECN set.", |state, pw, out| {
        directions(state, pw, |[pw, direction], totals| {
            for (flag, count) in [("de", totals.de), ("fecn", totals.fecn), ("becn", totals.becn)] {
                out.add_nonzero(&[pw, direction, ("flag", flag)], count);
            }
        });
    }),
    per_pw(
        "pwfwd_pw_sequence_lost_total",
        "Packets missing from the sequence received.",
        |state, pw, out| {
            out.add_nonzero(&[pw_label(state, pw)], decap_totals(state, pw).sequence_lost);
        },
    ),
    per_pw(
        "pwfwd_pw_unexpected_sequence_total",
        "Numbered packets received while sequencing is off.",
        |state, pw, out| {
            out.add_nonzero(&[pw_label(state, pw)], decap_totals(state, pw).unexpected_sequence);
        },
    ),
    per_pw("pwfwd_pw_policed_total", "Frames metered by the policer, by colour.", |state, pw, out| {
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
    per_pw("pwfwd_pw_congested", "1 while the core loses more than notify_loss.", |state, pw, out| {
        if_monitored(state, pw, out, state.dataplane.pw_state(pw).is_congested.into());
    }),
    per_pw("pwfwd_pw_halted", "1 while the pseudowire is halted for congestion.", |state, pw, out| {
        if_monitored(state, pw, out, state.dataplane.pw_state(pw).is_halted.into());
    }),
    per_pw("pwfwd_pw_halts_total", "Times the pseudowire was halted for congestion.", |state, pw, out| {
        if_monitored(state, pw, out, decap_totals(state, pw).halts as f64);
    }),
    per_pw("pwfwd_pw_up", "1 while the pseudowire is up.", |state, pw, out| {
        out.add(&[pw_label(state, pw)], state.is_up(pw).into());
    }),
    per_pw("pwfwd_pw_state_changes_total", "Times the pseudowire went up or down.", |state, pw, out| {
        out.add_nonzero(&[pw_label(state, pw)], state.state_changes(pw).0.into());
    }),
    per_pw("pwfwd_pw_bfd_up", "1 while the BFD session is up.", |state, pw, out| {
        if_bfd(state, pw, out, |(is_up, _)| is_up.into());
    }),
    per_pw("pwfwd_pw_bfd_failures_total", "Times the BFD session went down.", |state, pw, out| {
        if_bfd(state, pw, out, |(_, failures)| failures.into());
    }),
    per_pw("pwfwd_pw_info", "Always 1; the labels describe the pseudowire.", |state, index, out| {
        let (config, pw) = (&state.config, &state.config.pseudowires[index]);
        let (port, tunnel) = (&config.ports[pw.port].name, &config.tunnels[pw.tunnel].name);
        out.add(
            &[("pw", &pw.name), ("type", pw.pw_type.spec().name), ("port", port), ("tunnel", tunnel)],
            1.0,
        );
    }),
];

const fn per_pw(name: &'static str, help: &'static str, read: Read) -> Family {
    Family { name, help, subjects: |state| state.config.pseudowires.len(), read }
}

fn pw_label(state: &RuntimeState, pw: usize) -> Label<'_> {
    ("pw", &state.config.pseudowires[pw].name)
}

fn decap_totals(state: &RuntimeState, pw: usize) -> PwTotals {
    state.dataplane.pw_totals(pw, Direction::Decap)
}

/// Calls `read` with the labels and the counters of each direction of a pseudowire.
fn directions(state: &RuntimeState, pw: usize, mut read: impl FnMut([Label; 2], PwTotals)) {
    for (name, direction) in [("encap", Direction::Encap), ("decap", Direction::Decap)] {
        read([pw_label(state, pw), ("direction", name)], state.dataplane.pw_totals(pw, direction));
    }
}

/// Adds a sample only if the pseudowire has a `congestion` setting.
fn if_monitored(state: &RuntimeState, pw: usize, out: &mut Series, value: f64) {
    if state.config.pseudowires[pw].congestion.is_some() {
        out.add(&[pw_label(state, pw)], value);
    }
}

/// Adds a sample only if the pseudowire runs BFD, which it never does in a replay. `pick` is given whether
/// the session is up, and how often it has failed.
fn if_bfd(state: &RuntimeState, pw: usize, out: &mut Series, pick: fn((bool, u32)) -> f64) {
    if state.live.is_some() && state.config.pseudowires[pw].bfd.is_some() {
        out.add(&[pw_label(state, pw)], pick(state.bfd(pw)));
    }
}
