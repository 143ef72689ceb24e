//! ATM cell relay for a whole port, a virtual path or a virtual channel (RFC 4717 §8, draft-martini §4.2.2).
//!
//! A payload is one or more cells without their HEC. The egress writes its own VPI, or VPI and VCI, into
//! each.

use super::circuit::{Circuit, CircuitHeader};
use super::rules::{Native, Payload};
use super::spec::{Assembly, CircuitKeys, Spec};
use crate::model::{CircuitId, Link, Port};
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
        ..Spec::new("atm-cell", Link::Atm, |circuit| match circuit {
            CircuitId::Vc { .. } => 0x0009,
            CircuitId::Vp(_) => 0x000a,
            _ => 0x0003,
        })
    };

    fn circuit(id: CircuitId, _: &Port) -> Circuit {
        match id {
            CircuitId::Vp(vpi) => Circuit { bits: Header::new(vpi, 0).0, header: CircuitHeader::Vp },
            CircuitId::Vc { vpi, vci } => {
                Circuit { bits: Header::new(vpi, vci).0, header: CircuitHeader::Vc }
            }
            _ => Circuit::default(),
        }
    }

    #[inline]
    fn strip(cell: &mut Frame, _: Circuit) -> Result<Native, DropReason> {
        let [header @ .., _hec] = cell.pull::<5>()?;
        cell.push(&header)?;
        Ok(Native { marks: Header::from_bytes(header).marks(), priority: None })
    }

    #[inline(always)]
    fn restore(payload: &mut Frame, _: Circuit, marks: Marks) -> Result<Marks, DropReason> {
        if payload.len().is_multiple_of(RELAYED_CELL_LEN) { Ok(marks) } else { Err(DropReason::BadLength) }
    }

    #[inline]
    fn mark(cell: &mut Frame, marks: Marks) {
        if let Ok(header) = cell.head() {
            *header = Header::from_bytes(*header).marked(marks).0.to_be_bytes();
        }
    }

    /// The MTU does not apply to cells. `max_cells` and the tunnel's MTU limit the length of a packet.
    #[inline(always)]
    fn fits(_: &Frame, _: usize) -> bool {
        true
    }

    #[inline(always)]
    fn cell_count(cells: &[u8], _: Marks) -> usize {
        cells.len() / RELAYED_CELL_LEN
    }

    #[inline(always)]
    fn cell(cells: &[u8], index: usize, circuit: Circuit, marks: Marks) -> Option<([u8; CELL_LEN], Marks)> {
        let (header, rest) = cells.get(index * RELAYED_CELL_LEN..)?.split_first_chunk()?;
        let rewritten = match circuit.header {
            CircuitHeader::Vp => Header::VPI,
            CircuitHeader::Vc => Header::VPI | Header::VCI,
            _ => 0,
        };
        let header = Header(circuit.bits | Header::from_bytes(*header).0 & !rewritten).marked(marks);
        Some((header.cell(rest.first_chunk()?), header.marks()))
    }
}
