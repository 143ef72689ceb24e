//! Control word: writes it, and reads it and removes the padding that it reveals. On L2TPv3 the
//! sublayer stands in its place.

use fwd_core::config::{Binding, Pseudowire};
use fwd_core::payload::Payload;
use fwd_core::pw_state::sequence::Space;
use fwd_core::wire::control_word::{self, Fields, Format, Part};
use fwd_core::wire::l2tp;
use fwd_core::{DropReason, Frame, Marks};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Layout {
    ControlWord(Format),
    Sublayer,
}

impl Layout {
    pub(crate) const USUAL: Self = Self::ControlWord(Format::RFC);

    pub(crate) fn of(pw: &Pseudowire) -> Self {
        match pw.binding {
            Binding::L2tp(_) => Self::Sublayer,
            _ => Self::ControlWord(Format::new(pw.dialect, pw.length_counts)),
        }
    }

    #[inline(always)]
    pub(crate) fn space(self) -> Space {
        if self == Self::Sublayer { Space::L2tp } else { Space::ControlWord }
    }

    pub(crate) fn has_associated_channel(self) -> bool {
        !matches!(self, Self::ControlWord(format) if !format.has_associated_channel())
    }

    #[inline(always)]
    pub(crate) fn word<P: Payload>(
        self,
        payload_len: usize,
        marks: Marks,
        part: Part,
        sequence: Option<u32>,
    ) -> [u8; 4] {
        let fields = Fields { flags: P::flags(marks), part, sequence };
        match self {
            Self::ControlWord(format) => {
                format.emit(fields, has_length::<P>(format, fields).then_some(payload_len))
            }
            Self::Sublayer => l2tp::emit_sublayer(fields),
        }
    }

    /// Leaves `frame` as the payload. `None` is a packet for the control plane, which is left whole.
    #[inline(always)]
    pub(crate) fn pull<P: Payload>(
        self,
        frame: &mut Frame,
        reassembles: bool,
    ) -> Result<Option<Fields>, DropReason> {
        let word = *frame.head()?;
        let Self::ControlWord(format) = self else {
            return Ok(l2tp::parse_sublayer(word).inspect(|_| frame.skip(control_word::LEN)));
        };
        let Some(mut fields) = format.parse(word)? else { return Ok(None) };
        frame.skip(control_word::LEN);
        if P::SPEC.reserves_fragment_bits && !reassembles {
            fields.part = Part::Whole;
        }
        if has_length::<P>(format, fields) {
            frame.truncate(format.payload_len(word, frame.len())?);
        }
        Ok(Some(fields))
    }
}

/// Whether Length is in use. A short last fragment needs it on every type.
#[inline(always)]
fn has_length<P: Payload>(format: Format, fields: Fields) -> bool {
    let by_type = P::SPEC.needs_length && !P::marks(fields.flags).has(Marks::ADMIN_CELL);
    by_type || fields.part != Part::Whole || format.has_wide_length()
}
