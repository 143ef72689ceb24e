//! The Internet checksum (RFC 1071), which IPv4, UDP and GRE use.
//!
//! The checksum is the complement of the one's complement sum of the data's 16-bit words. That sum may be
//! taken in wider words and in either byte order, and be folded to 16 bits at the end (RFC 1071 §2). Start
//! from `Sum::default()`, add the data with [`Sum::over`], and get the field with [`Sum::finish`].

use crate::lanes::{Lanes, Mask, Word};

/// A running sum of 32-bit words in the machine's byte order. The upper half collects the carries.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sum(u64);

impl Sum {
    /// Returns the sum with `bytes` added. Only the last slice that is added may have an odd length.
    #[inline(always)]
    pub fn over(self, bytes: &[u8]) -> Self {
        let (words, rest) = bytes.as_chunks();
        let whole: u64 = words.iter().map(|&word| u64::from(u32::from_ne_bytes(word))).sum();
        let last = match *rest {
            [a] => [a, 0, 0, 0],
            [a, b] => [a, b, 0, 0],
            [a, b, c] => [a, b, c, 0],
            _ => [0; 4],
        };
        Self(self.0 + whole + u64::from(u32::from_ne_bytes(last)))
    }

    /// Returns the sum with `word` added, as if it stood in the data in network order.
    #[inline(always)]
    pub(crate) fn plus(self, word: u16) -> Self {
        Self(self.0 + u64::from(word.to_be()))
    }

    /// Folds the sum to 16 bits.
    #[inline(always)]
    pub(crate) fn folded(self) -> Folded {
        // A value plus its own rotation by half its width has, in its upper half, the sum of its two halves
        // with the end-around carry. Doing that twice goes from 64 bits to 16.
        let half = (self.0.wrapping_add(self.0.rotate_left(32)) >> 32) as u32;
        Folded((half.wrapping_add(half.rotate_left(16)) >> 16) as u16)
    }

    /// Returns the checksum field, in network order, for the data that has been added.
    #[inline(always)]
    pub fn finish(self) -> [u8; 2] {
        (!self.folded().0).to_ne_bytes()
    }

    /// Returns whether the data that has been added, including its checksum field, has a correct checksum.
    #[inline(always)]
    pub(crate) fn verifies(self) -> bool {
        self.finish() == [0, 0]
    }
}

/// A [`Sum`] that is already folded to 16 bits. A header template keeps one, so that each packet's checksum
/// costs a single addition.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Folded(u16);

impl Folded {
    pub(crate) const ZERO: Self = Self(0);

    /// Returns the checksum field, in network order, for the summed data with `word` added.
    #[inline(always)]
    pub(crate) fn finish_with(self, word: u16) -> [u8; 2] {
        let (sum, carry) = self.0.overflowing_add(word.to_be());
        (!(sum + u16::from(carry))).to_ne_bytes()
    }
}

/// Returns whether an IPv4 header without options, given as five words, has a correct checksum.
#[inline(always)]
pub(crate) fn verifies_header<L: Lanes>([a, b, c, d, e]: [Word<L>; 5]) -> Mask<L> {
    #[inline(always)]
    fn halves<L: Lanes>(word: Word<L>) -> Word<L> {
        (word >> 16) + (word & 0xffff)
    }
    // A correct sum is a small multiple of 0xffff, whose two halves add up to 0xffff without a further carry.
    halves(halves(a) + halves(b) + halves(c) + halves(d) + halves(e)).eq(0xffff)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn gives_the_sum_of_rfc_1071s_example() {
        let sum = Sum::default().over(&[0x00, 0x01, 0xf2, 0x03, 0xf4, 0xf5]).plus(0xf6f7);
        assert_eq!(sum.finish(), (!0xddf2u16).to_be_bytes());
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn a_header_verifies_with_its_checksum_and_not_with_a_bit_changed(
            mut header in prop::array::uniform20(prop_oneof![Just(0xff), any::<u8>()]),
            bit in 0..160usize,
        ) {
            header[10..12].fill(0);
            let checksum = Sum::default().over(&header).finish();
            header[10..12].copy_from_slice(&checksum);
            prop_assert!(verifies_header(crate::wire::words(&header)).0);
            header[bit / 8] ^= 1 << (bit % 8);
            prop_assert!(!verifies_header(crate::wire::words(&header)).0);
        }

        #[test]
        fn agrees_with_sixteen_bit_addition(
            bytes in prop::collection::vec(prop_oneof![Just(0xff), any::<u8>()], 0..99),
        ) {
            let words =
                bytes.chunks(2).map(|pair| u32::from(pair[0]) << 8 | u32::from(*pair.get(1).unwrap_or(&0)));
            let sum = words.fold(0, |sum, word| (sum + word) % 0x1_0000 + (sum + word) / 0x1_0000);
            prop_assert_eq!(Sum::default().over(&bytes).finish(), (!(sum as u16)).to_be_bytes());
        }
    }
}
