//! Frame Relay: one DLCI to a pseudowire (RFC 4619, RFC 4591), or a whole port (RFC 4618 §5.2).

use super::{Circuit, CircuitKeys, Native, Payload, PwType, Spec};
use crate::config::{CircuitId, Dialect, Link, Port};
use crate::wire::q922;
use crate::{DropReason, Frame, Marks};

/// One-to-one mode. `MARTINI` puts BECN before FECN in the control word (RFC 4619 §7.4).
pub(super) struct Dlci<const MARTINI: bool>;

impl<const MARTINI: bool> Dlci<MARTINI> {
    /// Converts between the order of [`Marks`] and the control word's, either way.
    #[inline(always)]
    fn reorder(bits: u8) -> u8 {
        if MARTINI { bits & 3 | bits >> 1 & 4 | bits << 1 & 8 } else { bits & 0xf }
    }
}

impl<const MARTINI: bool> Payload for Dlci<MARTINI> {
    const SPEC: Spec = Spec {
        circuit_keys: CircuitKeys::Dlci,
        requires_control_word: true,
        drafts: &[Dialect::Martini01, Dialect::Kamapabhava01],
        in_drafts: Some(PwType::FrDlciMartini),
        congestion_marks: Marks::from_bits(Marks::FECN.bits() | Marks::BECN.bits()),
        ..Spec::new(if MARTINI { "fr-dlci-martini" } else { "fr-dlci" }, Link::FrameRelay)
    };

    fn circuit(id: CircuitId, port: &Port) -> Circuit {
        let CircuitId::Dlci(dlci) = id else { return Circuit::default() };
        Circuit { header: q922::address(dlci, port.address_length), width: port.address_length as u8 }
    }

    #[inline(always)]
    fn strip(frame: &mut Frame, circuit: Circuit) -> Result<Native, DropReason> {
        let marks = q922::marks(*frame.head()?);
        frame.skip(circuit.width.into());
        Ok(Native { marks, priority: None })
    }

    #[inline(always)]
    fn restore(payload: &mut Frame, circuit: Circuit, marks: Marks) -> Result<Marks, DropReason> {
        let address = q922::marked(circuit.header, circuit.width, marks);
        payload.push_tail_of(&address.to_be_bytes(), circuit.width.into())?;
        Ok(marks)
    }

    #[inline(always)]
    fn flags(marks: Marks) -> u8 {
        Self::reorder(marks.bits())
    }

    #[inline(always)]
    fn marks(flags: u8) -> Marks {
        Marks::from_bits(Self::reorder(flags))
    }

    fn push_l2tp_header(payload: &mut Frame, circuit: Circuit, marks: Marks) -> Result<(), DropReason> {
        Self::restore(payload, circuit, marks).map(drop)
    }

    fn l2tp_header_len(circuit: Circuit) -> usize {
        circuit.width.into()
    }

    fn pull_l2tp_header(payload: &mut Frame) -> Result<Marks, DropReason> {
        let length = q922::address_length(payload.bytes()).ok_or(DropReason::Malformed)?;
        Ok(Self::strip(payload, Circuit { header: 0, width: length as u8 })?.marks)
    }
}

/// Port mode, which passes LMI and every address bit untouched.
pub(super) struct PortMode;

impl Payload for PortMode {
    const SPEC: Spec = Spec { drafts: &[Dialect::Kamapabhava01], ..Spec::new("fr-port", Link::FrameRelay) };
}
