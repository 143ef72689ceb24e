//! The AAL5 CPCS-PDU (ITU-T I.363.5, shown in RFC 2684 §4), which is how ATM carries a frame in cells.
//!
//! The frame is the SDU. It is padded so that, with the trailer, it fills a whole number of 48-octet cell
//! payloads. [`decapsulate`] turns a PDU that was assembled from cells into its SDU, and [`encapsulate`] does
//! the reverse.
//!
//! ```text
//!  0               8               16              24           31
//! +---------------------------------------------------------------+
//! :                    SDU (1 to 65,535 octets)                   :
//! +---------------------------------------------------------------+
//! :                    padding (0 to 47 octets)                   :
//! +---------------+---------------+-------------------------------+
//! |    CPCS-UU    |      CPI      |           SDU length          |
//! +---------------+---------------+-------------------------------+
//! |                             CRC-32                            |
//! +---------------------------------------------------------------+
//! ```
//!
//! CPCS-UU is an octet that the two users exchange. CPI is sent as zero, and is not checked. The CRC covers
//! everything before it.

use crate::wire::atm::BODY_LEN;
use crate::{DropReason, Frame};

const TRAILER_LEN: usize = 8;
const CRC_LEN: usize = 4;

/// Returns AAL5's CRC-32, which the CRC catalogue lists under the name BZIP2.
fn crc(octets: &[u8]) -> u32 {
    crc_fast::checksum(crc_fast::CrcAlgorithm::Crc32Bzip2, octets) as u32
}

/// Returns the length of the PDU that holds an SDU of `sdu_len` octets.
#[inline]
pub(crate) fn pdu_len(sdu_len: usize) -> usize {
    (sdu_len + TRAILER_LEN).next_multiple_of(BODY_LEN)
}

/// Returns the SDU length from the trailer at the end of `pdu`, or 0 if `pdu` is too short to have a trailer.
pub(crate) fn stated_len(pdu: &[u8]) -> usize {
    pdu.last_chunk::<TRAILER_LEN>()
        .map_or(0, |&[_uu, _cpi, high, low, ..]| u16::from_be_bytes([high, low]).into())
}

/// Checks the CRC and the length of a whole PDU, truncates it to its SDU, and returns its CPCS-UU.
pub(crate) fn decapsulate(pdu: &mut Frame) -> Result<u8, DropReason> {
    let (covered, stated_crc) = pdu.bytes().split_last_chunk::<CRC_LEN>().ok_or(DropReason::Malformed)?;
    let &[user_to_user, ..] =
        covered.last_chunk::<{ TRAILER_LEN - CRC_LEN }>().ok_or(DropReason::Malformed)?;
    if crc(covered) != u32::from_be_bytes(*stated_crc) {
        return Err(DropReason::BadFcs);
    }
    // A length of zero means that the sender aborted the PDU.
    let len = stated_len(pdu.bytes());
    if len == 0 || pdu_len(len) != pdu.len() {
        return Err(DropReason::BadLength);
    }
    pdu.truncate(len);
    Ok(user_to_user)
}

/// Appends the padding and the trailer to an SDU, which makes it a PDU.
pub(crate) fn encapsulate(sdu: &mut Frame, user_to_user: u8) -> Result<(), DropReason> {
    let len = sdu.len();
    let [high, low] = (len as u16).to_be_bytes();
    sdu.grow(pdu_len(len) - len - TRAILER_LEN)?.fill(0);
    sdu.append(&[user_to_user, 0, high, low])?;
    let crc = crc(sdu.bytes());
    sdu.append(&crc.to_be_bytes())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::frame::edited;

    #[test]
    fn gives_the_crcs_that_i_363_5_publishes() {
        let counting: Vec<u8> = (1..=40).collect();
        for (sdu, crc) in
            [(vec![0; 40], 0x864d_7f99u32), (vec![0xff; 40], 0xc55e_457a), (counting, 0xbf67_1ed0)]
        {
            let (_, pdu) = edited(&sdu, |frame| encapsulate(frame, 0).unwrap());
            assert_eq!(pdu, [&sdu[..], &[0, 0, 0, 40], &crc.to_be_bytes()].concat());
            assert_eq!(edited(&pdu, decapsulate), (Ok(0), sdu));
        }
    }

    #[test]
    fn pads_with_zeroes_when_the_trailer_needs_another_cell() {
        let (_, pdu) = edited(&[1; 41], |frame| encapsulate(frame, 1).unwrap());
        assert_eq!(pdu[41..92], [&[0; 47][..], &[1, 0, 0, 41]].concat());
    }

    #[test]
    fn refuses_a_wrong_crc_or_length() {
        assert_eq!(edited(&[0; 48], decapsulate).0, Err(DropReason::BadFcs));
        for stated in [0, 40, 89] {
            let covered = [&[0; 91][..], &[stated]].concat();
            let pdu = [&covered[..], &crc(&covered).to_be_bytes()].concat();
            assert_eq!(edited(&pdu, decapsulate).0, Err(DropReason::BadLength));
        }
    }
}
