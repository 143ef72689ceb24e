//! Writes and reads the four octets before a payload: the control word, or on L2TPv3 the default sublayer.
//!
//! The bit layouts are in `fwd_core::wire`. This file joins them to a payload type's flags and its use of
//! Length.

use fwd_core::hint::cold_path;
use fwd_core::model::{Demux, Dialect, PwFormat, Sequencing};
use fwd_core::payload::{Assembly, Payload};
use fwd_core::pw_state::sequence::Space;
use fwd_core::wire::control_word::{self, Fields, Format, Part};
use fwd_core::wire::l2tp;
use fwd_core::{DropReason, Marks};

use crate::params::{Params, flag};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum WordFormat {
    ControlWord(Format),
    Sublayer,
}

/// What the word of a customer's packet says.
#[derive(Clone, Copy)]
pub(super) struct DataWord {
    pub(super) part: Part,
    pub(super) sequence: Option<u32>,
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

    #[inline(always)]
    pub(super) fn dialect(self) -> Dialect {
        if let Self::ControlWord(format) = self { format.dialect() } else { Dialect::Rfc }
    }

    pub(super) fn has_associated_channel(self) -> bool {
        !matches!(self, Self::ControlWord(format) if !format.has_associated_channel())
    }

    /// Adds the format to the fast path's description of a slot. Returns `None` for the formats of the
    /// drafts.
    pub(super) fn describe(self, has_word: bool, sequencing: Sequencing, params: &mut Params) -> Option<()> {
        match self {
            Self::RFC_4385 => {}
            Self::ControlWord(_) => return None,
            Self::Sublayer => params.flags = params.flags & !flag::HAS_LENGTH | flag::L2TP,
        }
        params.set(flag::HAS_WORD, has_word);
        params.set(flag::SEQUENCED, has_word && sequencing == Sequencing::On);
        Some(())
    }

    #[inline(always)]
    pub(super) fn emit<P: Payload>(
        self,
        marks: Marks,
        payload_len: usize,
        part: Part,
        sequence: Option<u32>,
    ) -> [u8; control_word::LEN] {
        let fields = Fields { flags: P::flags(marks), part, sequence };
        match self {
            Self::ControlWord(format) => {
                format.emit(fields, uses_length::<P>(format, marks, part).then_some(payload_len))
            }
            Self::Sublayer => l2tp::emit_sublayer(fields),
        }
    }

    /// Reads `word`, which `available` octets follow. Returns `None` if the packet is for the control plane.
    /// If the payload type reserves the fragment bits, they count only if `is_fragment` says so.
    #[inline(always)]
    pub(super) fn parse<P: Payload>(
        self,
        word: [u8; control_word::LEN],
        available: usize,
        is_fragment: impl FnOnce() -> bool,
    ) -> Result<Option<DataWord>, DropReason> {
        let Self::ControlWord(format) = self else {
            let data = |Fields { part, sequence, .. }| DataWord {
                part,
                sequence,
                marks: Marks::NONE,
                payload_len: available,
            };
            return Ok(l2tp::parse_sublayer(word).map(data));
        };
        // Every format reads the word of an unfragmented data packet alike, apart from its Length.
        if let Some(fields) = control_word::parse_whole(word) {
            return Self::with_length::<P>(format, word, fields, available);
        }
        cold_path();
        let Some(mut fields) = format.parse(word)? else { return Ok(None) };
        if fields.part != Part::Whole && P::SPEC.reserves_fragment_bits && !is_fragment() {
            fields.part = Part::Whole;
        }
        Self::with_length::<P>(format, word, fields, available)
    }

    #[inline(always)]
    fn with_length<P: Payload>(
        format: Format,
        word: [u8; control_word::LEN],
        fields: Fields,
        available: usize,
    ) -> Result<Option<DataWord>, DropReason> {
        let marks = P::marks(fields.flags);
        // A Length of zero means that the payload is all there is, so a Length that is not in use is read as
        // zero.
        let word = if uses_length::<P>(format, marks, fields.part) { word } else { [0; control_word::LEN] };
        Ok(Some(DataWord {
            part: fields.part,
            sequence: fields.sequence,
            marks,
            payload_len: format.payload_len(word, available)?,
        }))
    }
}

/// Returns whether the Length field is in use. A fragment needs it whatever its payload type, since the last
/// one may be short enough to be padded.
#[inline(always)]
fn uses_length<P: Payload>(format: Format, marks: Marks, part: Part) -> bool {
    // An OAM cell on an AAL5 pseudowire has a fixed size, and no Length (RFC 4717 §10.1).
    let is_oam_cell = P::SPEC.assembly == Assembly::Segmented && marks.has(Marks::ADMIN_CELL);
    let type_uses_length = P::SPEC.needs_length && !is_oam_cell;
    type_uses_length | (part != Part::Whole) | format.has_wide_length()
}
