//! Deprecated names of public items, which keep code written for an earlier release compiling.
//!
//! Each alias is defined here and re-exported from the module in which it was released. Nothing else in the
//! workspace uses them.

use crate::config::Pseudowire;
use crate::model::Port;
use crate::payload::{CellAssembly, CellOutcome, Circuit, CircuitHeader, CircuitKeys, Spec};
use crate::wire::ip::{Fixup, UdpV4Fixup};

#[deprecated(note = "use `wire::ip::Fixup`")]
pub type Finisher = Fixup;

#[deprecated(note = "use `wire::ip::UdpV4Fixup`")]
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
