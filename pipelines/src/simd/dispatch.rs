//! Chooses the type of vector register at run time.

use super::portable::Portable;
use super::register::Simd;
#[cfg(target_arch = "x86_64")]
use super::{avx2, avx512};

/// Work that is generic over the type of register.
pub(crate) trait Job {
    fn run<S: Simd>(self);
}

/// A set of vector instructions that this CPU has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct InstructionSet(Kind);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kind {
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "x86_64")]
    Avx512,
}

impl InstructionSet {
    /// Returns every set that this CPU has, from the slowest to the fastest.
    pub fn available() -> impl Iterator<Item = Self> {
        let kinds = [
            Some(Kind::Portable),
            #[cfg(target_arch = "x86_64")]
            avx2::is_detected().then_some(Kind::Avx2),
            #[cfg(target_arch = "x86_64")]
            avx512::is_detected().then_some(Kind::Avx512),
        ];
        kinds.into_iter().flatten().map(Self)
    }

    pub fn name(self) -> &'static str {
        match self.0 {
            Kind::Portable => "portable",
            #[cfg(target_arch = "x86_64")]
            Kind::Avx2 => "AVX2",
            #[cfg(target_arch = "x86_64")]
            Kind::Avx512 => "AVX-512",
        }
    }

    pub(crate) fn best() -> Self {
        Self::available().last().unwrap_or(Self(Kind::Portable))
    }

    #[inline(always)]
    pub(crate) fn run(self, job: impl Job) {
        match self.0 {
            Kind::Portable => job.run::<Portable>(),
            #[cfg(target_arch = "x86_64")]
            Kind::Avx2 => job.run::<avx2::Avx2>(),
            #[cfg(target_arch = "x86_64")]
            Kind::Avx512 => job.run::<avx512::Avx512>(),
        }
    }
}

#[cfg(test)]
mod tests {
    use fwd_core::lanes::{Lanes, Word};

    use super::*;
    use crate::packet_set::{PacketSet, VECTOR_LEN};
    use crate::simd::Column;

    /// Applies every operation to two words.
    fn results<L: Lanes>(a: Word<L>, b: Word<L>) -> [Word<L>; 14] {
        let (is_equal, is_less) = (a.eq(b), a.le(b));
        let masks =
            [is_equal, is_less, is_equal & a.has(1), !is_less | a.has(1)].map(|mask| mask.select(a, 7));
        let by = b & 31;
        let words = [a & b, a | b, a ^ b, a + b, a - b, a * b, a << by, a >> by, a.min(b), a >> 3];
        std::array::from_fn(|index| if index < 10 { words[index] } else { masks[index - 10] })
    }

    struct CompareWithScalars;

    impl Job for CompareWithScalars {
        fn run<S: Simd>(self) {
            let edges =
                [0, 1, 0x7fff_ffff, 0x8000_0000, u32::MAX, fastrand::u32(..), fastrand::u32(..), 0xffff];
            let (a, b) = (std::array::from_fn(|at| edges[at / 8]), std::array::from_fn(|at| edges[at % 8]));
            let mut columns = [Column::ZEROES; 14];
            S::for_blocks(PacketSet::ALL, |block| {
                let words = results(block.load(&a), block.load(&b));
                columns.iter_mut().zip(words).for_each(|(column, word)| block.store(column, word));
            });
            for at in 0..VECTOR_LEN {
                assert_eq!(
                    columns.map(|column| column[at]),
                    results(Word(a[at]), Word(b[at])).map(|word| word.0)
                );
            }

            let set = PacketSet::from_bits(fastrand::u64(..) >> fastrand::u32(..64));
            assert_eq!(S::filter(PacketSet::ALL, |block| block.in_set(set)), set);
            assert!(S::equal(set, &b, 1).eq(set.filter(|&at| b[at] == 1)));
            assert_eq!(S::sum(set, &a), set.fold(0u32, |sum, at| sum.wrapping_add(a[at])));

            let rows: [[u8; 32]; VECTOR_LEN] =
                std::array::from_fn(|_| std::array::from_fn(|_| fastrand::u8(..)));
            let (mut big, mut little) = ([Column::ZEROES; 8], [Column::ZEROES; 8]);
            S::transpose::<4, true>(set, &mut big, |at| &rows[at]);
            S::transpose::<8, false>(set, &mut little, |at| &rows[at]);
            for at in set {
                assert_eq!(big.map(|column| column[at].to_be_bytes())[..4].as_flattened(), &rows[at][..16]);
                assert_eq!(little.map(|column| column[at].to_le_bytes()).as_flattened(), rows[at]);
            }
        }
    }

    #[test]
    fn each_lane_of_every_register_computes_what_a_scalar_does() {
        for instructions in InstructionSet::available() {
            (0..100).for_each(|_| instructions.run(CompareWithScalars));
        }
    }
}
