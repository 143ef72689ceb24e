//! The headers of an L2TPv3 data message (RFC 3931 §4.1), and its default sublayer (§4.6).
//!
//! The sublayer does for L2TPv3 what the control word does for MPLS, so both are read into the same
//! [`Fields`]. This module handles the first and the last word below. The session id and the cookie are plain
//! octets, which the data plane writes and compares itself.
//!
//! ```text
//!  0               8               16              24           31
//! +-+---------------------+-------+-------------------------------+
//! |T|       reserved      |version|            reserved           |  only over UDP
//! +-+---------------------+-------+-------------------------------+
//! |                           session id                          |
//! +---------------------------------------------------------------+
//! :                   cookie (0, 4 or 8 octets)                   :
//! +-+-+-+-+-------+-----------------------------------------------+
//! |V|S|B|E| unused|                sequence number                |  sublayer, if in use
//! +-+-+-+-+-------+-----------------------------------------------+
//! ```
//!
//! - T is set in a control message, and the version is 3.
//! - V marks a VCCV message (RFC 5085 §6.1). The rest of that word is then an associated channel header.
//! - S says that the sequence number is valid. Unlike in the control word, zero is an ordinary number.
//! - B and E say which part of a fragmented frame this is (RFC 4623 §5.5), with the values of [`Part`].

use crate::DropReason;
use crate::lanes::{Lanes, Mask, Word};
use crate::wire::control_word::{Fields, Part, Read};

pub const SESSION_ID_LEN: usize = 4;
/// The word that precedes the session id in a data message over UDP.
pub const UDP_PREAMBLE: [u8; 4] = [0, VERSION, 0, 0];
/// The V bit, in the first octet of the sublayer.
pub(crate) const VCCV: u8 = 0x80;
/// The S bit, in the first octet of the sublayer.
const SEQUENCED: u8 = 0x40;
/// The position of the B and E bits in the first octet of the sublayer.
const PART_SHIFT: u8 = 4;
/// The T bit, in the first octet of a message over UDP.
const CONTROL_MESSAGE: u8 = 0x80;
const SEQUENCE_MASK: u32 = 0xff_ffff;
const VERSION: u8 = 3;
const VERSION_MASK: u8 = 0x0f;

/// Returns whether a message over UDP that starts with `preamble` is a data message rather than a control
/// message. Fails if its version is not 3.
#[inline]
pub fn is_data(preamble: [u8; 4]) -> Result<bool, DropReason> {
    if preamble[1] & VERSION_MASK == VERSION {
        Ok(preamble[0] & CONTROL_MESSAGE == 0)
    } else {
        Err(DropReason::Malformed)
    }
}

/// Returns whether [`is_data`] is true for a `preamble` that is given as a big-endian number.
#[doc(hidden)]
#[inline(always)]
pub fn is_data_preamble<L: Lanes>(preamble: Word<L>) -> Mask<L> {
    (preamble & u32::from_be_bytes([CONTROL_MESSAGE, VERSION_MASK, 0, 0]))
        .eq(u32::from_be_bytes(UDP_PREAMBLE))
}

/// Returns the sublayer for a data packet. It has no place for `fields.flags`, which is ignored.
#[inline]
pub fn emit_sublayer(fields: Fields) -> [u8; 4] {
    let whole =
        compose_sublayer(Mask(fields.sequence.is_some()), Word(fields.sequence.unwrap_or(0) & SEQUENCE_MASK));
    (whole.0 | (fields.part as u32) << (24 + PART_SHIFT)).to_be_bytes()
}

/// Returns the sublayer of an unfragmented frame as a big-endian number. `number` is not masked.
#[doc(hidden)]
#[inline(always)]
pub fn compose_sublayer<L: Lanes>(is_numbered: Mask<L>, number: Word<L>) -> Word<L> {
    is_numbered.then(number | u32::from(SEQUENCED) << 24)
}

/// Reads a sublayer that is given as a big-endian number.
#[doc(hidden)]
#[inline(always)]
pub fn read_sublayer<L: Lanes>(word: Word<L>) -> Read<L> {
    let is_whole = !word.has(u32::from(VCCV | 0b11 << PART_SHIFT) << 24);
    Read {
        is_whole,
        flags: 0.into(),
        is_numbered: word.has(u32::from(SEQUENCED) << 24),
        number: word & SEQUENCE_MASK,
    }
}

/// Parses the sublayer. Returns `None` for a VCCV message, which belongs to the control plane.
#[inline]
pub fn parse_sublayer([first, high, middle, low]: [u8; 4]) -> Option<Fields> {
    (first & VCCV == 0).then(|| Fields {
        flags: 0,
        part: Part::from_bits(first >> PART_SHIFT),
        sequence: (first & SEQUENCED != 0).then(|| u32::from_be_bytes([0, high, middle, low])),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn zero_is_a_number_only_with_the_s_bit() {
        let first = Fields { flags: 0, part: Part::First, sequence: Some(0) };
        assert_eq!(emit_sublayer(first), [0x50, 0, 0, 0]);
        assert_eq!(parse_sublayer([0x50, 0, 0, 0]), Some(first));
        assert_eq!(parse_sublayer([0x0f, 1, 2, 3]), Some(Fields::ABSENT));
        assert_eq!(parse_sublayer([0x80, 0, 0, 7]), None);
    }

    #[test]
    fn only_version_3_is_read() {
        assert_eq!([is_data(UDP_PREAMBLE), is_data([0xc8, 3, 0, 12])], [Ok(true), Ok(false)]);
        assert_eq!(is_data([0, 2, 0, 0]), Err(DropReason::Malformed));
    }
}
