//! Counting sequence numbers up, and checking those that arrive.
//!
//! RFC 4385 §4 has the rules for the control word, and RFC 3931 §4.6 and Appendix C have those for L2TPv3.

/// The range that sequence numbers run through.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Space {
    /// Numbers run from 1 to 65535, because 0 means that a packet has no number.
    ControlWord,
    /// Numbers run from 0 to 2²⁴ − 1.
    L2tp,
}

impl Space {
    const L2TP_MASK: u32 = (1 << 24) - 1;

    pub fn first(self) -> u32 {
        match self {
            Self::ControlWord => 1,
            Self::L2tp => 0,
        }
    }

    #[inline(always)]
    pub fn after(self, number: u32) -> u32 {
        match self {
            Self::ControlWord if number == 0xffff => wrapped(),
            Self::ControlWord => number + 1,
            Self::L2tp => (number + 1) & Self::L2TP_MASK,
        }
    }

    /// Returns how many numbers lie between `expected` and `number`, or `None` if `number` is late.
    #[inline(always)]
    fn gap(self, expected: u32, number: u32) -> Option<u32> {
        match self {
            // RFC 4385 treats a distance of exactly 32768 differently on either side of a wrap, so a signed
            // subtraction would not do.
            Self::ControlWord if number >= expected => Some(number - expected).filter(|&gap| gap < 32768),
            Self::ControlWord => (expected - number >= 32768).then(|| 0xffff - expected + number),
            Self::L2tp => Some(number.wrapping_sub(expected) & Self::L2TP_MASK).filter(|&gap| gap < 1 << 23),
        }
    }
}

/// Returns the number after a wrap. Marking this cold makes the compiler emit a well-predicted branch, and
/// not a conditional move that every packet would pay for.
#[cold]
#[inline(always)]
fn wrapped() -> u32 {
    1
}

/// The receiving side's place in the sequence.
#[derive(Clone, Copy, Debug)]
pub struct Receiver {
    expected: u32,
    /// A late packet with this number continues the current run of late packets.
    next_late: u32,
    /// The number of late packets in a row whose numbers were consecutive.
    late_run: u16,
    resync_after: u16,
}

impl Receiver {
    /// Makes a receiver that takes `resync_after` consecutive late packets to mean that the sender has
    /// restarted, and then follows the new numbers. With 0, it never does.
    pub fn new(space: Space, resync_after: u16) -> Self {
        Self { expected: space.first(), next_late: 0, late_run: 0, resync_after }
    }

    /// Takes over the place in the sequence that `old` has reached.
    pub fn resume(&mut self, old: &Self) {
        *self = Self { resync_after: self.resync_after, ..*old };
    }

    /// Returns how many packets are missing before this one, or `None` if it is late and must be dropped.
    #[inline(always)]
    pub fn accept(&mut self, space: Space, number: u32) -> Option<u32> {
        let lost = if number == self.expected { 0 } else { self.accept_unexpected(space, number)? };
        self.expected = space.after(number);
        self.late_run = 0;
        Some(lost)
    }

    #[inline(always)]
    fn accept_unexpected(&mut self, space: Space, number: u32) -> Option<u32> {
        crate::hint::cold_path();
        space.gap(self.expected, number).or_else(|| {
            self.late_run = if number == self.next_late { self.late_run.saturating_add(1) } else { 1 };
            self.next_late = space.after(number);
            (self.late_run == self.resync_after).then_some(0)
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::Space::*;
    use super::*;

    fn expecting(expected: u32, resync_after: u16) -> Receiver {
        Receiver { expected, ..Receiver::new(ControlWord, resync_after) }
    }

    #[test]
    fn each_space_wraps_by_its_own_rule() {
        assert_eq!([ControlWord.first(), ControlWord.after(65535)], [1, 1]);
        assert_eq!([L2tp.first(), L2tp.after(65535), L2tp.after(0xff_ffff)], [0, 65536, 0]);
    }

    #[test]
    fn the_l2tp_window_is_half_the_space() {
        assert_eq!(
            [L2tp.gap(5, 0x80_0004), L2tp.gap(5, 0x80_0005), L2tp.gap(5, 4)],
            [Some(0x7f_ffff), None, None]
        );
        assert_eq!(L2tp.gap(0xff_ffff, 1), Some(2));
    }

    #[test]
    fn a_run_of_late_numbers_is_followed_at_its_last() {
        let mut receiver = expecting(1000, 3);
        let results = [1, 2, 3, 4].map(|number| receiver.accept(ControlWord, number));
        assert_eq!(results, [None, None, Some(0), Some(0)]);
    }

    #[test]
    fn a_good_packet_or_a_jump_breaks_the_run() {
        let mut receiver = expecting(1000, 3);
        let results =
            [1, 2, 1000, 3, 4, 6, 7, 1001].map(|number| receiver.accept(ControlWord, number).is_some());
        assert_eq!(results, [false, false, true, false, false, false, false, true]);
    }

    #[test]
    fn zero_never_resynchronises() {
        let mut receiver = expecting(30_000, 0);
        assert!((1..30_000).all(|number| receiver.accept(ControlWord, number).is_none()));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn the_window_has_the_edges_of_rfc_4385(expected in 1..=65535u32, edge in 0..2u32, offset in 0..7u32) {
            let number = (expected + edge * 32768 + 65536 + offset - 3) % 65536;
            prop_assume!(number != 0);
            let (s, e) = (i64::from(number), i64::from(expected));
            let in_window = s == e || s > e && s - e < 32768 || s < e && e - s >= 32768;
            let skipped = std::iter::successors(Some(expected), |&n| Some(n % 65535 + 1)).position(|n| n == number);

            let mut receiver = expecting(expected, 0);
            let lost = receiver.accept(ControlWord, number);
            prop_assert_eq!(lost.map(|lost| lost as usize), skipped.filter(|_| in_window));
            prop_assert_eq!(receiver.expected, if in_window { number % 65535 + 1 } else { expected });
        }
    }
}
