//! Visits the cross-connects that depend on a port or tunnel whose state has changed, one at a time.
//!
//! One tunnel may carry a million pseudowires. Updating them all in one call would delay BFD and LMI, so the
//! change only starts a *walk*, and the OAM takes a few steps of the pending walks on each turn.

use std::collections::{BTreeMap, VecDeque};

use crate::model::{PortId, TunnelId, XcId};

/// Something that cross-connects depend on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Parent {
    Port(PortId),
    Tunnel(TunnelId),
}

/// The walks that are under way. They take steps in turn, so that a long one does not delay a short one.
#[derive(Debug, Default)]
pub(super) struct Walks {
    queue: VecDeque<Parent>,
    cursors: BTreeMap<Parent, Cursor>,
}

#[derive(Debug, Default)]
struct Cursor {
    /// The position of the next cross-connect among the parent's. It wraps around at the end.
    position: usize,
    /// The number of cross-connects visited since the parent last changed.
    visited: usize,
}

impl Walks {
    /// Starts a walk over the cross-connects of `parent`. A walk that is already under way goes once more all
    /// the way round from where it is, so that a flapping parent does not keep its last members from a visit.
    pub(super) fn start(&mut self, parent: Parent) {
        if !self.cursors.contains_key(&parent) {
            self.queue.push_back(parent);
        }
        self.cursors.entry(parent).or_default().visited = 0;
    }

    /// Takes every walk back to its beginning. This is needed after a reload has changed the lists of
    /// members.
    pub(super) fn rewind(&mut self) {
        self.cursors.values_mut().for_each(|cursor| *cursor = Cursor::default());
    }

    pub(super) fn has_work(&self) -> bool {
        !self.queue.is_empty()
    }

    /// Takes one step of the next walk. Returns `None` if no walk is under way, `Some(None)` if the step
    /// ended a walk, and otherwise the cross-connect to visit.
    pub(super) fn step<'a>(&mut self, members_of: impl Fn(Parent) -> &'a [XcId]) -> Option<Option<XcId>> {
        let parent = self.queue.pop_front()?;
        let (members, cursor) = (members_of(parent), self.cursors.get_mut(&parent)?);
        if cursor.visited == members.len() {
            self.cursors.remove(&parent);
            return Some(None);
        }
        let xc = members[cursor.position];
        *cursor = Cursor { position: (cursor.position + 1) % members.len(), visited: cursor.visited + 1 };
        self.queue.push_back(parent);
        Some(Some(xc))
    }
}
