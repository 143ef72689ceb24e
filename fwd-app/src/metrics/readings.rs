//! All that a scrape reads. Nothing here makes a worker or the control thread wait.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use fwd_core::DropReason;
use fwd_core::config::Config;
use pipelines::Dataplane;

use crate::dpdk::Pool;
use crate::ports::Attachment;
use crate::workers::Load;

/// What a running PE has and a replay has not.
pub(crate) struct Live {
    /// By port.
    pub(crate) attachments: Vec<Attachment>,
    pub(crate) loads: Vec<Arc<Load>>,
    pub(crate) pools: Vec<Pool>,
}

pub(crate) struct Readings {
    pub(crate) config: Arc<Config>,
    pub(crate) dataplane: Arc<Dataplane>,
    pub(crate) live: Option<Live>,
    is_down: Box<[AtomicBool]>,
    /// By port and reason.
    control_errors: Box<[[AtomicU64; DropReason::ALL.len()]]>,
}

impl Readings {
    pub(crate) fn new(config: Arc<Config>, dataplane: Arc<Dataplane>, live: Option<Live>) -> Self {
        let is_down = config.pseudowires.iter().map(|_| AtomicBool::default()).collect();
        let control_errors = config.ports.iter().map(|_| Default::default()).collect();
        Self { config, dataplane, live, is_down, control_errors }
    }

    pub(crate) fn set_up(&self, pw: usize, is_up: bool) {
        self.is_down[pw].store(!is_up, Relaxed);
    }

    pub(crate) fn is_up(&self, pw: usize) -> bool {
        !self.is_down[pw].load(Relaxed) && !self.dataplane.pw_state(pw).is_stopped()
    }

    /// Counts a message that the control plane took and then refused.
    pub(crate) fn count_control_error(&self, port: usize, reason: DropReason) {
        self.control_errors[port][reason as usize].fetch_add(1, Relaxed);
    }

    pub(crate) fn control_errors(&self, port: usize) -> impl Iterator<Item = (DropReason, u64)> {
        let counts = self.control_errors[port].iter().map(|count| count.load(Relaxed));
        DropReason::ALL.iter().copied().zip(counts).filter(|&(_, count)| count > 0)
    }

    /// `None` in a replay. A `via` port has its carrier's.
    pub(crate) fn attachment(&self, port: usize) -> Option<&Attachment> {
        let device = self.config.ports[port].via().map_or(port, |via| via.port);
        Some(&self.live.as_ref()?.attachments[device])
    }
}
