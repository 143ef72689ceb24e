//! The metrics of LDP. Peers come and go, so one reading covers them all.

use fwd_core::control::ldp::{PeerReport, SessionState};

use super::{Family, Label, Readings, of_pe};

pub(super) const FAMILIES: &[Family] = &[
    of_pe("pwfwd_ldp_session_up", "1 while the session is operational.", |readings, _, out| {
        peers(readings, |label, peer| out.add(&[label], (peer.state == SessionState::Operational).into()));
    }),
    of_pe("pwfwd_ldp_sessions_established_total", "Sessions that became operational.", |readings, _, out| {
        peers(readings, |label, peer| out.add(&[label], peer.sessions_established as f64));
    }),
    of_pe("pwfwd_ldp_messages_total", "Session messages received and sent.", |readings, _, out| {
        peers(readings, |label, peer| {
            out.add(&[label, ("direction", "rx")], peer.messages_received as f64);
            out.add(&[label, ("direction", "tx")], peer.messages_sent as f64);
        });
    }),
    of_pe("pwfwd_ldp_mappings", "Labels held from the peer.", |readings, _, out| {
        peers(readings, |label, peer| {
            out.add(&[label, ("fec", "prefix")], peer.prefix_mappings as f64);
            out.add(&[label, ("fec", "pseudowire")], peer.pw_mappings as f64);
        });
    }),
    of_pe(
        "pwfwd_ldp_ignored_hellos_total",
        "Hellos that were malformed, from strangers or beyond the limit on peers.",
        |readings, _, out| {
            readings.ldp().iter().for_each(|ldp| out.add(&[], ldp.ignored_hellos as f64));
        },
    ),
];

fn peers(readings: &Readings, mut read: impl FnMut(Label, &PeerReport)) {
    for peer in readings.ldp().iter().flat_map(|ldp| &ldp.peers) {
        read(("peer", &peer.address.to_string()), peer);
    }
}
