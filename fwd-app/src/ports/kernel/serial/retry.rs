//! The pauses between attempts to get a stream.

use std::time::{Duration, Instant};

const FIRST_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);
/// An attempt that this much time follows has worked. One that is hung up on at once has not.
const SETTLED: Duration = Duration::from_secs(5);

#[derive(Default)]
pub(super) struct Retry {
    /// The last attempt, and the pause after it.
    last: Option<(Instant, Duration)>,
}

impl Retry {
    /// Says whether to try now, and if so counts the attempt.
    pub(super) fn attempt(&mut self, now: Instant) -> bool {
        let pause = match self.last {
            Some((last, pause)) if now < last + pause => return false,
            Some((last, pause)) if now < last + SETTLED => (2 * pause).min(LONGEST_PAUSE),
            _ => FIRST_PAUSE,
        };
        self.last = Some((now, pause));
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
