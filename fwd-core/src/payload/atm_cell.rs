//! ATM cell relay by port, VP or VC (RFC 4717 §8, draft-martini §4.2.2).

use super::{Assembly, Circuit, CircuitKeys, Native, Payload, Spec};
use crate::config::{CircuitId, Link, Port};
use crate::wire::atm::{CELL_LEN, Header, RELAYED_CELL_LEN};
use crate::{DropReason, Frame, Marks};

pub(super) struct CellRelay;

impl Payload for CellRelay {
    const SPEC: Spec = Spec {
        circuit_keys: CircuitKeys::Cells,
        needs_length: false,
        allows_fragments: false,
        reserves_fragment_bits: true,
        allows_l2tp: false,
        congestion_marks: Marks::FECN,
        assembly: Assembly::Packed(RELAYED_CELL_LEN),
        ..Spec::new("atm-cell", Link::Atm)
    };

    fn circuit(id: CircuitId, _: &Port) -> Circuit {
        let (header, named) = match id {
            CircuitId::Vp(vpi) => (Header::new(vpi, 0), Header::VPI),
            CircuitId::Vc { vpi, vci } => (Header::new(vpi, vci), Header::VPI | Header::VCI),
            _ => return Circuit::default(),
        };
        Circuit { header: header.0, width: named.count_ones() as u8 }
    }

    #[inline]
    fn strip(cell: &mut Frame, _: Circuit) -> Result<Native, DropReason> {
        let [header @ .., _hec] = cell.pull::<5>()?;
        cell.push(&header)?;
        Ok(Native { marks: Header::from_bytes(header).marks(), priority: None })
    }

    fn restore(payload: &mut Frame, _: Circuit, marks: Marks) -> Result<Marks, DropReason> {
        if payload.len().is_multiple_of(RELAYED_CELL_LEN) { Ok(marks) } else { Err(DropReason::BadLength) }
    }

    #[inline]
    fn mark(cell: &mut Frame, marks: Marks) {
        if let Ok(header) = cell.head() {
            *header = Header::from_bytes(*header).marked(marks).0.to_be_bytes();
        }
    }

    /// `max_cells` and the tunnel bound a packet of cells.
    fn fits(_: &Frame, _: usize) -> bool {
        true
    }

    fn cell_count(cells: &[u8], _: Marks) -> usize {
        cells.len() / RELAYED_CELL_LEN
    }

    fn cell(cells: &[u8], index: usize, circuit: Circuit, marks: Marks) -> Option<([u8; CELL_LEN], Marks)> {
        let (header, rest) = cells.get(index * RELAYED_CELL_LEN..)?.split_first_chunk()?;
        let kept = Header::from_bytes(*header).0 & u32::MAX >> circuit.width;
        let header = Header(circuit.header | kept).marked(marks);
        Some((header.cell(rest.first_chunk()?), header.marks()))
    }
}
