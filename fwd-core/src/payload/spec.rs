//! The facts about a payload type that the rest of the PE goes by.

use super::PwType;
use crate::Marks;
use crate::config::{Dialect, Link};

#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Spec {
    /// The value of `type`.
    pub name: &'static str,
    pub link: Link,
    pub(crate) circuit_keys: CircuitKeys,
    pub(crate) default_mtu: u16,
    /// The most octets of a payload that `mtu` does not count.
    pub beyond_mtu: u16,
    pub requires_control_word: bool,
    /// Whether only the control word's Length can tell a short payload from its padding.
    pub needs_length: bool,
    pub(crate) allows_fragments: bool,
    /// Whether the fragment bits are reserved, and so ignored, while fragmentation is off.
    pub reserves_fragment_bits: bool,
    pub(crate) allows_l2tp: bool,
    /// The drafts that define this type.
    pub(crate) drafts: &'static [Dialect],
    /// The type whose layout the drafts use in place of this one's.
    pub(crate) in_drafts: Option<PwType>,
    /// The congestion bits that its frames have.
    pub congestion_marks: Marks,
    pub assembly: Assembly,
}

impl Spec {
    /// Whether a circuit of a framed type can have this [width](super::Circuit::width).
    pub const fn has_width(&self, width: u8) -> bool {
        match self.circuit_keys {
            CircuitKeys::None => width == 0,
            CircuitKeys::Dlci => matches!(width, 2..=4),
            CircuitKeys::OptionalVlans => width <= 2,
            CircuitKeys::Vlan => width == 1,
            CircuitKeys::Cells | CircuitKeys::Vc => false,
        }
    }

    /// A type that carries a whole port's frames, as RFC 4618 does.
    pub(super) const fn new(name: &'static str, link: Link) -> Self {
        Self {
            name,
            link,
            circuit_keys: CircuitKeys::None,
            default_mtu: 1600,
            beyond_mtu: 0,
            requires_control_word: false,
            needs_length: true,
            allows_fragments: true,
            reserves_fragment_bits: false,
            allows_l2tp: true,
            drafts: &[Dialect::Martini01],
            in_drafts: None,
            congestion_marks: Marks::NONE,
            assembly: Assembly::Framed,
        }
    }
}

/// How what a circuit sends maps to payloads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Assembly {
    /// One frame is one payload.
    Framed,
    /// A payload is one or more cells of this length, each of which counts as a frame.
    Packed(usize),
    /// A payload is one frame, which the circuit sends as cells.
    Segmented,
}

/// The keys that say which part of its port a pseudowire carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum CircuitKeys {
    None,
    Dlci,
    /// None, `vlan`, or `vlan` and `inner_vlan`.
    OptionalVlans,
    Vlan,
    /// None, `vpi`, or `vpi` and `vci`; also `max_cells` and `cell_timeout`.
    Cells,
    Vc,
}
