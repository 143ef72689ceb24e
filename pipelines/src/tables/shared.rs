//! Everything that the workers and the control thread share for one model.

use std::sync::Arc;

use fwd_core::model::{DirectionId, Id, IdVec, Model, PortId, WorkerId, XcId};
use fwd_core::reload::{Capacity, ReloadPlan};

use super::classifier::{Classifier, LiveFacts, PortFacts};
use super::labels::LabelTable;
use super::layout::Layout;
use super::shared_mac::SharedMac;
use crate::counters::{
    DirectionTotals, ErrorCounters, ForwardCounters, PortCounters, PortTotals, StatsIndex,
};
use crate::flags::{Flags, PwState};
use crate::handle::FwdHandle;
use crate::mismatches::Mismatches;
use crate::placement::Placement;

/// The model, the classification tables and the counters of a running PE.
///
/// A reload makes new `SharedTables`, which have the same counters, flags and label table as the old ones.
pub struct SharedTables {
    model: Arc<Model>,
    placement: Placement,
    facts: IdVec<PortId, LiveFacts>,
    capacity: Capacity,
    pub(crate) layout: Arc<Layout>,
    pub(crate) classifier: Classifier,
    pub(crate) counters: Counters,
    pub(crate) flags: Arc<Flags>,
}

/// A clone refers to the same counters.
#[derive(Clone)]
pub(crate) struct Counters {
    /// This and `errors` are indexed by [`StatsIndex`].
    pub(crate) forwarded: Arc<[ForwardCounters]>,
    pub(crate) errors: Arc<[ErrorCounters]>,
    /// The counters of every port, for each worker and last for the thread that serves kernel ports.
    ports: Box<[Arc<[PortCounters]>]>,
}

impl SharedTables {
    /// Builds the tables of a PE that starts with `model`. `facts` has an entry for each port, and `capacity`
    /// is what reloads may later grow to.
    pub fn for_model(
        model: Arc<Model>,
        placement: Placement,
        facts: &[PortFacts],
        capacity: Capacity,
    ) -> Self {
        fn zeroed<T: Default>(count: usize) -> Arc<[T]> {
            (0..count).map(|_| T::default()).collect()
        }
        let (facts, layout) = (facts.iter().map(LiveFacts::new).collect(), Layout::new(&model, &placement));
        let labels = LabelTable::new(&model, &layout, capacity != Capacity::for_model(&model));
        let stats = StatsIndex::count_for(capacity.pseudowires);
        Self {
            classifier: Classifier::new((&model, &layout), &facts, labels, |_| true, |_| true),
            counters: Counters {
                forwarded: zeroed(stats),
                errors: zeroed(stats),
                ports: (0..=placement.workers()).map(|_| zeroed(capacity.ports)).collect(),
            },
            flags: Arc::new(Flags::new(capacity.pseudowires)),
            layout: Arc::new(layout),
            model,
            placement,
            facts,
            capacity,
        }
    }

    /// Returns tables for the middle of a reload, which lead to none of the ports and cross-connects that
    /// stop.
    pub fn without_stopped(&self, plan: &ReloadPlan) -> Self {
        self.retaining(|port| !plan.ports[port].stops(), |xc| !plan.cross_connects[xc].stops())
    }

    pub(crate) fn retaining(&self, has_port: impl Fn(PortId) -> bool, has_xc: impl Fn(XcId) -> bool) -> Self {
        let (model, layout) = (self.model.clone(), self.layout.clone());
        self.rebuilt(model, layout, self.placement.clone(), self.facts.clone(), (has_port, has_xc))
    }

    /// Returns the tables for after a reload. `facts` has an entry for each port id of the new model. A port
    /// that runs on through the reload keeps the facts that it has.
    pub fn after_reload(&self, plan: &ReloadPlan, placement: Placement, facts: &[PortFacts]) -> Self {
        let layout = Arc::new(self.layout.after(plan, &placement));
        let facts = IdVec::from_fn(facts.len(), |port: PortId| {
            let stays = plan.ports.get(port).is_some_and(|diff| diff.stays());
            self.facts
                .get(port)
                .filter(|_| stays)
                .cloned()
                .unwrap_or_else(|| LiveFacts::new(&facts[port.index()]))
        });
        self.rebuilt(plan.model.clone(), layout, placement, facts, (|_| true, |_| true))
    }

    fn rebuilt(
        &self,
        model: Arc<Model>,
        layout: Arc<Layout>,
        placement: Placement,
        facts: IdVec<PortId, LiveFacts>,
        (has_port, has_xc): (impl Fn(PortId) -> bool, impl Fn(XcId) -> bool),
    ) -> Self {
        let labels = self.classifier.labels.clone();
        Self {
            classifier: Classifier::new((&model, &layout), &facts, labels, has_port, has_xc),
            capacity: self.capacity,
            counters: self.counters.clone(),
            flags: self.flags.clone(),
            model,
            layout,
            placement,
            facts,
        }
    }

    pub fn model(&self) -> &Model {
        &self.model
    }

    pub fn placement(&self) -> &Placement {
        &self.placement
    }

    /// Returns how many ports and cross-connects there are counters for.
    pub fn capacity(&self) -> Capacity {
        self.capacity
    }

    pub fn port_facts(&self, port: PortId) -> PortFacts {
        self.facts[port].read()
    }

    pub(crate) fn port_mac(&self, port: PortId) -> &SharedMac {
        &self.facts[port].mac
    }

    /// Returns the worker that forwards `direction`. Every [`Op`](crate::Op) that names the direction is for
    /// it.
    pub fn owner(&self, direction: DirectionId) -> WorkerId {
        self.layout.slots[direction].handle.owner()
    }

    /// Returns the direction that packets with the incoming `label` take now.
    pub fn direction_of_label(&self, label: u32) -> Option<DirectionId> {
        self.layout.direction_of(self.classifier.labels.view().get(label))
    }

    /// Makes `label` a tunnel label that ends here, or an unknown label again. No pseudowire may be using it.
    pub fn set_local_label(&self, label: u32, is_local: bool) {
        self.classifier.labels.set(label, if is_local { FwdHandle::LOCAL_LABEL } else { FwdHandle::NONE });
    }

    pub fn direction_totals(&self, direction: DirectionId) -> DirectionTotals {
        let index = StatsIndex::of(direction).index();
        DirectionTotals::read(&self.counters.forwarded[index], &self.counters.errors[index])
    }

    pub fn totals_of_port(&self, port: PortId) -> PortTotals {
        self.counters
            .ports
            .iter()
            .fold(PortTotals::default(), |totals, thread| totals.plus(&thread[port.index()]))
    }

    /// Returns the counters that the thread which serves kernel ports writes, indexed by port.
    pub fn kernel_port_counters(&self) -> Arc<[PortCounters]> {
        self.counters.ports[self.placement.workers()].clone()
    }

    pub(crate) fn worker_port_counters(&self, worker: WorkerId) -> Arc<[PortCounters]> {
        self.counters.ports[worker.index()].clone()
    }

    /// Returns what the workers have found out about the pseudowire of `xc`.
    pub fn state_of(&self, xc: XcId) -> PwState {
        self.flags.pw_state(xc)
    }

    /// Returns a cross-connect whose [state](Self::state_of) has changed since it was last returned here.
    pub fn next_state_change(&self) -> Option<(XcId, PwState)> {
        self.flags.next_change()
    }

    /// Returns where the workers have found that a far PE uses another format.
    pub fn mismatches(&self) -> &Mismatches {
        &self.flags.mismatches
    }

    /// Zeroes the counters of `xc`. No worker may have a slot for it.
    pub fn clear_cross_connect_counters(&self, xc: XcId) {
        for index in xc.directions().map(|direction| StatsIndex::of(direction).index()) {
            self.counters.forwarded[index].clear();
            self.counters.errors[index].clear();
        }
    }

    /// Zeroes the counters of `port`. No thread may be using the port.
    pub fn clear_port_counters(&self, port: PortId) {
        self.counters.ports.iter().for_each(|thread| thread[port.index()].clear());
    }
}
