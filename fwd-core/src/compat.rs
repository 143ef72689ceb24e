//! Deprecated names of public items, which keep code written for an earlier release compiling.
//!
//! Each alias is defined here and re-exported from the module in which it was released. Nothing else in the
//! workspace uses them.

use crate::config::{Config, Pseudowire};
use crate::control::ldp::{PwBinding, PwSettings};
use crate::control::{PwIdentity, Signalling};
use crate::model::{Demux, Id, Port, Pw, PwFormat, XcId};
use crate::payload::{CellAssembly, CellOutcome, Circuit, CircuitHeader, CircuitKeys, Spec};
use crate::wire::fixup::{Fixup, UdpV4Fixup};

#[deprecated(note = "use `wire::fixup::Fixup`")]
pub type Finisher = Fixup;

#[deprecated(note = "use `wire::fixup::UdpV4Fixup`")]
pub type UdpV4Finisher = UdpV4Fixup;

impl Fixup {
    #[deprecated(note = "use `apply`")]
    #[inline]
    pub fn finish(self, packet: &mut [u8]) {
        self.apply(packet);
    }

    #[deprecated(note = "use `as_udp_v4`")]
    pub fn of_udp_v4(self) -> Option<UdpV4Fixup> {
        self.as_udp_v4()
    }
}

impl UdpV4Fixup {
    #[deprecated(note = "use `apply`")]
    #[inline(always)]
    pub fn finish(self, headers: &mut [u8; Self::HEADERS_LEN], total: u16) {
        self.apply(headers, total);
    }
}

// A type alias would not let a `use` declaration name the variants, so a renamed enum is re-exported.
#[deprecated(note = "use `model::Demux`")]
pub use crate::model::Demux as Binding;

#[deprecated(note = "use `pw_state`")]
pub mod flow {
    pub use crate::pw_state::*;
}

#[deprecated(note = "use `payload::CellAssembly`")]
pub type Gathering = CellAssembly;

#[deprecated(note = "use `payload::CellOutcome`")]
pub type Gathered = CellOutcome;

impl Circuit {
    /// Returns the size of the header: its address octets, its tags, or its ATM header bits.
    #[deprecated(note = "a circuit's header is for its payload type alone to read")]
    pub fn width(self) -> u8 {
        match self.header {
            CircuitHeader::None => 0,
            CircuitHeader::Q922(length) => length as u8,
            CircuitHeader::OneTag => 1,
            CircuitHeader::TwoTags => 2,
            CircuitHeader::Vp => 12,
            CircuitHeader::Vc => 28,
        }
    }

    /// Returns the circuit unchanged. The argument must be the width that it already has.
    #[deprecated(note = "it has no effect")]
    pub fn with_width(self, _width: u8) -> Self {
        self
    }
}

impl Spec {
    /// Returns whether a circuit of a framed type can have this [width](Circuit::width).
    #[deprecated(note = "a circuit's header is for its payload type alone to read")]
    pub const fn has_width(&self, width: u8) -> bool {
        match self.circuit_keys {
            CircuitKeys::None => width == 0,
            CircuitKeys::Dlci => matches!(width, 2..=4),
            CircuitKeys::OptionalVlans => width <= 2,
            CircuitKeys::Vlan => width == 1,
            CircuitKeys::Cells | CircuitKeys::Vc => false,
        }
    }
}

impl Port {
    /// Returns whether this entry only keeps the index of a port that a reload has removed.
    pub fn is_vacant(&self) -> bool {
        self.name.is_empty()
    }
}

impl Pseudowire {
    /// Returns whether this entry only keeps the index of a pseudowire that a reload has removed.
    pub fn is_vacant(&self) -> bool {
        self.name.is_empty()
    }
}

impl Pseudowire {
    /// Returns this item's pseudowire as the model has it, for callers that read none of its ids.
    fn to_model(&self) -> Pw {
        self.pw(XcId::new(0))
    }

    /// Returns the static pseudowire that has the labels of `binding`, and what LDP can change of `format`.
    fn with_binding(&self, binding: &PwBinding, format: PwFormat) -> Self {
        Self {
            binding: Demux::Labels { in_label: binding.in_label, out_label: binding.out_label },
            control_word: format.control_word,
            max_cells: format.max_cells,
            fragmentation: format.fragmentation,
            flow_label: format.flow_label,
            requested_vlan: format.requested_vlan,
            ..self.clone()
        }
    }
}

impl PwSettings {
    /// Returns what LDP is to offer for `pw`, or `None` unless `pw` has a `pw_id`.
    pub fn of(config: &Config, pw: &Pseudowire) -> Option<Self> {
        let address_length = config.ports.get(pw.port)?.address_length;
        Self::terminating(&pw.cross_connect(XcId::new(0)), &pw.to_model(), address_length)
    }
}

impl PwBinding {
    /// Returns the static pseudowire that sends as was agreed for `pw`.
    pub fn for_sending(&self, pw: &Pseudowire) -> Pseudowire {
        pw.with_binding(self, self.tx_format(pw.to_model().format))
    }

    /// Returns the static pseudowire that receives as was agreed for `pw`.
    pub fn for_receiving(&self, pw: &Pseudowire) -> Pseudowire {
        pw.with_binding(self, self.rx_format(pw.to_model().format))
    }

    /// Returns what OAM is to know of this binding. It is `None` unless `pw` is one of the signalled
    /// pseudowires of `config`.
    pub fn signalling(&self, config: &Config, pw: &Pseudowire) -> Option<Signalling> {
        let Demux::Signalled { peer, pw_id } = pw.binding else { return None };
        let (local, pw_type) = (config.ldp.as_ref()?.router_id, pw.to_model().type_code);
        Some(self.signalling_with_fec(PwIdentity { local, remote: peer, pw_id, pw_type }))
    }
}
