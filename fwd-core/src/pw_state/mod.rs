//! The state that one direction of a cross-connect keeps from packet to packet: sequence numbers, token
//! buckets, reassembly, loss measurement and the evidence of a format mismatch.
//!
//! The types are plain data and hold no packet buffers. The caller passes the time in, as [`Nanos`].

pub mod congestion;
pub mod format;
pub mod meter;
pub mod reassembly;
pub mod sequence;

/// A time in nanoseconds, on a clock that never goes back.
pub type Nanos = u64;

pub const SECOND: Nanos = 1_000_000_000;

/// Converts `duration` to nanoseconds. One that does not fit becomes `Nanos::MAX`.
pub fn nanos(duration: std::time::Duration) -> Nanos {
    duration.as_nanos().try_into().unwrap_or(Nanos::MAX)
}
