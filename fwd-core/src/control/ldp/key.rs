//! The key by which the speaker finds a pseudowire, or a mapping, among those of one peer.
//!
//! The PW id and the type together identify a pseudowire between two PEs (RFC 8077 §6.1).

use std::ops::RangeInclusive;

use crate::wire::ldp::{Fec, Parameters, PwFec};

/// Keys sort by id first, so that the keys of all types with one id form a range.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct PwKey {
    pub(super) pw_id: u32,
    pub(super) pw_type: u16,
}

impl PwKey {
    pub(super) const MIN: Self = Self { pw_id: 0, pw_type: 0 };
    pub(super) const MAX: Self = Self { pw_id: u32::MAX, pw_type: u16::MAX };
    pub(super) const ALL: RangeInclusive<Self> = Self::MIN..=Self::MAX;

    /// Returns the range of the keys that have this key's id.
    pub(super) fn of_any_type(self) -> RangeInclusive<Self> {
        Self { pw_type: 0, ..self }..=Self { pw_type: u16::MAX, ..self }
    }

    /// Returns the key that `fec` names, or `None` if `fec` is a group wildcard.
    pub(super) fn of(fec: &PwFec) -> Option<Self> {
        fec.pw_id.map(|pw_id| Self { pw_id, pw_type: fec.pw_type })
    }

    /// Returns the PWid FEC element that names this key.
    pub(super) fn fec(self, control_word: bool, group: u32, parameters: Parameters) -> Fec {
        Fec::Pw(PwFec { control_word, pw_type: self.pw_type, group, pw_id: Some(self.pw_id), parameters })
    }
}
