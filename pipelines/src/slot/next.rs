//! The stages that a slot's packets go through after their receive stage, packed into one octet.
//!
//! ```text
//!  7     6        5         4        3                        0
//! +---+------+--------+----------+----------------------------+
//! | 0 | pack | police | feedback |       transmit stage       |
//! +---+------+--------+----------+----------------------------+
//! ```
//!
//! The engine sorts packets by this octet, and runs for each group only the stages that it names. So a packet
//! pays nothing for a stage that its cross-connect does not use.

use fwd_core::model::PwType;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum TxKind {
    /// The packet leaves on a circuit of this payload type.
    Ac(PwType),
    /// The packet leaves on a pseudowire that has no features.
    PlainPw,
    PwWithFeatures,
    Segment,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct NextStages(pub(crate) u8);

impl NextStages {
    /// The other direction may ask this one to set BECN, or to stop.
    pub(crate) const FEEDBACK: u8 = 0x10;
    pub(crate) const POLICE: u8 = 0x20;
    /// Cells are packed into packets.
    pub(crate) const PACK: u8 = 0x40;

    const TX_MASK: u8 = 0x0f;
    // The kinds of circuits count up from 0.
    const PLAIN_PW: u8 = 13;
    const PW_WITH_FEATURES: u8 = 14;
    const SEGMENT: u8 = 15;

    pub(super) fn new(tx: TxKind) -> Self {
        const { assert!(PwType::ALL.len() <= Self::PLAIN_PW as usize) };
        Self(match tx {
            TxKind::Ac(pw_type) => pw_type as u8,
            TxKind::PlainPw => Self::PLAIN_PW,
            TxKind::PwWithFeatures => Self::PW_WITH_FEATURES,
            TxKind::Segment => Self::SEGMENT,
        })
    }

    /// Adds `stage` if `is_needed`.
    pub(super) fn with(self, stage: u8, is_needed: bool) -> Self {
        if is_needed { Self(self.0 | stage) } else { self }
    }

    #[inline(always)]
    pub(crate) fn has(self, stage: u8) -> bool {
        self.0 & stage != 0
    }

    #[inline(always)]
    pub(crate) fn tx_kind(self) -> TxKind {
        match self.0 & Self::TX_MASK {
            Self::PLAIN_PW => TxKind::PlainPw,
            Self::PW_WITH_FEATURES => TxKind::PwWithFeatures,
            kind => PwType::ALL.get(usize::from(kind)).copied().map_or(TxKind::Segment, TxKind::Ac),
        }
    }
}
