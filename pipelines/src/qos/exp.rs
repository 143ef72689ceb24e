//! Chooses the EXP of a pseudowire's packet from its frame's priority and DE bit.

use fwd_core::lanes::{Lanes, Mask, Word};
use fwd_core::model::Qos;

use crate::packet::UNTAGGED;

/// Two tables of three-bit EXP values, for frames without DE and for frames with it. Each is packed into a
/// word, and has an entry for each priority and for [`UNTAGGED`].
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ExpMap<T = u32>(pub(crate) [T; 2]);

const BITS: u32 = 3;

impl ExpMap {
    pub(crate) fn new(qos: &Qos) -> Self {
        const { assert!(UNTAGGED == 8) };
        Self([None, qos.exp_de].map(|exp_de| {
            let entries = qos.exp.into_iter().chain([qos.exp_untagged]).map(|exp| exp_de.unwrap_or(exp));
            entries.rev().fold(0, |packed, exp| packed << BITS | u32::from(exp))
        }))
    }
}

impl<L: Lanes> ExpMap<Word<L>> {
    #[inline(always)]
    pub(crate) fn exp(self, priority: Word<L>, is_de: Mask<L>) -> Word<L> {
        let Self([without_de, with_de]) = self;
        is_de.select(with_de, without_de) >> (priority * BITS) & ((1 << BITS) - 1)
    }
}
