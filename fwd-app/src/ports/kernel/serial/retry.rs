//! Exponential back-off between a serial line's attempts to open, connect or accept a stream.

use std::time::{Duration, Instant};

const INITIAL_BACKOFF: Duration = Duration::from_millis(50);
const MAX_BACKOFF: Duration = Duration::from_secs(1);
/// If no new attempt is needed for this long, the last one counts as a success and the back-off starts over.
/// A connection that is closed at once therefore does not reset it.
const RESET_AFTER: Duration = Duration::from_secs(5);

#[derive(Default)]
pub(super) struct Retry {
    /// The time of the last attempt, and the delay that must follow it.
    last: Option<(Instant, Duration)>,
}

impl Retry {
    /// Returns whether an attempt may be made at `now`, and records it if so.
    pub(super) fn attempt(&mut self, now: Instant) -> bool {
        let backoff = match self.last {
            Some((last, backoff)) if now < last + backoff => return false,
            Some((last, backoff)) if now < last + RESET_AFTER => (2 * backoff).min(MAX_BACKOFF),
            _ => INITIAL_BACKOFF,
        };
        self.last = Some((now, backoff));
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pauses_double_up_to_a_second_and_start_over_after_a_success() {
        let (start, mut retry) = (Instant::now(), Retry::default());
        let times = (0..4000).chain(60_000..60_200);
        let attempts: Vec<_> =
            times.filter(|&time| retry.attempt(start + Duration::from_millis(time))).collect();
        assert_eq!(attempts, [0, 50, 150, 350, 750, 1550, 2550, 3550, 60_000, 60_050, 60_150]);
    }
}
