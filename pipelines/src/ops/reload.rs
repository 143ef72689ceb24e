//! Builds the ops that take a worker from one model to the next.
//!
//! A reload has four steps, and every worker must have executed one before any worker begins the next:
//!
//! 1. The workers [switch](SharedTables::switch_to) to tables [without what
//!    stops](SharedTables::without_stopped), and [remove](Op::RemoveSlot) the slots that stop.
//! 2. Once the packets that were on their way between workers have arrived, they remove those slots again, to
//!    free any partial frame that those packets began. Nothing leads to the slots now, so their ids may be
//!    used again.
//! 3. They are [reconfigured](SharedTables::reconfigure) with the new ports, shapers and adjacencies. Then
//!    they get the slots that are [added](SharedTables::add_slot) or
//!    [replaced](SharedTables::needs_new_slot).
//! 4. They switch to the [new tables](SharedTables::after_reload), which lead packets to the new slots.

use std::sync::Arc;

use fwd_core::model::{DirectionId, PortId, TunnelId, WorkerId};
use fwd_core::reload::{Diff, ReloadPlan};

use super::op::{Op, Part};
use crate::sizing::{assembly_quota, bfd_rate, shaper_capacities};
use crate::tables::{AdjacencyId, SharedTables};

/// The tables before a reload, and the reload's plan.
type Before<'a> = (&'a SharedTables, &'a ReloadPlan);

impl SharedTables {
    /// Makes a worker classify by these tables.
    pub fn switch_to<B>(self: &Arc<Self>) -> Op<B> {
        Part::Tables(self.clone()).into()
    }

    /// Returns whether a direction that runs on through a reload must have its slot replaced. These tables
    /// are those after the reload, and `old` are those before it.
    pub fn needs_new_slot(&self, old: &Self, plan: &ReloadPlan, direction: DirectionId) -> bool {
        match plan.cross_connects[direction.xc] {
            // A slot also depends on the other direction's places: it sets BECN only if that has a subqueue.
            Diff::Kept => {
                direction.xc.directions().iter().any(|&of| self.layout.slots[of] != old.layout.slots[of])
            }
            diff => diff == Diff::Changed,
        }
    }

    /// Returns the tunnels for which [`reconfigure`](Self::reconfigure) builds adjacencies. Those have the
    /// configured paths, so they lack any next hop or route that has been learnt. The caller should
    /// [batch](Op::batch) the ops that restore them with the reconfiguration, so that no frame finds them
    /// missing.
    pub fn tunnels_to_resolve(&self, old: &Self, plan: &ReloadPlan) -> Vec<TunnelId> {
        let has_new_adjacency = |&tunnel: &TunnelId| {
            self.layout.adjacencies[tunnel]
                .iter()
                .any(|adjacency| is_new_adjacency(Some((old, plan)), tunnel, adjacency))
        };
        self.model().tunnels.ids().filter(has_new_adjacency).collect()
    }

    /// Gives `worker` the ports, shapers and adjacencies that differ from those of `old`. The time that the
    /// worker takes for it does not depend on the number of cross-connects.
    pub fn reconfigure<B>(&self, old: &Self, plan: &ReloadPlan, worker: WorkerId) -> Op<B> {
        Op::batch(self.parts_for(worker, Some((old, plan))).into_iter().map(Op::from))
    }

    /// Builds everything but the slots for a worker. Without a reload, that is all it needs to start.
    pub(crate) fn parts_for<B>(&self, worker: WorkerId, before: Option<Before>) -> Vec<Part<B>> {
        let (model, mut parts) = (self.model(), Vec::new());
        let (capacities, bfd_rate) = (shaper_capacities(model), bfd_rate(model));
        let old_capacities = before.map(|(old, _)| shaper_capacities(old.model())).unwrap_or_default();
        let diff_of = |port: PortId| before.map_or(Diff::Added, |(_, plan)| plan.ports[port]);

        // The shapers come first, because one that goes away sends its frames through the port as it was.
        for port in capacities.ids() {
            let old = before.map(|(old, _)| old).filter(|old| old.has_shaper(port, worker));
            let is_unchanged = diff_of(port) == Diff::Kept
                && old.is_some_and(|old| old.layout.subqueues[port] == self.layout.subqueues[port])
                && old_capacities[port] == capacities[port];
            if !is_unchanged && (old.is_some() || self.has_shaper(port, worker)) {
                let shaper = self.shaper(port, worker, capacities[port]);
                parts.push(Part::Shaper { port, shaper, keeps_frames: diff_of(port).stays() });
            }
        }
        let changed_ports = capacities.ids().filter(|&port| diff_of(port).starts() || diff_of(port).stops());
        parts.extend(changed_ports.map(|port| self.port_part(port, bfd_rate)));
        parts.extend(model.tunnels.iter().map(|(id, tunnel)| {
            self.adjacencies_part(id, &tunnel.paths, |adjacency| is_new_adjacency(before, id, adjacency))
        }));
        parts.push(Part::Layout {
            layout: self.layout.clone(),
            assembly_quota: assembly_quota(model),
            bfd_rate,
        });
        parts
    }
}

fn is_new_adjacency(before: Option<Before>, tunnel: TunnelId, adjacency: &(AdjacencyId, u8)) -> bool {
    !before.is_some_and(|(old, plan)| {
        plan.tunnels[tunnel] == Diff::Kept && old.layout.adjacencies[tunnel].contains(adjacency)
    })
}
