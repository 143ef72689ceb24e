//! Holds down a circuit that keeps failing, so that one customer cannot flood the far PE and the log.
//!
//! Each failure adds [`PENALTY`] to a time that runs down with the clock. The circuit is *suppressed* when
//! that time exceeds [`SUPPRESS_ABOVE`], which takes five failures in quick succession, and it is released
//! when the time has fallen to [`RELEASE_AT`]. A failure is never delayed. Only a recovery is.

use std::time::Duration;

const PENALTY: Duration = Duration::from_secs(2);
const SUPPRESS_ABOVE: Duration = Duration::from_secs(8);
const RELEASE_AT: Duration = Duration::from_secs(4);
/// The time never exceeds this, so a circuit is released at most ten seconds after its last failure.
const MAX_PENALTY: Duration = Duration::from_secs(14);

#[derive(Debug, Default)]
pub(super) struct Damping {
    /// When the penalties so far have run down to zero.
    clear_at: Duration,
    pub(super) is_suppressed: bool,
}

impl Damping {
    /// Counts a failure. Returns when the circuit is to be released, if it is suppressed.
    pub(super) fn record_failure(&mut self, now: Duration) -> Option<Duration> {
        let penalty = (self.clear_at.saturating_sub(now) + PENALTY).min(MAX_PENALTY);
        self.clear_at = now + penalty;
        self.is_suppressed |= penalty > SUPPRESS_ABOVE;
        self.is_suppressed.then(|| self.clear_at.saturating_sub(RELEASE_AT))
    }
}
