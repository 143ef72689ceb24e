//! Polls a DPDK port's link state on a thread of its own, and caches the result.
//!
//! Reading the link can be slow even with DPDK's `nowait` call: ice asks its firmware, and mlx5 asks Linux
//! under the lock that covers all interfaces. A read also waits for any other control call, such as a
//! scrape's read of the counters. The control thread runs BFD, and must not wait for any of that.

use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use crate::joined::JoinOnDrop;

const INTERVAL: Duration = Duration::from_millis(20);

/// The polling thread and its latest result. Once this is dropped, the link is not read again.
#[derive(Debug)]
pub(super) struct LinkPoller {
    is_up: Arc<AtomicBool>,
    /// Dropping this sender ends the thread. It must be declared before `_thread`, whose drop waits for that.
    _stop: mpsc::Sender<()>,
    _thread: JoinOnDrop,
}

impl LinkPoller {
    /// Calls `read` once before returning, and then every [`INTERVAL`] on a new thread.
    pub(super) fn start(mut read: impl FnMut() -> bool + Send + 'static) -> io::Result<Self> {
        let is_up = Arc::new(AtomicBool::new(read()));
        let (latest, (stop, stopped)) = (is_up.clone(), mpsc::channel());
        let thread = JoinOnDrop::spawn("link", move || {
            while stopped.recv_timeout(INTERVAL) == Err(RecvTimeoutError::Timeout) {
                latest.store(read(), Relaxed);
            }
        })?;
        Ok(Self { is_up, _stop: stop, _thread: thread })
    }

    pub(super) fn is_up(&self) -> bool {
        self.is_up.load(Relaxed)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_state_stands_while_the_driver_is_slow_to_answer() {
        let ((ask, asked), (answer, answers)) = (mpsc::channel(), mpsc::channel());
        answer.send(true).unwrap();
        let poller = LinkPoller::start(move || ask.send(()).is_ok() && answers.recv() == Ok(true)).unwrap();
        assert_eq!(asked.iter().take(2).count(), 2);
        assert!(poller.is_up());

        answer.send(false).unwrap();
        asked.recv().unwrap();
        assert!(!poller.is_up());
        drop(answer);
    }
}
