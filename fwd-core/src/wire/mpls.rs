//! MPLS label stack entries (RFC 3032 §2.1), and the reserved labels.
//!
//! ```text
//!  0               8               16              24           31
//! +---------------------------------------+-----+-+---------------+
//! |                 label                 | EXP |S|      TTL      |
//! +---------------------------------------+-----+-+---------------+
//! ```
//!
//! The S bit is set in the last entry, the bottom of the stack. EXP is the traffic class of RFC 5462, under
//! the older name that the configuration and the pseudowire RFCs use.

use std::ops::RangeInclusive;

use crate::lanes::{Lanes, Mask, Word};

pub const ENTRY_LEN: usize = 4;
/// The number of distinct labels, including the reserved ones.
pub const LABELS: usize = 1 << 20;
/// Labels below this one are reserved.
pub const FIRST_UNRESERVED: u32 = 16;
pub(crate) const UNRESERVED_LABELS: RangeInclusive<u32> = FIRST_UNRESERVED..=LABELS as u32 - 1;
/// The label that a router advertises to ask that no label be pushed. It never appears in a packet.
pub(crate) const IMPLICIT_NULL: u32 = 3;
/// The IPv4 and IPv6 explicit null labels, which a receiver pops. RFC 4182 allows them anywhere in the stack.
pub const EXPLICIT_NULLS: [u32; 2] = [0, 2];
/// The generic associated channel label. It announces an associated channel message on a pseudowire that has
/// no control word (RFC 6423).
pub const GAL: u32 = 13;

/// This and the next four do the same as the methods of [`LabelEntry`], for an `entry` that is a big-endian
/// word. A field that is set must have been 0.
#[doc(hidden)]
#[inline(always)]
pub fn label_of<L: Lanes>(entry: Word<L>) -> Word<L> {
    entry >> LabelEntry::LABEL_SHIFT
}

#[doc(hidden)]
#[inline(always)]
pub fn exp_of<L: Lanes>(entry: Word<L>) -> Word<L> {
    entry >> LabelEntry::EXP_SHIFT & u32::from(LabelEntry::MAX_EXP)
}

#[doc(hidden)]
#[inline(always)]
pub fn is_bottom<L: Lanes>(entry: Word<L>) -> Mask<L> {
    entry.has(LabelEntry::BOTTOM)
}

#[doc(hidden)]
#[inline(always)]
pub fn with_label<L: Lanes>(entry: Word<L>, label: Word<L>) -> Word<L> {
    entry | label << LabelEntry::LABEL_SHIFT
}

#[doc(hidden)]
#[inline(always)]
pub fn with_exp<L: Lanes>(entry: Word<L>, exp: Word<L>) -> Word<L> {
    entry | exp << LabelEntry::EXP_SHIFT
}

/// One entry of a label stack.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LabelEntry(u32);

impl LabelEntry {
    const LABEL_SHIFT: u32 = 12;
    const EXP_SHIFT: u32 = 9;
    const MAX_EXP: u8 = 7;
    const BOTTOM: u32 = 1 << 8;
    const TTL_MASK: u32 = 0xff;

    /// Returns an entry with EXP 0 that is not the bottom of its stack.
    #[inline(always)]
    pub fn new(label: u32, ttl: u8) -> Self {
        Self(label << Self::LABEL_SHIFT | u32::from(ttl))
    }

    #[inline(always)]
    pub fn from_bytes(bytes: [u8; ENTRY_LEN]) -> Self {
        Self(u32::from_be_bytes(bytes))
    }

    #[inline(always)]
    pub fn to_bytes(self) -> [u8; ENTRY_LEN] {
        self.0.to_be_bytes()
    }

    #[inline(always)]
    pub fn label(self) -> u32 {
        label_of(Word(self.0)).0
    }

    #[inline(always)]
    pub fn ttl(self) -> u8 {
        self.0 as u8
    }

    #[inline(always)]
    pub fn exp(self) -> u8 {
        exp_of(Word(self.0)).0 as u8
    }

    #[inline(always)]
    pub fn is_bottom(self) -> bool {
        is_bottom(Word(self.0)).0
    }

    /// Returns the entry with its EXP set. The entry's EXP must be 0, because the old bits are not cleared.
    #[inline(always)]
    pub fn with_exp(self, exp: u8) -> Self {
        Self(with_exp(Word(self.0), Word((exp & Self::MAX_EXP).into())).0)
    }

    #[inline(always)]
    pub fn with_bottom(self, bottom: bool) -> Self {
        Self(self.0 & !Self::BOTTOM | if bottom { Self::BOTTOM } else { 0 })
    }

    #[inline]
    pub fn with_ttl(self, ttl: u8) -> Self {
        Self(self.0 & !Self::TTL_MASK | u32::from(ttl))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fields_lie_where_rfc_3032_puts_them() {
        assert_eq!(LabelEntry::new(1000, 255).with_exp(2).to_bytes(), [0x00, 0x3e, 0x84, 0xff]);
        let entry = LabelEntry::from_bytes([0x00, 0x01, 0x75, 0xff]);
        assert_eq!((entry.label(), entry.exp(), entry.is_bottom()), (23, 2, true));
    }
}
