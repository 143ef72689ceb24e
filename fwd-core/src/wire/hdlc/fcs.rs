//! The 16-bit and 32-bit frame check sequences of HDLC (RFC 1662 Appendix C).
//!
//! The encoder appends one to each frame, and the decoder computes it again to compare.

use crc::{CRC_16_IBM_SDLC, CRC_32_ISO_HDLC, Crc, Table};

use crate::model::Fcs;

static FCS_16: Crc<u16, Table<16>> = Crc::<u16, Table<16>>::new(&CRC_16_IBM_SDLC);
static FCS_32: Crc<u32, Table<16>> = Crc::<u32, Table<16>>::new(&CRC_32_ISO_HDLC);

/// Returns the length of the FCS in octets.
pub(super) fn len(fcs: Fcs) -> usize {
    match fcs {
        Fcs::Crc16 => 2,
        Fcs::Crc32 => 4,
    }
}

/// Returns the FCS of `frame` in the order in which it is sent. Only the first [`len`] octets are meaningful.
pub(super) fn compute(fcs: Fcs, frame: &[u8]) -> [u8; 4] {
    match fcs {
        Fcs::Crc16 => u32::from(FCS_16.checksum(frame)),
        Fcs::Crc32 => FCS_32.checksum(frame),
    }
    .to_le_bytes()
}
