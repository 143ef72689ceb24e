//! Notifies systemd that the PE is ready or stopping, and feeds its watchdog while the control thread and
//! every worker are running. These functions do nothing if systemd did not start the process.

use std::sync::Arc;
use std::time::Duration;

use sd_notify::NotifyState;

use crate::workers::WorkerLoad;

/// The watchdog is fed this many times in each `WatchdogSec`, so that one late message does not end the PE.
const PINGS_PER_TIMEOUT: u32 = 4;

/// Reports readiness, and starts to feed the watchdog. This must be called on the control thread, so that the
/// feeding also stops if that thread stalls.
pub(crate) fn notify_ready(workers: Vec<Arc<WorkerLoad>>) {
    notify(NotifyState::Ready);
    if let Some(timeout) = sd_notify::watchdog_enabled().filter(|timeout| !timeout.is_zero()) {
        tokio::spawn(feed_watchdog(workers, timeout / PINGS_PER_TIMEOUT));
    }
}

pub(crate) fn notify_stopping() {
    notify(NotifyState::Stopping);
}

/// Feeds the watchdog after each `interval` in which every worker's heartbeat has changed.
async fn feed_watchdog(workers: Vec<Arc<WorkerLoad>>, interval: Duration) {
    loop {
        let before: Vec<_> = workers.iter().map(|worker| worker.heartbeat()).collect();
        tokio::time::sleep(interval).await;
        match workers.iter().zip(before).find(|(worker, before)| worker.heartbeat() == *before) {
            Some((worker, _)) => tracing::error!(
                lcore = worker.cpu,
                "a worker has not run for {interval:?}; if that lasts, systemd's watchdog ends the PE"
            ),
            // Sending blocks while systemd is not reading, which must not hold up LMI and BFD.
            None => drop(tokio::task::spawn_blocking(|| notify(NotifyState::Watchdog)).await),
        }
    }
}

fn notify(state: NotifyState) {
    if let Err(error) = sd_notify::notify(&[state]) {
        tracing::warn!("cannot reach systemd at NOTIFY_SOCKET: {error}");
    }
}
