//! What a pseudowire carries. A new type is a file that implements [`Payload`], and a line in `register!`.

mod atm_aal5;
mod atm_cell;
mod ethernet;
mod frame_relay;
mod hdlc;
mod ppp;
mod spec;

pub(crate) use spec::CircuitKeys;
pub use spec::{Assembly, Spec};

use crate::config::{CircuitId, Port};
use crate::wire::atm::CELL_LEN;
use crate::{DropReason, Frame, Marks};

macro_rules! register {
    ($($variant:ident => $payload:ty,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum PwType {
            $($variant,)*
        }

        impl PwType {
            /// Every type, in the order of its discriminant.
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            pub const fn spec(self) -> Spec {
                match self {
                    $(Self::$variant => <$payload>::SPEC,)*
                }
            }

            pub fn circuit(self, id: CircuitId, port: &Port) -> Circuit {
                match self {
                    $(Self::$variant => <$payload>::circuit(id, port),)*
                }
            }

            /// Runs `task` compiled for this type.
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

/// Work that is compiled once for each payload type.
pub trait Task {
    type Output;

    fn run<P: Payload>(self) -> Self::Output;
}

/// What a payload type works out in advance about one circuit's header.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Circuit {
    header: u32,
    width: u8,
}

impl Circuit {
    /// The size of the header: its address octets, tags, or ATM header bits that name the circuit.
    #[inline(always)]
    pub fn width(self) -> u8 {
        self.width
    }

    /// For a caller that knows the width, and can give it to the compiler as a constant.
    #[inline(always)]
    pub fn with_width(self, width: u8) -> Self {
        debug_assert_eq!(self.width, width);
        Self { width, ..self }
    }
}

/// What a circuit's own header said about a frame.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Native {
    pub marks: Marks,
    /// The 802.1Q priority of a tagged frame.
    pub priority: Option<u8>,
}

/// How far a frame has been put together from cells.
#[derive(Clone, Copy, Debug, Default)]
pub struct Gathering {
    cells: usize,
    marks: Marks,
}

/// What one more cell did to a frame being put together.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Gathered {
    /// A frame that is now known to be lost. Each is reported once.
    pub lost: Option<DropReason>,
    /// The frame is complete, with these marks.
    pub complete: Option<Marks>,
}

/// The conversion between a circuit's frames and a pseudowire's payloads.
/// The defaults suit a type that carries its frames untouched.
pub trait Payload {
    const SPEC: Spec;

    fn circuit(_id: CircuitId, _port: &Port) -> Circuit {
        Circuit::default()
    }

    /// Takes off a frame what does not travel. Classification has checked its header.
    #[inline(always)]
    fn strip(_frame: &mut Frame, _circuit: Circuit) -> Result<Native, DropReason> {
        Ok(Native::default())
    }

    /// Makes a payload into a frame with at least `marks` set, and returns the marks that it has.
    /// A type that [splits](Self::cell) only prepares the payload here.
    #[inline(always)]
    fn restore(_payload: &mut Frame, _circuit: Circuit, _marks: Marks) -> Result<Marks, DropReason> {
        Ok(Marks::NONE)
    }

    /// Sets those of `marks` that travel inside the payload.
    #[inline(always)]
    fn mark(_payload: &mut Frame, _marks: Marks) {}

    /// The control word's four flags for `marks`.
    #[inline(always)]
    fn flags(_marks: Marks) -> u8 {
        0
    }

    /// The inverse of [`flags`](Self::flags).
    #[inline(always)]
    fn marks(_flags: u8) -> Marks {
        Marks::NONE
    }

    #[inline(always)]
    fn fits(payload: &Frame, mtu: usize) -> bool {
        payload.len() <= mtu
    }

    /// Adds what L2TPv3 carries of the native header and MPLS does not.
    fn push_l2tp_header(_payload: &mut Frame, _circuit: Circuit, _marks: Marks) -> Result<(), DropReason> {
        Ok(())
    }

    /// How many octets [`push_l2tp_header`](Self::push_l2tp_header) adds.
    fn l2tp_header_len(_circuit: Circuit) -> usize {
        0
    }

    /// The inverse of [`push_l2tp_header`](Self::push_l2tp_header).
    fn pull_l2tp_header(_payload: &mut Frame) -> Result<Marks, DropReason> {
        Ok(Marks::NONE)
    }

    /// For [`Assembly::Segmented`]: adds a stripped cell to `held`, which starts empty.
    fn gather(_held: &mut Frame, _state: &mut Gathering, _cell: &[u8], _mtu: usize) -> Gathered {
        Gathered { lost: Some(DropReason::Malformed), complete: None }
    }

    /// For [`Assembly::Segmented`]: whether the cell after this stripped one starts another frame.
    fn ends_frame(_cell: &[u8]) -> bool {
        true
    }

    /// For [`Assembly::Segmented`]: whether abandoning `state` loses a frame that is not yet reported.
    fn is_unreported(_state: &Gathering, _mtu: usize) -> bool {
        true
    }

    /// For types of cells: how many a [restored](Self::restore) payload makes.
    fn cell_count(_restored: &[u8], _marks: Marks) -> usize {
        0
    }

    /// For types of cells: the one at `index` of a restored payload, and its marks.
    fn cell(
        _restored: &[u8],
        _index: usize,
        _circuit: Circuit,
        _marks: Marks,
    ) -> Option<([u8; CELL_LEN], Marks)> {
        None
    }
}
