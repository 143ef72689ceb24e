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
pub use crate::model::AddressLength;

/// The EA bit, in every octet.
const EA: u8 = 0x01;
/// The D/C bit, in the last octet of a 3- or 4-octet address.
const DC: u8 = 0x02;
/// The C/R bit, in the first octet.
const CR: u8 = 0x02;
/// The FECN, BECN and DE bits, in the second octet. [`Marks`] has them in the same positions.
const FECN_BECN_DE: u8 = 0x0e;

/// Returns the DLCI of `frame`. Returns `None` unless the frame starts with a valid address of this `length`,
/// and has at least one octet after it.
#[inline(always)]
pub fn dlci(frame: &[u8], length: AddressLength) -> Option<u32> {
    let top_ten = |first: u8, second: u8| u32::from(first >> 2) << 4 | u32::from(second >> 4);
    match (length, frame) {
        (AddressLength::Two, &[a, b, _, ..]) if a & EA == 0 && b & EA == EA => Some(top_ten(a, b)),
        (AddressLength::Three, &[a, b, c, _, ..]) if (a | b) & EA == 0 && c & (DC | EA) == EA => {
            Some(top_ten(a, b) << 6 | u32::from(c >> 2))
        }
        (AddressLength::Four, &[a, b, c, d, _, ..]) if (a | b | c) & EA == 0 && d & (DC | EA) == EA => {
            Some(top_ten(a, b) << 13 | u32::from(c >> 1) << 6 | u32::from(d >> 2))
        }
        _ => None,
    }
}

/// Returns the length of the address that starts `frame`, judged by its EA bits. It serves where the sender's
/// setting is not known.
pub(crate) fn address_length(frame: &[u8]) -> Option<AddressLength> {
    [AddressLength::Two, AddressLength::Three, AddressLength::Four]
        .into_iter()
        .find(|&length| dlci(frame, length).is_some())
}

/// Returns whether link management uses this DLCI: 0 for ANSI and Q.933, and 1023 for Cisco.
#[inline]
pub fn is_lmi(dlci: u32) -> bool {
    matches!(dlci, 0 | 1023)
}

/// Returns C/R, FECN, BECN and DE from the first two octets of an address of any length.
#[inline(always)]
pub(crate) fn marks([first, second]: [u8; 2]) -> Marks {
    const CONTROL_BITS: u32 = u16::from_le_bytes([CR, FECN_BECN_DE]) as u32;
    /// Multiplying by this adds a copy of a value that is shifted left by seven bits.
    const ADD_COPY_7_BITS_UP: u32 = 1 + (1 << 7);
    const ALL_FOUR: u32 = (FECN_BECN_DE | Marks::COMMAND.bits()) as u32;
    // The little-endian load has C/R in bit 1, and DE, BECN and FECN in bits 9 to 11. The multiplication
    // copies C/R to bit 8, so that bits 8 to 11 hold all four in the order of `Marks`.
    let bits = u32::from(u16::from_le_bytes([first, second])) & CONTROL_BITS;
    Marks::from_bits(((bits * ADD_COPY_7_BITS_UP) >> 8 & ALL_FOUR) as u8)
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

/// Returns `address`, which came from [`address`] and has `octets` octets, with the control bits in `marks`
/// set.
#[inline(always)]
pub(crate) fn marked(address: u32, octets: u8, marks: Marks) -> u32 {
    /// The position of C/R in the first two octets, taken as a big-endian number.
    const CR_SHIFT: u32 = 8 + CR.trailing_zeros();
    let bits = u32::from(marks.bits());
    let first_two = (bits & u32::from(Marks::COMMAND.bits())) << CR_SHIFT | bits & u32::from(FECN_BECN_DE);
    address | first_two.wrapping_shl(8 * u32::from(octets.wrapping_sub(2)))
}

#[cfg(test)]
mod tests {
    use super::AddressLength::*;
    use super::*;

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
