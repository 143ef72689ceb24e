//! The meter that polices a circuit's contract: the colour-aware two-rate three-colour marker of RFC 4115.

use std::hint::select_unpredictable;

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
/// It counts in billionths of a token, so each nanosecond adds a whole number and nothing is rounded. The
/// counts have 128 bits, which no rate and no length of time can overflow.
#[derive(Clone, Copy, Debug)]
pub struct Bucket {
    /// How far the level was below `size` at `now`.
    lacking: u128,
    size: u128,
    rate: u64,
    /// The latest time that the bucket has been given.
    now: Nanos,
}

impl Bucket {
    /// Makes a full bucket of `size` tokens, which gains `rate` tokens a second.
    pub fn new(rate: u64, size: u64) -> Self {
        Self { lacking: 0, size: u128::from(size) * u128::from(SECOND), rate, now: 0 }
    }

    /// Takes `tokens` out of the bucket if it holds that many, and returns whether it did.
    #[inline(always)]
    pub fn take(&mut self, tokens: u32, now: Nanos) -> bool {
        let gained = u128::from(now.saturating_sub(self.now)) * u128::from(self.rate);
        (self.lacking, self.now) = (self.lacking.saturating_sub(gained), self.now.max(now));
        let lacking = self.lacking + u128::from(u64::from(tokens) * SECOND);
        let is_enough = lacking <= self.size;
        if is_enough {
            self.lacking = lacking;
        }
        is_enough
    }

    /// Takes over the level of `old`, as far as it fits.
    fn resume(&mut self, old: &Self) {
        (self.lacking, self.now) = (self.size.saturating_sub(old.size - old.lacking), old.now);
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
        match self.take_own(octets, discard_eligible, now) {
            true if discard_eligible => Colour::Yellow,
            true => Colour::Green,
            false if !discard_eligible && self.take_own(octets, true, now) => Colour::Yellow,
            false => Colour::Red,
        }
    }

    /// Charges a frame to the bucket of the colour that it arrived with, and returns whether that held
    /// enough. DE is hard to predict, so it selects a bucket and not a branch.
    #[inline(always)]
    pub fn take_own(&mut self, octets: u16, discard_eligible: bool, now: Nanos) -> bool {
        select_unpredictable(discard_eligible, &mut self.excess, &mut self.committed)
            .take(u32::from(octets) * 8, now)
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
    fn the_time_up_to_a_refused_frame_is_credited_at_the_old_rate() {
        let mut old = Meter::new(&Contract { cir: 8000, bc: 12_000, eir: 0, be: 0 });
        assert_eq!([0, SECOND].map(|now| old.colour(1500, false, now)), [Green, Red]);
        let mut new = Meter::new(&Contract { cir: 100_000_000, bc: 10_000_000, eir: 0, be: 0 });
        new.resume(&old);
        assert_eq!([1001, 1000].map(|octets| new.colour(octets, false, SECOND)), [Red, Green]);
    }

    #[test]
    fn the_longest_silence_fills_the_bucket_and_no_more() {
        let mut bucket = Bucket::new(u64::MAX, 1000);
        assert_eq!([0, Nanos::MAX, Nanos::MAX].map(|now| bucket.take(1000, now)), [true, true, false]);
    }
}
