//! The result of classification, in one word.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use fwd_core::config::{Config, Encap, MAX_PSEUDOWIRES, MAX_WORKERS};
use fwd_core::payload::PwType;

use crate::{Direction, Placement};

/// A pseudowire's slot and direction, with its payload type and owner, so that a packet can be sent
/// to the right worker and the right loop without touching the slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Route(pub(super) u32);

impl Route {
    pub(crate) const NONE: Self = Self(0);
    /// In the label table: pop it, and look at the next.
    pub(crate) const LOCAL_LABEL: Self = Self(1);

    const OWNER_SHIFT: u32 = MAX_PSEUDOWIRES.trailing_zeros();
    const TYPE_SHIFT: u32 = Self::OWNER_SHIFT + MAX_WORKERS.trailing_zeros();
    const TYPE_MASK: u32 = 0xf;
    /// The packet came from the core. With neither of these bits it came from a circuit.
    const FROM_MPLS: u32 = 1 << 31;
    const FROM_IP: u32 = 1 << 30;

    pub(crate) fn new(config: &Config, placement: &Placement, slot: usize, direction: Direction) -> Self {
        const { assert!(PwType::ALL.len() <= Self::TYPE_MASK as usize && Self::TYPE_SHIFT + 4 <= 30) };
        let pw = &config.pseudowires[slot];
        let origin = match (direction, config.tunnels[pw.tunnel].encap) {
            (Direction::Encap, _) => 0,
            (Direction::Decap, Encap::Mpls) => Self::FROM_MPLS,
            (Direction::Decap, Encap::Ip(..)) => Self::FROM_IP,
        };
        let owner = placement.owner(config, pw, direction) as u32;
        Self(origin | (pw.layout() as u32 + 1) << Self::TYPE_SHIFT | owner << Self::OWNER_SHIFT | slot as u32)
    }

    #[inline(always)]
    pub(crate) fn load(entry: &AtomicU32) -> Self {
        Self(entry.load(Relaxed))
    }

    #[inline(always)]
    pub(crate) fn found(self) -> Option<Self> {
        (self != Self::NONE).then_some(self)
    }

    #[inline(always)]
    pub(crate) fn slot(self) -> usize {
        self.0 as usize % MAX_PSEUDOWIRES
    }

    #[inline(always)]
    pub(crate) fn owner(self) -> usize {
        (self.0 >> Self::OWNER_SHIFT) as usize % MAX_WORKERS
    }

    #[inline(always)]
    pub(crate) fn pw_type(self) -> PwType {
        PwType::ALL[(self.0 >> Self::TYPE_SHIFT & Self::TYPE_MASK) as usize - 1]
    }

    #[inline(always)]
    pub(crate) fn direction(self) -> Direction {
        if self.0 & (Self::FROM_MPLS | Self::FROM_IP) == 0 { Direction::Encap } else { Direction::Decap }
    }

    /// Whether this is a pseudowire whose tunnel is plain MPLS.
    #[inline(always)]
    pub(crate) fn is_over_mpls(self) -> bool {
        self.0 & Self::FROM_MPLS != 0
    }

    /// The slot if this route [shares the lane](Self::shares_lane) of `other`, else a number beyond every slot.
    #[inline(always)]
    pub(crate) fn slot_in_lane(self, other: Self) -> usize {
        (self.0 ^ (other.0 >> Self::OWNER_SHIFT << Self::OWNER_SHIFT)) as usize
    }

    /// Whether the two differ in their slot alone.
    #[inline(always)]
    pub(crate) fn shares_lane(self, other: Self) -> bool {
        (self.0 ^ other.0) >> Self::OWNER_SHIFT == 0
    }
}
