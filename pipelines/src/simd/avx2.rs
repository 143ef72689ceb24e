//! Registers of eight lanes, in AVX2. Scalar code beside them gets BMI and MOVBE.

#![allow(unsafe_code)]

use std::arch::x86_64::*;

use fwd_core::inline_methods;
use fwd_core::lanes::Lanes;

use super::register::Simd;

/// Only `dispatch` names this type, and only if [`is_detected`].
#[derive(Clone, Copy)]
pub(super) struct Avx2(__m256i);

pub(super) fn is_detected() -> bool {
    is_x86_feature_detected!("avx2")
        && is_x86_feature_detected!("bmi1")
        && is_x86_feature_detected!("bmi2")
        && is_x86_feature_detected!("lzcnt")
        && is_x86_feature_detected!("movbe")
        && is_x86_feature_detected!("popcnt")
}

#[inline(never)]
#[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,movbe,popcnt")]
fn with_features<R>(work: impl FnOnce() -> R) -> R {
    work()
}

/// Evaluates intrinsics that touch no memory.
macro_rules! avx2 {
    ($intrinsics:expr) => {
        // SAFETY: code for `Avx2` runs only on a CPU that has its features.
        unsafe { $intrinsics }
    };
}

impl Lanes for Avx2 {
    /// A true lane has all its bits set.
    type Mask = __m256i;

    inline_methods! {
        splat(value: u32) -> Self = Self(avx2!(_mm256_set1_epi32(value as i32)));
        and(self, other: Self) -> Self = Self(avx2!(_mm256_and_si256(self.0, other.0)));
        or(self, other: Self) -> Self = Self(avx2!(_mm256_or_si256(self.0, other.0)));
        xor(self, other: Self) -> Self = Self(avx2!(_mm256_xor_si256(self.0, other.0)));
        add(self, other: Self) -> Self = Self(avx2!(_mm256_add_epi32(self.0, other.0)));
        sub(self, other: Self) -> Self = Self(avx2!(_mm256_sub_epi32(self.0, other.0)));
        mul(self, other: Self) -> Self = Self(avx2!(_mm256_mullo_epi32(self.0, other.0)));
        shl(self, by: Self) -> Self = Self(avx2!(_mm256_sllv_epi32(self.0, by.0)));
        shr(self, by: Self) -> Self = Self(avx2!(_mm256_srlv_epi32(self.0, by.0)));
        lesser(self, other: Self) -> Self = Self(avx2!(_mm256_min_epu32(self.0, other.0)));
        equals(self, other: Self) -> __m256i = avx2!(_mm256_cmpeq_epi32(self.0, other.0));
        at_most(self, other: Self) -> __m256i = self.lesser(other).equals(self);
        both(first: __m256i, second: __m256i) -> __m256i = Self(first).and(Self(second)).0;
        either(first: __m256i, second: __m256i) -> __m256i = Self(first).or(Self(second)).0;
        not(mask: __m256i) -> __m256i = Self(mask).xor(Self::splat(u32::MAX)).0;
        select(mask: __m256i, if_true: Self, if_false: Self) -> Self =
            Self(avx2!(_mm256_or_si256(_mm256_and_si256(mask, if_true.0), _mm256_andnot_si256(mask, if_false.0))));
    }
}

impl Simd for Avx2 {
    const LANES: usize = 8;

    #[inline(always)]
    fn run<R>(work: impl FnOnce() -> R) -> R {
        // SAFETY: code for `Avx2` runs only on a CPU that has its features.
        unsafe { with_features(work) }
    }

    #[inline(always)]
    fn load(words: &[u32]) -> Self {
        let words = &words[..Self::LANES];
        // SAFETY: the CPU has AVX2, the slice has 32 octets, and the load needs no alignment.
        Self(unsafe { _mm256_loadu_si256(words.as_ptr().cast()) })
    }

    #[inline(always)]
    fn store(self, words: &mut [u32]) {
        let words = &mut words[..Self::LANES];
        // SAFETY: the CPU has AVX2, the slice has 32 octets, and the store needs no alignment.
        unsafe { _mm256_storeu_si256(words.as_mut_ptr().cast(), self.0) }
    }

    #[inline(always)]
    fn bits_of(mask: __m256i) -> u32 {
        avx2!(_mm256_movemask_ps(_mm256_castsi256_ps(mask))) as u32
    }

    #[inline(always)]
    fn mask_of(bits: u32) -> __m256i {
        let own_bits = Self::load(&[1, 2, 4, 8, 16, 32, 64, 128]);
        Self::splat(bits).and(own_bits).equals(own_bits)
    }

    #[inline(always)]
    fn load_transposed<'a, const WORDS: usize, const IS_BIG_ENDIAN: bool>(
        row: impl Fn(usize) -> &'a [u8; 32],
    ) -> [Self; 8] {
        // A register has four words of one row in its low half, and those of the fourth row after that in its
        // high half. So no shuffle has to cross the halves.
        let mut loaded = [Self::splat(0); 8];
        for lane in 0..4 {
            let (low, high) = (row(lane), row(lane + 4));
            for half in 0..WORDS / 4 {
                let words = avx2!(_mm256_set_m128i(four_words(high, 16 * half), four_words(low, 16 * half)));
                let swapped =
                    avx2!(_mm256_shuffle_epi8(words, _mm256_broadcastsi128_si256(swapped_octets())));
                loaded[4 * half + lane] = Self(if IS_BIG_ENDIAN { swapped } else { words });
            }
        }
        for four in loaded.as_chunks_mut().0 {
            let [Self(a), Self(b), Self(c), Self(d)] = *four;
            *four = avx2!({
                let (ab_low, ab_high) = (_mm256_unpacklo_epi32(a, b), _mm256_unpackhi_epi32(a, b));
                let (cd_low, cd_high) = (_mm256_unpacklo_epi32(c, d), _mm256_unpackhi_epi32(c, d));
                [
                    Self(_mm256_unpacklo_epi64(ab_low, cd_low)),
                    Self(_mm256_unpackhi_epi64(ab_low, cd_low)),
                    Self(_mm256_unpacklo_epi64(ab_high, cd_high)),
                    Self(_mm256_unpackhi_epi64(ab_high, cd_high)),
                ]
            });
        }
        loaded
    }
}

/// Loads the 16 octets at `offset` of `row`.
#[inline(always)]
pub(super) fn four_words(row: &[u8; 32], offset: usize) -> __m128i {
    let octets = &row[offset..][..16];
    // SAFETY: every x86-64 has SSE2, the slice has 16 octets, and the load needs no alignment.
    unsafe { _mm_loadu_si128(octets.as_ptr().cast()) }
}

/// Returns the shuffle that reverses the octets of each of four words.
#[inline(always)]
pub(super) fn swapped_octets() -> __m128i {
    // SAFETY: every x86-64 has SSE2.
    unsafe { _mm_setr_epi8(3, 2, 1, 0, 7, 6, 5, 4, 11, 10, 9, 8, 15, 14, 13, 12) }
}
