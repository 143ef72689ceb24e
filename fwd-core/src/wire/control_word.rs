//! The pseudowire control word, which stands between the MPLS label stack and the payload.
//!
//! A pseudowire's [`Format`] writes and parses the word in one of three dialects. The standard one is in
//! RFC 4385 §3:
//!
//! ```text
//!  0               8               16              24           31
//! +-------+-------+-+-+-----------+-------------------------------+
//! |0 0 0 0| flags |B|E|   length  |        sequence number        |
//! +-------+-------+-+-+-----------+-------------------------------+
//! ```
//!
//! - A first nibble of 1 marks an associated channel message (RFC 4385 §5), which is for the control plane.
//! - The flags belong to the payload type. Frame Relay has FECN, BECN, DE and C/R there.
//! - B and E say which [`Part`] of a fragmented frame this is (RFC 4623 §4.1).
//! - The length lets the receiver remove Ethernet padding. It counts the control word and the payload if
//!   together they have fewer than 64 octets, and is 0 otherwise. A pseudowire may be set to count only the
//!   payload.
//! - A sequence number of 0 means that the packet is not numbered.
//!
//! draft-martini-l2circuit-encap-mpls-01 §3.1 has no associated channel and no fragments. Its first nibble is
//! ignored, and its length serves for packets of fewer than 256 octets:
//!
//! ```text
//!  0               8               16              24           31
//! +-------+-------+---------------+-------------------------------+
//! |  rsvd | flags |     length    |        sequence number        |
//! +-------+-------+---------------+-------------------------------+
//! ```
//!
//! draft-kamapabhava-fr-pwe3-01 (Figure 3) differs from the RFC only in its first nibble. Three bits are
//! ignored, and P marks maintenance data for the control plane. Its I and L bits have the values of B and E:
//!
//! ```text
//!  0               8               16              24           31
//! +-----+-+-------+-+-+-----------+-------------------------------+
//! | rsvd|P| flags |I|L|   length  |        sequence number        |
//! +-----+-+-------+-+-+-----------+-------------------------------+
//! ```

use crate::DropReason;
use crate::lanes::{Lanes, Mask, Word};
use crate::model::{Dialect, LengthCounts};

/// The length of a control word in octets.
pub const LEN: usize = 4;

// These are the positions of fields in the word, taken as a big-endian number.
const FLAGS_SHIFT: u32 = 24;
const PART_SHIFT: u32 = 22;
const LENGTH_SHIFT: u32 = 16;
const SEQUENCE_MASK: u32 = 0xffff;

/// The flags, in the first octet.
const FLAGS_MASK: u8 = 0x0f;
/// The six-bit length field, in the second octet. B and E are the two bits above it.
pub(crate) const LENGTH_MASK: u8 = 0x3f;
const LENGTH_BITS: u32 = 6;
/// The length field of draft-martini-01 takes the whole second octet.
const WIDE_LENGTH_BITS: u32 = 8;

// These are the valid values of the first nibble.
const DATA_NIBBLE: u8 = 0;
const CHANNEL_NIBBLE: u8 = 1;
/// The P bit of draft-kamapabhava-01, in the first nibble.
const P_BIT: u8 = 1;

/// The part of a frame that a packet holds. The values are those of RFC 4623's B and E bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Part {
    Whole = 0,
    First = 1,
    Last = 2,
    Middle = 3,
}

impl Part {
    /// Converts the two lowest bits of `bits`, and ignores the others.
    #[inline(always)]
    pub(crate) fn from_bits(bits: u8) -> Self {
        match bits & 3 {
            0 => Self::Whole,
            1 => Self::First,
            2 => Self::Last,
            _ => Self::Middle,
        }
    }

    /// Returns the part that fragment `index`, counted from 0, holds of a frame that is cut into `count`
    /// fragments.
    pub fn at(index: usize, count: usize) -> Self {
        // B is set if a fragment comes before this one, and E if one comes after it.
        Self::from_bits(u8::from(index > 0) << 1 | u8::from(index + 1 < count))
    }
}

/// The contents of a data packet's control word or L2TPv3 sublayer, apart from the length.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fields {
    /// The four flag bits, whose meaning depends on the payload type.
    pub flags: u8,
    pub part: Part,
    /// The sequence number, or `None` if the packet is not numbered. It has 16 bits in a control word, and 24
    /// in a sublayer.
    pub sequence: Option<u32>,
}

impl Fields {
    /// The fields that are assumed for a packet without a control word.
    pub const ABSENT: Self = Self { flags: 0, part: Part::Whole, sequence: None };
}

/// Parses the common case quickly: an RFC 4385 control word in front of an unfragmented data frame. Returns
/// `None` for any other word, which the caller then gives to [`Format::parse`].
#[inline(always)]
pub fn parse_whole(word: [u8; LEN]) -> Option<Fields> {
    let read = read(Word(u32::from_be_bytes(word)));
    let sequence = read.is_numbered.0.then_some(read.number.0);
    read.is_whole.0.then_some(Fields { flags: read.flags.0 as u8, part: Part::Whole, sequence })
}

/// What a control word or a sublayer says, apart from its length.
#[doc(hidden)]
pub struct Read<L: Lanes> {
    /// Whether the packet holds an unfragmented data frame. If not, the other fields mean nothing.
    pub is_whole: Mask<L>,
    pub flags: Word<L>,
    pub is_numbered: Mask<L>,
    pub number: Word<L>,
}

/// Reads an RFC 4385 control word that is given as a big-endian number.
#[doc(hidden)]
#[inline(always)]
pub fn read<L: Lanes>(word: Word<L>) -> Read<L> {
    const NIBBLE_AND_PART: u32 = 0xf << 28 | 0b11 << PART_SHIFT;
    let (flags, number) = (word >> FLAGS_SHIFT & u32::from(FLAGS_MASK), word & SEQUENCE_MASK);
    Read { is_whole: !word.has(NIBBLE_AND_PART), flags, is_numbered: !number.eq(0), number }
}

/// Returns the control word of an unfragmented frame as a big-endian number. The values are not masked.
#[doc(hidden)]
#[inline(always)]
pub fn compose<L: Lanes>(flags: Word<L>, length: Word<L>, sequence: Word<L>) -> Word<L> {
    flags << FLAGS_SHIFT | length << LENGTH_SHIFT | sequence
}

/// The dialect of one pseudowire's control word, and what its length field counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Format {
    dialect: Dialect,
    /// The octets that the length field counts besides the payload: 4 for the control word itself, or 0.
    counted_header_len: u8,
}

impl Format {
    /// The format of RFC 4385.
    pub const RFC: Self = Self::new(Dialect::Rfc, LengthCounts::Packet);

    pub const fn new(dialect: Dialect, counts: LengthCounts) -> Self {
        Self {
            dialect,
            counted_header_len: if matches!(counts, LengthCounts::Packet) { LEN as u8 } else { 0 },
        }
    }

    #[doc(hidden)]
    #[inline(always)]
    pub fn dialect(self) -> Dialect {
        self.dialect
    }

    /// Returns whether the dialect can carry VCCV and status messages (RFC 4385 §5).
    #[inline(always)]
    pub fn has_associated_channel(self) -> bool {
        self.dialect == Dialect::Rfc
    }

    /// Returns whether the dialect is draft-martini-01, whose length field has eight bits and leaves no place
    /// for B and E. That draft also fills the length in for every payload type.
    #[inline(always)]
    pub fn has_wide_length(self) -> bool {
        self.dialect == Dialect::Martini01
    }

    /// Returns the control word for a data packet. The length field is 0 if `payload_len` is `None`, or if
    /// the packet is too long for the field. The values in `fields` must fit their fields, as they are not
    /// masked.
    #[inline(always)]
    pub fn emit(self, fields: Fields, payload_len: Option<usize>) -> [u8; LEN] {
        let length =
            payload_len.map_or(Word(0), |len| self.length_field(Word(len.try_into().unwrap_or(u32::MAX))));
        let whole = compose(Word(fields.flags.into()), length, Word(fields.sequence.unwrap_or(0)));
        (whole.0 | (fields.part as u32) << PART_SHIFT).to_be_bytes()
    }

    /// Returns the length field for a payload of `len` octets.
    #[doc(hidden)]
    #[inline(always)]
    pub fn length_field<L: Lanes>(self, len: Word<L>) -> Word<L> {
        let limit = if self.has_wide_length() { 1 << WIDE_LENGTH_BITS } else { 1 << LENGTH_BITS };
        len.le(limit - 1 - LEN as u32).then(len + u32::from(self.counted_header_len))
    }

    /// Parses a control word. Returns `None` for a packet that belongs to the control plane, and fails if the
    /// first nibble is invalid.
    #[inline(always)]
    pub fn parse(self, [first, second, high, low]: [u8; LEN]) -> Result<Option<Fields>, DropReason> {
        let nibble = match self.dialect {
            Dialect::Rfc => first >> 4,
            Dialect::Martini01 => DATA_NIBBLE,
            Dialect::Kamapabhava01 => first >> 4 & P_BIT,
        };
        match nibble {
            DATA_NIBBLE => Ok(Some(Fields {
                flags: first & FLAGS_MASK,
                part: if self.has_wide_length() {
                    Part::Whole
                } else {
                    Part::from_bits(second >> LENGTH_BITS)
                },
                sequence: Some(u32::from(u16::from_be_bytes([high, low]))).filter(|&number| number != 0),
            })),
            CHANNEL_NIBBLE => Ok(None),
            _ => Err(DropReason::BadControlWord),
        }
    }

    /// Returns how many of the `available` octets after `word` are payload rather than padding. Fails if the
    /// payload would be empty, or longer than what is available.
    #[inline(always)]
    pub fn payload_len(self, word: [u8; LEN], available: usize) -> Result<usize, DropReason> {
        let len = self.stated_len(Word(u32::from_be_bytes(word)), Word(available as u32)).0 as usize;
        // A length that is zero or has underflowed wraps to a huge value here, so one comparison rejects
        // those and a length that is too large.
        if len.wrapping_sub(1) >= available { Err(DropReason::BadLength) } else { Ok(len) }
    }

    /// Returns the length that the big-endian `word` gives its payload, which is `available` if its length
    /// field is 0. The result is not checked, and wraps if the field is too small.
    #[doc(hidden)]
    #[inline(always)]
    pub fn stated_len<L: Lanes>(self, word: Word<L>, available: Word<L>) -> Word<L> {
        let length =
            word >> LENGTH_SHIFT & u32::from(if self.has_wide_length() { u8::MAX } else { LENGTH_MASK });
        length.eq(0).select(available, length - u32::from(self.counted_header_len))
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
