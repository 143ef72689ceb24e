//! What a pseudowire carries.

use crate::config::{Dialect, Link};

/// What the configuration reader and signalling need to know of a payload type.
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
    pub(crate) requires_control_word: bool,
    /// Whether only the control word's Length can tell a short payload from its padding.
    pub needs_length: bool,
    pub(crate) allows_fragments: bool,
    pub(crate) allows_l2tp: bool,
    /// The drafts that define this type.
    pub(crate) drafts: &'static [Dialect],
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

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PwType {
    FrDlci,
    FrDlciMartini,
    FrPort,
    Hdlc,
    Ppp,
    Ethernet,
    EthernetVlan,
    AtmCell,
    AtmAal5,
}

impl PwType {
    pub(crate) const ALL: &[Self] = &[
        Self::FrDlci,
        Self::FrDlciMartini,
        Self::FrPort,
        Self::Hdlc,
        Self::Ppp,
        Self::Ethernet,
        Self::EthernetVlan,
        Self::AtmCell,
        Self::AtmAal5,
    ];

    pub const fn spec(self) -> Spec {
        use Dialect::{Kamapabhava01 as K, Martini01 as M};
        let base = Spec {
            name: "",
            link: Link::FrameRelay,
            circuit_keys: CircuitKeys::None,
            default_mtu: 1600,
            beyond_mtu: 0,
            requires_control_word: false,
            needs_length: true,
            allows_fragments: true,
            allows_l2tp: true,
            drafts: &[M],
        };
        let dlci =
            Spec { circuit_keys: CircuitKeys::Dlci, requires_control_word: true, drafts: &[M, K], ..base };
        let ethernet =
            Spec { link: Link::Ethernet, default_mtu: 1500, beyond_mtu: 22, needs_length: false, ..base };
        let atm = Spec { link: Link::Atm, allows_l2tp: false, ..base };
        match self {
            Self::FrDlci => Spec { name: "fr-dlci", ..dlci },
            Self::FrDlciMartini => Spec { name: "fr-dlci-martini", ..dlci },
            Self::FrPort => Spec { name: "fr-port", drafts: &[K], ..base },
            Self::Hdlc => Spec { name: "hdlc", link: Link::Hdlc, ..base },
            Self::Ppp => Spec { name: "ppp", link: Link::Ppp, allows_l2tp: false, ..base },
            Self::Ethernet => Spec { name: "ethernet", circuit_keys: CircuitKeys::OptionalVlans, ..ethernet },
            Self::EthernetVlan => Spec { name: "ethernet-vlan", circuit_keys: CircuitKeys::Vlan, ..ethernet },
            Self::AtmCell => Spec {
                name: "atm-cell",
                circuit_keys: CircuitKeys::Cells,
                needs_length: false,
                allows_fragments: false,
                ..atm
            },
            Self::AtmAal5 => Spec {
                name: "atm-aal5",
                circuit_keys: CircuitKeys::Vc,
                default_mtu: 9188,
                requires_control_word: true,
                ..atm
            },
        }
    }
}
