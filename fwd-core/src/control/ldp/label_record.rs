//! What a PE must remember of its labels across a restart, and which labels belong to which pseudowire.
//!
//! A peer that has not noticed a restart goes on sending with the old labels. So each pseudowire has a few
//! *preferred* labels, which are a hash of its peer, type and id. It takes one only if no other pseudowire
//! prefers it too. The same configuration thus gives the same labels in every run, even without a record.
//!
//! A [`LabelRecord`] need not list labels. It lists the pseudowires, whose preferred labels can be worked out
//! again, and the *blocks* of the label space from which any other labels were taken. The hash and the size
//! of a block are therefore part of the format in which a record is stored.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;
use std::time::Duration;

use crate::control::stable_hash::mix;
use crate::wire::mpls::FIRST_UNRESERVED;

/// How long a label stays out of use after its pseudowire has lost it (RFC 8077 §7.4.1). This is twice the
/// longest keepalive time that a session can have, after which a peer has dropped the session's labels.
pub const REUSE_DELAY: Duration = Duration::from_secs(60);
const PREFERRED_LABELS: u64 = 4;
/// Up to this many consecutive ids prefer consecutive labels, which keeps the label table in the cache.
const RUN_LEN: u32 = 64;
pub(super) const BLOCKS: u32 = u64::BITS;

/// A signalled pseudowire, as its peer knows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LabelOwner {
    pub peer: Ipv4Addr,
    pub pw_type: u16,
    pub pw_id: u32,
}

/// The labels from 0 to one less than this power of two. Only tests use fewer than MPLS has.
#[derive(Clone, Copy, Debug)]
pub(super) struct LabelSpace(pub(super) u32);

impl LabelSpace {
    pub(super) const MPLS: Self = Self(1 << 20);

    pub(super) fn preferred_by(self, owner: LabelOwner) -> impl Iterator<Item = u32> {
        let seed = mix(u64::from(owner.peer.to_bits()) << 16 | u64::from(owner.pw_type));
        let label = move |rank: u64| {
            let run = mix(seed ^ (rank << 32 | u64::from(owner.pw_id / RUN_LEN))) as u32;
            run % (self.0 / RUN_LEN) * RUN_LEN + owner.pw_id % RUN_LEN
        };
        (0..PREFERRED_LABELS).map(label).filter(|&label| label >= FIRST_UNRESERVED)
    }

    pub(super) fn block_of(self, label: u32) -> usize {
        (label / (self.0 / BLOCKS)) as usize
    }
}

/// The labels that peers may be sending with.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct LabelRecord {
    /// The pseudowires that may have advertised their preferred labels.
    pub owners: BTreeSet<LabelOwner>,
    /// This has a bit for each block from which other labels may have been advertised.
    pub blocks: u64,
    /// Every label that has been a static one. A far PE may send with such a label for ever.
    pub static_labels: BTreeSet<u32>,
}

/// What has changed in a speaker's [`LabelRecord`].
#[derive(Debug, Default)]
pub struct LabelUpdate {
    /// Each owner that is added (true) or removed (false), in the order in which that happened.
    pub(super) owners: Vec<(LabelOwner, bool)>,
    pub(super) blocks: u64,
    pub(super) new_static_labels: Vec<u32>,
}

impl LabelRecord {
    pub fn apply(&mut self, update: LabelUpdate) {
        for (owner, is_added) in update.owners {
            _ = if is_added { self.owners.insert(owner) } else { self.owners.remove(&owner) };
        }
        self.blocks = update.blocks;
        self.static_labels.extend(update.new_static_labels);
    }

    /// Returns a function that tells whether LDP may have advertised a label. No static pseudowire must
    /// deliver on such a label until [`REUSE_DELAY`] after the start.
    pub fn advertised_labels(&self) -> impl Fn(u32) -> bool + Send + use<> {
        let space = LabelSpace::MPLS;
        let mut labels = vec![false; space.0 as usize];
        for (block, labels) in labels.chunks_mut((space.0 / BLOCKS) as usize).enumerate() {
            if self.blocks >> block & 1 != 0 {
                labels.fill(true);
            }
        }
        let preferred = self.owners.iter().flat_map(|&owner| space.preferred_by(owner));
        preferred.for_each(|label| labels[label as usize] = true);
        self.static_labels.range(..space.0).for_each(|&label| labels[label as usize] = false);
        move |label| labels.get(label as usize).is_some_and(|&is_advertised| is_advertised)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Stored records depend on these labels. A separate program computed them from docs/state.md.
    #[test]
    fn preferred_labels_are_those_of_the_stored_format() {
        let owner = LabelOwner { peer: Ipv4Addr::new(192, 0, 2, 2), pw_type: 5, pw_id: 100 };
        assert_eq!(Vec::from_iter(LabelSpace::MPLS.preferred_by(owner)), [26660, 258788, 488740, 2788]);
    }
}
