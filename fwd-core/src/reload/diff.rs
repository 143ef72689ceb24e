//! What a reload does to one id.

use crate::model::{Id, IdVec};

/// What a reload does to the port, tunnel or cross-connect with one id.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Diff {
    /// The id is unused both before and after the reload.
    Vacant,
    Kept,
    /// The entry takes new settings while it keeps running.
    Changed,
    /// The entry stops and starts again. It keeps its counters.
    Rebuilt,
    Added,
    Removed,
    /// One entry is removed, and a new one takes its id.
    Reassigned,
}

impl Diff {
    /// Returns whether the entry that has this id before the reload keeps running.
    pub fn stays(self) -> bool {
        matches!(self, Self::Kept | Self::Changed)
    }

    /// Returns whether the entry that has this id before the reload must stop.
    pub fn stops(self) -> bool {
        self.removes() || self == Self::Rebuilt
    }

    /// Returns whether an entry must start under this id.
    pub fn starts(self) -> bool {
        self.adds() || self == Self::Rebuilt
    }

    /// Returns whether the id goes to an entry that is new, and whose counters therefore start at zero.
    pub fn adds(self) -> bool {
        matches!(self, Self::Added | Self::Reassigned)
    }

    /// Returns whether the entry that has this id before the reload is gone for good.
    pub fn removes(self) -> bool {
        matches!(self, Self::Removed | Self::Reassigned)
    }
}

impl<I: Id> IdVec<I, Diff> {
    /// Returns the ids whose diff `is_wanted` accepts, in ascending order.
    pub fn select(&self, is_wanted: fn(Diff) -> bool) -> impl Iterator<Item = I> + Clone {
        self.entries().filter(move |&(_, &diff)| is_wanted(diff)).map(|(id, _)| id)
    }
}
