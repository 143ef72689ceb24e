//! What the workers share: classification tables, counters, and the flags that cross directions.

use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicU64};

use crossbeam::queue::ArrayQueue;
use fwd_core::config::Config;
use fwd_core::pw_state::Nanos;
use fwd_core::reload::Capacity;
use fwd_core::wire::ethernet::MacAddr;

use crate::counters::{Account, Forwarded, Incidents};
use crate::tables::{Classifier, Plan};
use crate::{Direction, Placement, PortCounters, PortTotals, PwTotals};

/// What only the opened device can tell of a port.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PortFacts {
    pub(crate) mac: MacAddr,
    pub(crate) linux_listens: bool,
}

impl PortFacts {
    /// `linux_listens` where Linux gets its own copy of each frame, and so needs no twin.
    pub fn new(mac: MacAddr, linux_listens: bool) -> Self {
        Self { mac, linux_listens }
    }
}

/// What the data plane itself has found out about a pseudowire.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct PwState {
    /// The core loses more than `notify_loss`.
    pub is_congested: bool,
    pub is_halted: bool,
    /// A sequence number came although sequencing is off, and the setting is `fault`.
    pub is_faulted: bool,
}

impl PwState {
    /// Whether neither direction forwards.
    #[inline]
    pub fn is_stopped(self) -> bool {
        self.is_halted || self.is_faulted
    }
}

/// Written by the owner of a pseudowire's decapsulation, and read by the other direction.
#[derive(Debug, Default)]
pub(crate) struct Signals {
    /// Until then the queue towards the customer is filling.
    pub(crate) queue_full_until: AtomicU64,
    is_congested: AtomicBool,
    is_halted: AtomicBool,
    is_faulted: AtomicBool,
    /// The pseudowire is in the queue of changes, which therefore never overflows.
    is_announced: AtomicBool,
}

impl Signals {
    #[inline]
    pub(crate) fn state(&self) -> PwState {
        PwState {
            is_congested: self.is_congested.load(Relaxed),
            is_halted: self.is_halted.load(Relaxed),
            is_faulted: self.is_faulted.load(Relaxed),
        }
    }

    #[inline]
    pub(crate) fn wants_becn(&self, now: Nanos) -> bool {
        self.is_congested.load(Relaxed) || now < self.queue_full_until.load(Relaxed)
    }
}

/// A reload makes a new one, which shares the counters and flags of the old.
pub struct Dataplane {
    pub(crate) placement: Placement,
    pub(crate) plan: Arc<Plan>,
    pub(crate) classifier: Classifier,
    pub(crate) facts: Box<[PortFacts]>,
    /// By direction, then slot: the two directions may have different writers.
    forwarded: [Arc<[Forwarded]>; 2],
    pub(crate) incidents: Arc<[Incidents]>,
    pub(crate) signals: Arc<[Signals]>,
    changes: Arc<ArrayQueue<u32>>,
    /// By worker, then port. The last row is the I/O thread's.
    pub(crate) ports: Box<[Arc<[PortCounters]>]>,
}

impl Dataplane {
    /// `facts` has an entry for each port.
    pub fn new(config: &Config, placement: Placement, facts: &[PortFacts]) -> Self {
        Self::with_capacity(config, placement, facts, Capacity::of(config))
    }

    /// With room for what reloads add.
    pub fn with_capacity(
        config: &Config,
        placement: Placement,
        facts: &[PortFacts],
        capacity: Capacity,
    ) -> Self {
        fn defaults<T: Default>(count: usize) -> Arc<[T]> {
            (0..count).map(|_| T::default()).collect()
        }
        let slots = capacity.pseudowires;
        let labels = Classifier::labels(config, &placement, capacity != Capacity::of(config));
        Self {
            plan: Arc::new(Plan::new(config)),
            classifier: Classifier::new(config, &placement, facts, labels),
            facts: facts.into(),
            forwarded: [defaults(slots), defaults(slots)],
            incidents: defaults(2 * slots),
            signals: defaults(slots),
            changes: Arc::new(ArrayQueue::new(slots.max(1))),
            ports: (0..=placement.workers()).map(|_| defaults(capacity.ports)).collect(),
            placement,
        }
    }

    pub(crate) fn with_tables(
        &self,
        placement: Placement,
        plan: Arc<Plan>,
        classifier: Classifier,
        facts: &[PortFacts],
    ) -> Self {
        Self {
            placement,
            plan,
            classifier,
            facts: facts.into(),
            forwarded: self.forwarded.clone(),
            incidents: self.incidents.clone(),
            signals: self.signals.clone(),
            changes: self.changes.clone(),
            ports: self.ports.clone(),
        }
    }

    /// How many ports and pseudowires it has counters for.
    pub fn capacity(&self) -> Capacity {
        Capacity::new(self.ports[0].len(), self.signals.len())
    }

    pub fn facts(&self, port: usize) -> PortFacts {
        self.facts[port]
    }

    pub fn placement(&self) -> &Placement {
        &self.placement
    }

    /// By slot.
    #[inline(always)]
    pub(crate) fn forwarded(&self, direction: Direction) -> &[Forwarded] {
        &self.forwarded[direction as usize]
    }

    pub fn pw_totals(&self, pseudowire: usize, direction: Direction) -> PwTotals {
        let index = Account::new(pseudowire, direction).index();
        PwTotals::read(&self.forwarded(direction)[pseudowire], &self.incidents[index])
    }

    pub fn pw_state(&self, pseudowire: usize) -> PwState {
        self.signals[pseudowire].state()
    }

    pub(crate) fn publish(&self, slot: usize, state: PwState) {
        let signals = &self.signals[slot];
        signals.is_congested.store(state.is_congested, Relaxed);
        signals.is_halted.store(state.is_halted, Relaxed);
        signals.is_faulted.store(state.is_faulted, Relaxed);
        if !signals.is_announced.swap(true, AcqRel) {
            self.changes.force_push(slot as u32);
        }
    }

    /// A pseudowire whose state has changed since it was last returned here.
    pub fn next_change(&self) -> Option<(usize, PwState)> {
        let slot = self.changes.pop()? as usize;
        self.signals[slot].is_announced.swap(false, AcqRel);
        Some((slot, self.pw_state(slot)))
    }

    pub fn port_totals(&self, port: usize) -> PortTotals {
        self.ports.iter().fold(PortTotals::default(), |totals, row| totals.with(&row[port]))
    }

    /// By port: the counters that belong to the one thread that serves sockets and serial lines.
    pub fn line_counters(&self) -> Arc<[PortCounters]> {
        self.ports[self.placement.workers()].clone()
    }
}
