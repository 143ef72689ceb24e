//! The rows of answers. Scripts read these fields, which docs/commands.md lists: add to them, never change them.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};

use fwd_core::control::Reason;
use serde::{Deserialize, Serialize};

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

/// By reason, without those that have not occurred.
pub(crate) type Drops = BTreeMap<String, u64>;

rows! {
    State {
        /// `up` or `down`.
        state: String,
        reason: Option<String>,
        reason_text: Option<String>,
    }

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
        bfd: Option<String>,
        congested: bool,
        halts: u64,
        sequence_lost: u64,
        unexpected_sequence: u64,
        encap: Flow,
        decap: Flow,
    }

    /// All `None` for a whole port.
    #[derive(Default)]
    Circuit {
        dlci: Option<u32>,
        vlan: Option<u16>,
        inner_vlan: Option<u16>,
        vpi: Option<u16>,
        vci: Option<u16>,
    }

    /// One direction of a pseudowire.
    Flow {
        open: bool,
        packets: u64,
        bytes: u64,
        de: u64,
        fecn: u64,
        becn: u64,
        drops: Drops,
    }

    Port {
        name: String,
        link: String,
        role: String,
        device: String,
        state: String,
        pseudowires: usize,
        rx_packets: u64,
        rx_bytes: u64,
        tx_packets: u64,
        tx_bytes: u64,
        control: u64,
        drops: Drops,
    }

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
        #[serde(flatten)]
        state: State,
    }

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

    Pvc {
        dlci: u32,
        pseudowire: String,
        active: bool,
        new: bool,
        neighbour: String,
    }

    LdpPeer {
        address: Ipv4Addr,
        transport_address: Option<Ipv4Addr>,
        state: String,
        role: Option<String>,
        /// The ports on which its link hellos are heard.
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

    Loss {
        /// `port` or `pseudowire`.
        kind: String,
        name: String,
        direction: String,
        reason: String,
        reason_text: String,
        count: u64,
    }

    Restart {
        name: String,
        lifted: Vec<String>,
        #[serde(flatten)]
        state: State,
    }

    Probe {
        /// `None` after a timeout.
        reply: Option<ProbeReply>,
        #[serde(flatten)]
        state: State,
    }

    ProbeReply {
        seconds: f64,
        return_code: u8,
        problem: Option<String>,
    }
}

impl State {
    pub(super) fn of(reason: Option<&Reason>) -> Self {
        Self {
            state: up_or_down(reason.is_none()),
            reason: reason.map(|reason| reason.code().into()),
            reason_text: reason.map(Reason::to_string),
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
