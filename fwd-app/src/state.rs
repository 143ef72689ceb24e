//! The state of a running PE that any thread may read: its model, counters and published status.
//!
//! The control thread and the reload thread write it, and the metrics server and the control socket read it.
//! Values are atomics, or sit behind locks that are held only for a copy. So a slow reader can delay the
//! control thread by no more than that copy, and workers take none of these locks.
//!
//! Ids are those of [`RuntimeState::model`]. A reload makes a new [`RuntimeState`] that shares its counters
//! with the old one.
//!
//! A *cross-connect* is an item of `pseudowires` or of `connections` in the configuration. A *subport* is a
//! port without a device, whose frames travel in UDP or GRE over a parent port. A *replay* is a run of
//! `pwfwd replay`, which forwards frames from capture files, and uses this type without devices or workers.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};
use std::time::{Duration, Instant, SystemTime};

use fwd_core::DropReason;
use fwd_core::control::ldp::PeerReport;
use fwd_core::control::{LmiCounters, LmiLink};
use fwd_core::model::{IdVec, Model, PortId, WorkerId, XcId};
use parking_lot::Mutex;
use pipelines::SharedTables;

use crate::dpdk::{Losses, Pool};
use crate::ports::{Devices, PortDevice};
use crate::workers::WorkerLoad;

/// The devices, workers and pools of a running PE. A replay has none of them.
#[derive(Clone)]
pub(crate) struct LiveResources {
    /// The device of each port that is not a subport.
    pub(crate) devices: Devices,
    /// Each worker's busy time and heartbeat.
    pub(crate) loads: IdVec<WorkerId, Arc<WorkerLoad>>,
    pub(crate) pools: Vec<Pool>,
}

/// The status that the control thread has published for one cross-connect.
///
/// It has one writer at a time: the control thread while the id is in use, and the reload thread to reset it
/// while it is not. So a writer may read a field and then change it in a separate step.
struct XcStatus {
    /// This starts as true, because OAM takes a new cross-connect to be up until it reports a fault.
    is_up: AtomicBool,
    /// How often the cross-connect has gone up or down.
    changes: AtomicU32,
    /// When it last went up or down, in seconds since the PE started.
    changed_at: AtomicU32,
    /// How often BFD has come up or gone down, so it is odd while BFD is up. One atomic holds both the state
    /// and the count, so that a reader always sees a matching pair.
    bfd_changes: AtomicU32,
    /// Whether BFD is configured, but LDP has bound the pseudowire without it.
    is_bfd_refused: AtomicBool,
}

impl Default for XcStatus {
    fn default() -> Self {
        Self {
            is_up: true.into(),
            changes: 0.into(),
            changed_at: 0.into(),
            bfd_changes: 0.into(),
            is_bfd_refused: false.into(),
        }
    }
}

type LmiRecord = (LmiLink, LmiCounters);

/// A snapshot of the LDP speaker's peers and counters.
#[derive(Clone, Default)]
pub(crate) struct LdpReport {
    pub(crate) peers: BTreeMap<Ipv4Addr, PeerReport>,
    pub(crate) ignored_hellos: u64,
}

/// What the control thread has published about LDP since a reader last brought the [`LdpReport`] up to date.
#[derive(Default)]
struct LdpChanges {
    /// The latest report of each peer that has changed, or `None` for one that is gone.
    peers: BTreeMap<Ipv4Addr, Option<PeerReport>>,
    ignored_hellos: u64,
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

/// One model, with the counters and the status that go with it.
#[derive(Clone)]
pub(crate) struct RuntimeState {
    pub(crate) model: Arc<Model>,
    /// The tables and packet counters that the workers share.
    pub(crate) tables: Arc<SharedTables>,
    /// This is `None` in a replay.
    pub(crate) live: Option<LiveResources>,
    started: Instant,
    /// This and the tables below have spare entries for what reloads add.
    statuses: Arc<IdVec<XcId, XcStatus>>,
    /// The number of control messages that never reached a worker, for lack of queue space or of an mbuf.
    unqueued_messages: Arc<IdVec<PortId, AtomicU64>>,
    /// The last published LMI state and counters.
    lmi: Arc<IdVec<PortId, Mutex<Option<LmiRecord>>>>,
    /// The number of received control messages that were rejected, for each reason.
    control_errors: Arc<IdVec<PortId, [AtomicU64; DropReason::ALL.len()]>>,
    /// This is `None` if LDP is not running.
    ldp_changes: Arc<Mutex<Option<LdpChanges>>>,
    /// Only readers lock this, so the control thread never waits for work on the whole report.
    ldp: Arc<Mutex<Arc<LdpReport>>>,
    reloads: Arc<Mutex<ReloadRecord>>,
}

impl RuntimeState {
    pub(crate) fn new(model: Arc<Model>, tables: Arc<SharedTables>, live: Option<LiveResources>) -> Self {
        let capacity = tables.capacity();
        // Despite its name, this field counts all cross-connects.
        let cross_connects = capacity.pseudowires;
        Self {
            model,
            tables,
            live,
            started: Instant::now(),
            statuses: IdVec::from_fn(cross_connects, |_| XcStatus::default()).into(),
            unqueued_messages: IdVec::from_fn(capacity.ports, |_| AtomicU64::default()).into(),
            lmi: IdVec::from_fn(capacity.ports, |_| Mutex::default()).into(),
            control_errors: IdVec::from_fn(capacity.ports, |_| Default::default()).into(),
            ldp_changes: Arc::default(),
            ldp: Arc::default(),
            reloads: Arc::default(),
        }
    }

    /// Returns the state for a new model. It shares the status records and control counters with `self`. The
    /// packet counters carry on too, because `tables` comes from [`SharedTables::after_reload`], which shares
    /// them with the old tables.
    pub(crate) fn after_reload(
        &self,
        model: Arc<Model>,
        tables: Arc<SharedTables>,
        devices: Devices,
    ) -> Self {
        let live = self.live.clone().map(|live| LiveResources { devices, ..live });
        Self { model, tables, live, ..self.clone() }
    }

    /// Resets the counters and status of an unused id, before a new cross-connect takes it.
    pub(crate) fn clear_cross_connect(&self, xc: XcId) {
        let XcStatus { is_up, changes, changed_at, bfd_changes, is_bfd_refused } = &self.statuses[xc];
        is_up.store(true, Relaxed);
        changes.store(0, Relaxed);
        changed_at.store(self.started.elapsed().as_secs() as u32, Relaxed);
        bfd_changes.store(0, Relaxed);
        is_bfd_refused.store(false, Relaxed);
        self.tables.clear_cross_connect_counters(xc);
    }

    /// Resets the counters of an unused id, before a new port takes it. The LMI record is left to
    /// [`Self::clear_lmi`], because the control thread goes on publishing it until it switches to the new
    /// model.
    pub(crate) fn clear_port(&self, port: PortId) {
        self.control_errors[port]
            .iter()
            .chain([&self.unqueued_messages[port]])
            .for_each(|count| count.store(0, Relaxed));
        self.tables.clear_port_counters(port);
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

    /// Forgets the LMI record of a port that a reload has added, changed or removed.
    pub(crate) fn clear_lmi(&self, port: PortId) {
        *self.lmi[port].lock() = None;
    }

    /// Returns a copy of the table of devices, which is empty in a replay.
    pub(crate) fn devices(&self) -> Devices {
        self.live.as_ref().map(|live| live.devices.clone()).unwrap_or_default()
    }

    /// Returns a port's own device. A subport has none, and neither has any port in a replay.
    pub(crate) fn own_device(&self, port: PortId) -> Option<&PortDevice> {
        Some(self.live.as_ref()?.devices.get(port)?)
    }

    /// Publishes the reports of the LDP peers that have changed. A peer that is gone has none.
    pub(crate) fn update_ldp(&self, peers: Vec<(Ipv4Addr, Option<PeerReport>)>, ignored_hellos: u64) {
        let mut changes = self.ldp_changes.lock();
        let changes = changes.get_or_insert_default();
        changes.ignored_hellos = ignored_hellos;
        changes.peers.extend(peers);
    }

    /// Returns the latest report from LDP, or `None` if LDP is not running.
    pub(crate) fn ldp(&self) -> Option<Arc<LdpReport>> {
        let mut shared = self.ldp.lock();
        let (peers, ignored_hellos) = self
            .ldp_changes
            .lock()
            .as_mut()
            .map(|changes| (std::mem::take(&mut changes.peers), changes.ignored_hellos))?;
        let report = Arc::make_mut(&mut shared);
        report.ignored_hellos = ignored_hellos;
        for (id, peer) in peers {
            match peer {
                Some(peer) => report.peers.insert(id, peer),
                None => report.peers.remove(&id),
            };
        }
        Some(shared.clone())
    }

    /// Publishes whether the control plane considers a cross-connect up, and counts the change if it is one.
    pub(crate) fn set_up(&self, xc: XcId, is_up: bool) {
        let record = &self.statuses[xc];
        let was_up = record.is_up.swap(is_up, Relaxed);
        if was_up != is_up {
            record.changes.fetch_add(1, Relaxed);
            record.changed_at.store(self.started.elapsed().as_secs() as u32, Relaxed);
        }
    }

    /// Returns how often a cross-connect has gone up or down, and how long ago it last did.
    pub(crate) fn state_changes(&self, xc: XcId) -> (u32, Duration) {
        let changed_at = Duration::from_secs(self.statuses[xc].changed_at.load(Relaxed).into());
        (self.statuses[xc].changes.load(Relaxed), self.started.elapsed().saturating_sub(changed_at))
    }

    /// Returns whether the control plane considers a cross-connect up and no worker has stopped it. A worker
    /// stops a pseudowire for heavy loss, or for a *sequence fault*: a numbered packet arrives although
    /// sequencing is off, and `unexpected_sequence` is `fault`.
    pub(crate) fn is_up(&self, xc: XcId) -> bool {
        self.statuses[xc].is_up.load(Relaxed) && !self.tables.state_of(xc).is_stopped()
    }

    /// Publishes the state of a pseudowire's BFD session. Only the control thread may call this, since two
    /// writers could both count one change, and so invert the state.
    pub(crate) fn set_bfd_up(&self, xc: XcId, is_up: bool) {
        let (was_up, _) = self.bfd(xc);
        if was_up != is_up {
            self.statuses[xc].bfd_changes.fetch_add(1, Relaxed);
        }
    }

    /// Publishes whether the far PE does without the BFD that is configured here. Returns whether that is
    /// news.
    pub(crate) fn set_bfd_refused(&self, xc: XcId, is_refused: bool) -> bool {
        !self.statuses[xc].is_bfd_refused.swap(is_refused, Relaxed) && is_refused
    }

    pub(crate) fn is_bfd_refused(&self, xc: XcId) -> bool {
        self.statuses[xc].is_bfd_refused.load(Relaxed)
    }

    /// Returns whether a pseudowire's BFD session is up, and how often it has gone down.
    pub(crate) fn bfd(&self, xc: XcId) -> (bool, u32) {
        let changes = self.statuses[xc].bfd_changes.load(Relaxed);
        (changes % 2 == 1, changes / 2)
    }

    /// Publishes a port's LMI state. If a reader holds the lock, the update is skipped. Unlike the other
    /// locked values, this one is published again and again, so it is not worth even a short wait.
    pub(crate) fn set_lmi(&self, port: PortId, link: LmiLink, counters: LmiCounters) {
        if let Some(mut record) = self.lmi[port].try_lock() {
            *record = Some((link, counters));
        }
    }

    /// Returns a port's LMI state and counters, or `None` on a port without LMI and in a replay.
    pub(crate) fn lmi(&self, port: PortId) -> Option<LmiRecord> {
        *self.lmi[port].lock()
    }

    /// Counts a message that was punted to the control plane and rejected there.
    pub(crate) fn count_control_error(&self, port: PortId, reason: DropReason) {
        self.control_errors[port][reason as usize].fetch_add(1, Relaxed);
    }

    /// Returns the non-zero counts of a port's rejected control messages, by reason.
    pub(crate) fn control_errors(&self, port: PortId) -> impl Iterator<Item = (DropReason, u64)> {
        let counts = self.control_errors[port].iter().map(|count| count.load(Relaxed));
        DropReason::ALL.iter().copied().zip(counts).filter(|&(_, count)| count > 0)
    }

    /// Counts a control message for `port` that could not be queued for a worker.
    pub(crate) fn count_unqueued(&self, port: PortId) {
        self.unqueued_messages[port].fetch_add(1, Relaxed);
    }

    /// Returns how many frames for `port` were not transmitted and are not counted as a cross-connect's
    /// drops. This is the sum of two separate counts: the frames that a worker could not send, and the
    /// control messages that never reached a worker ([`Self::count_unqueued`]).
    pub(crate) fn unsent(&self, port: PortId) -> u64 {
        self.tables.totals_of_port(port).unsent + self.unqueued_messages[port].load(Relaxed)
    }

    /// Returns whether a port's link is up. In a replay it always is.
    pub(crate) fn link_is_up(&self, port: PortId) -> bool {
        self.device(port).is_none_or(PortDevice::is_up)
    }

    /// Returns the frames lost in a port's device or socket, or `None` if the port has no such counters.
    pub(crate) fn device_losses(&self, port: PortId) -> Option<Losses> {
        self.own_device(port)?.losses()
    }

    /// Returns the device that carries a port's frames, which for a subport is that of its parent.
    /// Returns `None` in a replay.
    pub(crate) fn device(&self, port: PortId) -> Option<&PortDevice> {
        self.own_device(self.model.device_of(port))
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
