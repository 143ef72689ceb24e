//! Frame Relay payloads: the frames of one DLCI (RFC 4619, RFC 4591), or of a whole port (RFC 4618 §5.2).

use super::circuit::{Circuit, CircuitHeader};
use super::rules::{Native, Payload};
use super::spec::{CircuitKeys, Spec};
use crate::hint::cold_path;
use crate::model::{AddressLength, CircuitId, Dialect, Link, Port, PwType};
use crate::wire::q922;
use crate::{DropReason, Frame, Marks};

/// One-to-one mode. The ingress removes the Q.922 address and keeps its four flags as marks, and the egress
/// builds an address from its own DLCI and those marks. `MARTINI` puts BECN before FECN in the control word (RFC 4619 §7.4).
pub(super) struct Dlci<const MARTINI: bool>;

impl<const MARTINI: bool> Dlci<MARTINI> {
    /// Converts four bits between the order of [`Marks`] and that of the control word, in either direction.
    #[inline(always)]
    fn reorder(bits: u8) -> u8 {
        const FECN: u8 = Marks::FECN.bits();
        const BECN: u8 = Marks::BECN.bits();
        const OTHERS: u8 = Marks::DE.bits() | Marks::COMMAND.bits();
        let congestion = if MARTINI { (bits & FECN) >> 1 | (bits & BECN) << 1 } else { bits & (FECN | BECN) };
        congestion | bits & OTHERS
    }
}

impl<const MARTINI: bool> Payload for Dlci<MARTINI> {
    const SPEC: Spec = Spec {
        circuit_keys: CircuitKeys::Dlci,
        requires_control_word: true,
        drafts: &[Dialect::Martini01, Dialect::Kamapabhava01],
        in_drafts: Some(PwType::FrDlciMartini),
        congestion_marks: Marks::from_bits(Marks::FECN.bits() | Marks::BECN.bits()),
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
        let marks = match circuit.header {
            CircuitHeader::Q922Two => pull_address(frame, AddressLength::Two)?,
            _ => {
                cold_path();
                pull_address(frame, circuit.address_length())?
            }
        };
        Ok(Native { marks, priority: None })
    }

    #[inline(always)]
    fn restore(payload: &mut Frame, circuit: Circuit, marks: Marks) -> Result<Marks, DropReason> {
        // The usual length has a branch of its own, in which the compiler knows every offset.
        match circuit.header {
            CircuitHeader::Q922Two => push_address(payload, circuit.bits, AddressLength::Two, marks)?,
            _ => {
                cold_path();
                push_address(payload, circuit.bits, circuit.address_length(), marks)?
            }
        }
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

#[inline(always)]
fn push_address(
    payload: &mut Frame,
    address: u32,
    length: AddressLength,
    marks: Marks,
) -> Result<(), DropReason> {
    payload.push_tail_of(&q922::marked(address, length as u8, marks).to_be_bytes(), length.octets())
}

/// Port mode. It carries LMI too, and changes no bit of any address.
pub(super) struct PortMode;

impl Payload for PortMode {
    const SPEC: Spec =
        Spec { drafts: &[Dialect::Kamapabhava01], ..Spec::new("fr-port", Link::FrameRelay, |_| 0x000f) };
}
