//! The metrics of LDP. Peers come and go and have no fixed index, so each metric reads all of them at once
//! from the speaker's latest report.

use fwd_core::control::ldp::{PeerReport, SessionState};

use crate::metrics::family::{Family, Label, per_pe};
use crate::state::RuntimeState;

pub(super) const FAMILIES: &[Family] = &[
    per_pe("pwfwd_ldp_session_up", "1 while the session is operational.", |state, _, out| {
        peers(state, |label, peer| out.add(&[label], (peer.state == SessionState::Operational).into()));
    }),
    per_pe("pwfwd_ldp_sessions_established_total", "Sessions that became operational.", |state, _, out| {
        peers(state, |label, peer| out.add(&[label], peer.sessions_established as f64));
    }),
    per_pe("pwfwd_ldp_messages_total", "Session messages received and sent.", |state, _, out| {
        peers(state, |label, peer| {
            out.add(&[label, ("direction", "rx")], peer.messages_received as f64);
            out.add(&[label, ("direction", "tx")], peer.messages_sent as f64);
        });
    }),
    per_pe("pwfwd_ldp_mappings", "Labels held from the peer.", |state, _, out| {
        peers(state, |label, peer| {
            out.add(&[label, ("fec", "prefix")], peer.prefix_mappings as f64);
            out.add(&[label, ("fec", "pseudowire")], peer.pw_mappings as f64);
        });
    }),
    per_pe(
        "pwfwd_ldp_ignored_hellos_total",
        "Hellos that were malformed, from unknown routers or beyond the limit on peers.",
        |state, _, out| {
            state.ldp().iter().for_each(|ldp| out.add(&[], ldp.ignored_hellos as f64));
        },
    ),
];

/// Calls `read` with the label and the report of each LDP peer.
fn peers(state: &RuntimeState, mut read: impl FnMut(Label, &PeerReport)) {
    for peer in state.ldp().iter().flat_map(|ldp| ldp.peers.values()) {
        read(("peer", &peer.address.to_string()), peer);
    }
}
