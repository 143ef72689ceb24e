//! The columns of each table.

use super::{Shown, details, why};
use crate::api::rows::{Circuit, DropCount, LdpPeer, Lmi, Port, Pseudowire, Tunnel};
use crate::cli::remote::table::{Table, cells, or_dash};

impl Shown for Pseudowire {
    const NONE: &str = "no pseudowires";
    const HEADINGS: &[&str] = &[
        "NAME", "TYPE", "PORT", "CIRCUIT", "TUNNEL", ">ENCAP", ">DECAP", ">DROPS", "STATE", ">FOR", "REASON",
    ];

    fn cells(&self) -> Vec<String> {
        let drops: u64 = self.encap.drops.values().chain(self.decap.drops.values()).sum();
        cells![
            self.name,
            self.r#type,
            self.port,
            circuit(&self.circuit),
            self.tunnel,
            self.encap.packets,
            self.decap.packets,
            drops,
            self.state.state,
            age(self.state_seconds),
            why(&self.state).unwrap_or_default(),
        ]
    }

    fn in_full(&self) -> Option<Vec<Table>> {
        Some(details::of_pseudowire(self))
    }
}

impl Shown for Port {
    const NONE: &str = "no ports";
    const HEADINGS: &[&str] =
        &["NAME", "LINK", "ROLE", "STATE", ">PSEUDOWIRES", ">RX", ">TX", ">CONTROL", ">DROPS", "DEVICE"];

    fn cells(&self) -> Vec<String> {
        let Self { name, link, role, state, pseudowires, rx_packets, tx_packets, control, device, .. } = self;
        let drops: u64 = self.drops.values().sum();
        cells![name, link, role, state, pseudowires, rx_packets, tx_packets, control, drops, device]
    }

    fn in_full(&self) -> Option<Vec<Table>> {
        Some(details::of_port(self))
    }
}

impl Shown for Tunnel {
    const NONE: &str = "no tunnels";
    const HEADINGS: &[&str] = &[
        "NAME",
        "ENCAP",
        "PORT",
        "NEXT HOP",
        "MAC",
        "LABELS",
        "DESTINATION",
        ">MTU",
        ">PSEUDOWIRES",
        "STATE",
        "REASON",
    ];

    fn cells(&self) -> Vec<String> {
        cells![
            self.name,
            self.encap,
            or_dash(self.port.as_ref()),
            or_dash(self.next_hop),
            or_dash(self.next_hop_mac.as_ref()),
            or_dash(self.labels.iter().map(u32::to_string).reduce(|labels, label| labels + "," + &label)),
            or_dash(self.destination.or(self.peer.map(Into::into))),
            self.mtu,
            self.pseudowires,
            self.state.state,
            why(&self.state).unwrap_or_default(),
        ]
    }
}

impl Shown for Lmi {
    const NONE: &str = "no ports with LMI";
    const HEADINGS: &[&str] =
        &["PORT", "TYPE", "ROLE", "STATE", ">PVCS", ">ACTIVE", ">RECEIVED", ">SENT", "ERRORS"];

    fn cells(&self) -> Vec<String> {
        let errors = self.errors.iter().filter(|(_, count)| **count > 0);
        let errors: Vec<_> =
            errors.map(|(name, count)| format!("{} {count}", name.replace('_', " "))).collect();
        cells![
            self.port,
            self.r#type.as_deref().unwrap_or("auto"),
            self.role,
            self.state,
            self.pvcs.len(),
            self.pvcs.iter().filter(|pvc| pvc.active).count(),
            self.enquiries_received + self.statuses_received,
            self.enquiries_sent + self.statuses_sent,
            errors.join(", "),
        ]
    }

    fn in_full(&self) -> Option<Vec<Table>> {
        Some(details::of_lmi(self))
    }
}

impl Shown for LdpPeer {
    const NONE: &str = "no LDP peers";
    const HEADINGS: &[&str] = &[
        "PEER",
        "STATE",
        ">FOR",
        "ROLE",
        "HELLOS",
        "MD5",
        ">RECEIVED",
        ">SENT",
        ">PREFIXES",
        ">PW LABELS",
        ">PSEUDOWIRES",
        "LAST ERROR",
    ];

    fn cells(&self) -> Vec<String> {
        let hellos = self.ports.iter().cloned().chain(self.targeted.then(|| "targeted".into()));
        cells![
            self.address,
            self.state,
            or_dash(self.uptime_seconds.map(age)),
            or_dash(self.role.as_ref()),
            or_dash(hellos.reduce(|all, one| all + "," + &one)),
            details::yes_or_no(self.md5),
            self.messages_received,
            self.messages_sent,
            self.prefix_mappings,
            self.pw_mappings,
            self.pseudowires,
            self.last_error.as_deref().unwrap_or_default(),
        ]
    }
}

impl Shown for DropCount {
    const NONE: &str = "no drops";
    const HEADINGS: &[&str] = &["KIND", "NAME", "DIRECTION", ">FRAMES", "REASON", "MEANING"];

    fn cells(&self) -> Vec<String> {
        cells![self.kind, self.name, self.direction, self.count, self.reason, self.reason_text]
    }
}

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

/// In its two largest units.
pub(super) fn age(seconds: u64) -> String {
    match (seconds / 86_400, seconds / 3600 % 24, seconds / 60 % 60, seconds % 60) {
        (0, 0, 0, seconds) => format!("{seconds}s"),
        (0, 0, minutes, seconds) => format!("{minutes}m{seconds:02}s"),
        (0, hours, minutes, _) => format!("{hours}h{minutes:02}m"),
        (days, hours, ..) => format!("{days}d{hours:02}h"),
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn an_age_has_two_units() {
        assert_eq!([59, 61, 3660, 90_000].map(super::age), ["59s", "1m01s", "1h01m", "1d01h"]);
    }
}
