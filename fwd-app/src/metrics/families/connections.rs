//! The metrics of each connection. Each entry of [`FAMILIES`] has a name, a help text, and a function that
//! adds the samples of one connection.
//!
//! The `direction` label is `a_to_b` or `b_to_a`. Metrics with the same meaning as a pseudowire's have the
//! same name, with `connection` in place of `pw`.
//!
//! A *connection* is a cross-connect between two circuits, or between two pseudowires, which are its
//! *segments*.

use fwd_core::model::{EndpointRef, Side, XcId};

use super::directions::{add_bytes, add_colours, add_drops, add_flagged, add_packets, name_label};
use crate::metrics::family::{Family, Read, Subjects};

pub(super) const FAMILIES: &[Family] = &[
    per_connection(
        "pwfwd_connection_packets_total",
        "Customer frames or stitched packets forwarded.",
        add_packets,
    ),
    per_connection("pwfwd_connection_bytes_total", "Payload octets of the frames forwarded.", add_bytes),
    per_connection("pwfwd_connection_drops_total", "Frames of a connection dropped, by reason.", add_drops),
    per_connection(
        "pwfwd_connection_flagged_total",
        "Frames forwarded with DE, FECN or BECN set.",
        add_flagged,
    ),
    per_connection(
        "pwfwd_connection_policed_total",
        "Frames metered by the policer, by colour.",
        |state, xc, out| {
            let settings = &state.model.cross_connects[xc];
            for side in Side::BOTH {
                add_colours(
                    state,
                    xc.from(side),
                    &[name_label(state, xc), ("direction", settings.direction_name(side))],
                    out,
                );
            }
        },
    ),
    per_connection("pwfwd_connection_up", "1 while the connection is up.", |state, xc, out| {
        out.add(&[name_label(state, xc)], state.is_up(xc).into());
    }),
    per_connection(
        "pwfwd_connection_state_changes_total",
        "Times the connection went up or down.",
        |state, xc, out| {
            out.add_nonzero(&[name_label(state, xc)], state.state_changes(xc).0.into());
        },
    ),
    per_connection(
        "pwfwd_connection_format_mismatch",
        "1 while the packets of a segment's peer show that it uses another format.",
        |state, xc, out| {
            for side in Side::BOTH {
                if let Some(mismatch) = state.tables.mismatches().of(xc.from(side)) {
                    out.add(
                        &[name_label(state, xc), ("end", side.name()), ("mismatch", mismatch.name())],
                        1.0,
                    );
                }
            }
        },
    ),
    per_connection(
        "pwfwd_connection_info",
        "Always 1; `a` and `b` name the port or the tunnel of each end.",
        |state, xc, out| {
            let model = &state.model;
            let [a, b] = model.ends_of(xc.from(Side::A)).map(|end| match end {
                EndpointRef::Ac(ac) => &model.ports[ac.port].name,
                EndpointRef::Pw(pw) => &model.tunnels[pw.tunnel].name,
            });
            out.add(
                &[
                    name_label(state, xc),
                    ("type", model.cross_connects[xc].pw_type.spec().name),
                    ("a", a),
                    ("b", b),
                ],
                1.0,
            );
        },
    ),
];

const fn per_connection(name: &'static str, help: &'static str, read: Read<XcId>) -> Family {
    Family { name, help, subjects: Subjects::Connections(read) }
}
