//! The pool from which signalled pseudowires get their incoming labels.
//!
//! A pseudowire gets one of its preferred labels if it can, and otherwise the next label in rotation that no
//! pseudowire prefers. `label_record` defines those terms. A freed label is not reused within
//! [`REUSE_DELAY`], and neither is one that the previous run may have given to another pseudowire.
//!
//! No label is handed out before the caller has stored a record that covers it. A pool that keeps no record
//! has no preferred labels, and takes all in rotation.

use std::collections::{HashMap, HashSet, VecDeque};
use std::time::Duration;

use super::label_record::{BLOCKS, LabelOwner, LabelRecord, LabelSpace, LabelUpdate, REUSE_DELAY};
use crate::wire::mpls::FIRST_UNRESERVED;

/// The most expiries that one call handles, so that a large reload does not delay the PE's timers later.
const EXPIRIES_PER_CALL: usize = 4096;

#[derive(Clone, Copy, Default)]
struct Label {
    /// How many owners prefer the label.
    claims: u32,
    /// Whether the label is allocated, or was freed less than [`REUSE_DELAY`] ago.
    is_busy: bool,
    /// Whether it is busy because it was taken in rotation.
    is_from_rotation: bool,
    /// Whether it has ever been a static label. Such a label is allocated only if no other is left.
    was_static: bool,
}

/// An owner's claim to its preferred labels.
struct Claim {
    /// The number of the update that adds the owner to the record.
    update: u64,
    /// When the claim ends. This is `None` while the pseudowire is configured.
    ends: Option<Duration>,
}

/// Something that is due [`REUSE_DELAY`] after its cause.
enum Expiry {
    Freed(u32),
    Claim(LabelOwner),
    /// No peer still has this static label from LDP, so it can be recorded as static.
    Static(u32),
    /// No peer still has a label of the previous run.
    PreviousRun,
}

pub(super) struct LabelPool {
    space: LabelSpace,
    labels: Vec<Label>,
    claims: HashMap<LabelOwner, Claim>,
    static_labels: HashSet<u32>,
    /// The labels that were static less than [`REUSE_DELAY`] ago, each with the end of that time.
    retired_labels: HashMap<u32, Duration>,
    /// These are in the order of their times, since all have the same delay.
    expiries: VecDeque<(Duration, Expiry)>,
    /// The label at which the next search in rotation starts.
    next: u32,
    /// Whether the last search found no label that nobody prefers, and whether it found none at all. This
    /// saves a full search for each pseudowire that waits.
    exhausted: [bool; 2],
    /// The number of busy labels from the rotation in each block.
    block_users: [u32; BLOCKS as usize],
    /// The blocks that the previous run may have used, until [`Expiry::PreviousRun`].
    previous_blocks: u64,
    /// Whether the previous run had any pseudowire, until [`Expiry::PreviousRun`].
    has_previous_claims: bool,
    /// The block of `next`, once a pseudowire has needed a label from it.
    wanted_block: u64,
    /// This is `None` if no record is kept.
    storage: Option<Storage>,
}

/// How much of the record the caller has stored. Updates are numbered from 1.
#[derive(Default)]
struct Storage {
    /// The changes for the next update.
    changes: LabelUpdate,
    /// The number of the last update that the caller has taken, and of the last that it has stored.
    taken: u64,
    stored: u64,
    /// The blocks in the last update taken.
    taken_blocks: u64,
    /// The blocks that are in the stored record, and also in any update that is being stored.
    stored_blocks: u64,
}

impl LabelPool {
    /// `seed` chooses where the rotation starts. With a `previous` record, the pool keeps one too, and the
    /// caller's clock must start at zero.
    pub(super) fn new(space: LabelSpace, seed: u32, previous: Option<&LabelRecord>) -> Self {
        let mut this = Self {
            space,
            labels: vec![Label::default(); space.0 as usize],
            claims: HashMap::new(),
            static_labels: HashSet::new(),
            retired_labels: HashMap::new(),
            expiries: VecDeque::new(),
            // Fibonacci hashing puts close seeds far apart.
            next: (seed.wrapping_mul(0x9e37_79b9) >> 12) % space.0,
            exhausted: [false; 2],
            block_users: [0; BLOCKS as usize],
            previous_blocks: 0,
            has_previous_claims: false,
            wanted_block: 0,
            storage: None,
        };
        if let Some(record) = previous {
            for &owner in &record.owners {
                space.preferred_by(owner).for_each(|label| this.labels[label as usize].claims += 1);
                this.claims.insert(owner, Claim { update: 0, ends: None });
                this.end_claim(Duration::ZERO, owner);
            }
            for &label in record.static_labels.range(..space.0) {
                this.labels[label as usize].was_static = true;
            }
            (this.previous_blocks, this.has_previous_claims) = (record.blocks, !record.owners.is_empty());
            this.expire_later(Duration::ZERO, Expiry::PreviousRun);
            this.storage = Some(Storage {
                taken_blocks: record.blocks,
                stored_blocks: record.blocks,
                ..Storage::default()
            });
        }
        this
    }

    /// Notes that the pseudowire `owner` is configured.
    pub(super) fn claim(&mut self, owner: LabelOwner) {
        if let Some(claim) = self.claims.get_mut(&owner) {
            claim.ends = None;
            return;
        }
        let Some(storage) = &mut self.storage else { return };
        self.space.preferred_by(owner).for_each(|label| self.labels[label as usize].claims += 1);
        storage.changes.owners.push((owner, true));
        self.claims.insert(owner, Claim { update: storage.taken + 1, ends: None });
    }

    /// Notes that the pseudowire `owner` is gone. Its preferred labels stay its own for the delay.
    pub(super) fn end_claim(&mut self, now: Duration, owner: LabelOwner) {
        if let Some(claim) = self.claims.get_mut(&owner) {
            claim.ends = Some(now + REUSE_DELAY);
            self.expire_later(now, Expiry::Claim(owner));
        }
    }

    /// Returns a label for `owner` that is not in `unwanted`. Returns `None` if none is free, or if the
    /// record must be stored first.
    pub(super) fn allocate(&mut self, owner: LabelOwner, unwanted: [Option<u32>; 2]) -> Option<u32> {
        let is_own = |&label: &u32| {
            let Label { claims, was_static, .. } = self.labels[label as usize];
            claims == 1 && !was_static && self.is_free(label) && !unwanted.contains(&Some(label))
        };
        let label = match self.space.preferred_by(owner).find(is_own) {
            Some(label) => {
                let stored = self.storage.as_ref().map_or(0, |storage| storage.stored);
                self.claims.get(&owner).filter(|claim| claim.update <= stored).map(|_| label)?
            }
            None => self.take_in_rotation(unwanted)?,
        };
        self.labels[label as usize].is_busy = true;
        Some(label)
    }

    fn is_free(&self, label: u32) -> bool {
        !self.labels[label as usize].is_busy
            && self.previous_blocks >> self.space.block_of(label) & 1 == 0
            && !self.is_static(label)
            && !self.retired_labels.contains_key(&label)
    }

    fn take_in_rotation(&mut self, unwanted: [Option<u32>; 2]) -> Option<u32> {
        let is_nobodys = |label: Label| label.claims == 0 && !label.was_static;
        let label = self.search(0, unwanted, is_nobodys).or_else(|| {
            // A label that another pseudowire prefers may be one that it had in the previous run.
            if self.has_previous_claims { None } else { self.search(1, unwanted, |_| true) }
        })?;
        let block = self.space.block_of(label);
        (self.next, self.wanted_block) = (label, 1 << block);
        if self.storage.as_ref().is_some_and(|storage| storage.stored_blocks & self.wanted_block == 0) {
            return None;
        }
        self.next = label + 1;
        self.labels[label as usize].is_from_rotation = true;
        self.block_users[block] += 1;
        Some(label)
    }

    /// Returns the next free label that `accepts`. `search` is the index into `exhausted`.
    fn search(
        &mut self,
        search: usize,
        unwanted: [Option<u32>; 2],
        accepts: fn(Label) -> bool,
    ) -> Option<u32> {
        if self.exhausted[search] {
            return None;
        }
        let mut free = (self.next..self.space.0).chain(0..self.next).filter(|&label| {
            label >= FIRST_UNRESERVED && accepts(self.labels[label as usize]) && self.is_free(label)
        });
        let first = free.next();
        let found = first.into_iter().chain(free).find(|&label| !unwanted.contains(&Some(label)));
        self.exhausted[search] = first.is_none();
        found
    }

    pub(super) fn free(&mut self, now: Duration, label: u32) {
        self.expire_later(now, Expiry::Freed(label));
    }

    /// Returns whether a peer may be sending with `label` because it was advertised in this run.
    pub(super) fn is_busy(&self, label: u32) -> bool {
        self.labels.get(label as usize).is_some_and(|label| label.is_busy)
    }

    pub(super) fn is_static(&self, label: u32) -> bool {
        self.static_labels.contains(&label)
    }

    /// Replaces the set of static labels. One that leaves the set waits out the delay, like a freed label.
    pub(super) fn set_static_labels(&mut self, now: Duration, labels: HashSet<u32>) {
        let old = std::mem::replace(&mut self.static_labels, labels);
        for &label in old.symmetric_difference(&self.static_labels).filter(|&&label| label < self.space.0) {
            self.labels[label as usize].was_static = true;
            if old.contains(&label) {
                self.retired_labels.insert(label, now + REUSE_DELAY);
            }
            self.expiries.push_back((now + REUSE_DELAY, Expiry::Static(label)));
        }
    }

    fn expire_later(&mut self, now: Duration, expiry: Expiry) {
        self.expiries.push_back((now + REUSE_DELAY, expiry));
    }

    /// Returns when [`Self::handle_timeout`] is next due.
    pub(super) fn deadline(&self) -> Option<Duration> {
        self.expiries.front().map(|&(at, _)| at)
    }

    pub(super) fn handle_timeout(&mut self, now: Duration) {
        for _ in 0..EXPIRIES_PER_CALL {
            if self.deadline().is_none_or(|at| at > now) {
                return;
            }
            let Some((at, expiry)) = self.expiries.pop_front() else { return };
            self.exhausted = [false; 2];
            match expiry {
                Expiry::Freed(label) => {
                    let state = &mut self.labels[label as usize];
                    state.is_busy = false;
                    self.block_users[self.space.block_of(label)] -=
                        u32::from(std::mem::take(&mut state.is_from_rotation));
                }
                Expiry::Claim(owner)
                    if self.claims.get(&owner).is_some_and(|claim| claim.ends == Some(at)) =>
                {
                    self.claims.remove(&owner);
                    self.space.preferred_by(owner).for_each(|label| self.labels[label as usize].claims -= 1);
                    self.storage.iter_mut().for_each(|storage| storage.changes.owners.push((owner, false)));
                }
                // The pseudowire has been configured again since.
                Expiry::Claim(_) => {}
                Expiry::Static(label) => {
                    if self.retired_labels.get(&label) == Some(&at) {
                        self.retired_labels.remove(&label);
                    }
                    self.storage.iter_mut().for_each(|storage| storage.changes.new_static_labels.push(label));
                }
                Expiry::PreviousRun => (self.previous_blocks, self.has_previous_claims) = (0, false),
            }
        }
    }

    /// Returns what has changed in the record, unless the previous update is still being stored.
    pub(super) fn take_update(&mut self) -> Option<LabelUpdate> {
        let used = self.block_users.iter().rev().fold(0, |blocks, &users| blocks << 1 | u64::from(users > 0));
        let blocks = used | self.previous_blocks | self.wanted_block;
        let storage = self.storage.as_mut().filter(|storage| storage.stored == storage.taken)?;
        let LabelUpdate { owners, new_static_labels, .. } = &storage.changes;
        if owners.is_empty() && new_static_labels.is_empty() && blocks == storage.taken_blocks {
            return None;
        }
        (storage.taken, storage.taken_blocks) = (storage.taken + 1, blocks);
        storage.stored_blocks &= blocks;
        Some(LabelUpdate { blocks, ..std::mem::take(&mut storage.changes) })
    }

    pub(super) fn confirm_update(&mut self) {
        if let Some(storage) = &mut self.storage {
            (storage.stored, storage.stored_blocks) = (storage.taken, storage.taken_blocks);
        }
    }
}
