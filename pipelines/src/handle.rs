//! The result of classifying a packet, packed into one word.
//!
//! ```text
//!  31       27 26        21 20                                    0
//! +-----------+------------+---------------------------------------+
//! |   kind    |   owner    |                 slot                  |
//! +-----------+------------+---------------------------------------+
//! ```
//!
//! The *owner* is the worker that forwards the packet, and the *slot* is the place in that worker's table
//! that says how. The *kind* selects the receive stage. So a burst can be sorted, and a packet handed to
//! another worker, without reading any slot.

use fwd_core::define_id;
use fwd_core::model::{Id, MAX_PSEUDOWIRES, MAX_WORKERS, PwType, WorkerId};

define_id! {
    /// Identifies a slot in one worker's table. Each worker numbers its own slots from zero.
    pub(crate) SlotId(u32)
}

/// The receive stage that a packet needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum RxKind {
    /// The packet is a frame from a circuit of this payload type.
    Ac(PwType),
    /// The packet is from a pseudowire that ends at this PE.
    Pw,
    /// The packet is from a segment of a pseudowire that this PE stitches.
    Segment,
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
    const KIND_SHIFT: u32 = Self::OWNER_SHIFT + MAX_WORKERS.trailing_zeros();
    /// The bits of the kind and the owner.
    pub(crate) const GROUP_MASK: u32 = u32::MAX << Self::OWNER_SHIFT;

    // Kind 0 is that of the two constants above, and the kinds of circuits count up from 1.
    const KIND_PW: u32 = 14;
    const KIND_SEGMENT: u32 = 15;
    /// This bit is added to the kind of a pseudowire whose tunnel is plain MPLS.
    const KIND_OVER_MPLS: u32 = 16;

    pub(crate) fn new(kind: RxKind, is_over_mpls: bool, owner: WorkerId, slot: SlotId) -> Self {
        const { assert!(PwType::ALL.len() < Self::KIND_PW as usize && Self::KIND_SHIFT + 5 == u32::BITS) };
        let kind = match kind {
            RxKind::Ac(pw_type) => pw_type as u32 + 1,
            RxKind::Pw => Self::KIND_PW,
            RxKind::Segment => Self::KIND_SEGMENT,
        };
        let kind = kind | if is_over_mpls { Self::KIND_OVER_MPLS } else { 0 };
        Self(kind << Self::KIND_SHIFT | (owner.index() as u32) << Self::OWNER_SHIFT | slot.index() as u32)
    }

    /// Returns `None` for [`NONE`](Self::NONE), and any other handle as it is.
    #[inline(always)]
    pub(crate) fn found(self) -> Option<Self> {
        (self != Self::NONE).then_some(self)
    }

    #[inline(always)]
    pub(crate) fn slot(self) -> SlotId {
        SlotId::new(self.0 as usize % Self::SLOTS)
    }

    #[inline(always)]
    pub(crate) fn owner(self) -> WorkerId {
        WorkerId::new((self.0 >> Self::OWNER_SHIFT) as usize % MAX_WORKERS)
    }

    /// Returns `None` for [`NONE`](Self::NONE) and [`LOCAL_LABEL`](Self::LOCAL_LABEL), which lead to no slot.
    #[inline(always)]
    pub(crate) fn kind(self) -> Option<RxKind> {
        match self.0 >> Self::KIND_SHIFT & !Self::KIND_OVER_MPLS {
            Self::KIND_PW => Some(RxKind::Pw),
            Self::KIND_SEGMENT => Some(RxKind::Segment),
            kind => PwType::ALL.get((kind as usize).wrapping_sub(1)).copied().map(RxKind::Ac),
        }
    }

    /// Returns whether this is the handle of a pseudowire whose tunnel is plain MPLS.
    #[inline(always)]
    pub(crate) fn is_over_mpls(self) -> bool {
        self.0 >> Self::KIND_SHIFT & Self::KIND_OVER_MPLS != 0
    }
}
