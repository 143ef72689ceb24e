//! The packets that go through the stages together, and sets of them.
//!
//! The engine cuts a burst into *vectors* of up to 64 packets, so that their buffers and slots stay in the
//! first-level cache from one stage to the next. A packet keeps its position in the vector until a stage
//! takes it out. A stage is given a [`PacketSet`], with one bit for each position, and visits those packets
//! in ascending order. So sorting a vector moves no packet, and never reorders the packets of one
//! cross-connect.

use std::ops::{BitAnd, BitOrAssign, Range, Sub};

use fwd_core::model::Id;
use wide::{CmpEq, i16x8, i32x4};

use crate::handle::FwdHandle;
use crate::packet::Packet;
use crate::prefetch::prefetch;
use crate::tx_packet::TxStats;

pub(crate) const VECTOR_LEN: usize = u64::BITS as usize;

/// A set of positions in a [`Vector`]. Iterating over it yields them in ascending order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct PacketSet(u64);

impl PacketSet {
    pub(crate) const EMPTY: Self = Self(0);

    /// Returns the set of the first `count` positions.
    #[inline(always)]
    pub(crate) fn first_n(count: usize) -> Self {
        Self(u64::MAX.checked_shr((VECTOR_LEN - count) as u32).unwrap_or(0))
    }

    #[inline(always)]
    pub(crate) fn only(position: usize) -> Self {
        Self(1 << position)
    }

    /// Returns the set as a range, if it has no gaps.
    #[inline(always)]
    pub(crate) fn as_range(self) -> Option<Range<usize>> {
        let start = self.lowest()?;
        let len = (self.0 >> start).trailing_ones() as usize;
        (self.0 >> start == Self::first_n(len).0).then_some(start..start + len)
    }

    #[inline(always)]
    pub(crate) fn len(self) -> usize {
        self.0.count_ones() as usize
    }

    #[inline(always)]
    pub(crate) fn is_empty(self) -> bool {
        self.0 == 0
    }

    #[inline(always)]
    pub(crate) fn lowest(self) -> Option<usize> {
        (self.0 != 0).then(|| self.0.trailing_zeros() as usize)
    }
}

impl Iterator for PacketSet {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        let position = self.lowest()?;
        self.0 &= self.0 - 1;
        Some(position)
    }
}

impl BitAnd for PacketSet {
    type Output = Self;

    #[inline(always)]
    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl BitOrAssign for PacketSet {
    #[inline(always)]
    fn bitor_assign(&mut self, other: Self) {
        self.0 |= other.0;
    }
}

impl Sub for PacketSet {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}

#[repr(align(64))]
pub(crate) struct Vector<B> {
    /// A position is `None` once its packet has been sent, dropped or held. All are `None` between bursts.
    pub(crate) packets: [Option<Packet<B>>; VECTOR_LEN],
    /// The result of classifying each packet.
    pub(crate) handles: [FwdHandle; VECTOR_LEN],
    /// A stage writes here where each packet goes next, and the packets are then sorted by that value. It is
    /// first a `Protocol`, then the `NextStages` of a slot, and last the index of the port whose device is to
    /// transmit.
    pub(crate) next: [u16; VECTOR_LEN],
    /// The address of the worker's first slot. It serves only for prefetching.
    pub(crate) slots_at: usize,
    /// What each packet that is ready for its device will add to the counters.
    pub(crate) stats: [TxStats; VECTOR_LEN],
}

impl<B> Vector<B> {
    pub(crate) fn new() -> Box<Self> {
        Box::new(Self {
            packets: [const { None }; VECTOR_LEN],
            handles: [FwdHandle::NONE; VECTOR_LEN],
            next: [0; VECTOR_LEN],
            slots_at: 0,
            stats: [TxStats::unset(); VECTOR_LEN],
        })
    }

    /// Stores the handle of the packet at `position`, and starts to load its slot into the cache.
    #[inline(always)]
    pub(crate) fn set_handle(&mut self, position: usize, handle: FwdHandle) {
        const SLOT_LEN: usize = 64;
        self.handles[position] = handle;
        prefetch(std::ptr::without_provenance::<u8>(self.slots_at + handle.slot().index() * SLOT_LEN));
    }

    /// Puts `packet` at a position that is empty.
    #[inline(always)]
    pub(crate) fn put(&mut self, position: usize, packet: Packet<B>) {
        // Forgetting the old value, which is `None`, saves the check for a buffer to free.
        std::mem::forget(self.packets[position].replace(packet));
    }

    /// Takes out of `set` its first packet and all others whose handles have the same kind and owner. Returns
    /// the first one's handle and those packets, or `None` once `set` is empty.
    #[inline(always)]
    pub(crate) fn take_handle_group(&self, set: &mut PacketSet) -> Option<(FwdHandle, PacketSet)> {
        let handle = self.handles[set.lowest()?];
        let group = *set & self.with_handle(handle, FwdHandle::GROUP_MASK);
        *set = *set - group;
        Some((handle, group))
    }

    /// Returns the packets of `set` whose handle is [`FwdHandle::NONE`].
    #[inline(always)]
    pub(crate) fn without_handle(&self, set: PacketSet) -> PacketSet {
        set & self.with_handle(FwdHandle::NONE, u32::MAX)
    }

    /// Returns the positions whose handles equal `handle` in the bits of `mask`.
    #[inline(always)]
    fn with_handle(&self, handle: FwdHandle, mask: u32) -> PacketSet {
        let (mask, wanted) = (i32x4::splat(mask as i32), i32x4::splat((handle.0 & mask) as i32));
        PacketSet(self.handles.as_chunks::<4>().0.iter().rev().fold(0, |bits, handles| {
            let matches = (i32x4::new(handles.map(|handle| handle.0 as i32)) & mask).cmp_eq(wanted);
            bits << 4 | matches.move_mask() as u64
        }))
    }

    /// Takes out of `set` its first packet and all others that have the same value in `next`. Returns that
    /// value and those packets, or `None` once `set` is empty.
    #[inline(always)]
    pub(crate) fn take_next_group(&self, set: &mut PacketSet) -> Option<(u16, PacketSet)> {
        let next = self.next[set.lowest()?];
        let wanted = i16x8::splat(next as i16);
        let matching = self.next.as_chunks::<8>().0.iter().rev().fold(0, |bits, values| {
            bits << 8 | i16x8::new(values.map(|value| value as i16)).cmp_eq(wanted).move_mask() as u64
        });
        let group = *set & PacketSet(matching);
        *set = *set - group;
        Some((next, group))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_positions_are_visited_in_order() {
        for count in [0, 1, 63, 64] {
            assert!(PacketSet::first_n(count).eq(0..count));
        }
    }

    #[test]
    fn groups_divide_a_set_by_kind_and_owner_and_ignore_the_slot() {
        let mut vector = Vector::<()>::new();
        for position in 0..VECTOR_LEN {
            vector.handles[position] = FwdHandle(((position as u32 % 3) << 30) | position as u32);
            vector.next[position] = 0x7fff + position as u16 % 3;
        }
        let all = PacketSet::first_n(62) - PacketSet::only(0);
        let expected = [1, 2, 3].map(|first| Vec::from_iter((first..62).step_by(3)));

        let (mut by_handle, mut by_next) = (all, all);
        for positions in expected {
            assert_eq!(Vec::from_iter(vector.take_handle_group(&mut by_handle).unwrap().1), positions);
            assert_eq!(Vec::from_iter(vector.take_next_group(&mut by_next).unwrap().1), positions);
        }
        assert!(vector.take_handle_group(&mut by_handle).is_none() && by_next.is_empty());
    }
}
