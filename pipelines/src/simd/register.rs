//! What the passes need from a type of vector register, besides arithmetic.

use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};

use fwd_core::lanes::{Lanes, Mask, Word};

use crate::packet_set::{PacketSet, VECTOR_LEN};

/// One word for each packet of a vector.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C, align(64))]
pub(crate) struct Column([u32; VECTOR_LEN]);

impl Column {
    pub(crate) const ZEROES: Self = Self::filled(0);

    #[inline(always)]
    pub(crate) const fn filled(value: u32) -> Self {
        Self([value; VECTOR_LEN])
    }
}

impl Deref for Column {
    type Target = [u32; VECTOR_LEN];

    #[inline(always)]
    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl DerefMut for Column {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.0
    }
}

/// The positions of a vector that one register holds.
#[derive(Clone, Copy)]
pub(crate) struct Block<S>(usize, PhantomData<S>);

impl<S: Simd> Block<S> {
    /// Returns the first position, in a form from which the compiler sees that the block is inside the
    /// vector.
    #[inline(always)]
    fn start(self) -> usize {
        self.0 % (VECTOR_LEN / S::LANES) * S::LANES
    }

    #[inline(always)]
    pub(crate) fn load(self, column: &[u32; VECTOR_LEN]) -> Word<S> {
        Word(S::load(&column[self.start()..]))
    }

    #[inline(always)]
    pub(crate) fn store(self, column: &mut [u32; VECTOR_LEN], word: Word<S>) {
        word.0.store(&mut column[self.start()..]);
    }

    /// Stores only the lanes in which `mask` is true.
    #[inline(always)]
    pub(crate) fn store_where(self, mask: Mask<S>, column: &mut [u32; VECTOR_LEN], word: Word<S>) {
        self.store(column, mask.select(word, self.load(column)));
    }

    /// Returns which lanes hold a packet of `set`.
    #[inline(always)]
    pub(crate) fn in_set(self, set: PacketSet) -> Mask<S> {
        Mask(S::mask_of((set.bits() >> self.start()) as u32))
    }
}

/// A vector register. Code that uses one must be inlined into a closure that is given to [`run`](Self::run),
/// or else each instruction becomes a call.
pub(crate) trait Simd: Lanes {
    const LANES: usize;

    /// Calls `work` in a function that is compiled for these instructions.
    fn run<R>(work: impl FnOnce() -> R) -> R;

    /// These two use the first [`LANES`](Self::LANES) of `words`.
    fn load(words: &[u32]) -> Self;
    fn store(self, words: &mut [u32]);

    /// Returns a bit for each lane of `mask`, with the first lane in the lowest bit.
    fn bits_of(mask: Self::Mask) -> u32;
    /// Does the reverse of [`bits_of`](Self::bits_of), and ignores any higher bits.
    fn mask_of(bits: u32) -> Self::Mask;

    /// Reads the first `WORDS` words of `row(lane)` for each lane, and returns a register for each word.
    /// `WORDS` is 4 or 8, and any further register is unspecified.
    fn load_transposed<'a, const WORDS: usize, const IS_BIG_ENDIAN: bool>(
        row: impl Fn(usize) -> &'a [u8; 32],
    ) -> [Self; 8];

    /// Calls `visit` for each block up to that of the last packet of `set`.
    #[inline(always)]
    fn for_blocks(set: PacketSet, mut visit: impl FnMut(Block<Self>)) {
        for index in 0..set.end().div_ceil(Self::LANES) {
            visit(Block(index, PhantomData));
        }
    }

    /// Returns the packets of `set` for which `test` is true. `test` may also store into columns.
    #[inline(always)]
    fn filter(set: PacketSet, mut test: impl FnMut(Block<Self>) -> Mask<Self>) -> PacketSet {
        let mut bits = 0;
        Self::for_blocks(
            set,
            #[inline(always)]
            |block| bits |= u64::from(Self::bits_of(test(block).0)) << block.start(),
        );
        set & PacketSet::from_bits(bits)
    }

    /// Returns the packets of `set` whose word in `column` is `value`.
    #[inline(always)]
    fn equal(set: PacketSet, column: &[u32; VECTOR_LEN], value: u32) -> PacketSet {
        Self::filter(
            set,
            #[inline(always)]
            |block| block.load(column).eq(value),
        )
    }

    /// Combines the lanes of `word`.
    #[inline(always)]
    fn reduce(word: Word<Self>, combine: impl Fn(u32, u32) -> u32) -> u32 {
        let mut lanes = [0; 16];
        word.0.store(&mut lanes);
        lanes[1..Self::LANES].iter().fold(lanes[0], |all, &lane| combine(all, lane))
    }

    /// Returns the sum of `column` over the packets of `set`.
    #[inline(always)]
    fn sum(set: PacketSet, column: &[u32; VECTOR_LEN]) -> u32 {
        let mut sum = Word::from(0);
        Self::for_blocks(
            set,
            #[inline(always)]
            |block| sum = sum + block.in_set(set).then(block.load(column)),
        );
        Self::reduce(sum, u32::wrapping_add)
    }

    /// Reads the first `WORDS` words of `row(position)`, and stores word `w` in `columns[w][position]`. It
    /// does so for every position of the blocks of `set`. `WORDS` is 4 or 8.
    #[inline(always)]
    fn transpose<'a, const WORDS: usize, const IS_BIG_ENDIAN: bool>(
        set: PacketSet,
        columns: &mut [Column],
        row: impl Fn(usize) -> &'a [u8; 32],
    ) {
        Self::for_blocks(
            set,
            #[inline(always)]
            |block| {
                let words = Self::load_transposed::<WORDS, IS_BIG_ENDIAN>(
                    #[inline(always)]
                    |lane| row(block.start() + lane),
                );
                for index in 0..WORDS {
                    block.store(&mut columns[index], Word(words[index]));
                }
            },
        );
    }
}
