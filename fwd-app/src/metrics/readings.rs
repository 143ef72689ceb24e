//! All that a scrape reads. Nothing here makes a worker or the control thread wait.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};
use std::time::{Duration, Instant};

use fwd_core::DropReason;
use fwd_core::config::Config;
use fwd_core::control::ldp::PeerReport;
use fwd_core::control::{LmiCounters, LmiLink};
use parking_lot::Mutex;
use pipelines::Dataplane;

use crate::dpdk::{Losses, Pool};
use crate::ports::Attachment;
use crate::workers::Load;

/// What a running PE has and a replay has not.
pub(crate) struct Live {
    /// By port.
    pub(crate) attachments: Vec<Attachment>,
    pub(crate) loads: Vec<Arc<Load>>,
    pub(crate) pools: Vec<Pool>,
}

/// What the control thread has published of a pseudowire.
#[derive(Default)]
struct PwRecord {
    is_down: AtomicBool,
    changes: AtomicU32,
    /// In seconds since the start.
    changed_at: AtomicU32,
    /// How often BFD has come up or gone down, so it is odd while BFD is up.
    bfd_changes: AtomicU32,
}

type LmiRecord = (LmiLink, LmiCounters);

/// What LDP last reported.
#[derive(Default)]
pub(super) struct LdpReport {
    pub(super) peers: Vec<PeerReport>,
    pub(super) ignored_hellos: u64,
}

pub(crate) struct Readings {
    pub(crate) config: Arc<Config>,
    pub(crate) dataplane: Arc<Dataplane>,
    pub(crate) live: Option<Live>,
    started: Instant,
    pws: Box<[PwRecord]>,
    /// Control messages that never reached a worker, by port.
    unqueued: Box<[AtomicU64]>,
    /// By port.
    lmi: Box<[Mutex<Option<LmiRecord>>]>,
    /// By port and reason.
    control_errors: Box<[[AtomicU64; DropReason::ALL.len()]]>,
    /// Locked only to swap or copy the pointer.
    ldp: Mutex<Option<Arc<LdpReport>>>,
}

impl Readings {
    pub(crate) fn new(config: Arc<Config>, dataplane: Arc<Dataplane>, live: Option<Live>) -> Self {
        let pws = config.pseudowires.iter().map(|_| PwRecord::default()).collect();
        let unqueued = config.ports.iter().map(|_| AtomicU64::default()).collect();
        let lmi = config.ports.iter().map(|_| Mutex::default()).collect();
        let control_errors = config.ports.iter().map(|_| Default::default()).collect();
        Self {
            config,
            dataplane,
            live,
            started: Instant::now(),
            pws,
            unqueued,
            lmi,
            control_errors,
            ldp: Mutex::default(),
        }
    }

    pub(crate) fn set_ldp(&self, peers: Vec<PeerReport>, ignored_hellos: u64) {
        *self.ldp.lock() = Some(Arc::new(LdpReport { peers, ignored_hellos }));
    }

    /// `None` unless LDP runs.
    pub(super) fn ldp(&self) -> Option<Arc<LdpReport>> {
        self.ldp.lock().clone()
    }

    pub(crate) fn set_up(&self, pw: usize, is_up: bool) {
        let record = &self.pws[pw];
        if record.is_down.swap(!is_up, Relaxed) == is_up {
            record.changes.fetch_add(1, Relaxed);
            record.changed_at.store(self.started.elapsed().as_secs() as u32, Relaxed);
        }
    }

    /// How often a pseudowire has gone up or down, and how long ago it last did.
    pub(crate) fn history(&self, pw: usize) -> (u32, Duration) {
        let changed_at = Duration::from_secs(self.pws[pw].changed_at.load(Relaxed).into());
        (self.pws[pw].changes.load(Relaxed), self.started.elapsed().saturating_sub(changed_at))
    }

    pub(crate) fn is_up(&self, pw: usize) -> bool {
        !self.pws[pw].is_down.load(Relaxed) && !self.dataplane.pw_state(pw).is_stopped()
    }

    pub(crate) fn set_bfd_up(&self, pw: usize, is_up: bool) {
        self.pws[pw].bfd_changes.fetch_add((self.bfd(pw).0 != is_up).into(), Relaxed);
    }

    /// Whether BFD is up, and how often it has gone down.
    pub(crate) fn bfd(&self, pw: usize) -> (bool, u32) {
        let changes = self.pws[pw].bfd_changes.load(Relaxed);
        (changes % 2 == 1, changes / 2)
    }

    /// Gives way to a scrape, since it is called again soon.
    pub(crate) fn set_lmi(&self, port: usize, link: LmiLink, counters: LmiCounters) {
        if let Some(mut record) = self.lmi[port].try_lock() {
            *record = Some((link, counters));
        }
    }

    /// `None` on a port without LMI, and in a replay.
    pub(crate) fn lmi(&self, port: usize) -> Option<LmiRecord> {
        *self.lmi[port].lock()
    }

    /// Counts a message that the control plane took and then refused.
    pub(crate) fn count_control_error(&self, port: usize, reason: DropReason) {
        self.control_errors[port][reason as usize].fetch_add(1, Relaxed);
    }

    pub(crate) fn control_errors(&self, port: usize) -> impl Iterator<Item = (DropReason, u64)> {
        let counts = self.control_errors[port].iter().map(|count| count.load(Relaxed));
        DropReason::ALL.iter().copied().zip(counts).filter(|&(_, count)| count > 0)
    }

    pub(crate) fn count_unqueued(&self, port: usize) {
        self.unqueued[port].fetch_add(1, Relaxed);
    }

    /// Frames that did not leave, and are in no pseudowire's drops.
    pub(crate) fn unsent(&self, port: usize) -> u64 {
        self.dataplane.port_totals(port).unsent + self.unqueued[port].load(Relaxed)
    }

    pub(crate) fn link_is_up(&self, port: usize) -> bool {
        self.attachment(port).is_none_or(Attachment::is_up)
    }

    /// `None` unless the port has a DPDK device of its own.
    pub(crate) fn device_losses(&self, port: usize) -> Option<Losses> {
        let Attachment::Device(device) = &self.live.as_ref()?.attachments[port] else { return None };
        Some(device.losses())
    }

    /// `None` in a replay. A `via` port has its carrier's.
    pub(crate) fn attachment(&self, port: usize) -> Option<&Attachment> {
        let device = self.config.ports[port].via().map_or(port, |via| via.port);
        Some(&self.live.as_ref()?.attachments[device])
    }
}
