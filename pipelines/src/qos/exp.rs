//! Chooses the EXP of a pseudowire's packet from its frame's priority and DE bit.

use fwd_core::Marks;
use fwd_core::model::Qos;

use crate::packet::UNTAGGED;

/// A table of three-bit EXP values, packed so that it fits in a slot. It has two entries for each priority
/// and for [`UNTAGGED`]: one for frames without DE, and then one for frames with it.
#[derive(Clone, Copy, Debug)]
#[repr(C, packed(4))]
pub(crate) struct ExpMap(u64);

impl ExpMap {
    const BITS: u32 = 3;

    pub(crate) fn new(qos: &Qos) -> Self {
        const { assert!(UNTAGGED == 8) };
        let by_priority = qos.exp.into_iter().chain([qos.exp_untagged]);
        let entries = by_priority.flat_map(|exp| [exp, qos.exp_de.unwrap_or(exp)]);
        Self(entries.rev().fold(0, |packed, exp| packed << Self::BITS | u64::from(exp)))
    }

    #[inline(always)]
    pub(crate) fn exp(self, priority: u8, marks: Marks) -> u8 {
        let entry = 2 * u32::from(priority) + u32::from(marks.has(Marks::DE));
        self.0.wrapping_shr(Self::BITS * entry) as u8 % (1 << Self::BITS)
    }
}
