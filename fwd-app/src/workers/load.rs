//! The activity counters that a worker writes, and that the metrics, `pwfwd top` and the watchdog read.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crossbeam::utils::CachePadded;

/// One worker's activity. Only that worker writes the counters.
pub(crate) struct WorkerLoad {
    /// The CPU that the worker is pinned to.
    pub(crate) cpu: usize,
    pub(super) busy: CachePadded<AtomicU64>,
    pub(super) heartbeat: CachePadded<AtomicU64>,
}

impl WorkerLoad {
    /// Returns when the worker last began an iteration of its loop, in nanoseconds of the workers' clock. A
    /// value that stops changing means that the worker is stuck.
    pub(crate) fn heartbeat(&self) -> u64 {
        self.heartbeat.load(Relaxed)
    }

    /// Returns the total time of the iterations in which the worker had something to do.
    pub(crate) fn busy(&self) -> Duration {
        Duration::from_nanos(self.busy.load(Relaxed))
    }
}
