//! ATM cells (ITU-T I.361), and the header error control that protects their header (ITU-T I.432.1).
//!
//! A cell on a circuit has the 5-octet header below and 48 octets of payload. A pseudowire carries it without
//! the HEC (RFC 4717 §8.1), so [`Header::parse`] checks the HEC on the way in, and it is computed again on
//! the way out. Headers are read in the NNI format, where the VPI also takes the four bits that are GFC at a
//! UNI.
//!
//! ```text
//!  0               8               16              24           31
//! +-----------------------+-------------------------------+-+-+-+-+
//! |          VPI          |              VCI              |A|E|U|C|
//! +---------------+-------+-------------------------------+-+-+-+-+
//! |      HEC      |
//! +---------------+
//! ```
//!
//! A, E and U form the payload type (PTI), and C is the cell loss priority (CLP).
//!
//! - A is set in an *admin cell*, which is an OAM or resource management cell. E and U then give its kind.
//! - In a user cell, E is the explicit forward congestion indication (EFCI), and U marks the last cell of an
//!   AAL5 PDU.

use crate::{DropReason, Marks};

/// The length of a cell on a circuit, in octets.
pub(crate) const CELL_LEN: usize = 53;
/// The length of a cell in a pseudowire, where the HEC is left out.
pub(crate) const RELAYED_CELL_LEN: usize = 52;
/// The length of a cell's payload.
pub(crate) const BODY_LEN: usize = 48;

static HEC: crc::Crc<u8> = crc::Crc::<u8>::new(&crc::CRC_8_I_432_1);

/// A cell header without its HEC.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header(pub(crate) u32);

impl Header {
    pub(crate) const VPI: u32 = 0xfff0_0000;
    pub(crate) const VCI: u32 = 0x000f_fff0;
    const VPI_SHIFT: u32 = 20;
    const VCI_SHIFT: u32 = 4;
    pub(super) const PTI_SHIFT: u32 = 1;
    const ADMIN: u32 = 8;
    const EFCI: u32 = 4;
    /// The bit that marks a user cell as the last one of an AAL5 PDU.
    pub(crate) const ENDS_PDU: u32 = 2;
    const CLP: u32 = 1;

    pub(crate) fn new(vpi: u16, vci: u16) -> Self {
        Self(u32::from(vpi) << Self::VPI_SHIFT | u32::from(vci) << Self::VCI_SHIFT)
    }

    /// Returns the header of a cell from a circuit, after checking the cell's length and HEC. A single-bit
    /// error is not corrected, although the HEC would allow that.
    #[inline]
    pub fn parse(cell: &[u8]) -> Result<Self, DropReason> {
        let &[a, b, c, d, hec, ..] = <&[u8; CELL_LEN]>::try_from(cell).map_err(|_| DropReason::Malformed)?;
        if HEC.checksum(&[a, b, c, d]) == hec {
            Ok(Self::from_bytes([a, b, c, d]))
        } else {
            Err(DropReason::BadFcs)
        }
    }

    #[inline]
    pub(crate) fn from_bytes(bytes: [u8; 4]) -> Self {
        Self(u32::from_be_bytes(bytes))
    }

    #[inline]
    pub fn vpi(self) -> u16 {
        (self.0 >> Self::VPI_SHIFT) as u16
    }

    #[inline]
    pub fn vci(self) -> u16 {
        (self.0 >> Self::VCI_SHIFT) as u16
    }

    /// Returns whether VPI and VCI are both zero. Such a cell carries no traffic: it is idle, unassigned, or
    /// belongs to the physical layer.
    #[inline]
    pub fn is_idle(self) -> bool {
        self.0 & (Self::VPI | Self::VCI) == 0
    }

    /// Returns whether this is an OAM or resource management cell.
    #[inline]
    pub(crate) fn is_admin(self) -> bool {
        self.0 & Self::ADMIN != 0
    }

    /// Returns CLP as [`Marks::DE`], and a user cell's EFCI as [`Marks::FECN`].
    #[inline]
    pub(crate) fn marks(self) -> Marks {
        Marks::DE.when(self.0 & Self::CLP != 0)
            | Marks::FECN.when(self.0 & (Self::ADMIN | Self::EFCI) == Self::EFCI)
    }

    /// Returns the header with CLP and EFCI also set where `marks` has DE and FECN. EFCI is not set on an
    /// admin cell, where that bit would change the cell's kind.
    #[inline]
    pub(crate) fn marked(self, marks: Marks) -> Self {
        let efci = if marks.has(Marks::FECN) && !self.is_admin() { Self::EFCI } else { 0 };
        Self(self.0 | efci | u32::from(marks.has(Marks::DE)))
    }

    /// Builds a cell for a circuit from this header, its HEC and `body`.
    #[inline]
    pub(crate) fn cell(self, body: &[u8; BODY_LEN]) -> [u8; CELL_LEN] {
        let mut cell = [0; CELL_LEN];
        cell[..4].copy_from_slice(&self.0.to_be_bytes());
        cell[4] = HEC.checksum(&cell[..4]);
        cell[5..].copy_from_slice(body);
        cell
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn idle_and_unassigned_cells_have_the_hec_that_i_432_publishes() {
        assert_eq!(Header(1).cell(&[0x6a; 48])[..5], [0, 0, 0, 1, 0x52]);
        assert_eq!(Header(0).cell(&[0; 48])[..5], [0, 0, 0, 0, 0x55]);
        assert!(Header::parse(&Header(1).cell(&[0x6a; 48])).unwrap().is_idle());
    }

    #[test]
    fn refuses_a_wrong_length_or_hec() {
        let mut cell = Header::new(0xabc, 0x1234).cell(&[0; 48]);
        assert_eq!(cell[..4], [0xab, 0xc1, 0x23, 0x40]);
        assert_eq!(Header::parse(&cell[..52]), Err(DropReason::Malformed));
        cell[1] ^= 1;
        assert_eq!(Header::parse(&cell), Err(DropReason::BadFcs));
    }

    #[test]
    fn efci_never_changes_the_type_of_an_oam_cell() {
        assert_eq!(Header(0b1010).marked(Marks::FECN | Marks::DE), Header(0b1011));
        assert_eq!(Header(0b0010).marked(Marks::FECN), Header(0b0110));
        assert_eq!(Header(0b1100).marks(), Marks::NONE);
    }
}
