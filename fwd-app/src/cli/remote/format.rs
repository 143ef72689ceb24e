//! Formats the values that several commands print: states, circuits, ages and switches.

use crate::api::rows::{Circuit, ConnectionEnd, Mismatch, State};

/// Returns the state, followed by its reason if it has one, as in `up` or `down: ` and the reason.
pub(super) fn state_text(state: &State) -> String {
    reason(state).map_or(state.state.clone(), |reason| format!("{}: {reason}", state.state))
}

/// Returns the reason for a state in words, followed by the name under which the troubleshooting page lists
/// it.
pub(super) fn reason(state: &State) -> Option<String> {
    Some(format!("{} ({})", state.reason_text.as_ref()?, state.reason.as_ref()?))
}

/// Returns a format mismatch in words, followed by the name under which the troubleshooting page lists it.
pub(super) fn mismatch(mismatch: &Mismatch) -> Option<String> {
    Some(format!("{} ({})", mismatch.format_mismatch_text.as_ref()?, mismatch.format_mismatch.as_ref()?))
}

/// Formats the part of a port that a circuit is, as in `dlci 102`. A whole port is `all`.
pub(super) fn circuit(circuit: &Circuit) -> String {
    match *circuit {
        Circuit { dlci: Some(dlci), .. } => format!("dlci {dlci}"),
        Circuit { vlan: Some(outer), inner_vlan: Some(inner), .. } => format!("vlan {outer}.{inner}"),
        Circuit { vlan: Some(vlan), .. } => format!("vlan {vlan}"),
        Circuit { vpi: Some(vpi), vci: Some(vci), .. } => format!("vc {vpi}/{vci}"),
        Circuit { vpi: Some(vpi), .. } => format!("vp {vpi}"),
        _ => "all".into(),
    }
}

/// Formats one end of a connection, as in `ce0 dlci 102` or `tunnel west`.
pub(super) fn connection_end(end: &ConnectionEnd) -> String {
    match (&end.port, &end.circuit) {
        (Some(port), Some(id)) => format!("{port} {}", circuit(id)),
        _ => format!("tunnel {}", end.tunnel.as_deref().unwrap_or_default()),
    }
}

/// Formats a duration in its two largest units, as in `1h01m`.
pub(super) fn age(seconds: u64) -> String {
    match (seconds / 86_400, seconds / 3600 % 24, seconds / 60 % 60, seconds % 60) {
        (0, 0, 0, seconds) => format!("{seconds}s"),
        (0, 0, minutes, seconds) => format!("{minutes}m{seconds:02}s"),
        (0, hours, minutes, _) => format!("{hours}h{minutes:02}m"),
        (days, hours, ..) => format!("{days}d{hours:02}h"),
    }
}

pub(super) fn yes_or_no(value: bool) -> &'static str {
    if value { "yes" } else { "no" }
}

#[cfg(test)]
mod tests {
    #[test]
    fn an_age_has_two_units() {
        assert_eq!([59, 61, 3660, 90_000].map(super::age), ["59s", "1m01s", "1h01m", "1d01h"]);
    }
}
