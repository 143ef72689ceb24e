//! ATM AAL5 payloads (RFC 4717 §10, draft-martini §4.2.1).
//!
//! The ingress reassembles a PDU from its cells and carries the SDU in it, and the egress segments that
//! again. An OAM or resource management cell is carried alone, with the mark [`Marks::ADMIN_CELL`].

use super::atm_cell::CellRelay;
use super::circuit::Circuit;
use super::rules::{CellAssembly, CellOutcome, Native, Payload};
use super::spec::{Assembly, CircuitKeys, Spec};
use crate::model::{CircuitId, Link, Port};
use crate::wire::aal5;
use crate::wire::atm::{BODY_LEN, CELL_LEN, Header, RELAYED_CELL_LEN};
use crate::{DropReason, Frame, Marks};

/// The control word's T, E, C and U flags, each with the mark that it stands for.
const FLAGS: [(u8, Marks); 4] =
    [(8, Marks::ADMIN_CELL), (4, Marks::FECN), (2, Marks::DE), (1, Marks::COMMAND)];

pub(super) struct Aal5;

impl Payload for Aal5 {
    const SPEC: Spec = Spec {
        circuit_keys: CircuitKeys::Vc,
        default_mtu: 9188,
        requires_control_word: true,
        reserves_fragment_bits: true,
        allows_l2tp: false,
        congestion_marks: Marks::FECN,
        assembly: Assembly::Segmented,
        ..Spec::new("atm-aal5", Link::Atm, |_| 0x0002)
    };

    fn circuit(id: CircuitId, port: &Port) -> Circuit {
        CellRelay::circuit(id, port)
    }

    #[inline(always)]
    fn strip(cell: &mut Frame, circuit: Circuit) -> Result<Native, DropReason> {
        let mut native = CellRelay::strip(cell, circuit)?;
        native.marks |= Marks::ADMIN_CELL.when(Header::from_bytes(*cell.head()?).is_admin());
        Ok(native)
    }

    #[inline(always)]
    fn restore(payload: &mut Frame, _: Circuit, marks: Marks) -> Result<Marks, DropReason> {
        if !marks.has(Marks::ADMIN_CELL) {
            aal5::encapsulate(payload, marks.has(Marks::COMMAND).into())?;
        } else if payload.len() != RELAYED_CELL_LEN {
            return Err(DropReason::BadLength);
        }
        Ok(marks)
    }

    fn mark(payload: &mut Frame, marks: Marks) {
        if marks.has(Marks::ADMIN_CELL) {
            CellRelay::mark(payload, marks);
        }
    }

    #[inline(always)]
    fn flags(marks: Marks) -> u8 {
        FLAGS.iter().filter(|(_, mark)| marks.has(*mark)).map(|(bit, _)| bit).sum()
    }

    #[inline(always)]
    fn marks(flags: u8) -> Marks {
        FLAGS.iter().fold(Marks::NONE, |marks, (bit, mark)| marks | mark.when(flags & bit != 0))
    }

    #[inline(always)]
    fn gather(held: &mut Frame, state: &mut CellAssembly, cell: &[u8], mtu: usize) -> CellOutcome {
        let Some((header, body)) = cell.split_first_chunk() else { return CellOutcome::default() };
        let header = Header::from_bytes(*header);
        let capacity = most_cells(mtu);
        // Once the MTU is exceeded, each cell overwrites the oldest one. If only the last cell of a PDU was
        // lost, the newest cells may still turn out to be a whole PDU.
        if state.cells >= capacity
            && let Some(oldest) =
                held.bytes_mut().as_chunks_mut::<BODY_LEN>().0.get_mut(state.cells % capacity)
        {
            oldest.copy_from_slice(body);
        } else if let Err(reason) = held.append(body) {
            return CellOutcome { lost: Some(reason), complete: None };
        }
        state.cells += 1;
        state.marks |= header.marks() & Marks::DE;
        let overflow = (state.cells == capacity + 1).then_some(DropReason::Mtu);
        if !Self::ends_frame(cell) {
            return CellOutcome { lost: overflow, complete: None };
        }

        let (user_to_user, lost) = if state.cells > capacity {
            held.bytes_mut().rotate_left(state.cells % capacity * BODY_LEN);
            (recover_last_pdu(held), overflow)
        } else {
            match aal5::decapsulate(held) {
                Ok(user_to_user) => (Some(user_to_user), None),
                Err(reason) => {
                    let recovered = recover_last_pdu(held);
                    (recovered, Some(if recovered.is_some() { DropReason::Reassembly } else { reason }))
                }
            }
        };
        let marks =
            |user_to_user: u8| state.marks | header.marks() | Marks::COMMAND.when(user_to_user & 1 != 0);
        CellOutcome { lost, complete: user_to_user.map(marks) }
    }

    #[inline(always)]
    fn ends_frame(cell: &[u8]) -> bool {
        cell.first_chunk().is_some_and(|&header| Header::from_bytes(header).0 & Header::ENDS_PDU != 0)
    }

    #[inline(always)]
    fn is_unreported(state: &CellAssembly, mtu: usize) -> bool {
        state.cells <= most_cells(mtu)
    }

    #[inline(always)]
    fn cell_count(restored: &[u8], marks: Marks) -> usize {
        if marks.has(Marks::ADMIN_CELL) { 1 } else { restored.len() / BODY_LEN }
    }

    #[inline(always)]
    fn cell(
        restored: &[u8],
        index: usize,
        circuit: Circuit,
        marks: Marks,
    ) -> Option<([u8; CELL_LEN], Marks)> {
        if marks.has(Marks::ADMIN_CELL) {
            return CellRelay::cell(restored, index, circuit, marks);
        }
        let (body, rest) = restored.get(index * BODY_LEN..)?.split_first_chunk()?;
        let header = Header(circuit.bits | if rest.is_empty() { Header::ENDS_PDU } else { 0 });
        Some((header.marked(marks).cell(body), marks))
    }
}

#[inline]
fn most_cells(mtu: usize) -> usize {
    aal5::pdu_len(mtu) / BODY_LEN
}

/// Looks for a good PDU at the end of `held`, and leaves only its SDU there. A PDU that lost its last cell
/// runs into the next one, whose trailer and CRC still show where it begins. Returns the CPCS-UU octet.
fn recover_last_pdu(held: &mut Frame) -> Option<u8> {
    held.skip(held.len().checked_sub(aal5::pdu_len(aal5::stated_len(held.bytes())))?);
    aal5::decapsulate(held).ok()
}
