//! ATM AAL5 SDUs, reassembled at the ingress and segmented at the egress (RFC 4717 §10, draft-martini §4.2.1).

use super::atm_cell::CellRelay;
use super::{Assembly, Circuit, CircuitKeys, Gathered, Gathering, Native, Payload, Spec};
use crate::config::{CircuitId, Link, Port};
use crate::wire::aal5;
use crate::wire::atm::{BODY_LEN, CELL_LEN, Header, RELAYED_CELL_LEN};
use crate::{DropReason, Frame, Marks};

/// The control word's T, E, C and U bits, from the highest down.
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
        ..Spec::new("atm-aal5", Link::Atm)
    };

    fn circuit(id: CircuitId, port: &Port) -> Circuit {
        CellRelay::circuit(id, port)
    }

    fn strip(cell: &mut Frame, circuit: Circuit) -> Result<Native, DropReason> {
        let mut native = CellRelay::strip(cell, circuit)?;
        native.marks |= Marks::ADMIN_CELL.when(Header::from_bytes(*cell.head()?).is_admin());
        Ok(native)
    }

    fn restore(payload: &mut Frame, _: Circuit, marks: Marks) -> Result<Marks, DropReason> {
        if !marks.has(Marks::ADMIN_CELL) {
            aal5::seal(payload, marks.has(Marks::COMMAND).into())?;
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

    fn flags(marks: Marks) -> u8 {
        FLAGS.iter().filter(|(_, mark)| marks.has(*mark)).map(|(bit, _)| bit).sum()
    }

    fn marks(flags: u8) -> Marks {
        FLAGS.iter().fold(Marks::NONE, |marks, (bit, mark)| marks | mark.when(flags & bit != 0))
    }

    fn gather(held: &mut Frame, state: &mut Gathering, cell: &[u8], mtu: usize) -> Gathered {
        let Some((header, body)) = cell.split_first_chunk() else { return Gathered::default() };
        let header = Header::from_bytes(*header);
        let capacity = most_cells(mtu);
        // Past the MTU the oldest cell is overwritten: the newest may yet be a good PDU.
        if let Some(oldest) = held.bytes_mut().as_chunks_mut::<BODY_LEN>().0.get_mut(state.cells % capacity) {
            oldest.copy_from_slice(body);
        } else if let Err(reason) = held.append(body) {
            return Gathered { lost: Some(reason), complete: None };
        }
        state.cells += 1;
        state.marks |= header.marks() & Marks::DE;
        let overflow = (state.cells == capacity + 1).then_some(DropReason::Mtu);
        if !Self::ends_frame(cell) {
            return Gathered { lost: overflow, complete: None };
        }

        let (user_to_user, lost) = if state.cells > capacity {
            held.bytes_mut().rotate_left(state.cells % capacity * BODY_LEN);
            (open_newest(held), overflow)
        } else {
            match aal5::open(held) {
                Ok(user_to_user) => (Some(user_to_user), None),
                Err(reason) => {
                    let recovered = open_newest(held);
                    (recovered, Some(if recovered.is_some() { DropReason::Reassembly } else { reason }))
                }
            }
        };
        let marks =
            |user_to_user: u8| state.marks | header.marks() | Marks::COMMAND.when(user_to_user & 1 != 0);
        Gathered { lost, complete: user_to_user.map(marks) }
    }

    fn ends_frame(cell: &[u8]) -> bool {
        cell.first_chunk().is_some_and(|&header| Header::from_bytes(header).0 & Header::ENDS_PDU != 0)
    }

    fn is_unreported(state: &Gathering, mtu: usize) -> bool {
        state.cells <= most_cells(mtu)
    }

    fn cell_count(restored: &[u8], marks: Marks) -> usize {
        if marks.has(Marks::ADMIN_CELL) { 1 } else { restored.len() / BODY_LEN }
    }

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
        let header = Header(circuit.header | if rest.is_empty() { Header::ENDS_PDU } else { 0 });
        Some((header.marked(marks).cell(body), marks))
    }
}

fn most_cells(mtu: usize) -> usize {
    aal5::pdu_len(mtu) / BODY_LEN
}

/// A PDU that lost its last cell runs into the next one, which its trailer and CRC still single out.
fn open_newest(held: &mut Frame) -> Option<u8> {
    held.skip(held.len().checked_sub(aal5::pdu_len(aal5::stated_len(held.bytes())))?);
    aal5::open(held).ok()
}
