//! The state that one direction of a pseudowire keeps from packet to packet.

pub mod congestion;
pub mod meter;
pub mod reassembly;
pub mod sequence;

/// Nanoseconds on a clock that never goes back.
pub type Nanos = u64;

pub const SECOND: Nanos = 1_000_000_000;

/// `duration` on that clock, or the end of time.
pub fn nanos(duration: std::time::Duration) -> Nanos {
    duration.as_nanos().try_into().unwrap_or(Nanos::MAX)
}
