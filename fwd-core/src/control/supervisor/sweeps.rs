//! Going through the pseudowires of a port or tunnel that has changed, one at a time.

use std::collections::{BTreeMap, VecDeque};

/// Pseudowires that change together.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Group {
    Port(usize),
    Tunnel(usize),
}

/// The groups whose pseudowires have yet to be looked at. They take turns, so a small one ends soon.
#[derive(Debug, Default)]
pub(super) struct Sweeps {
    turns: VecDeque<Group>,
    cursors: BTreeMap<Group, Cursor>,
}

/// A group that changes again goes once more round from where it is, so that flapping starves no member.
#[derive(Debug, Default)]
struct Cursor {
    position: usize,
    visited: usize,
}

impl Sweeps {
    pub(super) fn start(&mut self, group: Group) {
        if !self.cursors.contains_key(&group) {
            self.turns.push_back(group);
        }
        self.cursors.entry(group).or_default().visited = 0;
    }

    /// For when the groups' members have changed.
    pub(super) fn start_over(&mut self) {
        self.cursors.values_mut().for_each(|cursor| *cursor = Cursor::default());
    }

    pub(super) fn has_work(&self) -> bool {
        !self.turns.is_empty()
    }

    /// Gives the next group its turn, if there is one. That yields a pseudowire, or else ends the group's sweep.
    pub(super) fn next<'a>(&mut self, members_of: impl Fn(Group) -> &'a [u32]) -> Option<Option<usize>> {
        let group = self.turns.pop_front()?;
        let (members, cursor) = (members_of(group), self.cursors.get_mut(&group)?);
        if cursor.visited == members.len() {
            self.cursors.remove(&group);
            return Some(None);
        }
        let pw = members[cursor.position] as usize;
        *cursor = Cursor { position: (cursor.position + 1) % members.len(), visited: cursor.visited + 1 };
        self.turns.push_back(group);
        Some(Some(pw))
    }
}
