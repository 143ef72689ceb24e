//! Waits for a condition by polling it, so that no test depends on a fixed delay.

use std::thread::{self, sleep};
use std::time::{Duration, Instant};

/// The longest wait for anything. Only a failing test waits this long.
pub(crate) const DEADLINE: Duration = Duration::from_secs(60);

/// Calls `answer` until it returns a value. After [`DEADLINE`] it panics, with `what` in the message.
#[track_caller]
pub(crate) fn wait_for<T>(what: &str, mut answer: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(answer) = answer() {
            return answer;
        }
        assert!(start.elapsed() < DEADLINE, "gave up waiting for: {what}");
        sleep((start.elapsed() / 4).clamp(Duration::from_millis(5), Duration::from_millis(200)));
    }
}

#[track_caller]
pub(crate) fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    wait_for(what, || holds().then_some(()));
}

/// Runs `work` on another thread, and calls `step` again and again until that thread has ended.
pub(crate) fn repeat_during(work: impl FnOnce() + Send, mut step: impl FnMut()) {
    thread::scope(|scope| {
        let worker = scope.spawn(work);
        while !worker.is_finished() {
            step();
        }
    });
}
