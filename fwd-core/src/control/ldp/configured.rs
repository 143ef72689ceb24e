//! From a configured pseudowire to what LDP offers, and from what LDP agrees back to a pseudowire.

use super::negotiation::{CHANNEL_ACH, CHANNEL_GAL};
use super::{ControlWord, PwBinding, PwSettings, Vccv};
use crate::config::{Binding, Config, Dialect, Pseudowire, Sequencing};
use crate::control::{PwIdentity, Signalling};
use crate::payload::CircuitKeys;

/// VCCV verification types: RFC 5085 §5.3.1, and BFD without IP or status (RFC 5885 §3.2).
const LSP_PING: u8 = 0x02;
const BFD: u8 = 0x10;

impl PwSettings {
    /// `None` unless `pw` has a `pw_id`.
    pub fn of(config: &Config, pw: &Pseudowire) -> Option<Self> {
        let Binding::Signalled { peer, pw_id } = pw.binding else { return None };
        let (spec, sequencing) = (pw.pw_type.spec(), pw.sequencing != Sequencing::Off);
        let needs_word = spec.requires_control_word || sequencing || pw.dialect == Dialect::Kamapabhava01;
        let relays_cells = spec.circuit_keys == CircuitKeys::Cells;
        let address_length = config.ports[pw.port].address_length.octets() as u16;
        let verifications = LSP_PING | pw.bfd.map_or(0, |_| BFD);
        Some(Self {
            control_word: match (pw.control_word, needs_word) {
                (false, _) => ControlWord::NotWanted,
                (true, false) => ControlWord::Preferred,
                (true, true) => ControlWord::Required,
            },
            mtu: (!relays_cells).then_some(pw.mtu),
            fr_header_length: (spec.circuit_keys == CircuitKeys::Dlci).then_some(address_length),
            max_cells: relays_cells.then_some(pw.max_cells),
            fragmentation: pw.fragmentation,
            sequencing,
            vccv: (pw.dialect == Dialect::Rfc)
                .then_some(Vccv { control_channels: CHANNEL_ACH | CHANNEL_GAL, verifications }),
            flow_label: pw.flow_label,
            description: Some(pw.name.clone()),
            ..Self::new(peer, pw_id, type_code(pw))
        })
    }
}

fn type_code(pw: &Pseudowire) -> u16 {
    (pw.layout().spec().type_code)(pw.circuit)
}

impl PwBinding {
    /// The static pseudowire that sends as was agreed for `pw`.
    pub fn for_sending(&self, pw: &Pseudowire) -> Pseudowire {
        Pseudowire {
            // A single cell is all that every PE must take (RFC 4717 §8.1).
            max_cells: pw.max_cells.min(self.peer_max_cells.unwrap_or(1)),
            fragmentation: self.may_send_fragments,
            flow_label: self.send_flow_label,
            requested_vlan: self.requested_vlan,
            ..self.for_receiving(pw)
        }
    }

    /// The static pseudowire that receives as was agreed for `pw`.
    pub fn for_receiving(&self, pw: &Pseudowire) -> Pseudowire {
        Pseudowire {
            binding: Binding::Labels { in_label: self.in_label, out_label: self.out_label },
            control_word: self.control_word,
            flow_label: self.receive_flow_label,
            ..pw.clone()
        }
    }

    /// What the supervisor is to know of it. `None` unless `pw` is one of `config`'s signalled pseudowires.
    pub fn signalling(&self, config: &Config, pw: &Pseudowire) -> Option<Signalling> {
        let Binding::Signalled { peer, pw_id } = pw.binding else { return None };
        let fec =
            PwIdentity { local: config.ldp.as_ref()?.router_id, remote: peer, pw_id, pw_type: type_code(pw) };
        let is_agreed = |kind| self.vccv.is_some_and(|vccv| vccv.verifications & kind != 0);
        Some(Signalling::Bound { fec, bfd: is_agreed(BFD), ping: is_agreed(LSP_PING) })
    }
}
