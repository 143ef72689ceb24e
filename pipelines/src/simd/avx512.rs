//! Registers of sixteen lanes, in AVX-512.
//!
//! Its intrinsics need Rust 1.89. With an older compiler, no CPU is taken to have it.

#![allow(unsafe_code)]

pub(super) use self::by_compiler::{Avx512, is_detected};

#[rustversion::before(1.89)]
mod by_compiler {
    pub(in crate::simd) type Avx512 = crate::simd::avx2::Avx2;

    pub(in crate::simd) fn is_detected() -> bool {
        false
    }
}

#[rustversion::since(1.89)]
#[clippy::msrv = "1.89"]
mod by_compiler {
    use std::arch::x86_64::*;

    use fwd_core::inline_methods;
    use fwd_core::lanes::Lanes;

    use crate::simd::avx2::{self, four_words, swapped_octets};
    use crate::simd::register::Simd;

    /// Only `dispatch` names this type, and only if [`is_detected`].
    #[derive(Clone, Copy)]
    pub(in crate::simd) struct Avx512(__m512i);

    /// VBMI2 is not used. The CPUs that lack it lower their clock so much for AVX-512 that they are left to
    /// AVX2.
    pub(in crate::simd) fn is_detected() -> bool {
        avx2::is_detected()
            && is_x86_feature_detected!("avx512f")
            && is_x86_feature_detected!("avx512bw")
            && is_x86_feature_detected!("avx512dq")
            && is_x86_feature_detected!("avx512vl")
            && is_x86_feature_detected!("avx512vbmi2")
    }

    #[inline(never)]
    #[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl,avx2,bmi1,bmi2,lzcnt,movbe,popcnt")]
    fn with_features<R>(work: impl FnOnce() -> R) -> R {
        work()
    }

    /// Evaluates intrinsics that touch no memory.
    macro_rules! avx512 {
        ($intrinsics:expr) => {
            // SAFETY: code for `Avx512` runs only on a CPU that has its features.
            unsafe { $intrinsics }
        };
    }

    impl Lanes for Avx512 {
        type Mask = __mmask16;

        inline_methods! {
            splat(value: u32) -> Self = Self(avx512!(_mm512_set1_epi32(value as i32)));
            and(self, other: Self) -> Self = Self(avx512!(_mm512_and_si512(self.0, other.0)));
            or(self, other: Self) -> Self = Self(avx512!(_mm512_or_si512(self.0, other.0)));
            xor(self, other: Self) -> Self = Self(avx512!(_mm512_xor_si512(self.0, other.0)));
            add(self, other: Self) -> Self = Self(avx512!(_mm512_add_epi32(self.0, other.0)));
            sub(self, other: Self) -> Self = Self(avx512!(_mm512_sub_epi32(self.0, other.0)));
            mul(self, other: Self) -> Self = Self(avx512!(_mm512_mullo_epi32(self.0, other.0)));
            shl(self, by: Self) -> Self = Self(avx512!(_mm512_sllv_epi32(self.0, by.0)));
            shr(self, by: Self) -> Self = Self(avx512!(_mm512_srlv_epi32(self.0, by.0)));
            lesser(self, other: Self) -> Self = Self(avx512!(_mm512_min_epu32(self.0, other.0)));
            equals(self, other: Self) -> __mmask16 = avx512!(_mm512_cmpeq_epi32_mask(self.0, other.0));
            at_most(self, other: Self) -> __mmask16 = avx512!(_mm512_cmple_epu32_mask(self.0, other.0));
            both(first: __mmask16, second: __mmask16) -> __mmask16 = first & second;
            either(first: __mmask16, second: __mmask16) -> __mmask16 = first | second;
            not(mask: __mmask16) -> __mmask16 = !mask;
            select(mask: __mmask16, if_true: Self, if_false: Self) -> Self =
                Self(avx512!(_mm512_mask_blend_epi32(mask, if_false.0, if_true.0)));
        }
    }

    impl Simd for Avx512 {
        const LANES: usize = 16;

        #[inline(always)]
        fn run<R>(work: impl FnOnce() -> R) -> R {
            // SAFETY: code for `Avx512` runs only on a CPU that has its features.
            unsafe { with_features(work) }
        }

        #[inline(always)]
        fn load(words: &[u32]) -> Self {
            let words = &words[..Self::LANES];
            // SAFETY: the CPU has AVX-512, the slice has 64 octets, and the load needs no alignment.
            Self(unsafe { _mm512_loadu_si512(words.as_ptr().cast()) })
        }

        #[inline(always)]
        fn store(self, words: &mut [u32]) {
            let words = &mut words[..Self::LANES];
            // SAFETY: the CPU has AVX-512, the slice has 64 octets, and the store needs no alignment.
            unsafe { _mm512_storeu_si512(words.as_mut_ptr().cast(), self.0) }
        }

        inline_methods! {
            bits_of(mask: __mmask16) -> u32 = mask.into();
            mask_of(bits: u32) -> __mmask16 = bits as __mmask16;
        }

        #[inline(always)]
        fn load_transposed<'a, const WORDS: usize, const IS_BIG_ENDIAN: bool>(
            row: impl Fn(usize) -> &'a [u8; 32],
        ) -> [Self; 8] {
            // Each quarter of a register gets four words of one row, from every fourth row. So the
            // transposition needs no shuffle that crosses the quarters.
            let (mut first_words, mut last_words) = ([Self::splat(0); 4], [Self::splat(0); 4]);
            for lane in 0..4 {
                if WORDS == 4 {
                    let low = avx512!(_mm512_castsi128_si512(four_words(row(lane), 0)));
                    let low = avx512!(_mm512_inserti32x4::<1>(low, four_words(row(lane + 4), 0)));
                    let low = avx512!(_mm512_inserti32x4::<2>(low, four_words(row(lane + 8), 0)));
                    first_words[lane] =
                        Self(avx512!(_mm512_inserti32x4::<3>(low, four_words(row(lane + 12), 0))));
                } else {
                    let (low, high) =
                        (two_rows(row(lane), row(lane + 4)), two_rows(row(lane + 8), row(lane + 12)));
                    first_words[lane] = Self(avx512!(_mm512_shuffle_i32x4::<0b10_00_10_00>(low, high)));
                    last_words[lane] = Self(avx512!(_mm512_shuffle_i32x4::<0b11_01_11_01>(low, high)));
                }
            }
            let ([a, b, c, d], [e, f, g, h]) =
                (transposed::<IS_BIG_ENDIAN>(first_words), transposed::<IS_BIG_ENDIAN>(last_words));
            [a, b, c, d, e, f, g, h]
        }
    }

    #[inline(always)]
    fn two_rows(low: &[u8; 32], high: &[u8; 32]) -> __m512i {
        // SAFETY: only code for `Avx512` calls this, each array has 32 octets, and the loads need no
        // alignment.
        unsafe {
            let low = _mm512_castsi256_si512(_mm256_loadu_si256(low.as_ptr().cast()));
            _mm512_inserti64x4::<1>(low, _mm256_loadu_si256(high.as_ptr().cast()))
        }
    }

    /// Transposes the four words in each quarter of four registers.
    #[inline(always)]
    fn transposed<const IS_BIG_ENDIAN: bool>([a, b, c, d]: [Avx512; 4]) -> [Avx512; 4] {
        let mut words = avx512!({
            let (ab_low, ab_high) = (_mm512_unpacklo_epi32(a.0, b.0), _mm512_unpackhi_epi32(a.0, b.0));
            let (cd_low, cd_high) = (_mm512_unpacklo_epi32(c.0, d.0), _mm512_unpackhi_epi32(c.0, d.0));
            [
                Avx512(_mm512_unpacklo_epi64(ab_low, cd_low)),
                Avx512(_mm512_unpackhi_epi64(ab_low, cd_low)),
                Avx512(_mm512_unpacklo_epi64(ab_high, cd_high)),
                Avx512(_mm512_unpackhi_epi64(ab_high, cd_high)),
            ]
        });
        if IS_BIG_ENDIAN {
            for word in &mut words {
                word.0 = avx512!(_mm512_shuffle_epi8(word.0, _mm512_broadcast_i32x4(swapped_octets())));
            }
        }
        words
    }
}
