//! Registers of four lanes for any CPU. The `wide` crate makes them SSE2 on x86-64 and NEON on ARM.

use fwd_core::inline_methods;
use fwd_core::lanes::Lanes;
use wide::{i32x4, u32x4};

use super::register::Simd;

#[derive(Clone, Copy)]
pub(crate) struct Portable(u32x4);

impl Lanes for Portable {
    /// A true lane has all its bits set.
    type Mask = u32x4;

    inline_methods! {
        splat(value: u32) -> Self = Self(u32x4::splat(value));
        and(self, other: Self) -> Self = Self(self.0 & other.0);
        or(self, other: Self) -> Self = Self(self.0 | other.0);
        xor(self, other: Self) -> Self = Self(self.0 ^ other.0);
        add(self, other: Self) -> Self = Self(self.0 + other.0);
        sub(self, other: Self) -> Self = Self(self.0 - other.0);
        mul(self, other: Self) -> Self = Self(self.0 * other.0);
        shl(self, by: Self) -> Self = Self(self.0 << by.0);
        shr(self, by: Self) -> Self = Self(self.0 >> by.0);
        lesser(self, other: Self) -> Self = Self(self.0.min(other.0));
        equals(self, other: Self) -> u32x4 = self.0.cmp_eq(other.0);
        at_most(self, other: Self) -> u32x4 = !self.0.cmp_gt(other.0);
        both(first: u32x4, second: u32x4) -> u32x4 = first & second;
        either(first: u32x4, second: u32x4) -> u32x4 = first | second;
        not(mask: u32x4) -> u32x4 = !mask;
        select(mask: u32x4, if_true: Self, if_false: Self) -> Self = Self(mask.blend(if_true.0, if_false.0));
    }
}

impl Simd for Portable {
    const LANES: usize = 4;

    #[inline(never)]
    fn run<R>(work: impl FnOnce() -> R) -> R {
        work()
    }

    inline_methods! {
        load(words: &[u32]) -> Self = Self(u32x4::new([words[0], words[1], words[2], words[3]]));
        store(self, words: &mut [u32]) -> () = [words[0], words[1], words[2], words[3]] = self.0.to_array();
        mask_of(bits: u32) -> u32x4 = !(u32x4::splat(bits) & u32x4::new([1, 2, 4, 8])).cmp_eq(u32x4::splat(0));
    }

    #[inline(always)]
    fn bits_of(mask: u32x4) -> u32 {
        let [a, b, c, d] = mask.to_array();
        i32x4::new([a as i32, b as i32, c as i32, d as i32]).move_mask() as u32
    }

    #[inline(always)]
    fn load_transposed<'a, const WORDS: usize, const IS_BIG_ENDIAN: bool>(
        row: impl Fn(usize) -> &'a [u8; 32],
    ) -> [Self; 8] {
        let mut words = [Self::splat(0); 8];
        for lane in 0..Self::LANES {
            for (word, &octets) in words[..WORDS].iter_mut().zip(row(lane).as_chunks().0) {
                word.0.as_array_mut()[lane] =
                    if IS_BIG_ENDIAN { u32::from_be_bytes(octets) } else { u32::from_le_bytes(octets) };
            }
        }
        words
    }
}
