//! The facts about a payload type that the configuration reader, LDP and the data plane work from.

use super::framing::Framing;
use crate::Marks;
use crate::model::{CircuitId, Dialect, Link, PwType};

#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Spec {
    /// The value of the `type` key.
    pub name: &'static str,
    /// The link that a port must have to carry this type.
    pub link: Link,
    /// Returns the number by which LDP names this type on a given circuit (RFC 4446 §3.2).
    pub(crate) type_code: fn(CircuitId) -> u16,
    pub(crate) circuit_keys: CircuitKeys,
    pub(crate) default_mtu: u16,
    /// The most octets of a payload that `mtu` does not count.
    pub beyond_mtu: u16,
    pub requires_control_word: bool,
    /// Whether the receiver needs the control word's Length to tell a short payload from the core's padding.
    pub needs_length: bool,
    pub(crate) allows_fragments: bool,
    /// Whether the control word's fragment bits are reserved while fragmentation is off. They are then
    /// ignored, unless the packet is a fragment in every other respect too.
    pub reserves_fragment_bits: bool,
    pub(crate) allows_l2tp: bool,
    /// The drafts that define this type.
    pub(crate) drafts: &'static [Dialect],
    /// The type whose packet format the drafts use in place of this one's.
    pub(crate) in_drafts: Option<PwType>,
    /// Those of FECN and BECN that this type's frames can carry.
    pub congestion_marks: Marks,
    pub assembly: Assembly,
    /// This is `None` for a type that only the generic path of the data plane forwards.
    #[doc(hidden)]
    pub framing: Option<Framing>,
}

impl Spec {
    /// Describes a type that carries all frames of a port, as RFC 4618 does. Other types override fields.
    pub(super) const fn new(name: &'static str, link: Link, type_code: fn(CircuitId) -> u16) -> Self {
        Self {
            name,
            link,
            type_code,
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
            framing: None,
        }
    }
}

/// How the frames or cells of a circuit correspond to payloads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Assembly {
    /// One frame is one payload.
    Framed,
    /// A payload is one or more cells of this length. Each cell counts as a frame.
    Packed(usize),
    /// A payload is one frame, which the circuit receives and transmits as several cells.
    Segmented,
}

/// The configuration keys that say which part of its port a circuit of this type is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum CircuitKeys {
    /// The circuit is always a whole port.
    None,
    Dlci,
    /// The circuit has no key, or `vlan`, or both `vlan` and `inner_vlan`.
    OptionalVlans,
    Vlan,
    /// The circuit has no key, or `vpi`, or both `vpi` and `vci`. `max_cells` and `cell_timeout` apply.
    Cells,
    /// The circuit has both `vpi` and `vci`.
    Vc,
}
