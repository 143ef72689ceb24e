//! Polls a DPDK port's link state and loss counters on a thread of its own, and caches the results.
//!
//! Reading either can be slow even with DPDK's `nowait` call: ice asks its firmware, and mlx5 asks Linux
//! under the lock that covers all interfaces. Neither the control thread, which runs BFD, nor a scrape must
//! wait for that.

use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::losses::Losses;
use crate::joined::JoinOnDrop;

const LINK_INTERVAL: Duration = Duration::from_millis(20);
const LOSSES_INTERVAL: Duration = Duration::from_millis(250);

/// The polling thread and its latest results. Once this is dropped, the port is not read again.
#[derive(Debug)]
pub(super) struct Poller {
    latest: Arc<Latest>,
    /// Dropping this sender ends the thread. It must be declared before `_thread`, whose drop waits for that.
    _stop: mpsc::Sender<()>,
    _thread: JoinOnDrop,
}

#[derive(Debug)]
struct Latest {
    is_up: AtomicBool,
    losses: Mutex<Losses>,
}

impl Poller {
    /// Calls `read_link` once before returning, and both readers from then on, on a new thread. That thread
    /// calls `link_changed` after it has stored a new state.
    pub(super) fn start(
        mut read_link: impl FnMut() -> bool + Send + 'static,
        mut read_losses: impl FnMut() -> Option<Losses> + Send + 'static,
        link_changed: impl Fn() + Send + 'static,
    ) -> io::Result<Self> {
        let latest = Arc::new(Latest { is_up: read_link().into(), losses: Mutex::default() });
        let (shared, (stop, stopped)) = (latest.clone(), mpsc::channel());
        let thread = JoinOnDrop::spawn("link", move || {
            let mut next_losses = Instant::now();
            while stopped.recv_timeout(LINK_INTERVAL) == Err(RecvTimeoutError::Timeout) {
                let is_up = read_link();
                if shared.is_up.swap(is_up, Relaxed) != is_up {
                    link_changed();
                }
                if Instant::now() >= next_losses {
                    // After a failure the last values stand, since Prometheus would count a counter twice
                    // that fell to zero and came back.
                    if let Some(losses) = read_losses() {
                        *shared.losses.lock() = losses;
                    }
                    next_losses = Instant::now() + LOSSES_INTERVAL;
                }
            }
        })?;
        Ok(Self { latest, _stop: stop, _thread: thread })
    }

    pub(super) fn is_up(&self) -> bool {
        self.latest.is_up.load(Relaxed)
    }

    pub(super) fn losses(&self) -> Losses {
        *self.latest.losses.lock()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_results_stand_while_the_driver_is_slow_to_answer() {
        let ((ask, asked), (answer, answers)) = (mpsc::channel(), mpsc::channel());
        let (change, changes) = mpsc::channel();
        answer.send(true).unwrap();
        let losses = Losses { rx_missed: 7, ..Losses::default() };
        let poller = Poller::start(
            move || ask.send(()).is_ok() && answers.recv() == Ok(true),
            move || Some(losses),
            move || _ = change.send(()),
        )
        .unwrap();
        assert_eq!(asked.iter().take(2).count(), 2);
        assert!(poller.is_up());

        answer.send(false).unwrap();
        asked.recv().unwrap();
        assert_eq!((poller.is_up(), poller.losses(), changes.try_iter().count()), (false, losses, 1));
        drop(answer);
    }
}
