//! An attachment circuit: the part of a customer port that one cross-connect uses.

use std::fmt;

use super::id::{DirectionId, PortId};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Ac {
    /// The direction of its cross-connect that takes the frames received on this circuit.
    pub inbound: DirectionId,
    pub port: PortId,
    pub circuit: CircuitId,
    /// The contract that frames from the customer are policed against.
    pub police: Option<Contract>,
}

/// What identifies a circuit on its port. It displays in words, such as `DLCI 102`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum CircuitId {
    WholePort,
    Dlci(u32),
    Vlan(u16),
    QinQ { outer: u16, inner: u16 },
    Vp(u16),
    Vc { vpi: u16, vci: u16 },
}

impl fmt::Display for CircuitId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::WholePort => out.write_str("the whole port"),
            Self::Dlci(dlci) => write!(out, "DLCI {dlci}"),
            Self::Vlan(vlan) => write!(out, "VLAN {vlan}"),
            Self::QinQ { outer, inner } => write!(out, "VLAN {inner} inside VLAN {outer}"),
            Self::Vp(vpi) => write!(out, "VPI {vpi}"),
            Self::Vc { vpi, vci } => write!(out, "VPI/VCI {vpi}/{vci}"),
        }
    }
}

/// A traffic contract. Rates are in bits per second and bursts in bits, and both count payload only.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Contract {
    /// The committed information rate.
    pub cir: u64,
    /// The committed burst size.
    pub bc: u64,
    /// The excess information rate.
    pub eir: u64,
    /// The excess burst size.
    pub be: u64,
}
