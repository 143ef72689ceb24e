//! The rules of each payload type as data, for the stages that are not compiled once for each type.
//!
//! The circuit stages call a [`Payload`]'s methods directly. The pseudowire stages and the policer serve all
//! types in one loop, so they look the same rules up here. Every entry is derived from the `Payload`.

use fwd_core::model::PwType;
use fwd_core::payload::{Assembly, Circuit, Payload, Task};
use fwd_core::{DropReason, Frame, Marks};

/// A set of marks has five bits, and a control word has four flags.
const MARK_SETS: usize = 32;
const FLAG_SETS: usize = 16;

type EditFn<T> = fn(&mut Frame, Circuit, Marks) -> Result<T, DropReason>;

#[derive(Clone, Copy)]
#[repr(align(64))]
pub(crate) struct PayloadRules {
    /// For each set of marks, the control word's flags and whether its Length field is used.
    by_marks: [(u8, bool); MARK_SETS],
    /// For each value of the control word's flags, the marks and whether its Length field is used.
    by_flags: [(Marks, bool); FLAG_SETS],
    /// The length of one cell, for a type whose payload is several cells that each count as a frame.
    pub(crate) cell_len: Option<usize>,
    pub(crate) reserves_fragment_bits: bool,
    pub(crate) congestion_marks: Marks,
    pub(crate) mark: fn(&mut Frame, Marks),
    pub(crate) restore: EditFn<Marks>,
    pub(crate) push_l2tp_header: EditFn<()>,
    pub(crate) l2tp_header_len: fn(Circuit) -> usize,
    pub(crate) pull_l2tp_header: fn(&mut Frame) -> Result<Marks, DropReason>,
}

impl PayloadRules {
    /// Returns the control word's flags for `marks`, and whether the packet uses the Length field.
    #[inline(always)]
    pub(crate) fn flags_of(&self, marks: Marks) -> (u8, bool) {
        self.by_marks[usize::from(marks.bits()) % MARK_SETS]
    }

    /// Returns the marks that a control word's `flags` stand for, and whether the packet uses the Length field.
    #[inline(always)]
    pub(crate) fn marks_of(&self, flags: u8) -> (Marks, bool) {
        self.by_flags[usize::from(flags) % FLAG_SETS]
    }

    /// Returns how many of the customer's frames a payload of `len` octets counts as.
    #[inline]
    pub(crate) fn frames_in(&self, len: usize) -> u16 {
        self.cell_len.filter(|&cell_len| len.is_multiple_of(cell_len)).map_or(1, |cell_len| len / cell_len)
            as u16
    }
}

/// The rules of every payload type.
pub(crate) struct PayloadTable([PayloadRules; PwType::ALL.len()]);

impl PayloadTable {
    pub(crate) fn new() -> Self {
        Self(std::array::from_fn(|index| PwType::ALL[index].run(Derive)))
    }

    #[inline(always)]
    pub(crate) fn of(&self, pw_type: PwType) -> &PayloadRules {
        &self.0[pw_type as usize]
    }
}

struct Derive;

impl Task for Derive {
    type Output = PayloadRules;

    fn run<P: Payload>(self) -> PayloadRules {
        // An OAM cell on an AAL5 pseudowire has a fixed size, and no Length (RFC 4717 §10.1).
        let uses_length = |marks: Marks| P::SPEC.needs_length && !marks.has(Marks::ADMIN_CELL);
        PayloadRules {
            by_marks: std::array::from_fn(|bits| {
                let marks = Marks::from_bits(bits as u8);
                (P::flags(marks), uses_length(marks))
            }),
            by_flags: std::array::from_fn(|flags| {
                (P::marks(flags as u8), uses_length(P::marks(flags as u8)))
            }),
            cell_len: if let Assembly::Packed(len) = P::SPEC.assembly { Some(len) } else { None },
            reserves_fragment_bits: P::SPEC.reserves_fragment_bits,
            congestion_marks: P::SPEC.congestion_marks,
            mark: P::mark,
            restore: P::restore,
            push_l2tp_header: P::push_l2tp_header,
            l2tp_header_len: P::l2tp_header_len,
            pull_l2tp_header: P::pull_l2tp_header,
        }
    }
}
