//! The pseudowire control word (RFC 4385), its fragment bits (RFC 4623), and the drafts' forms of it.

use crate::DropReason;
use crate::model::{Dialect, LengthCounts};

pub const LEN: usize = 4;

/// Which part of a frame a packet holds. The values are RFC 4623's B and E bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Part {
    Whole = 0,
    First = 1,
    Last = 2,
    Middle = 3,
}

impl Part {
    #[inline(always)]
    pub(crate) fn from_bits(bits: u8) -> Self {
        match bits & 3 {
            0 => Self::Whole,
            1 => Self::First,
            2 => Self::Last,
            _ => Self::Middle,
        }
    }

    /// The part at `index` of a frame cut into `count`.
    pub fn at(index: usize, count: usize) -> Self {
        Self::from_bits(u8::from(index > 0) << 1 | u8::from(index + 1 < count))
    }
}

/// What a control word or an L2TPv3 sublayer says of its data packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fields {
    /// Four bits whose meaning depends on the payload.
    pub flags: u8,
    pub part: Part,
    pub sequence: Option<u32>,
}

impl Fields {
    /// What a packet without a control word says.
    pub const ABSENT: Self = Self { flags: 0, part: Part::Whole, sequence: None };
}

/// Reads an RFC 4385 control word that announces a whole frame of the customer's, and no other.
#[inline(always)]
pub fn parse_whole(word: [u8; LEN]) -> Option<Fields> {
    const NIBBLE_AND_PART: u32 = 0xf0c0_0000;
    let word = u32::from_be_bytes(word);
    let sequence = Some(word & 0xffff).filter(|&number| number != 0);
    (word & NIBBLE_AND_PART == 0).then_some(Fields { flags: (word >> 24) as u8, part: Part::Whole, sequence })
}

/// How one pseudowire lays out its control word.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Format {
    dialect: Dialect,
    /// What Length counts besides the payload.
    bias: u8,
}

impl Format {
    pub const RFC: Self = Self::new(Dialect::Rfc, LengthCounts::Packet);

    pub const fn new(dialect: Dialect, counts: LengthCounts) -> Self {
        Self { dialect, bias: if matches!(counts, LengthCounts::Packet) { LEN as u8 } else { 0 } }
    }

    #[inline(always)]
    pub fn has_associated_channel(self) -> bool {
        self.dialect == Dialect::Rfc
    }

    /// draft-martini-01 has eight bits of Length, on every payload type, and no fragment bits.
    #[inline(always)]
    pub fn has_wide_length(self) -> bool {
        self.dialect == Dialect::Martini01
    }

    /// Writes a control word. Length stays 0 unless `payload_len` is given.
    #[inline(always)]
    pub fn emit(self, fields: Fields, payload_len: Option<usize>) -> [u8; LEN] {
        let limit = if self.has_wide_length() { 256 } else { 64 };
        let length =
            payload_len.filter(|len| len + LEN < limit).map_or(0, |len| len as u32 + u32::from(self.bias));
        let word = u32::from(fields.flags) << 24 | (fields.part as u32) << 22 | length << 16;
        (word | fields.sequence.unwrap_or(0)).to_be_bytes()
    }

    /// Reads a control word. `None` is a packet for the control plane.
    #[inline(always)]
    pub fn parse(self, [first, second, high, low]: [u8; LEN]) -> Result<Option<Fields>, DropReason> {
        let nibble = match self.dialect {
            Dialect::Rfc => first >> 4,
            Dialect::Martini01 => 0,
            Dialect::Kamapabhava01 => first >> 4 & 1,
        };
        match nibble {
            0 => Ok(Some(Fields {
                flags: first & 0xf,
                part: if self.has_wide_length() { Part::Whole } else { Part::from_bits(second >> 6) },
                sequence: Some(u32::from(u16::from_be_bytes([high, low]))).filter(|&number| number != 0),
            })),
            1 => Ok(None),
            _ => Err(DropReason::BadControlWord),
        }
    }

    /// How many of the `available` octets after `word` are payload and not padding.
    #[inline(always)]
    pub fn payload_len(self, word: [u8; LEN], available: usize) -> Result<usize, DropReason> {
        let length = if self.has_wide_length() { word[1] } else { word[1] & 0x3f };
        let len = if length == 0 { available } else { usize::from(length).wrapping_sub(self.bias.into()) };
        // One comparison finds nothing, less than nothing, and too much.
        if len.wrapping_sub(1) >= available { Err(DropReason::BadLength) } else { Ok(len) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MARTINI: Format = Format::new(Dialect::Martini01, LengthCounts::Packet);
    const KAMAPABHAVA: Format = Format::new(Dialect::Kamapabhava01, LengthCounts::Packet);
    const FIELDS: Fields = Fields { flags: 0xa, part: Part::Whole, sequence: Some(1) };

    #[test]
    fn length_is_sent_only_below_the_dialects_limit() {
        let payload_only = Format::new(Dialect::Rfc, LengthCounts::Payload);
        assert_eq!(Format::RFC.emit(FIELDS, Some(3)), [0x0a, 7, 0, 1]);
        assert_eq!([59, 60].map(|len| Format::RFC.emit(FIELDS, Some(len))[1]), [63, 0]);
        assert_eq!([59, 60].map(|len| payload_only.emit(FIELDS, Some(len))[1]), [59, 0]);
        assert_eq!([251, 252].map(|len| MARTINI.emit(FIELDS, Some(len))[1]), [255, 0]);
    }

    #[test]
    fn length_must_leave_a_payload_that_is_there() {
        let len = |length, available| Format::RFC.payload_len([0, length, 0, 0], available);
        assert_eq!([len(7, 34), len(0, 34), len(38, 34)], [Ok(3), Ok(34), Ok(34)]);
        assert_eq!([len(39, 34), len(4, 34), len(1, 34), len(0, 0)], [Err(DropReason::BadLength); 4]);
    }

    #[test]
    fn each_dialect_reads_the_first_nibble_its_own_way() {
        let parse = |format: Format, nibble: u8| format.parse([nibble << 4 | 0xa, 0, 0, 1]);
        assert_eq!(parse(Format::RFC, 0), Ok(Some(FIELDS)));
        assert_eq!(parse(Format::RFC, 1), Ok(None));
        assert_eq!(parse(Format::RFC, 4), Err(DropReason::BadControlWord));
        assert_eq!(parse(MARTINI, 0xf), Ok(Some(FIELDS)));
        assert_eq!(parse(KAMAPABHAVA, 0xe), Ok(Some(FIELDS)));
        assert_eq!(parse(KAMAPABHAVA, 0xf), Ok(None));
    }

    #[test]
    fn parts_have_the_bits_of_rfc_4623() {
        let bits =
            |index, count| Format::RFC.emit(Fields { part: Part::at(index, count), ..FIELDS }, None)[1] >> 6;
        assert_eq!([bits(0, 1), bits(0, 3), bits(1, 3), bits(2, 3)], [0b00, 0b01, 0b11, 0b10]);
    }
}
