//! All that a scrape reads. Nothing here makes a worker or the control thread wait.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};
use std::time::{Duration, Instant, SystemTime};

use fwd_core::DropReason;
use fwd_core::config::Config;
use fwd_core::control::ldp::PeerReport;
use fwd_core::control::{LmiCounters, LmiLink};
use parking_lot::Mutex;
use pipelines::Dataplane;

use crate::dpdk::{Losses, Pool};
use crate::ports::PortDevice;
use crate::workers::WorkerLoad;

/// What a running PE has and a replay has not.
#[derive(Clone)]
pub(crate) struct LiveResources {
    /// By port.
    pub(crate) devices: Vec<Arc<PortDevice>>,
    pub(crate) loads: Vec<Arc<WorkerLoad>>,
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
pub(crate) struct LdpReport {
    pub(crate) peers: Vec<PeerReport>,
    pub(crate) ignored_hellos: u64,
}

#[derive(Clone, Default)]
pub(crate) struct ReloadRecord {
    /// Of the file in force.
    pub(crate) sha256: Option<String>,
    pub(crate) applied: u64,
    pub(crate) refused: u64,
    /// Whether the last one was applied, and when it ended.
    pub(crate) last: Option<(bool, SystemTime)>,
}

#[derive(Clone)]
pub(crate) struct RuntimeState {
    pub(crate) config: Arc<Config>,
    pub(crate) dataplane: Arc<Dataplane>,
    pub(crate) live: Option<LiveResources>,
    started: Instant,
    pws: Arc<[PwRecord]>,
    /// Control messages that never reached a worker, by port.
    unqueued: Arc<[AtomicU64]>,
    /// By port.
    lmi: Arc<[Mutex<Option<LmiRecord>>]>,
    /// By port and reason.
    control_errors: Arc<[[AtomicU64; DropReason::ALL.len()]]>,
    /// Locked only to swap or copy the pointer.
    ldp: Arc<Mutex<Option<Arc<LdpReport>>>>,
    reloads: Arc<Mutex<ReloadRecord>>,
}

impl RuntimeState {
    pub(crate) fn new(config: Arc<Config>, dataplane: Arc<Dataplane>, live: Option<LiveResources>) -> Self {
        let capacity = dataplane.capacity();
        let pws = (0..capacity.pseudowires).map(|_| PwRecord::default()).collect();
        let unqueued = (0..capacity.ports).map(|_| AtomicU64::default()).collect();
        let lmi = (0..capacity.ports).map(|_| Mutex::default()).collect();
        let control_errors = (0..capacity.ports).map(|_| Default::default()).collect();
        Self {
            config,
            dataplane,
            live,
            started: Instant::now(),
            pws,
            unqueued,
            lmi,
            control_errors,
            ldp: Arc::default(),
            reloads: Arc::default(),
        }
    }

    /// For after a reload. It shares every count with this one.
    pub(crate) fn after_reload(
        &self,
        config: Config,
        dataplane: Arc<Dataplane>,
        devices: Vec<Arc<PortDevice>>,
    ) -> Self {
        let live = self.live.clone().map(|live| LiveResources { devices, ..live });
        Self { config: Arc::new(config), dataplane, live, ..self.clone() }
    }

    /// Zeroes the counts of a vacant slot.
    pub(crate) fn clear_pseudowire(&self, pw: usize) {
        let PwRecord { is_down, changes, changed_at, bfd_changes } = &self.pws[pw];
        is_down.store(false, Relaxed);
        changes.store(0, Relaxed);
        changed_at.store(self.started.elapsed().as_secs() as u32, Relaxed);
        bfd_changes.store(0, Relaxed);
        self.dataplane.clear_pseudowire(pw);
    }

    /// Zeroes the counts of a vacant port.
    pub(crate) fn clear_port(&self, port: usize) {
        self.control_errors[port]
            .iter()
            .chain([&self.unqueued[port]])
            .for_each(|count| count.store(0, Relaxed));
        self.dataplane.clear_port(port);
    }

    pub(crate) fn set_config_hash(&self, sha256: Option<String>) {
        self.reloads.lock().sha256 = sha256;
    }

    pub(crate) fn count_reload(&self, is_in_force: bool) {
        let record = &mut *self.reloads.lock();
        *if is_in_force { &mut record.applied } else { &mut record.refused } += 1;
        record.last = Some((is_in_force, SystemTime::now()));
    }

    pub(crate) fn reloads(&self) -> ReloadRecord {
        self.reloads.lock().clone()
    }

    pub(crate) fn clear_lmi(&self, port: usize) {
        *self.lmi[port].lock() = None;
    }

    /// By port. A replay has none.
    pub(crate) fn devices(&self) -> &[Arc<PortDevice>] {
        self.live.as_ref().map_or(&[], |live| &live.devices)
    }

    pub(crate) fn set_ldp(&self, peers: Vec<PeerReport>, ignored_hellos: u64) {
        *self.ldp.lock() = Some(Arc::new(LdpReport { peers, ignored_hellos }));
    }

    /// `None` unless LDP runs.
    pub(crate) fn ldp(&self) -> Option<Arc<LdpReport>> {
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
    pub(crate) fn state_changes(&self, pw: usize) -> (u32, Duration) {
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
        self.device(port).is_none_or(PortDevice::is_up)
    }

    /// `None` unless the port has a device or a datagram socket of its own.
    pub(crate) fn device_losses(&self, port: usize) -> Option<Losses> {
        self.devices().get(port)?.losses()
    }

    /// `None` in a replay. A `via` port has its carrier's.
    pub(crate) fn device(&self, port: usize) -> Option<&PortDevice> {
        let device = self.config.device_of(port);
        Some(&self.live.as_ref()?.devices[device])
    }
}

/// The state that the metrics server reads. It is empty until the PE forwards, and again once it is stopping.
#[derive(Clone, Default)]
pub(crate) struct PublishedState(Arc<Mutex<Option<Arc<RuntimeState>>>>);

impl PublishedState {
    pub(crate) fn get(&self) -> Option<Arc<RuntimeState>> {
        self.0.lock().clone()
    }

    /// Publishes the first state, which makes `/readyz` succeed.
    pub(crate) fn set_ready(&self, state: Arc<RuntimeState>) {
        *self.0.lock() = Some(state);
    }

    /// Publishes the state after a reload. Does nothing unless the PE is ready.
    pub(crate) fn replace(&self, state: Arc<RuntimeState>) {
        if let Some(current) = &mut *self.0.lock() {
            *current = state;
        }
    }

    /// Withdraws the state, which releases its references to the devices so that they can close.
    pub(crate) fn clear(&self) {
        *self.0.lock() = None;
    }
}
