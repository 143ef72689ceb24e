//! The Internet checksum (RFC 1071).

/// A running sum. It adds words in the machine's order, which the checksum does not depend on.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sum(u64);

impl Sum {
    /// Adds `bytes`. Only the last piece added may have an odd length.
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

    /// The sum of an IPv4 header without options, in three additions.
    #[inline(always)]
    pub fn of_header(header: &[u8; 20]) -> Self {
        let (words, rest) = header.as_chunks::<8>();
        let last = rest.first_chunk().map_or(0, |&word| u32::from_ne_bytes(word));
        let total = u128::from(u64::from_ne_bytes(words[0]))
            + u128::from(u64::from_ne_bytes(words[1]))
            + u128::from(last);
        Self((total >> 32) as u64 + u64::from(total as u32))
    }

    #[inline(always)]
    pub fn plus(self, word: u16) -> Self {
        Self(self.0 + u64::from(word.to_be()))
    }

    /// The checksum field for what was added.
    #[inline(always)]
    pub fn finish(self) -> [u8; 2] {
        // Adding a value to its own rotation leaves the sum with its end-around carry in the top half.
        let half = (self.0.wrapping_add(self.0.rotate_left(32)) >> 32) as u32;
        (!((half.wrapping_add(half.rotate_left(16)) >> 16) as u16)).to_ne_bytes()
    }

    /// Whether what was added, its checksum field included, is intact.
    #[inline(always)]
    pub fn verifies(self) -> bool {
        self.finish() == [0, 0]
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn gives_the_sum_of_rfc_1071s_example() {
        let sum = Sum::default().over(&[0x00, 0x01, 0xf2, 0x03, 0xf4, 0xf5]).plus(0xf6f7);
        assert_eq!(sum.finish(), (!0xddf2u16).to_be_bytes());
    }

    proptest! {
        #[test]
        fn agrees_with_sixteen_bit_addition(bytes in prop::collection::vec(prop_oneof![Just(0xff), any::<u8>()], 0..99)) {
            let words = bytes.chunks(2).map(|pair| u32::from(pair[0]) << 8 | u32::from(*pair.get(1).unwrap_or(&0)));
            let sum = words.fold(0, |sum, word| (sum + word) % 0x1_0000 + (sum + word) / 0x1_0000);
            prop_assert_eq!(Sum::default().over(&bytes).finish(), (!(sum as u16)).to_be_bytes());
        }
    }
}
