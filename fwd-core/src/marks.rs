//! The control bits of a frame, in one form for every link type.
//!
//! Frame Relay, ATM and Ethernet each have header bits for discard priority or congestion. They are read into
//! [`Marks`] when a frame is received. Policing and congestion marking may set more, and they are then
//! written to the control word or to the outgoing circuit's header.

use std::ops::{BitAnd, BitOr, BitOrAssign};

/// A set of control bits, under their Frame Relay names. The low four bits are in the order of the control
/// word's flags in RFC 4619 §7.3.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Marks(u8);

impl Marks {
    pub const NONE: Self = Self(0);
    /// Frame Relay's command/response bit (C/R), or the lowest bit of AAL5's CPCS-UU.
    pub(crate) const COMMAND: Self = Self(1);
    /// The frame is eligible for discard: Frame Relay's DE, ATM's CLP, or Ethernet's DEI.
    pub const DE: Self = Self(2);
    /// There is congestion in the direction opposite to the frame's. Only Frame Relay has this bit.
    pub const BECN: Self = Self(4);
    /// The frame has met congestion: Frame Relay's FECN, or ATM's EFCI.
    pub const FECN: Self = Self(8);
    /// The payload is an OAM or resource management cell on an AAL5 pseudowire.
    pub const ADMIN_CELL: Self = Self(16);

    #[inline(always)]
    pub const fn from_bits(bits: u8) -> Self {
        Self(bits)
    }

    #[inline(always)]
    pub const fn bits(self) -> u8 {
        self.0
    }

    /// Returns whether any of the bits in `mark` is set.
    #[inline(always)]
    pub const fn has(self, mark: Self) -> bool {
        self.0 & mark.0 != 0
    }

    /// Returns these marks if `condition` is true, and otherwise none, without a branch.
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
