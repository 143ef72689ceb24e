//! The bits that travel beside a payload.

use std::ops::{BitAnd, BitOr, BitOrAssign};

/// A frame's control bits, under their Frame Relay names. The low four are in RFC 4619's order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Marks(u8);

impl Marks {
    pub const NONE: Self = Self(0);
    /// C/R, or the lowest bit of AAL5's CPCS-UU.
    pub(crate) const COMMAND: Self = Self(1);
    /// DE, ATM's CLP, or Ethernet's DEI.
    pub const DE: Self = Self(2);
    pub const BECN: Self = Self(4);
    /// FECN, or ATM's EFCI.
    pub const FECN: Self = Self(8);
    /// The payload is an OAM or resource management cell on an AAL5 pseudowire.
    pub const ADMIN_CELL: Self = Self(16);

    #[inline(always)]
    pub(crate) const fn from_bits(bits: u8) -> Self {
        Self(bits)
    }

    #[inline(always)]
    pub const fn bits(self) -> u8 {
        self.0
    }

    #[inline(always)]
    pub const fn has(self, mark: Self) -> bool {
        self.0 & mark.0 != 0
    }

    /// These marks if `condition` holds, else none.
    #[inline(always)]
    pub const fn when(self, condition: bool) -> Self {
        Self(self.0 * condition as u8)
    }
}

impl BitOr for Marks {
    type Output = Self;

    #[inline(always)]
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitOrAssign for Marks {
    #[inline(always)]
    fn bitor_assign(&mut self, other: Self) {
        self.0 |= other.0;
    }
}

impl BitAnd for Marks {
    type Output = Self;

    #[inline(always)]
    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}
