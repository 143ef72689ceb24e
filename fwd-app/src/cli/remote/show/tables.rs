//! The columns of the table that `pwfwd show` prints for each subject.

use serde::de::DeserializeOwned;

use super::details;
use crate::api::rows::{Connection, DropCount, LdpPeer, Lmi, Mismatch, Port, Pseudowire, Tunnel};
use crate::cli::remote::format::{age, circuit, connection_end, mismatch, reason, yes_or_no};
use crate::cli::remote::table::{Table, cells, or_dash};

/// A row of the PE's answer that can be shown as a line of a table.
pub(super) trait TableRow: DeserializeOwned {
    /// The message to print if the answer has no rows.
    const IF_EMPTY: &str;
    /// The column headings, in the notation of [`Table::new`].
    const HEADINGS: &[&str];

    fn cells(&self) -> Vec<String>;

    /// Returns the tables that replace the usual one when this row was asked for by name.
    fn detail_tables(&self) -> Option<Vec<Table>> {
        None
    }
}

/// Returns `reason`, followed by the format mismatch of each end that has one. Each end comes with the words
/// that say where it is.
fn with_mismatches<const N: usize>(reason: Option<String>, ends: [(&str, &Mismatch); N]) -> String {
    let mismatches = ends.map(|(place, end)| Some(format!("format mismatch{place}: {}", mismatch(end)?)));
    Vec::from_iter([reason].into_iter().chain(mismatches).flatten()).join("; ")
}

impl TableRow for Pseudowire {
    const IF_EMPTY: &str = "no pseudowires";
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
            with_mismatches(reason(&self.state), [("", &self.mismatch)]),
        ]
    }

    fn detail_tables(&self) -> Option<Vec<Table>> {
        Some(details::pseudowire_tables(self))
    }
}

impl TableRow for Connection {
    const IF_EMPTY: &str = "no connections";
    const HEADINGS: &[&str] =
        &["NAME", "TYPE", "A", "B", ">A TO B", ">B TO A", ">DROPS", "STATE", ">FOR", "REASON"];

    fn cells(&self) -> Vec<String> {
        let drops: u64 = self.a_to_b.drops.values().chain(self.b_to_a.drops.values()).sum();
        cells![
            self.name,
            self.r#type,
            connection_end(&self.a),
            connection_end(&self.b),
            self.a_to_b.packets,
            self.b_to_a.packets,
            drops,
            self.state.state,
            age(self.state_seconds),
            with_mismatches(
                reason(&self.state),
                [(" at end a", &self.a.mismatch), (" at end b", &self.b.mismatch)]
            ),
        ]
    }

    fn detail_tables(&self) -> Option<Vec<Table>> {
        Some(details::connection_tables(self))
    }
}

impl TableRow for Port {
    const IF_EMPTY: &str = "no ports";
    const HEADINGS: &[&str] =
        &["NAME", "LINK", "ROLE", "STATE", ">PSEUDOWIRES", ">RX", ">TX", ">CONTROL", ">DROPS", "DEVICE"];

    fn cells(&self) -> Vec<String> {
        let Self { name, link, role, state, pseudowires, rx_packets, tx_packets, control, device, .. } = self;
        let drops: u64 = self.drops.values().sum();
        let problems = Vec::from_iter(self.problems.keys().map(String::as_str)).join(", ");
        let device =
            if problems.is_empty() { device.clone() } else { format!("{device} (problems: {problems})") };
        cells![name, link, role, state, pseudowires, rx_packets, tx_packets, control, drops, device]
    }

    fn detail_tables(&self) -> Option<Vec<Table>> {
        Some(details::port_tables(self))
    }
}

impl TableRow for Tunnel {
    const IF_EMPTY: &str = "no tunnels";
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
            reason(&self.state).unwrap_or_default(),
        ]
    }
}

impl TableRow for Lmi {
    const IF_EMPTY: &str = "no ports with LMI";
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

    fn detail_tables(&self) -> Option<Vec<Table>> {
        Some(details::lmi_tables(self))
    }
}

impl TableRow for LdpPeer {
    const IF_EMPTY: &str = "no LDP peers";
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
            yes_or_no(self.md5),
            self.messages_received,
            self.messages_sent,
            self.prefix_mappings,
            self.pw_mappings,
            self.pseudowires,
            self.last_error.as_deref().unwrap_or_default(),
        ]
    }
}

impl TableRow for DropCount {
    const IF_EMPTY: &str = "no drops";
    const HEADINGS: &[&str] = &["KIND", "NAME", "DIRECTION", ">FRAMES", "REASON", "MEANING"];

    fn cells(&self) -> Vec<String> {
        cells![self.kind, self.name, self.direction, self.count, self.reason, self.reason_text]
    }
}
