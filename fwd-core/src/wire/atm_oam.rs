//! Builds the ATM fault management cells AIS and RDI (ITU-T I.610).
//!
//! The PE sends them to a customer's ATM circuit while its pseudowire has a defect (RFC 4717 §7.4). A virtual
//! channel gets F5 cells, which have the channel's own VCI and a special payload type. A virtual path gets F4
//! cells, which have VCI 4. Both are of the end-to-end kind, and have this 48-octet payload:
//!
//! ```text
//!  0               8               16              24           31
//! +-------+-------+---------------+-------------------------------+
//! |  type |  func |  defect type  |      defect location ...      |
//! +-------+-------+---------------+-------------------------------+
//! :         ... (16 octets in all), then 28 unused octets         :
//! +-------------------------------+-----------+-------------------+
//! |           ... unused          |    zero   |       CRC-10      |
//! +-------------------------------+-----------+-------------------+
//! ```
//!
//! The type is 1, for fault management. The function is 0 for AIS and 1 for RDI. The optional defect type and
//! location are not given, so they hold 0x6a like the unused octets.

use crc::{CRC_10_ATM, Crc};

use super::atm::{BODY_LEN, CELL_LEN, Header};

static CRC_10: Crc<u16> = Crc::<u16>::new(&CRC_10_ATM);
const F4_END_TO_END_VCI: u16 = 4;
const F5_END_TO_END_PTI: u32 = 0b101;
const UNUSED: u8 = 0x6a;

/// The alarm that a cell signals. Each value is the payload's first octet: the OAM type and the function.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Alarm {
    /// The alarm indication signal says that traffic towards the receiver is interrupted.
    Ais = 0x10,
    /// The remote defect indication says that the receiver's own traffic is not getting through.
    Rdi = 0x11,
}

/// Returns an F5 cell for the channel `vci`, or an F4 cell for the whole path if `vci` is `None`.
pub(crate) fn cell(alarm: Alarm, vpi: u16, vci: Option<u16>) -> [u8; CELL_LEN] {
    let header = match vci {
        Some(vci) => Header(Header::new(vpi, vci).0 | F5_END_TO_END_PTI << Header::PTI_SHIFT),
        None => Header::new(vpi, F4_END_TO_END_VCI),
    };
    let mut body = [UNUSED; BODY_LEN];
    body[0] = alarm as u8;
    // The CRC covers 46 octets and the six zero bits, but the CRC library takes whole octets. Leading zero
    // bits do not change this CRC, so the data is shifted right by two bits to fill 47 octets.
    let mut covered = [0; BODY_LEN - 1];
    for (at, &octet) in body[..BODY_LEN - 2].iter().enumerate() {
        covered[at] |= octet >> 2;
        covered[at + 1] = octet << 6;
    }
    body[BODY_LEN - 2..].copy_from_slice(&CRC_10.checksum(&covered).to_be_bytes());
    header.cell(&body)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn headers_name_the_flow() {
        assert_eq!(cell(Alarm::Ais, 1, Some(32))[..4], [0x00, 0x10, 0x02, 0x0a]);
        assert_eq!(cell(Alarm::Ais, 0xabc, None)[..4], [0xab, 0xc0, 0x00, 0x40]);
    }

    #[test]
    fn the_payload_divides_by_the_generator() {
        for (alarm, first) in [(Alarm::Ais, 0x10), (Alarm::Rdi, 0x11)] {
            let cell = cell(alarm, 1, Some(32));
            assert_eq!((cell[5], &cell[6..51], cell[51] >> 2), (first, &[0x6a; 45][..], 0));
            let bits =
                cell[5..].iter().flat_map(|octet| (0..8).rev().map(move |bit| u16::from(octet >> bit & 1)));
            // x^10 + x^9 + x^5 + x^4 + x + 1
            let remainder =
                bits.fold(0, |rest, bit| (rest << 1 | bit) ^ if rest & 0x200 != 0 { 0x633 } else { 0 });
            assert_eq!(remainder, 0);
        }
    }
}
