//! The Q.922 address at the start of a Frame Relay frame.

use crate::Marks;
pub use crate::model::AddressLength;

/// The DLCI of a frame with a well-formed address of this length and an information field.
#[inline(always)]
pub fn dlci(frame: &[u8], length: AddressLength) -> Option<u32> {
    let top = |first: u8, second: u8| u32::from(first >> 2) << 4 | u32::from(second >> 4);
    // The lowest bit (EA) ends the address. Next to it in a long address, D/C must be 0.
    match (length, frame) {
        (AddressLength::Two, &[a, b, _, ..]) if a & 1 == 0 && b & 1 == 1 => Some(top(a, b)),
        (AddressLength::Three, &[a, b, c, _, ..]) if (a | b) & 1 == 0 && c & 3 == 1 => {
            Some(top(a, b) << 6 | u32::from(c >> 2))
        }
        (AddressLength::Four, &[a, b, c, d, _, ..]) if (a | b | c) & 1 == 0 && d & 3 == 1 => {
            Some(top(a, b) << 13 | u32::from(c >> 1) << 6 | u32::from(d >> 2))
        }
        _ => None,
    }
}

/// The length of the address that starts this frame, when the sender's setting is not known.
pub(crate) fn address_length(frame: &[u8]) -> Option<AddressLength> {
    [AddressLength::Two, AddressLength::Three, AddressLength::Four]
        .into_iter()
        .find(|&length| dlci(frame, length).is_some())
}

/// Whether link management uses this DLCI: 0 for ANSI and Q.933, 1023 for Cisco.
#[inline]
pub fn is_lmi(dlci: u32) -> bool {
    matches!(dlci, 0 | 1023)
}

/// C/R, FECN, BECN and DE, which are in the first two octets at any address length.
#[inline(always)]
pub(crate) fn marks([first, second]: [u8; 2]) -> Marks {
    let bits = u32::from(u16::from_le_bytes([first, second])) & 0x0e02;
    // The product has a copy of C/R just below the other three.
    Marks::from_bits(((bits * 0x81) >> 8 & 0xf) as u8)
}

/// The address of `dlci` with no mark set, in the low octets of the result.
pub(crate) fn address(dlci: u32, length: AddressLength) -> u32 {
    let top = dlci >> (length.dlci_bits() - 10);
    let first_two = (top >> 4 & 0x3f) << 10 | (top & 0xf) << 4;
    let last = (dlci & 0x3f) << 2 | 1;
    match length {
        AddressLength::Two => first_two | 1,
        AddressLength::Three => first_two << 8 | last,
        AddressLength::Four => first_two << 16 | (dlci >> 6 & 0x7f) << 9 | last,
    }
}

/// `address`, of `octets` octets, with `marks` set.
#[inline(always)]
pub(crate) fn marked(address: u32, octets: u8, marks: Marks) -> u32 {
    let bits = u32::from(marks.bits());
    address | ((bits & 1) << 9 | bits & 0x0e).wrapping_shl(8 * u32::from(octets.wrapping_sub(2)))
}

#[cfg(test)]
mod tests {
    use super::AddressLength::*;
    use super::*;

    /// Worked out from the figures of RFC 4591 §4.1 and RFC 2427 §7.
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
