//! The metrics of each pseudowire. Each entry of [`FAMILIES`] has a name, a help text, and a function that
//! adds the samples of one pseudowire.
//!
//! The `direction` label is `encap` from the attachment circuit to the core, and `decap` the other way.
//!
//! A *replay* is a run of `pwfwd replay`, which forwards frames from capture files without devices or
//! workers.

use fwd_core::model::{EndpointRef, Pw, Side, XcId};
use pipelines::DirectionTotals;

use super::directions::{add_bytes, add_colours, add_drops, add_flagged, add_packets, name_label};
use crate::metrics::family::{Family, Read, Series, Subjects};
use crate::state::RuntimeState;

pub(super) const FAMILIES: &[Family] = &[
    per_pw("pwfwd_pw_packets_total", "Customer frames forwarded.", add_packets),
    per_pw("pwfwd_pw_bytes_total", "Payload octets of the customer frames forwarded.", add_bytes),
    per_pw("pwfwd_pw_drops_total", "Frames of a pseudowire dropped, by reason.", add_drops),
    per_pw("pwfwd_pw_flagged_total", "Frames forwarded with DE, FECN or BECN set.", add_flagged),
    per_pw(
        "pwfwd_pw_sequence_lost_total",
        "Packets missing from the sequence received.",
        |state, xc, out| {
            out.add_nonzero(&[name_label(state, xc)], decap_totals(state, xc).sequence_lost);
        },
    ),
    per_pw(
        "pwfwd_pw_unexpected_sequence_total",
        "Numbered packets received while sequencing is off.",
        |state, xc, out| {
            out.add_nonzero(&[name_label(state, xc)], decap_totals(state, xc).unexpected_sequence);
        },
    ),
    per_pw("pwfwd_pw_policed_total", "Frames metered by the policer, by colour.", |state, xc, out| {
        add_colours(state, xc.from(Side::A), &[name_label(state, xc)], out);
    }),
    per_pw("pwfwd_pw_congested", "1 while the core loses more than notify_loss.", |state, xc, out| {
        if_monitored(state, xc, out, state.tables.state_of(xc).is_congested.into());
    }),
    per_pw("pwfwd_pw_halted", "1 while the pseudowire is halted for congestion.", |state, xc, out| {
        if_monitored(state, xc, out, state.tables.state_of(xc).is_halted.into());
    }),
    per_pw("pwfwd_pw_halts_total", "Times the pseudowire was halted for congestion.", |state, xc, out| {
        if_monitored(state, xc, out, decap_totals(state, xc).halts as f64);
    }),
    per_pw("pwfwd_pw_up", "1 while the pseudowire is up.", |state, xc, out| {
        out.add(&[name_label(state, xc)], state.is_up(xc).into());
    }),
    per_pw("pwfwd_pw_state_changes_total", "Times the pseudowire went up or down.", |state, xc, out| {
        out.add_nonzero(&[name_label(state, xc)], state.state_changes(xc).0.into());
    }),
    per_pw("pwfwd_pw_bfd_up", "1 while the BFD session is up.", |state, xc, out| {
        if_bfd(state, xc, out, |(is_up, _)| is_up.into());
    }),
    per_pw("pwfwd_pw_bfd_failures_total", "Times the BFD session went down.", |state, xc, out| {
        if_bfd(state, xc, out, |(_, failures)| failures.into());
    }),
    per_pw(
        "pwfwd_pw_bfd_not_agreed",
        "1 while BFD is configured but the far PE does not offer it.",
        |state, xc, out| {
            if_bfd(state, xc, out, |_| state.is_bfd_refused(xc).into());
        },
    ),
    per_pw(
        "pwfwd_pw_format_mismatch",
        "1 while the far PE's packets show that it uses another format.",
        |state, xc, out| {
            if let Some(mismatch) = state.tables.mismatches().of(xc.from(Side::B)) {
                out.add(&[name_label(state, xc), ("mismatch", mismatch.name())], 1.0);
            }
        },
    ),
    per_pw("pwfwd_pw_info", "Always 1; the labels describe the pseudowire.", |state, xc, out| {
        let model = &state.model;
        let [EndpointRef::Ac(ac), EndpointRef::Pw(pw)] = model.ends_of(xc.from(Side::A)) else { return };
        let (port, tunnel) = (&model.ports[ac.port].name, &model.tunnels[pw.tunnel].name);
        let type_name = model.cross_connects[xc].pw_type.spec().name;
        out.add(&[name_label(state, xc), ("type", type_name), ("port", port), ("tunnel", tunnel)], 1.0);
    }),
];

const fn per_pw(name: &'static str, help: &'static str, read: Read<XcId>) -> Family {
    Family { name, help, subjects: Subjects::Pseudowires(read) }
}

fn pw_of(state: &RuntimeState, xc: XcId) -> Option<&Pw> {
    Some(&state.model.pws[state.model.cross_connects[xc].b.pw()?])
}

fn decap_totals(state: &RuntimeState, xc: XcId) -> DirectionTotals {
    state.tables.direction_totals(xc.from(Side::B))
}

/// Adds a sample only if the pseudowire has a `congestion` setting.
fn if_monitored(state: &RuntimeState, xc: XcId, out: &mut Series, value: f64) {
    if pw_of(state, xc).is_some_and(|pw| pw.congestion.is_some()) {
        out.add(&[name_label(state, xc)], value);
    }
}

/// Adds a sample only if the pseudowire runs BFD, which it never does in a replay. `pick` is given whether
/// the session is up, and how often it has failed.
fn if_bfd(state: &RuntimeState, xc: XcId, out: &mut Series, pick: impl Fn((bool, u32)) -> f64) {
    if state.live.is_some() && pw_of(state, xc).is_some_and(|pw| pw.bfd.is_some()) {
        out.add(&[name_label(state, xc)], pick(state.bfd(xc)));
    }
}
