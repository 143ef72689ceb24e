//! What systemd is told: readiness, and that every thread that forwards is alive. Without it, nothing happens.

use std::sync::Arc;
use std::time::Duration;

use sd_notify::NotifyState;

use crate::workers::WorkerLoad;

/// Signs of life within one `WatchdogSec`, so that a single late one does not end the PE.
const SIGNS_PER_TIMEOUT: u32 = 4;

/// Must be called on the control thread, whose own stall then silences the watchdog too.
pub(crate) fn ready(workers: Vec<Arc<WorkerLoad>>) {
    notify(NotifyState::Ready);
    if let Some(timeout) = sd_notify::watchdog_enabled().filter(|timeout| !timeout.is_zero()) {
        tokio::spawn(watch(workers, timeout / SIGNS_PER_TIMEOUT));
    }
}

pub(crate) fn stopping() {
    notify(NotifyState::Stopping);
}

async fn watch(workers: Vec<Arc<WorkerLoad>>, interval: Duration) {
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
