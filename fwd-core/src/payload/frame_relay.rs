//! Frame Relay payloads: the frames of one DLCI (RFC 4619, RFC 4591), or of a whole port (RFC 4618 §5.2).

use super::circuit::{Circuit, CircuitHeader};
use super::framing::{Framing, reorder_flags};
use super::rules::{Native, Payload};
use super::spec::{CircuitKeys, Spec};
use crate::lanes::{Mask, Word};
use crate::model::{AddressLength, CircuitId, Dialect, Link, Port, PwType};
use crate::wire::q922;
use crate::{DropReason, Frame, Marks};

/// One-to-one mode. The ingress removes the Q.922 address and keeps its four flags as marks, and the egress
/// builds an address from its own DLCI and those marks. `MARTINI` puts BECN before FECN in the control word
/// (RFC 4619 §7.4).
pub(super) struct Dlci<const MARTINI: bool>;

impl<const MARTINI: bool> Payload for Dlci<MARTINI> {
    const SPEC: Spec = Spec {
        circuit_keys: CircuitKeys::Dlci,
        requires_control_word: true,
        drafts: &[Dialect::Martini01, Dialect::Kamapabhava01],
        in_drafts: Some(PwType::FrDlciMartini),
        congestion_marks: Marks::from_bits(Marks::FECN.bits() | Marks::BECN.bits()),
        framing: Some(Framing::Q922 { is_martini: MARTINI }),
        ..match MARTINI {
            true => Spec::new("fr-dlci-martini", Link::FrameRelay, |_| 0x0001),
            false => Spec::new("fr-dlci", Link::FrameRelay, |_| 0x0019),
        }
    };

    fn circuit(id: CircuitId, port: &Port) -> Circuit {
        let CircuitId::Dlci(dlci) = id else { return Circuit::default() };
        let length = port.address_length;
        Circuit { bits: q922::address(dlci, length), header: CircuitHeader::q922(length) }
    }

    #[inline(always)]
    fn strip(frame: &mut Frame, circuit: Circuit) -> Result<Native, DropReason> {
        Ok(Native { marks: pull_address(frame, circuit.address_length())?, priority: None })
    }

    #[inline(always)]
    fn restore(payload: &mut Frame, circuit: Circuit, marks: Marks) -> Result<Marks, DropReason> {
        let len = circuit.address_length().octets();
        let address = q922::with_marks(Word(circuit.bits), Word(len as u32), Word(marks.bits().into()));
        payload.push_tail_of(&address.0.to_be_bytes(), len)?;
        Ok(marks)
    }

    #[inline(always)]
    fn flags(marks: Marks) -> u8 {
        reorder_flags(Word(u32::from(marks.bits())), Mask(MARTINI)).0 as u8
    }

    #[inline(always)]
    fn marks(flags: u8) -> Marks {
        Marks::from_bits(reorder_flags(Word(u32::from(flags)), Mask(MARTINI)).0 as u8)
    }

    fn push_l2tp_header(payload: &mut Frame, circuit: Circuit, marks: Marks) -> Result<(), DropReason> {
        Self::restore(payload, circuit, marks).map(drop)
    }

    fn l2tp_header_len(circuit: Circuit) -> usize {
        circuit.address_length().octets()
    }

    fn pull_l2tp_header(payload: &mut Frame) -> Result<Marks, DropReason> {
        let length = q922::address_length(payload.bytes()).ok_or(DropReason::Malformed)?;
        pull_address(payload, length)
    }
}

/// Removes a frame's address, and returns the flags in it.
#[inline(always)]
fn pull_address(frame: &mut Frame, length: AddressLength) -> Result<Marks, DropReason> {
    let marks = q922::marks(*frame.head()?);
    let payload_len = frame.len().checked_sub(length.octets()).ok_or(DropReason::Malformed)?;
    frame.narrow(length.octets(), payload_len);
    Ok(marks)
}

/// Port mode. It carries LMI too, and changes no bit of any address.
pub(super) struct PortMode;

impl Payload for PortMode {
    const SPEC: Spec = Spec {
        drafts: &[Dialect::Kamapabhava01],
        framing: Some(Framing::Whole),
        ..Spec::new("fr-port", Link::FrameRelay, |_| 0x000f)
    };
}
