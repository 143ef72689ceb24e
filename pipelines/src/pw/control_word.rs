//! Writes and reads the four octets before a payload: the control word, or on L2TPv3 the default sublayer.
//!
//! The bit layouts are in `fwd_core::wire`. This file joins them to a payload type's flags and its use of Length.

use fwd_core::model::{Demux, PwFormat};
use fwd_core::pw_state::sequence::Space;
use fwd_core::wire::control_word::{self, Fields, Format, Part};
use fwd_core::wire::l2tp;
use fwd_core::{DropReason, Marks};

use crate::payload_rules::PayloadRules;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum WordFormat {
    ControlWord(Format),
    Sublayer,
}

/// What the word of a customer's packet says.
#[derive(Clone, Copy)]
pub(super) struct DataWord {
    pub(super) fields: Fields,
    pub(super) marks: Marks,
    /// The length of the payload, without the padding that the core may have added.
    pub(super) payload_len: usize,
}

impl WordFormat {
    /// The format of a pseudowire without features.
    pub(super) const RFC_4385: Self = Self::ControlWord(Format::RFC);

    pub(super) fn new(demux: &Demux, format: &PwFormat) -> Self {
        match demux {
            Demux::L2tp(_) => Self::Sublayer,
            _ => Self::ControlWord(Format::new(format.dialect, format.length_counts)),
        }
    }

    #[inline(always)]
    pub(super) fn space(self) -> Space {
        if self == Self::Sublayer { Space::L2tp } else { Space::ControlWord }
    }

    pub(super) fn has_associated_channel(self) -> bool {
        !matches!(self, Self::ControlWord(format) if !format.has_associated_channel())
    }

    #[inline(always)]
    pub(super) fn emit(
        self,
        rules: &PayloadRules,
        marks: Marks,
        payload_len: usize,
        part: Part,
        sequence: Option<u32>,
    ) -> [u8; control_word::LEN] {
        let (flags, type_uses_length) = rules.flags_of(marks);
        let fields = Fields { flags, part, sequence };
        match self {
            Self::ControlWord(format) => {
                format.emit(fields, uses_length(format, type_uses_length, part).then_some(payload_len))
            }
            Self::Sublayer => l2tp::emit_sublayer(fields),
        }
    }

    /// Reads `word`, which `available` octets follow. Returns `None` if the packet is for the control plane.
    /// `reassembles` says whether the pseudowire expects fragments.
    #[inline(always)]
    pub(super) fn parse(
        self,
        rules: &PayloadRules,
        word: [u8; control_word::LEN],
        available: usize,
        reassembles: bool,
    ) -> Result<Option<DataWord>, DropReason> {
        let Self::ControlWord(format) = self else {
            let data = |fields| DataWord { fields, marks: Marks::NONE, payload_len: available };
            return Ok(l2tp::parse_sublayer(word).map(data));
        };
        let Some(mut fields) = format.parse(word)? else { return Ok(None) };
        if fields.part != Part::Whole && rules.reserves_fragment_bits && !reassembles {
            fields.part = Part::Whole;
        }
        let (marks, type_uses_length) = rules.marks_of(fields.flags);
        // A Length of zero means that the payload is all there is, so a Length that is not in use is read as zero.
        let word =
            if uses_length(format, type_uses_length, fields.part) { word } else { [0; control_word::LEN] };
        Ok(Some(DataWord { fields, marks, payload_len: format.payload_len(word, available)? }))
    }
}

/// Returns whether the Length field is in use. A fragment needs it whatever its payload type, since the last one may
/// be short enough to be padded.
#[inline(always)]
fn uses_length(format: Format, type_uses_length: bool, part: Part) -> bool {
    type_uses_length | (part != Part::Whole) | format.has_wide_length()
}
