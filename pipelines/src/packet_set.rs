//! Sets of the packets that go through the stages together.
//!
//! The engine cuts a burst into *vectors* of up to 64 packets, so that their buffers and slots stay in the
//! first-level cache from one stage to the next. A packet keeps its position in the vector. A stage is given
//! a [`PacketSet`], with one bit for each position, and visits those packets in ascending order. So sorting a
//! vector moves no packet, and never reorders the packets of one cross-connect.

use std::ops::{BitAnd, BitOr, BitOrAssign, Sub};

pub(crate) const VECTOR_LEN: usize = u64::BITS as usize;

/// A set of positions in a vector. Iterating over it yields them in ascending order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct PacketSet(u64);

impl PacketSet {
    pub(crate) const EMPTY: Self = Self(0);
    pub(crate) const ALL: Self = Self(u64::MAX);

    /// Returns the set of the first `count` positions.
    #[inline(always)]
    pub(crate) fn first_n(count: usize) -> Self {
        Self(u64::MAX.checked_shr((VECTOR_LEN - count) as u32).unwrap_or(0))
    }

    #[inline(always)]
    pub(crate) fn only(position: usize) -> Self {
        Self(1 << position)
    }

    /// Returns the set whose positions are the bits of `bits`, counted from the lowest.
    #[inline(always)]
    pub(crate) fn from_bits(bits: u64) -> Self {
        Self(bits)
    }

    #[inline(always)]
    pub(crate) fn bits(self) -> u64 {
        self.0
    }

    /// Calls `visit` for each position. A full vector gets a counted loop, unrolled four times, so `visit`
    /// should be short.
    #[inline(always)]
    pub(crate) fn visit(self, mut visit: impl FnMut(usize)) {
        if self == Self::ALL {
            for first in (0..VECTOR_LEN / 4).map(|group| 4 * group) {
                visit(first);
                visit(first + 1);
                visit(first + 2);
                visit(first + 3);
            }
        } else {
            for position in self {
                visit(position);
            }
        }
    }

    /// Returns the positions of this set that come before the first of `other`, or all if that is empty.
    #[inline(always)]
    pub(crate) fn before_any_of(self, other: Self) -> Self {
        self & Self::first_n(other.0.trailing_zeros() as usize)
    }

    /// Returns the position after the last one of the set.
    #[inline(always)]
    pub(crate) fn end(self) -> usize {
        VECTOR_LEN - self.0.leading_zeros() as usize
    }

    #[inline(always)]
    pub(crate) fn is_empty(self) -> bool {
        self.0 == 0
    }

    #[inline(always)]
    pub(crate) fn contains(self, position: usize) -> bool {
        self.0 >> position & 1 != 0
    }

    #[inline(always)]
    fn lowest(self) -> Option<usize> {
        (self.0 != 0).then(|| self.0.trailing_zeros() as usize)
    }
}

impl FromIterator<usize> for PacketSet {
    fn from_iter<T: IntoIterator<Item = usize>>(positions: T) -> Self {
        positions.into_iter().fold(Self::EMPTY, |set, position| set | Self::only(position))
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

    #[inline(always)]
    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.0.count_ones() as usize, Some(self.0.count_ones() as usize))
    }
}

impl ExactSizeIterator for PacketSet {}

impl BitAnd for PacketSet {
    type Output = Self;

    #[inline(always)]
    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl BitOr for PacketSet {
    type Output = Self;

    #[inline(always)]
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn positions_are_visited_in_order_with_or_without_gaps() {
        for count in [0, 1, 63, 64] {
            for gap in [0, 5, 63] {
                let (set, mut visited) = (PacketSet::first_n(count) - PacketSet::only(gap), Vec::new());
                set.visit(|position| visited.push(position));
                assert_eq!(visited, Vec::from_iter((0..count).filter(|&position| position != gap)));
                assert!(set.eq(visited));
            }
        }
    }
}
