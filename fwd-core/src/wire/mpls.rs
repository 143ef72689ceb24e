//! MPLS label stack entries (RFC 3032).

use std::ops::RangeInclusive;

pub const ENTRY_LEN: usize = 4;
/// The number of labels there are.
pub const LABELS: usize = 1 << 20;
/// Labels below this one are reserved.
pub const FIRST_UNRESERVED: u32 = 16;
pub(crate) const UNRESERVED_LABELS: RangeInclusive<u32> = FIRST_UNRESERVED..=LABELS as u32 - 1;
/// Advertised to have no label pushed. It is never in a packet.
pub(crate) const IMPLICIT_NULL: u32 = 3;
/// For IPv4 and IPv6. RFC 4182 allows them anywhere in the stack.
pub const EXPLICIT_NULLS: [u32; 2] = [0, 2];
/// Announces an associated channel where there is no control word (RFC 6423).
pub const GAL: u32 = 13;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LabelEntry(u32);

impl LabelEntry {
    const BOTTOM: u32 = 0x100;

    /// An entry with EXP 0 that is not the bottom of its stack.
    #[inline(always)]
    pub fn new(label: u32, ttl: u8) -> Self {
        Self(label << 12 | u32::from(ttl))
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
        self.0 >> 12
    }

    #[inline(always)]
    pub fn exp(self) -> u8 {
        (self.0 >> 9 & 7) as u8
    }

    #[inline(always)]
    pub fn is_bottom(self) -> bool {
        self.0 & Self::BOTTOM != 0
    }

    /// Sets EXP on an entry whose EXP is 0.
    #[inline(always)]
    pub fn with_exp(self, exp: u8) -> Self {
        Self(self.0 | u32::from(exp & 7) << 9)
    }

    #[inline(always)]
    pub fn with_bottom(self, bottom: bool) -> Self {
        Self(self.0 & !Self::BOTTOM | if bottom { Self::BOTTOM } else { 0 })
    }

    #[inline]
    pub fn with_ttl(self, ttl: u8) -> Self {
        Self(self.0 & !0xff | u32::from(ttl))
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
