//! The address at the start of a Frame Relay frame (ITU-T Q.922; RFC 4591 §4.1 shows two of its forms).
//!
//! It holds the DLCI, which identifies the virtual circuit, and four control bits. It has two, three or four
//! octets, as both ends of the link are configured, for a DLCI of 10, 16 or 23 bits. [`dlci`] reads the
//! address of a received frame. To send, a circuit's address is built once, and each frame's control bits are
//! then added to it.
//!
//! ```text
//!    8      7      6      5      4      3      2      1
//! +-----------------------------------------+------+------+
//! |            DLCI (top 6 bits)            | C/R  |  EA  |  always
//! +---------------------------+------+------+------+------+
//! |     DLCI (next 4 bits)    | FECN | BECN |  DE  |  EA  |  always
//! +---------------------------+------+------+------+------+
//! |               DLCI (next 7 bits)               |  EA  |  in a 4-octet address
//! +-----------------------------------------+------+------+
//! |            DLCI (last 6 bits)           | D/C  |  EA  |  in a 3- or 4-octet address
//! +-----------------------------------------+------+------+
//! ```
//!
//! - EA (address extension) is 1 in the last octet, and 0 in the others.
//! - C/R (command or response) belongs to the users, and the network passes it on.
//! - FECN and BECN report congestion in the frame's direction and against it. DE marks it as eligible for
//!   discard.
//! - D/C is 1 if the last six bits are control information in place of DLCI bits. Such frames are rejected.

use crate::Marks;
use crate::lanes::{Lanes, Word};
pub use crate::model::AddressLength;

/// The EA bit, in every octet.
const EA: u8 = 0x01;
/// The D/C bit, in the last octet of a 3- or 4-octet address.
const DC: u8 = 0x02;
/// The C/R bit, in the first octet.
const CR: u8 = 0x02;
/// The position of C/R in the first two octets, taken as a big-endian number, and its bit in [`Marks`].
const CR_SHIFT: u32 = 8 + CR.trailing_zeros();
const COMMAND: u32 = Marks::COMMAND.bits() as u32;
/// The FECN, BECN and DE bits, in the second octet. [`Marks`] has them in the same positions.
const FECN_BECN_DE: u8 = 0x0e;

/// Returns the DLCI of `frame`. Returns `None` unless the frame starts with a valid address of this `length`,
/// and has at least one octet after it.
#[inline(always)]
pub fn dlci(frame: &[u8], length: AddressLength) -> Option<u32> {
    parse_frame(frame).filter(|&(octets, _)| octets == length as u32).map(|(_, dlci)| dlci)
}

/// Does the same as [`parse`], but returns `None` unless the address is valid and an octet follows it.
#[inline(always)]
fn parse_frame(frame: &[u8]) -> Option<(u32, u32)> {
    let first_four = match *frame {
        [a, b, c, d, ..] => [a, b, c, d],
        [a, b, c] => [a, b, c, 0],
        _ => return None,
    };
    let (Word(octets), Word(dlci)) = parse(Word(u32::from_be_bytes(first_four)));
    (octets > 0 && frame.len() > octets as usize).then_some((octets, dlci))
}

/// Reads the address at the start of `word`, which is a frame's first four octets as a big-endian number.
/// Returns the address's length in octets, or 0 if it is invalid, and its DLCI.
#[doc(hidden)]
#[inline(always)]
pub fn parse<L: Lanes>(word: Word<L>) -> (Word<L>, Word<L>) {
    const fn bits_of(octets: [u8; 4]) -> u32 {
        u32::from_be_bytes(octets)
    }
    let is_two = (word & bits_of([EA, EA, 0, 0])).eq(bits_of([0, EA, 0, 0]));
    let is_three = (word & bits_of([EA, EA, DC | EA, 0])).eq(bits_of([0, 0, EA, 0]));
    let is_four = (word & bits_of([EA, EA, EA, DC | EA])).eq(bits_of([0, 0, 0, EA]));
    // These are the DLCI bits of a four-octet address. A shorter address has the top 10 or 16 of them.
    let bits = (word >> 26) << 17 | (word >> 20 & 0xf) << 13 | (word >> 9 & 0x7f) << 6 | word >> 2 & 0x3f;
    (is_two.then(2) | is_three.then(3) | is_four.then(4), bits >> (is_two.then(13) | is_three.then(7)))
}

/// Returns the length of the address that starts `frame`, judged by its EA bits. It serves where the sender's
/// setting is not known.
#[inline(always)]
pub(crate) fn address_length(frame: &[u8]) -> Option<AddressLength> {
    let (octets, _) = parse_frame(frame)?;
    [AddressLength::Two, AddressLength::Three, AddressLength::Four].get(octets as usize - 2).copied()
}

/// Returns whether link management uses this DLCI: 0 for ANSI and Q.933, and 1023 for Cisco.
#[inline]
pub fn is_lmi(dlci: u32) -> bool {
    matches!(dlci, 0 | 1023)
}

/// Returns C/R, FECN, BECN and DE from the first two octets of an address of any length.
#[inline(always)]
pub(crate) fn marks([first, second]: [u8; 2]) -> Marks {
    Marks::from_bits(marks_of(Word(u32::from_be_bytes([first, second, 0, 0]))).0 as u8)
}

/// Returns the bits of [`marks`] for an address at the start of the big-endian `word`.
#[doc(hidden)]
#[inline(always)]
pub fn marks_of<L: Lanes>(word: Word<L>) -> Word<L> {
    word >> (16 + CR_SHIFT) & COMMAND | word >> 16 & u32::from(FECN_BECN_DE)
}

/// Returns the address of `dlci` with its four control bits clear, as a big-endian number. An address of two
/// or three octets is in the low octets of the result.
pub(crate) fn address(dlci: u32, length: AddressLength) -> u32 {
    let top_ten = dlci >> (length.dlci_bits() - 10);
    let first = ((top_ten >> 4) as u8) << 2;
    let second = (top_ten as u8) << 4;
    let third_of_four = ((dlci >> 6) as u8) << 1;
    let last = (dlci as u8) << 2 | EA;
    u32::from_be_bytes(match length {
        AddressLength::Two => [0, 0, first, second | EA],
        AddressLength::Three => [0, first, second, last],
        AddressLength::Four => [first, second, third_of_four, last],
    })
}

/// Returns `address`, which came from [`address`] and has `octets` octets, with the control bits set that the
/// bits of a [`Marks`] stand for.
#[doc(hidden)]
#[inline(always)]
pub fn with_marks<L: Lanes>(address: Word<L>, octets: Word<L>, marks: Word<L>) -> Word<L> {
    let first_two = (marks & COMMAND) << CR_SHIFT | marks & u32::from(FECN_BECN_DE);
    address | first_two << ((octets - 2) << 3)
}

#[cfg(test)]
mod tests {
    use super::AddressLength::*;
    use super::*;

    fn marked(address: u32, octets: u8, marks: Marks) -> u32 {
        with_marks(Word(address), Word(octets.into()), Word(marks.bits().into())).0
    }

    /// These addresses were worked out from the figures of RFC 4591 §4.1 and RFC 2427 §7.
    const ADDRESSES: [(u32, AddressLength, &[u8]); 5] = [
        (50, Two, &[0x0c, 0x21]),
        (1023, Two, &[0xfc, 0xf1]),
        (0xabcd, Three, &[0xa8, 0xf0, 0x35]),
        (0x12_3456, Four, &[0x24, 0x10, 0xa2, 0x59]),
        (0x7f_ffff, Four, &[0xfc, 0xf0, 0xfe, 0xfd]),
    ];

    #[test]
    fn reads_and_writes_each_length() {
        for (value, length, bytes) in ADDRESSES {
            let frame = [bytes, &[0x03]].concat();
            assert_eq!(dlci(&frame, length), Some(value));
            assert_eq!(address_length(&frame), Some(length));
            assert_eq!(&address(value, length).to_be_bytes()[4 - bytes.len()..], bytes);
        }
    }

    #[test]
    fn marks_keep_their_places_at_each_length() {
        assert_eq!(marks([0x18, 0x6b]), Marks::FECN | Marks::DE);
        assert_eq!(marked(address(102, Two), 2, Marks::FECN | Marks::DE), 0x186b);
        assert_eq!(marked(address(0, Four), 4, Marks::COMMAND | Marks::BECN), 0x0204_0001);
    }

    #[test]
    fn refuses_wrong_extension_bits_core_control_and_empty_frames() {
        assert_eq!(dlci(&[0x19, 0x61, 0], Two), None);
        assert_eq!(dlci(&[0x18, 0x60, 1], Two), None);
        assert_eq!(dlci(&[0x18, 0x61], Two), None);
        assert_eq!(dlci(&[0xa8, 0xf0, 0x37, 0], Three), None);
        assert_eq!(dlci(&[0x24, 0x10, 0xa3, 0x59, 0], Four), None);
    }
}
