//! The workers' clock, which converts the CPU's cycle counter to nanoseconds without a system call.

use std::thread::sleep;
use std::time::{Duration, Instant};

const FRACTION_BITS: u32 = 32;
/// How long the cycle counter is measured against Linux's clock.
const CALIBRATION: Duration = Duration::from_millis(20);

/// A monotonic clock of nanoseconds since DPDK started. Every copy, on any thread, has the same epoch.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Clock {
    /// The counter's value at time zero.
    epoch: u64,
    /// The length of a tick, as a fixed-point number with [`FRACTION_BITS`] bits after the point.
    nanos_per_tick: u64,
}

impl Clock {
    /// Measures the counter's frequency against Linux's clock. DPDK's own figure may be rounded to 10 MHz.
    pub(super) fn calibrate() -> Self {
        let (first_ticks, first) = read_both();
        sleep(CALIBRATION);
        let (last_ticks, last) = read_both();
        Self::start((last_ticks.saturating_sub(first_ticks) as f64 / (last - first).as_secs_f64()) as u64)
    }

    fn start(ticks_per_second: u64) -> Self {
        Self { epoch: ticks(), nanos_per_tick: (1_000_000_000 << FRACTION_BITS) / ticks_per_second.max(1) }
    }

    #[inline(always)]
    pub(crate) fn now(&self) -> u64 {
        self.nanos_at(ticks())
    }

    #[inline(always)]
    fn nanos_at(&self, ticks: u64) -> u64 {
        let elapsed = u128::from(ticks.saturating_sub(self.epoch));
        ((elapsed * u128::from(self.nanos_per_tick)) >> FRACTION_BITS) as u64
    }
}

/// Reads the counter and Linux's clock at the same moment. Any attempt may be interrupted, so it makes
/// several and returns the one that took the least time.
fn read_both() -> (u64, Instant) {
    let tries = [(); 16].map(|()| (ticks(), Instant::now(), ticks()));
    let closest = tries.into_iter().min_by_key(|&(before, _, after)| after.wrapping_sub(before));
    let (before, instant, after) = closest.unwrap_or(tries[0]);
    (before.midpoint(after), instant)
}

#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn ticks() -> u64 {
    // SAFETY: every x86-64 CPU has the instruction, and it touches no memory.
    unsafe { std::arch::x86_64::_rdtsc() }
}

#[cfg(not(target_arch = "x86_64"))]
#[inline(always)]
fn ticks() -> u64 {
    // SAFETY: reads a counter register.
    unsafe { dpdk_sys::pw_tsc() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ten_years_of_ticks_neither_overflow_nor_drift() {
        let seconds = 10 * 365 * 86_400;
        for hertz in [25_000_000, 2_100_000_000, 5_000_000_000] {
            let clock = Clock::start(hertz);
            let nanos = clock.nanos_at(clock.epoch + seconds * hertz);
            assert!(nanos.abs_diff(seconds * 1_000_000_000) < 1_000_000_000, "{hertz} Hz: {nanos}");
        }
    }

    #[test]
    fn a_counter_behind_the_epoch_reads_zero() {
        let clock = Clock::start(2_000_000_000);
        assert_eq!(clock.nanos_at(clock.epoch - 1), 0);
    }
}
