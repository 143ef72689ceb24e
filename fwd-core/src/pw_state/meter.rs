//! The meter that polices a circuit's contract: the colour-aware two-rate three-colour marker of RFC 4115.

use super::{Nanos, SECOND};
use crate::model::Contract;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Colour {
    /// The frame is within the committed burst.
    Green,
    /// The frame is within the excess burst, and is forwarded with DE set.
    Yellow,
    /// The frame exceeds the contract, and is dropped.
    Red,
}

/// A token bucket.
///
/// It counts in billionths of a token, so each nanosecond adds a whole number and nothing is rounded. It is
/// never refilled. Instead it compares the tokens that it has given out with its *supply*, which is all that
/// it has gained since time zero. Both have 128 bits, which no rate and no length of time can overflow.
#[derive(Clone, Copy, Debug)]
pub struct Bucket {
    /// The supply at which the bucket is full again.
    full_at: u128,
    size: u128,
    rate: u64,
    /// The latest time that the bucket has been given.
    now: Nanos,
}

impl Bucket {
    /// Makes a full bucket of `size` tokens, which gains `rate` tokens a second.
    pub fn new(rate: u64, size: u64) -> Self {
        Self { full_at: 0, size: u128::from(size) * u128::from(SECOND), rate, now: 0 }
    }

    /// Takes `tokens` out of the bucket if it holds that many, and returns whether it did.
    #[inline(always)]
    pub fn take(&mut self, tokens: u32, now: Nanos) -> bool {
        self.now = self.now.max(now);
        let supply = self.supply();
        let lacking = self.full_at.saturating_sub(supply) + u128::from(u64::from(tokens) * SECOND);
        let is_enough = lacking <= self.size;
        if is_enough {
            self.full_at = supply.wrapping_add(lacking);
        }
        is_enough
    }

    #[inline(always)]
    fn supply(&self) -> u128 {
        u128::from(self.now) * u128::from(self.rate)
    }

    /// Takes over the level of `old`, as far as it fits.
    fn resume(&mut self, old: &Self) {
        let level = old.size - old.full_at.saturating_sub(old.supply());
        self.now = old.now;
        self.full_at = self.supply().saturating_add(self.size.saturating_sub(level));
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Meter {
    committed: Bucket,
    excess: Bucket,
}

impl Meter {
    pub fn new(contract: &Contract) -> Self {
        Self {
            committed: Bucket::new(contract.cir, contract.bc),
            excess: Bucket::new(contract.eir, contract.be),
        }
    }

    /// Takes over the levels of `old`, so that changing a contract does not grant a fresh burst.
    pub fn resume(&mut self, old: &Self) {
        self.committed.resume(&old.committed);
        self.excess.resume(&old.excess);
    }

    /// Charges a frame to the contract, and returns its colour. A frame that arrived with DE set draws on the
    /// excess bucket alone.
    #[inline(always)]
    pub fn colour(&mut self, octets: u16, discard_eligible: bool, now: Nanos) -> Colour {
        let bits = u32::from(octets) * 8;
        // DE is hard to predict too, so it selects a bucket and not a branch.
        if [&mut self.committed, &mut self.excess][usize::from(discard_eligible)].take(bits, now) {
            [Colour::Green, Colour::Yellow][usize::from(discard_eligible)]
        } else if !discard_eligible && self.excess.take(bits, now) {
            Colour::Yellow
        } else {
            Colour::Red
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Colour::*;
    use super::*;

    #[test]
    fn spends_bc_then_be_and_an_exact_fit_passes() {
        let mut meter = Meter::new(&Contract { cir: 8000, bc: 1600, eir: 4000, be: 800 });
        assert_eq!([0; 4].map(|now| meter.colour(100, false, now)), [Green, Green, Yellow, Red]);
        assert_eq!(meter.colour(100, false, SECOND / 10 - 1), Red);
        assert_eq!(meter.colour(100, true, SECOND / 10), Red);
        assert_eq!(meter.colour(100, false, SECOND / 10), Green);
    }

    #[test]
    fn tiny_steps_do_not_drift_at_either_end_of_the_range() {
        for (rate, step) in [(8_000, 99_991), (100_000_000_000, 3)] {
            let mut bucket = Bucket::new(rate, 1024);
            let taken = (0..=1_000_000).filter(|tick| bucket.take(512, tick * step)).count() as u128;
            let offered = 1024 + u128::from(rate) * u128::from(step) * 1_000_000 / u128::from(SECOND);
            assert_eq!(taken, offered / 512);
        }
    }

    #[test]
    fn the_longest_silence_fills_the_bucket_and_no_more() {
        let mut bucket = Bucket::new(u64::MAX, 1000);
        assert_eq!([0, Nanos::MAX, Nanos::MAX].map(|now| bucket.take(1000, now)), [true, true, false]);
    }
}
