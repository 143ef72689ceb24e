//! The detailed view of one pseudowire, connection, port or LMI link, which `pwfwd show` prints when it is
//! given a name.
//!
//! A *connection* is a cross-connect between two circuits, or between two pseudowires, which are its
//! *segments*.

use std::collections::BTreeSet;

use fwd_core::control::PwStatus;

use crate::api::rows::{Connection, ConnectionEnd, DirectionStats, Lmi, Port, Pseudowire};
use crate::cli::remote::format::{age, circuit, connection_end, mismatch, state_text, yes_or_no};
use crate::cli::remote::table::{Table, cells, or_dash};
use crate::text::counted;

/// Builds a table of two columns from labels and values.
macro_rules! facts {
    ($($label:literal: $value:expr,)*) => {{
        let mut table = Table::new(&["", ""]);
        $(table.push(cells![$label, $value]);)*
        table
    }};
}

pub(super) fn pseudowire_tables(pw: &Pseudowire) -> Vec<Table> {
    let demux = match pw.local_session.zip(pw.remote_session) {
        Some((local, remote)) => format!("session {local} in, {remote} out"),
        None => format!("label {} in, {} out", or_dash(pw.in_label), or_dash(pw.out_label)),
    };
    let signalled =
        pw.pw_id.zip(pw.peer).map(|(id, peer)| format!("; id {id} with {peer}")).unwrap_or_default();
    let sequence_errors = format!("{} lost, {} unexpected", pw.sequence_lost, pw.unexpected_sequence);
    let mut facts = facts! {
        "Pseudowire": pw.name,
        "State": state_text(&pw.state),
        "For": format!("{}, after {}", age(pw.state_seconds), counted(pw.state_changes, "change")),
        "Type": pw.r#type,
        "Circuit": format!("{} on {}", circuit(&pw.circuit), pw.port),
        "Tunnel": format!("{}, {demux}{signalled}", pw.tunnel),
        "MTU": pw.mtu,
        "Control word": yes_or_no(pw.control_word),
        "Sequencing": format!("{}; {sequence_errors}", yes_or_no(pw.sequencing)),
        "Congested": format!("{}; {}", yes_or_no(pw.congested), counted(pw.halts, "halt")),
        "Local status": status(pw.local_status),
        "Remote status": remote_status(pw.remote_status, pw.remote_status_known),
        "LMI": lmi_text(pw.lmi.as_deref()),
        "BFD": pw.bfd.as_deref().unwrap_or(if pw.bfd_not_agreed { "configured, but the far PE does not offer it" } else { "off" }),
    };
    if let Some(mismatch) = mismatch(&pw.mismatch) {
        facts.push(cells!["Format mismatch", mismatch]);
    }
    vec![facts, directions_table(&["", ">ENCAP", ">DECAP"], [&pw.encap, &pw.decap])]
}

pub(super) fn connection_tables(connection: &Connection) -> Vec<Table> {
    let Connection { a, b, state_seconds, state_changes, .. } = connection;
    let facts = facts! {
        "Connection": connection.name,
        "State": state_text(&connection.state),
        "For": format!("{}, after {}", age(*state_seconds), counted(*state_changes, "change")),
        "Type": connection.r#type,
        "MTU": connection.mtu,
    };
    let mut ends = Table::new(&["", "A", "B"]);
    let mut add =
        |label: &str, read: &dyn Fn(&ConnectionEnd) -> String| ends.push(cells![label, read(a), read(b)]);
    add("End", &connection_end);
    add("State", &|end| state_text(&end.state));
    if a.tunnel.is_some() {
        add("Labels", &|end| format!("{} in, {} out", or_dash(end.in_label), or_dash(end.out_label)));
        add("LDP", &|end| or_dash(end.pw_id.zip(end.peer).map(|(id, peer)| format!("id {id} with {peer}"))));
        add("Local status", &|end| or_dash(end.local_status.map(status)));
        add("Remote status", &|end| {
            or_dash(end.remote_status.map(|word| remote_status(word, end.remote_status_known)))
        });
    } else if a.lmi.is_some() || b.lmi.is_some() {
        add("LMI", &|end| lmi_text(end.lmi.as_deref()).into());
    }
    if [a, b].iter().any(|end| end.mismatch.format_mismatch.is_some()) {
        add("Format mismatch", &|end| or_dash(mismatch(&end.mismatch)));
    }
    vec![facts, ends, directions_table(&["", ">A TO B", ">B TO A"], [&connection.a_to_b, &connection.b_to_a])]
}

/// Formats a pseudowire's status word, in hexadecimal and in words.
fn status(word: u32) -> String {
    format!("{word:#04x}, {}", PwStatus(word))
}

fn remote_status(word: u32, is_known: Option<bool>) -> String {
    if is_known == Some(false) { "unknown: the far PE has not told it".into() } else { status(word) }
}

fn lmi_text(state: Option<&str>) -> &str {
    match state {
        Some("waiting") => "waiting: the customer has not spoken yet",
        _ => state.unwrap_or("off"),
    }
}

/// Builds the table of counters that has a column for each direction.
fn directions_table(headings: &'static [&'static str], [one, other]: [&DirectionStats; 2]) -> Table {
    let mut directions = Table::new(headings);
    let mut add = |label: &str, read: &dyn Fn(&DirectionStats) -> String| {
        directions.push(cells![label, read(one), read(other)])
    };
    add("Open", &|stats| yes_or_no(stats.open).into());
    add("Frames", &|stats| stats.packets.to_string());
    add("Octets", &|stats| stats.bytes.to_string());
    add("DE", &|stats| stats.de.to_string());
    add("FECN", &|stats| stats.fecn.to_string());
    add("BECN", &|stats| stats.becn.to_string());
    for reason in one.drops.keys().chain(other.drops.keys()).collect::<BTreeSet<_>>() {
        add(&format!("Dropped: {reason}"), &|stats| stats.drops.get(reason).unwrap_or(&0).to_string());
    }
    directions
}

pub(super) fn port_tables(port: &Port) -> Vec<Table> {
    let traffic = |frames, octets| format!("{}, {}", counted(frames, "frame"), counted(octets, "octet"));
    let mut facts = facts! {
        "Port": port.name,
        "State": port.state,
        "Link": port.link,
        "Role": port.role,
        "Device": port.device,
        "Pseudowires": port.pseudowires,
        "Connections": port.connections,
        "Received": traffic(port.rx_packets, port.rx_bytes),
        "Sent": traffic(port.tx_packets, port.tx_bytes),
        "Control": counted(port.control, "frame"),
    };
    port.problems.iter().for_each(|(code, text)| facts.push(cells![format!("Problem: {code}"), text]));
    port.drops.iter().for_each(|(reason, count)| facts.push(cells![format!("Dropped: {reason}"), count]));
    vec![facts]
}

pub(super) fn lmi_tables(lmi: &Lmi) -> Vec<Table> {
    let mut facts = facts! {
        "Port": lmi.port,
        "State": lmi.state,
        "Type": lmi.r#type.as_deref().unwrap_or("auto, not sensed yet"),
        "Role": lmi.role,
        "Enquiries": format!("{} received, {} sent", lmi.enquiries_received, lmi.enquiries_sent),
        "Statuses": format!("{} received, {} sent", lmi.statuses_received, lmi.statuses_sent),
    };
    for (name, count) in &lmi.errors {
        let capital =
            |(at, letter): (usize, char)| if at == 0 { letter.to_ascii_uppercase() } else { letter };
        facts.push(cells![name.replace('_', " ").char_indices().map(capital).collect::<String>(), count]);
    }
    let mut pvcs = Table::new(if lmi.pvcs.iter().any(|pvc| pvc.is_connection) {
        &[">DLCI", "PSEUDOWIRE OR CONNECTION", "ACTIVE", "NEW", "NEIGHBOUR SAYS"]
    } else {
        &[">DLCI", "PSEUDOWIRE", "ACTIVE", "NEW", "NEIGHBOUR SAYS"]
    });
    for pvc in &lmi.pvcs {
        pvcs.push(cells![pvc.dlci, pvc.pseudowire, yes_or_no(pvc.active), yes_or_no(pvc.new), pvc.neighbour]);
    }
    vec![facts, pvcs]
}
