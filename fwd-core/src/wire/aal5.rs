//! The AAL5 CPCS-PDU: an SDU, padding and a trailer, filling whole cells.

use crate::wire::atm::BODY_LEN;
use crate::{DropReason, Frame};

const TRAILER_LEN: usize = 8;
const CRC_LEN: usize = 4;

static CRC: crc::Crc<u32, crc::Table<16>> = crc::Crc::<u32, crc::Table<16>>::new(&crc::CRC_32_BZIP2);

/// The length of the PDU that holds an SDU of `sdu_len` octets.
pub(crate) fn pdu_len(sdu_len: usize) -> usize {
    (sdu_len + TRAILER_LEN).next_multiple_of(BODY_LEN)
}

/// The SDU length that the trailer at the end of `pdu` states.
pub(crate) fn stated_len(pdu: &[u8]) -> usize {
    pdu.last_chunk::<TRAILER_LEN>().map_or(0, |trailer| u16::from_be_bytes([trailer[2], trailer[3]]).into())
}

/// Checks a whole PDU, cuts it down to its SDU, and returns its CPCS-UU.
pub(crate) fn open(pdu: &mut Frame) -> Result<u8, DropReason> {
    let (covered, crc) = pdu.bytes().split_last_chunk::<CRC_LEN>().ok_or(DropReason::Malformed)?;
    let &[user_to_user, ..] = covered.last_chunk::<4>().ok_or(DropReason::Malformed)?;
    if CRC.checksum(covered) != u32::from_be_bytes(*crc) {
        return Err(DropReason::BadFcs);
    }
    // A length of zero is the sender's abort.
    let len = stated_len(pdu.bytes());
    if len == 0 || pdu_len(len) != pdu.len() {
        return Err(DropReason::BadLength);
    }
    pdu.truncate(len);
    Ok(user_to_user)
}

/// Makes an SDU into a PDU.
pub(crate) fn seal(sdu: &mut Frame, user_to_user: u8) -> Result<(), DropReason> {
    let len = sdu.len();
    let [high, low] = (len as u16).to_be_bytes();
    sdu.grow(pdu_len(len) - len - TRAILER_LEN)?.fill(0);
    sdu.append(&[user_to_user, 0, high, low])?;
    let crc = CRC.checksum(sdu.bytes());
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
            let (_, pdu) = edited(&sdu, |frame| seal(frame, 0).unwrap());
            assert_eq!(pdu, [&sdu[..], &[0, 0, 0, 40], &crc.to_be_bytes()].concat());
            assert_eq!(edited(&pdu, open), (Ok(0), sdu));
        }
    }

    #[test]
    fn pads_with_zeroes_when_the_trailer_needs_another_cell() {
        let (_, pdu) = edited(&[1; 41], |frame| seal(frame, 1).unwrap());
        assert_eq!(pdu[41..92], [&[0; 47][..], &[1, 0, 0, 41]].concat());
    }

    #[test]
    fn refuses_a_wrong_crc_or_length() {
        assert_eq!(edited(&[0; 48], open).0, Err(DropReason::BadFcs));
        for stated in [0, 40, 89] {
            let covered = [&[0; 91][..], &[stated]].concat();
            let pdu = [&covered[..], &CRC.checksum(&covered).to_be_bytes()].concat();
            assert_eq!(edited(&pdu, open).0, Err(DropReason::BadLength));
        }
    }
}
