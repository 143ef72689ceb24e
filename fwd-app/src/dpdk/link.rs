//! A port's link state, read on a thread of its own.
//!
//! Even without waiting for the link, ice asks its firmware and mlx5 asks Linux under the lock of all its
//! interfaces. Every read also queues behind a scrape's. The control thread, which runs BFD, must not wait
//! for any of that.

use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use crate::joined::JoinOnDrop;

const INTERVAL: Duration = Duration::from_millis(20);

/// Once it is dropped, the link is not read again.
#[derive(Debug)]
pub(super) struct LinkWatch {
    is_up: Arc<AtomicBool>,
    _stop: mpsc::Sender<()>,
    _thread: JoinOnDrop,
}

impl LinkWatch {
    /// Returns after the first reading.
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
        let watch = LinkWatch::start(move || ask.send(()).is_ok() && answers.recv() == Ok(true)).unwrap();
        assert_eq!(asked.iter().take(2).count(), 2);
        assert!(watch.is_up());

        answer.send(false).unwrap();
        asked.recv().unwrap();
        assert!(!watch.is_up());
        drop(answer);
    }
}
