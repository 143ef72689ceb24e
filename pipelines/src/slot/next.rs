//! The stages that a slot's packets go through after classification, packed into one word.
//!
//! ```text
//!       8          7          6         5           4        3            0
//! +---------+----------+--------+----------+------------+----------------+
//! | no word | separate | police | feedback | to circuit |  payload type  |
//! +---------+----------+--------+----------+------------+----------------+
//! ```
//!
//! The engine sorts packets by this word, and runs for each group only the stages that it names. So a packet
//! pays nothing for a stage that its cross-connect does not use.

use fwd_core::model::PwType;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct NextStages(pub(crate) u16);

impl NextStages {
    /// The slot transmits on a circuit, and not on a pseudowire.
    pub(crate) const TO_CIRCUIT: u16 = 0x10;
    /// The other direction may ask this one to set BECN, or to stop.
    pub(crate) const FEEDBACK: u16 = 0x20;
    pub(crate) const POLICE: u16 = 0x40;
    /// The slot is closed, or a half has features, or holds, cuts up or queues packets. Such a slot gets a
    /// loop for each stage. So does one with feedback, and one that polices between two circuits, even
    /// without this flag.
    pub(crate) const SEPARATE: u16 = 0x80;
    /// The slot's pseudowire has no control word.
    pub(crate) const NO_WORD: u16 = 0x100;

    const TYPE_MASK: u16 = 0x0f;

    pub(super) fn new(pw_type: PwType) -> Self {
        const { assert!(PwType::ALL.len() <= Self::TYPE_MASK as usize + 1) };
        Self(pw_type as u16)
    }

    /// Sets `flag` if `is_needed`, and clears it otherwise.
    pub(super) fn with(self, flag: u16, is_needed: bool) -> Self {
        if is_needed { Self(self.0 | flag) } else { Self(self.0 & !flag) }
    }

    #[inline(always)]
    pub(crate) fn has(self, flag: u16) -> bool {
        self.0 & flag != 0
    }

    /// Returns all flags, without the payload type.
    #[inline(always)]
    pub(crate) fn flags(self) -> u16 {
        self.0 & !Self::TYPE_MASK
    }

    #[inline(always)]
    pub(crate) fn pw_type(self) -> PwType {
        PwType::ALL[usize::from(self.0 & Self::TYPE_MASK)]
    }
}
