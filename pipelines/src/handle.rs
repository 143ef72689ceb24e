//! The result of classifying a packet, packed into one word.
//!
//! ```text
//!  31 30 29  27 26        21 20                                    0
//! +--+--+------+------------+---------------------------------------+
//! |M |S |  0   |   owner    |                 slot                  |
//! +--+--+------+------------+---------------------------------------+
//! ```
//!
//! The *owner* is the worker that forwards the packet, and the *slot* is the place in that worker's table
//! that says how. So a packet can be handed to another worker without reading any slot. S is set in every
//! handle that leads to a slot, and M in that of a pseudowire whose tunnel is plain MPLS.

use fwd_core::define_id;
use fwd_core::lanes::{Lanes, Mask, Word};
use fwd_core::model::{Id, MAX_PSEUDOWIRES, MAX_WORKERS, WorkerId};

define_id! {
    /// Identifies a slot in one worker's table. Each worker numbers its own slots from zero.
    pub(crate) SlotId(u32)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(transparent)]
pub(crate) struct FwdHandle(pub(crate) u32);

impl FwdHandle {
    /// A table has this handle for a key that nothing uses.
    pub(crate) const NONE: Self = Self(0);
    /// The label table has this handle for a tunnel label that ends here. The next label decides.
    pub(crate) const LOCAL_LABEL: Self = Self(1);

    /// One worker may own both directions of every cross-connect.
    const SLOTS: usize = 2 * MAX_PSEUDOWIRES;
    const OWNER_SHIFT: u32 = Self::SLOTS.trailing_zeros();
    const OWNER_MASK: u32 = (MAX_WORKERS as u32 - 1) << Self::OWNER_SHIFT;
    const HAS_SLOT: u32 = 1 << 30;
    const OVER_MPLS: u32 = 1 << 31;

    pub(crate) fn new(is_over_mpls: bool, owner: WorkerId, slot: SlotId) -> Self {
        const { assert!(Self::OWNER_MASK < Self::HAS_SLOT) };
        let flags = Self::HAS_SLOT | if is_over_mpls { Self::OVER_MPLS } else { 0 };
        Self(flags | (owner.index() as u32) << Self::OWNER_SHIFT | slot.index() as u32)
    }

    /// Returns `None` for [`NONE`](Self::NONE), and any other handle as it is.
    #[inline(always)]
    pub(crate) fn found(self) -> Option<Self> {
        (self != Self::NONE).then_some(self)
    }

    #[inline(always)]
    pub(crate) fn slot(self) -> SlotId {
        SlotId::new(Self::slots_of(Word(self.0)).0 as usize)
    }

    #[inline(always)]
    pub(crate) fn owner(self) -> WorkerId {
        WorkerId::new((self.0 >> Self::OWNER_SHIFT) as usize % MAX_WORKERS)
    }

    #[inline(always)]
    pub(crate) fn is_owned_by(self, worker: WorkerId) -> bool {
        Self::are_owned_by(Word(self.0), worker).0
    }

    /// Returns false for [`NONE`](Self::NONE) and [`LOCAL_LABEL`](Self::LOCAL_LABEL).
    pub(crate) fn has_slot(self) -> bool {
        self.0 & Self::HAS_SLOT != 0
    }

    /// Returns whether this is the handle of a pseudowire whose tunnel is plain MPLS.
    #[inline(always)]
    pub(crate) fn is_over_mpls(self) -> bool {
        Self::are_over_mpls(Word(self.0)).0
    }

    /// This and the next two do for a word of handles what the methods above do for one.
    #[inline(always)]
    pub(crate) fn slots_of<L: Lanes>(handles: Word<L>) -> Word<L> {
        handles & (Self::SLOTS as u32 - 1)
    }

    #[inline(always)]
    pub(crate) fn are_owned_by<L: Lanes>(handles: Word<L>, worker: WorkerId) -> Mask<L> {
        (handles & Self::OWNER_MASK).eq((worker.index() as u32) << Self::OWNER_SHIFT)
    }

    #[inline(always)]
    pub(crate) fn are_over_mpls<L: Lanes>(handles: Word<L>) -> Mask<L> {
        handles.has(Self::OVER_MPLS)
    }
}
