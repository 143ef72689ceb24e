//! What a worker reports of its own activity.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crossbeam::utils::CachePadded;

pub(crate) struct WorkerLoad {
    pub(crate) cpu: usize,
    pub(super) busy: CachePadded<AtomicU64>,
    pub(super) heartbeat: CachePadded<AtomicU64>,
}

impl WorkerLoad {
    /// Changes with every turn of the worker's loop.
    pub(crate) fn heartbeat(&self) -> u64 {
        self.heartbeat.load(Relaxed)
    }

    pub(crate) fn busy(&self) -> Duration {
        Duration::from_nanos(self.busy.load(Relaxed))
    }
}
