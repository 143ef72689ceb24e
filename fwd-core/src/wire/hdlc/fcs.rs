//! The frame check sequences of RFC 1662 Appendix C.

use crc::{CRC_16_IBM_SDLC, CRC_32_ISO_HDLC, Crc, Table};

use crate::model::Fcs;

static FCS_16: Crc<u16, Table<16>> = Crc::<u16, Table<16>>::new(&CRC_16_IBM_SDLC);
static FCS_32: Crc<u32, Table<16>> = Crc::<u32, Table<16>>::new(&CRC_32_ISO_HDLC);

pub(super) fn len(fcs: Fcs) -> usize {
    match fcs {
        Fcs::Crc16 => 2,
        Fcs::Crc32 => 4,
    }
}

/// The FCS in the order of the line. Only the first [`len`] octets count.
pub(super) fn compute(fcs: Fcs, frame: &[u8]) -> [u8; 4] {
    match fcs {
        Fcs::Crc16 => u32::from(FCS_16.checksum(frame)),
        Fcs::Crc32 => FCS_32.checksum(frame),
    }
    .to_le_bytes()
}
