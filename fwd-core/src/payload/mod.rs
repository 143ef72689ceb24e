//! The rules of each payload type: how a circuit's frame becomes a payload, and a payload a frame.
//!
//! Each [`PwType`] has a file here that implements [`Payload`], and a line in `register!` below. The data
//! plane calls [`Payload::strip`] on a frame that a circuit receives, and [`Payload::restore`] on a payload
//! that a circuit is about to transmit. The configuration reader and LDP work from the type's [`Spec`].

mod atm_aal5;
mod atm_cell;
mod circuit;
mod ethernet;
mod frame_relay;
#[doc(hidden)]
pub mod framing;
mod hdlc;
mod ppp;
mod rules;
mod spec;

pub use self::circuit::Circuit;
pub(crate) use self::circuit::CircuitHeader;
pub use self::rules::{CellAssembly, CellOutcome, Native, Payload};
pub(crate) use self::spec::CircuitKeys;
pub use self::spec::{Assembly, Spec};
#[allow(deprecated)]
pub use crate::compat::{Gathered, Gathering};
pub use crate::model::PwType;
use crate::model::{CircuitId, Dialect, Link, Model, Port, XcId};

/// Code that is generic over the payload type. [`PwType::run`] calls it for a type known only at run time.
pub trait Task {
    type Output;

    fn run<P: Payload>(self) -> Self::Output;
}

macro_rules! register {
    ($($variant:ident => $payload:ty,)*) => {
        impl PwType {
            /// Every type, in the order of its discriminant.
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            pub const fn spec(self) -> Spec {
                match self {
                    $(Self::$variant => <$payload>::SPEC,)*
                }
            }

            /// Works out the header of the circuit `id` on `port`.
            pub fn circuit(self, id: CircuitId, port: &Port) -> Circuit {
                match self {
                    $(Self::$variant => <$payload>::circuit(id, port),)*
                }
            }

            /// Runs the copy of `task` that is compiled for this type.
            #[inline(always)]
            pub fn run<T: Task>(self, task: T) -> T::Output {
                match self {
                    $(Self::$variant => task.run::<$payload>(),)*
                }
            }
        }
    };
}

register! {
    FrDlci => frame_relay::Dlci<false>,
    FrDlciMartini => frame_relay::Dlci<true>,
    FrPort => frame_relay::PortMode,
    Hdlc => hdlc::Hdlc,
    Ppp => ppp::Ppp,
    Ethernet => ethernet::Raw,
    EthernetVlan => ethernet::Tagged,
    AtmCell => atm_cell::CellRelay,
    AtmAal5 => atm_aal5::Aal5,
}

impl PwType {
    /// Returns the type whose packet format this one has in `dialect`. The drafts know only one order of the
    /// Frame Relay flags, for example.
    pub(crate) fn in_dialect(self, dialect: Dialect) -> Self {
        self.spec().in_drafts.filter(|_| dialect != Dialect::Rfc).unwrap_or(self)
    }

    /// Returns the type whose rules switch frames between the circuits `a` and `b` of two `link` ports, or
    /// `None` if the frames of one cannot be sent on the other.
    pub(crate) fn for_local_switching(link: Link, a: CircuitId, b: CircuitId) -> Option<Self> {
        let is_alike = std::mem::discriminant(&a) == std::mem::discriminant(&b);
        match (link, a) {
            // Where both ends have as many tags, only their ids change. Otherwise tags are popped and pushed.
            (Link::Ethernet, CircuitId::Vlan(_) | CircuitId::QinQ { .. }) if is_alike => {
                Some(Self::EthernetVlan)
            }
            (Link::Ethernet, _) => Some(Self::Ethernet),
            _ if !is_alike => None,
            (Link::FrameRelay, CircuitId::WholePort) => Some(Self::FrPort),
            (Link::FrameRelay, _) => Some(Self::FrDlci),
            (Link::Hdlc, _) => Some(Self::Hdlc),
            (Link::Ppp, _) => Some(Self::Ppp),
            (Link::Atm, _) => Some(Self::AtmCell),
        }
    }
}

impl Model {
    /// Returns the type whose rules the frames of `xc` are forwarded by. That is the configured type, unless
    /// its pseudowire's dialect prescribes another.
    pub fn payload_type(&self, xc: XcId) -> PwType {
        let cross_connect = &self.cross_connects[xc];
        let dialect = cross_connect.pws().next().map_or(Dialect::Rfc, |pw| self.pws[pw].format.dialect);
        cross_connect.pw_type.in_dialect(dialect)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_types_are_registered_in_the_order_of_their_discriminants() {
        assert!(PwType::ALL.iter().enumerate().all(|(index, &pw_type)| pw_type as usize == index));
    }
}
