//! The rows with which the PE answers `show`, `restart` and `ping`.
//!
//! `--json` prints them as they are, and scripts depend on the fields, which `docs/commands.md` describes. A
//! field may be added, but never renamed, removed or given another meaning.
//!
//! A *connection* is a cross-connect between two circuits, or between two pseudowires, which are its
//! *segments*.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};

use fwd_core::control::Reason;
use fwd_core::control::oam::Fault;
use fwd_core::model::CrossConnect;
use fwd_core::pw_state::format::FormatMismatch;
use serde::{Deserialize, Serialize};

/// Defines serializable structs, and lists their fields so that a test can check them against the manual.
macro_rules! rows {
    ($($(#[$about:meta])* $name:ident { $($(#[$field_about:meta])* $field:ident: $kind:ty,)* })*) => {
        $(
            $(#[$about])*
            #[derive(Debug, Serialize, Deserialize)]
            pub(crate) struct $name {
                $($(#[$field_about])* pub(crate) $field: $kind,)*
            }
        )*

        #[cfg(test)]
        const FIELDS: &[&str] = &[$($(stringify!($field),)*)*];
    };
}

/// Drop counts by the name of the reason. Reasons with a count of zero are left out.
pub(crate) type Drops = BTreeMap<String, u64>;

rows! {
    /// Whether a cross-connect, one of its ends or a tunnel is up, and if not, why.
    #[derive(Default)]
    State {
        /// This is `up` or `down`.
        state: String,
        reason: Option<String>,
        reason_text: Option<String>,
    }

    /// How the packets that arrive on a pseudowire or a segment differ from its format here, if they do.
    #[derive(Default)]
    Mismatch {
        format_mismatch: Option<String>,
        format_mismatch_text: Option<String>,
    }

    /// A row of `show pseudowires`.
    Pseudowire {
        name: String,
        r#type: String,
        port: String,
        circuit: Circuit,
        tunnel: String,
        #[serde(flatten)]
        state: State,
        state_changes: u32,
        state_seconds: u64,
        pw_id: Option<u32>,
        peer: Option<Ipv4Addr>,
        in_label: Option<u32>,
        out_label: Option<u32>,
        local_session: Option<u32>,
        remote_session: Option<u32>,
        mtu: u16,
        control_word: bool,
        sequencing: bool,
        local_status: u32,
        remote_status: u32,
        /// An older PE does not send this, nor the next field or `bfd_not_agreed`.
        remote_status_known: Option<bool>,
        lmi: Option<String>,
        bfd: Option<String>,
        #[serde(default)]
        bfd_not_agreed: bool,
        congested: bool,
        halts: u64,
        sequence_lost: u64,
        unexpected_sequence: u64,
        #[serde(flatten)]
        mismatch: Mismatch,
        encap: DirectionStats,
        decap: DirectionStats,
    }

    /// A row of `show connections`.
    Connection {
        name: String,
        r#type: String,
        a: ConnectionEnd,
        b: ConnectionEnd,
        #[serde(flatten)]
        state: State,
        state_changes: u32,
        state_seconds: u64,
        mtu: u16,
        a_to_b: DirectionStats,
        b_to_a: DirectionStats,
    }

    /// One end of a connection. A circuit has `port`, `circuit` and `lmi`, and a segment the fields that
    /// follow them.
    #[derive(Default)]
    ConnectionEnd {
        #[serde(flatten)]
        state: State,
        port: Option<String>,
        circuit: Option<Circuit>,
        lmi: Option<String>,
        tunnel: Option<String>,
        #[serde(flatten)]
        mismatch: Mismatch,
        pw_id: Option<u32>,
        peer: Option<Ipv4Addr>,
        in_label: Option<u32>,
        out_label: Option<u32>,
        local_status: Option<u32>,
        remote_status: Option<u32>,
        remote_status_known: Option<bool>,
    }

    /// The identifiers of an attachment circuit on its port. All are `None` if the circuit is the whole port.
    #[derive(Default)]
    Circuit {
        dlci: Option<u32>,
        vlan: Option<u16>,
        inner_vlan: Option<u16>,
        vpi: Option<u16>,
        vci: Option<u16>,
    }

    /// The forwarding state and the counters of one direction of a cross-connect.
    DirectionStats {
        open: bool,
        packets: u64,
        bytes: u64,
        de: u64,
        fecn: u64,
        becn: u64,
        drops: Drops,
    }

    /// A row of `show ports`.
    Port {
        name: String,
        link: String,
        role: String,
        device: String,
        state: String,
        pseudowires: usize,
        connections: usize,
        rx_packets: u64,
        rx_bytes: u64,
        tx_packets: u64,
        tx_bytes: u64,
        control: u64,
        drops: Drops,
        /// The text of each problem with the port's Linux interfaces, by its code.
        #[serde(default)]
        problems: BTreeMap<String, String>,
    }

    /// A row of `show tunnels`.
    Tunnel {
        name: String,
        encap: String,
        peer: Option<Ipv4Addr>,
        port: Option<String>,
        next_hop: Option<IpAddr>,
        next_hop_mac: Option<String>,
        labels: Vec<u32>,
        source: Option<IpAddr>,
        destination: Option<IpAddr>,
        mtu: u16,
        pseudowires: usize,
        connections: usize,
        #[serde(flatten)]
        state: State,
    }

    /// A row of `show lmi`.
    Lmi {
        port: String,
        r#type: Option<String>,
        role: String,
        state: String,
        enquiries_received: u64,
        enquiries_sent: u64,
        statuses_received: u64,
        statuses_sent: u64,
        errors: BTreeMap<String, u64>,
        pvcs: Vec<Pvc>,
    }

    /// The status of one Frame Relay PVC in an `Lmi` row.
    Pvc {
        dlci: u32,
        /// The name of the pseudowire or the connection that the PVC is an end of.
        pseudowire: String,
        /// Whether `pseudowire` names a connection. An older PE does not send this field.
        #[serde(default)]
        is_connection: bool,
        active: bool,
        new: bool,
        neighbour: String,
    }

    /// A row of `show ldp`.
    LdpPeer {
        address: Ipv4Addr,
        transport_address: Option<Ipv4Addr>,
        state: String,
        role: Option<String>,
        /// The ports on which the peer's link hellos arrive.
        ports: Vec<String>,
        targeted: bool,
        md5: bool,
        uptime_seconds: Option<u64>,
        sessions_established: u64,
        messages_received: u64,
        messages_sent: u64,
        prefix_mappings: usize,
        pw_mappings: usize,
        pseudowires: usize,
        last_error: Option<String>,
    }

    /// A row of `show drops`: the frames dropped at one place for one reason.
    DropCount {
        /// This is `port`, `pseudowire` or `connection`.
        kind: String,
        name: String,
        direction: String,
        reason: String,
        reason_text: String,
        count: u64,
    }

    /// The answer to `restart`.
    Restart {
        name: String,
        /// The codes of the faults that the restart cleared.
        lifted: Vec<String>,
        #[serde(flatten)]
        state: State,
    }

    /// The answer to `ping`.
    Probe {
        /// This is `None` if no reply came in time.
        reply: Option<ProbeReply>,
        #[serde(flatten)]
        state: State,
    }

    /// An LSP ping echo reply. `seconds` is the round-trip time.
    ProbeReply {
        seconds: f64,
        return_code: u8,
        problem: Option<String>,
    }
}

impl State {
    /// Builds the state from the reason for being down. `None` means up.
    pub(super) fn of(reason: Option<&Reason>) -> Self {
        Self {
            state: up_or_down(reason.is_none()),
            reason: reason.map(|reason| reason.code().into()),
            reason_text: reason.map(Reason::to_string),
        }
    }

    /// Builds the state of a cross-connect from its fault. For a connection, the text says which end has the
    /// fault.
    pub(super) fn of_cross_connect(xc: &CrossConnect, fault: Option<&Fault>) -> Self {
        let state = Self::of(fault.map(|fault| &fault.reason));
        match fault.filter(|_| xc.is_connection()) {
            Some(Fault { side, reason, .. }) => {
                Self { reason_text: Some(format!("at end {}, {reason}", side.name())), ..state }
            }
            None => state,
        }
    }
}

impl Mismatch {
    pub(super) fn of(mismatch: Option<FormatMismatch>) -> Self {
        Self {
            format_mismatch: mismatch.map(|mismatch| mismatch.name().into()),
            format_mismatch_text: mismatch.map(|mismatch| mismatch.meaning().into()),
        }
    }
}

pub(super) fn up_or_down(is_up: bool) -> String {
    if is_up { "up" } else { "down" }.into()
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_manual_names_every_field() {
        let manual = include_str!("../../../docs/commands.md");
        let fields = super::FIELDS.iter().map(|field| field.trim_start_matches("r#"));
        let missing: Vec<_> = fields.filter(|field| !manual.contains(&format!("`{field}`"))).collect();
        assert_eq!(missing, [""; 0]);
    }
}
