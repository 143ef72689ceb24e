//! The trait that each payload type implements.
//!
//! A *frame* is what a circuit receives or transmits. A *payload* is the part of it that crosses a
//! cross-connect, and the frame's flags travel beside the payload as [`Marks`].

use super::circuit::Circuit;
use super::spec::Spec;
use crate::model::{CircuitId, Port};
use crate::wire::atm::CELL_LEN;
use crate::{DropReason, Frame, Marks};

/// What the header of a received frame said, apart from which circuit it is on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Native {
    pub marks: Marks,
    /// The 802.1Q priority of a tagged frame.
    pub priority: Option<u8>,
}

/// How far a frame has been reassembled from ATM cells.
#[derive(Clone, Copy, Debug, Default)]
pub struct CellAssembly {
    /// The number of cells received since the last frame ended.
    pub(super) cells: usize,
    /// The marks that those cells pass on to the frame.
    pub(super) marks: Marks,
}

/// What one more cell did to the frame that is being reassembled.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct CellOutcome {
    /// The cell showed that a frame is lost, for this reason. Each lost frame is reported once.
    pub lost: Option<DropReason>,
    /// The cell completed a frame, which has these marks.
    pub complete: Option<Marks>,
}

/// The conversion between a circuit's frames and payloads. The default methods suit a type that carries its
/// frames unchanged.
pub trait Payload {
    const SPEC: Spec;

    /// Works out the header of the circuit `id` on `port`.
    fn circuit(_id: CircuitId, _port: &Port) -> Circuit {
        Circuit::default()
    }

    /// Turns a received frame into a payload. Classification has already checked the frame's header.
    #[inline(always)]
    fn strip(_frame: &mut Frame, _circuit: Circuit) -> Result<Native, DropReason> {
        Ok(Native::default())
    }

    /// Turns a payload into a frame of `circuit` that has at least `marks` set, and returns the marks that the
    /// frame has. An ATM type only prepares the payload here, and [`cell`](Self::cell) then cuts it up.
    #[inline(always)]
    fn restore(_payload: &mut Frame, _circuit: Circuit, _marks: Marks) -> Result<Marks, DropReason> {
        Ok(Marks::NONE)
    }

    /// Writes `priority` and the DE mark into the VLAN tags that [`restore`](Self::restore) has just pushed, and
    /// returns the marks that this adds to the frame. Local switching uses it to keep a frame's priority.
    #[inline(always)]
    fn set_priority(_frame: &mut Frame, _circuit: Circuit, _priority: u8, _marks: Marks) -> Marks {
        Marks::NONE
    }

    /// Sets those of `marks` that travel inside the payload, and not in the control word.
    #[inline(always)]
    fn mark(_payload: &mut Frame, _marks: Marks) {}

    /// Returns the four flags of the control word that stand for `marks`.
    #[inline(always)]
    fn flags(_marks: Marks) -> u8 {
        0
    }

    /// Returns the marks that the four `flags` of a control word stand for.
    #[inline(always)]
    fn marks(_flags: u8) -> Marks {
        Marks::NONE
    }

    /// Returns whether `mtu` allows `payload`.
    #[inline(always)]
    fn fits(payload: &Frame, mtu: usize) -> bool {
        payload.len() <= mtu
    }

    /// Puts back the part of the circuit's header that L2TPv3 carries and MPLS does not.
    fn push_l2tp_header(_payload: &mut Frame, _circuit: Circuit, _marks: Marks) -> Result<(), DropReason> {
        Ok(())
    }

    /// Returns how many octets [`push_l2tp_header`](Self::push_l2tp_header) adds.
    fn l2tp_header_len(_circuit: Circuit) -> usize {
        0
    }

    /// Removes the header that the far PE's [`push_l2tp_header`](Self::push_l2tp_header) added, and returns the
    /// marks in it.
    fn pull_l2tp_header(_payload: &mut Frame) -> Result<Marks, DropReason> {
        Ok(Marks::NONE)
    }

    /// Adds a stripped cell to the partial frame `held`, which starts empty. Only a type whose assembly is
    /// [`Segmented`](super::Assembly::Segmented) implements this and the next two methods.
    fn gather(_held: &mut Frame, _state: &mut CellAssembly, _cell: &[u8], _mtu: usize) -> CellOutcome {
        CellOutcome { lost: Some(DropReason::Malformed), complete: None }
    }

    /// Returns whether a stripped cell is the last of its frame.
    fn ends_frame(_cell: &[u8]) -> bool {
        true
    }

    /// Returns whether giving up the partial frame of `state` loses a frame that no [`CellOutcome`] has
    /// reported yet.
    fn is_unreported(_state: &CellAssembly, _mtu: usize) -> bool {
        true
    }

    /// Returns how many cells a [restored](Self::restore) payload of an ATM type makes.
    fn cell_count(_restored: &[u8], _marks: Marks) -> usize {
        0
    }

    /// Returns the cell at `index` of a restored payload of an ATM type, and the marks that the cell has.
    fn cell(
        _restored: &[u8],
        _index: usize,
        _circuit: Circuit,
        _marks: Marks,
    ) -> Option<([u8; CELL_LEN], Marks)> {
        None
    }
}
