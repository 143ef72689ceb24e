//! The state of a running PE that any thread may read: its configuration, counters and published status.
//!
//! The control thread and the reload thread write it, and the metrics server and the control socket read it.
//! Values are atomics or sit behind locks that are held only for a copy, so a slow reader delays neither a
//! worker nor the control thread. `pwfwd replay` uses the same type, without devices or workers.
//!
//! Ports and pseudowires are named by their index in [`RuntimeState::config`]. A reload makes a new
//! [`RuntimeState`] that shares its counters with the old one.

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

/// The devices, workers and pools of a running PE. A replay has none of them.
#[derive(Clone)]
pub(crate) struct LiveResources {
    /// Each port's device, indexed by port.
    pub(crate) devices: Vec<Arc<PortDevice>>,
    /// Each worker's load, indexed by worker.
    pub(crate) loads: Vec<Arc<WorkerLoad>>,
    pub(crate) pools: Vec<Pool>,
}

/// The status that the control thread has published for one pseudowire.
#[derive(Default)]
struct PwRecord {
    is_down: AtomicBool,
    /// How often the pseudowire has gone up or down.
    changes: AtomicU32,
    /// When it last went up or down, in seconds since the PE started.
    changed_at: AtomicU32,
    /// How often BFD has come up or gone down, so it is odd while BFD is up.
    bfd_changes: AtomicU32,
}

type LmiRecord = (LmiLink, LmiCounters);

/// A snapshot of the LDP speaker's peers and counters.
#[derive(Default)]
pub(crate) struct LdpReport {
    pub(crate) peers: Vec<PeerReport>,
    pub(crate) ignored_hellos: u64,
}

/// The results of the reloads so far. Dry runs are not counted.
#[derive(Clone, Default)]
pub(crate) struct ReloadRecord {
    /// The SHA-256 of the configuration file in force, or `None` if there is no file.
    pub(crate) sha256: Option<String>,
    pub(crate) applied: u64,
    pub(crate) refused: u64,
    /// Whether the last reload was applied, and when it ended.
    pub(crate) last: Option<(bool, SystemTime)>,
}

/// One configuration, with the counters and the status that go with it.
#[derive(Clone)]
pub(crate) struct RuntimeState {
    pub(crate) config: Arc<Config>,
    /// The tables and packet counters that the workers share.
    pub(crate) dataplane: Arc<Dataplane>,
    /// This is `None` in a replay.
    pub(crate) live: Option<LiveResources>,
    started: Instant,
    /// Each pseudowire's status, indexed by pseudowire. Like the arrays below, it has spare entries for what
    /// reloads add.
    pws: Arc<[PwRecord]>,
    /// The control messages that could not be queued for a worker to transmit, indexed by port.
    tx_queue_drops: Arc<[AtomicU64]>,
    /// The last published LMI state and counters, indexed by port.
    lmi: Arc<[Mutex<Option<LmiRecord>>]>,
    /// The received control messages that were rejected, indexed by port and then by reason.
    control_errors: Arc<[[AtomicU64; DropReason::ALL.len()]]>,
    /// The latest report from LDP. The lock is held only to replace or clone the pointer.
    ldp: Arc<Mutex<Option<Arc<LdpReport>>>>,
    reloads: Arc<Mutex<ReloadRecord>>,
}

impl RuntimeState {
    pub(crate) fn new(config: Arc<Config>, dataplane: Arc<Dataplane>, live: Option<LiveResources>) -> Self {
        let capacity = dataplane.capacity();
        let pws = (0..capacity.pseudowires).map(|_| PwRecord::default()).collect();
        let tx_queue_drops = (0..capacity.ports).map(|_| AtomicU64::default()).collect();
        let lmi = (0..capacity.ports).map(|_| Mutex::default()).collect();
        let control_errors = (0..capacity.ports).map(|_| Default::default()).collect();
        Self {
            config,
            dataplane,
            live,
            started: Instant::now(),
            pws,
            tx_queue_drops,
            lmi,
            control_errors,
            ldp: Arc::default(),
            reloads: Arc::default(),
        }
    }

    /// Returns the state for a new configuration. It shares every counter and status record with `self`.
    pub(crate) fn after_reload(
        &self,
        config: Config,
        dataplane: Arc<Dataplane>,
        devices: Vec<Arc<PortDevice>>,
    ) -> Self {
        let live = self.live.clone().map(|live| LiveResources { devices, ..live });
        Self { config: Arc::new(config), dataplane, live, ..self.clone() }
    }

    /// Resets the counters and status at an unused pseudowire index, before a new pseudowire takes it.
    pub(crate) fn clear_pseudowire(&self, pw: usize) {
        let PwRecord { is_down, changes, changed_at, bfd_changes } = &self.pws[pw];
        is_down.store(false, Relaxed);
        changes.store(0, Relaxed);
        changed_at.store(self.started.elapsed().as_secs() as u32, Relaxed);
        bfd_changes.store(0, Relaxed);
        self.dataplane.clear_pseudowire(pw);
    }

    /// Resets the counters at an unused port index, before a new port takes it.
    pub(crate) fn clear_port(&self, port: usize) {
        self.control_errors[port]
            .iter()
            .chain([&self.tx_queue_drops[port]])
            .for_each(|count| count.store(0, Relaxed));
        self.dataplane.clear_port(port);
    }

    pub(crate) fn set_config_hash(&self, sha256: Option<String>) {
        self.reloads.lock().sha256 = sha256;
    }

    pub(crate) fn count_reload(&self, is_applied: bool) {
        let record = &mut *self.reloads.lock();
        *if is_applied { &mut record.applied } else { &mut record.refused } += 1;
        record.last = Some((is_applied, SystemTime::now()));
    }

    pub(crate) fn reloads(&self) -> ReloadRecord {
        self.reloads.lock().clone()
    }

    pub(crate) fn clear_lmi(&self, port: usize) {
        *self.lmi[port].lock() = None;
    }

    /// Returns each port's device, indexed by port. The slice is empty in a replay.
    pub(crate) fn devices(&self) -> &[Arc<PortDevice>] {
        self.live.as_ref().map_or(&[], |live| &live.devices)
    }

    pub(crate) fn set_ldp(&self, peers: Vec<PeerReport>, ignored_hellos: u64) {
        *self.ldp.lock() = Some(Arc::new(LdpReport { peers, ignored_hellos }));
    }

    /// Returns the latest report from LDP, or `None` if LDP is not running.
    pub(crate) fn ldp(&self) -> Option<Arc<LdpReport>> {
        self.ldp.lock().clone()
    }

    /// Publishes whether the control plane considers a pseudowire up, and counts the change if it is one.
    pub(crate) fn set_up(&self, pw: usize, is_up: bool) {
        let record = &self.pws[pw];
        if record.is_down.swap(!is_up, Relaxed) == is_up {
            record.changes.fetch_add(1, Relaxed);
            record.changed_at.store(self.started.elapsed().as_secs() as u32, Relaxed);
        }
    }

    /// Returns how often a pseudowire has gone up or down, and how long ago it last did.
    pub(crate) fn state_changes(&self, pw: usize) -> (u32, Duration) {
        let changed_at = Duration::from_secs(self.pws[pw].changed_at.load(Relaxed).into());
        (self.pws[pw].changes.load(Relaxed), self.started.elapsed().saturating_sub(changed_at))
    }

    /// Returns whether the control plane considers a pseudowire up and no worker has stopped it, as a worker
    /// does for congestion or a sequence fault.
    pub(crate) fn is_up(&self, pw: usize) -> bool {
        !self.pws[pw].is_down.load(Relaxed) && !self.dataplane.pw_state(pw).is_stopped()
    }

    pub(crate) fn set_bfd_up(&self, pw: usize, is_up: bool) {
        self.pws[pw].bfd_changes.fetch_add((self.bfd(pw).0 != is_up).into(), Relaxed);
    }

    /// Returns whether a pseudowire's BFD session is up, and how often it has gone down.
    pub(crate) fn bfd(&self, pw: usize) -> (bool, u32) {
        let changes = self.pws[pw].bfd_changes.load(Relaxed);
        (changes % 2 == 1, changes / 2)
    }

    /// Publishes a port's LMI state. If a reader holds the lock, the update is skipped, since the control
    /// thread must not wait and soon publishes again.
    pub(crate) fn set_lmi(&self, port: usize, link: LmiLink, counters: LmiCounters) {
        if let Some(mut record) = self.lmi[port].try_lock() {
            *record = Some((link, counters));
        }
    }

    /// Returns a port's LMI state and counters, or `None` on a port without LMI and in a replay.
    pub(crate) fn lmi(&self, port: usize) -> Option<LmiRecord> {
        *self.lmi[port].lock()
    }

    /// Counts a message that was punted to the control plane and rejected there.
    pub(crate) fn count_control_error(&self, port: usize, reason: DropReason) {
        self.control_errors[port][reason as usize].fetch_add(1, Relaxed);
    }

    /// Returns the non-zero counts of a port's rejected control messages, by reason.
    pub(crate) fn control_errors(&self, port: usize) -> impl Iterator<Item = (DropReason, u64)> {
        let counts = self.control_errors[port].iter().map(|count| count.load(Relaxed));
        DropReason::ALL.iter().copied().zip(counts).filter(|&(_, count)| count > 0)
    }

    /// Counts a control message for `port` that could not be queued for a worker.
    pub(crate) fn count_unqueued(&self, port: usize) {
        self.tx_queue_drops[port].fetch_add(1, Relaxed);
    }

    /// Returns how many frames for `port` were not transmitted and are not counted as a pseudowire's drops.
    pub(crate) fn unsent(&self, port: usize) -> u64 {
        self.dataplane.port_totals(port).unsent + self.tx_queue_drops[port].load(Relaxed)
    }

    /// Returns whether a port's link is up. In a replay it always is.
    pub(crate) fn link_is_up(&self, port: usize) -> bool {
        self.device(port).is_none_or(PortDevice::is_up)
    }

    /// Returns the frames lost in a port's device or socket, or `None` if the port has no such counters.
    pub(crate) fn device_losses(&self, port: usize) -> Option<Losses> {
        self.devices().get(port)?.losses()
    }

    /// Returns the device that carries a port's frames, which for a `via` port is that of the underlying
    /// port. Returns `None` in a replay.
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
