//! Gives each direction of each cross-connect its places in the workers' tables.
//!
//! A direction has a slot on the worker that owns it. If it transmits on a pseudowire it also has a tunnel
//! adjacency, and if it transmits on a shaped port it has a subqueue of that shaper. All three are small
//! indices, so that the tables are dense arrays. A direction keeps them through a reload that lets it run on.

use fwd_core::define_id;
use fwd_core::model::{
    DirectionId, EndpointRef, Id, IdVec, Model, PortId, PwId, Table, TunnelId, TunnelType, WorkerId,
};
use fwd_core::reload::ReloadPlan;
use rustc_hash::FxHashMap;

use crate::handle::{FwdHandle, SlotId};
use crate::placement::Placement;

define_id! {
    /// Identifies the adjacency that all pseudowires with the same tunnel and `ttl` share.
    pub(crate) AdjacencyId(u32)
}

define_id! {
    /// Identifies one circuit's subqueue within the shaper of its port.
    pub(crate) SubQueueId(u32)
}

/// The places of one direction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SlotLayout {
    /// The handle that classification gives the direction's packets. It names the owner and the slot.
    pub(crate) handle: FwdHandle,
    pub(crate) adjacency: Option<AdjacencyId>,
    pub(crate) subqueue: Option<SubQueueId>,
    /// The pseudowire that the direction receives on, and the port that its control messages are counted on.
    pub(crate) rx_pw: Option<(PwId, PortId)>,
}

#[derive(Debug, Default)]
pub(crate) struct Layout {
    pub(crate) slots: Table<DirectionId, SlotLayout>,
    /// The direction in each slot of each worker.
    pub(crate) directions: IdVec<WorkerId, Table<SlotId, DirectionId>>,
    /// The adjacencies of each tunnel, each with its TTL.
    pub(crate) adjacencies: IdVec<TunnelId, Vec<(AdjacencyId, u8)>>,
    /// The number of subqueues in the shaper of each port.
    pub(crate) subqueues: IdVec<PortId, usize>,
}

impl Layout {
    pub(super) fn new(model: &Model, placement: &Placement) -> Self {
        Self::default().assign(model, placement, |_| false)
    }

    /// Returns the layout after a reload.
    pub(super) fn after(&self, plan: &ReloadPlan, placement: &Placement) -> Self {
        self.assign(&plan.model, placement, |direction| plan.cross_connects[direction.xc].stays())
    }

    /// Returns the direction that a handle leads to.
    pub(crate) fn direction_of(&self, handle: FwdHandle) -> Option<DirectionId> {
        self.directions.get(handle.owner())?.get(handle.slot()).copied().filter(|_| handle.has_slot())
    }

    /// Lays `model` out. The directions for which `stays` holds keep their places of this layout.
    fn assign(&self, model: &Model, placement: &Placement, stays: impl Fn(DirectionId) -> bool) -> Self {
        let kept = |direction| stays(direction).then(|| self.slots[direction]);
        let mut next = Self {
            slots: Table::with_capacity(2 * model.cross_connects.id_count()),
            directions: IdVec::from_fn(placement.workers(), |_| Table::default()),
            adjacencies: IdVec::from_fn(model.tunnels.id_count(), |_| Vec::new()),
            subqueues: IdVec::from_fn(model.ports.id_count(), |port| {
                self.subqueues.get(port).map_or(0, |&n| n)
            }),
        };

        let mut free_slots = IdVec::from_fn(placement.workers(), |_: WorkerId| FreeIds::default());
        let mut free_subqueues = IdVec::from_fn(model.ports.id_count(), |_: PortId| FreeIds::default());
        let mut free_adjacencies = FreeIds::default();
        for (direction, old) in model.directions().filter_map(|direction| Some((direction, kept(direction)?)))
        {
            free_slots[old.handle.owner()].reserve(old.handle.slot());
            // An old adjacency stays reserved even if its direction is moving to another. The direction goes
            // on sending through it until the worker has the new slot.
            old.adjacency.inspect(|&adjacency| free_adjacencies.reserve(adjacency));
            if let (Some(subqueue), [_, EndpointRef::Ac(ac)]) = (old.subqueue, model.ends_of(direction)) {
                free_subqueues[ac.port].reserve(subqueue);
            }
        }
        let mut adjacency_of = FxHashMap::default();
        for (tunnel, adjacencies) in self.adjacencies.entries() {
            for &(adjacency, ttl) in adjacencies.iter().filter(|&&(id, _)| free_adjacencies.is_reserved(id)) {
                adjacency_of.insert((tunnel, ttl), adjacency);
                next.adjacencies[tunnel].push((adjacency, ttl));
            }
        }

        for direction in model.directions() {
            let (old, [rx, tx]) = (kept(direction), model.ends_of(direction));
            let owner = old.map_or_else(|| placement.owner_of(model, direction), |old| old.handle.owner());
            let slot = old.map_or_else(|| free_slots[owner].take(), |old| old.handle.slot());
            let (mut adjacency, mut subqueue) = (None, None);
            match tx {
                EndpointRef::Pw(pw) => {
                    adjacency = Some(*adjacency_of.entry((pw.tunnel, pw.ttl)).or_insert_with(|| {
                        let adjacency = free_adjacencies.take();
                        next.adjacencies[pw.tunnel].push((adjacency, pw.ttl));
                        adjacency
                    }));
                }
                EndpointRef::Ac(ac) if model.ports[ac.port].shape.is_some() => {
                    let id =
                        old.and_then(|old| old.subqueue).unwrap_or_else(|| free_subqueues[ac.port].take());
                    next.subqueues[ac.port] = next.subqueues[ac.port].max(id.index() + 1);
                    subqueue = Some(id);
                }
                EndpointRef::Ac(_) => {}
            }
            let is_over_mpls =
                matches!(rx, EndpointRef::Pw(pw) if model.tunnels[pw.tunnel].kind == TunnelType::Mpls);
            let rx_pw = model.cross_connects[direction.xc].end(direction.from).pw();
            let handle = FwdHandle::new(is_over_mpls, owner, slot);
            let rx_pw = rx_pw.map(|pw| (pw, model.core_port_of(pw)));
            next.slots.insert(direction, SlotLayout { handle, adjacency, subqueue, rx_pw });
            next.directions[owner].insert(slot, direction);
        }
        next
    }
}

/// Hands out the lowest ids that are not reserved. All reservations must be made before the first id is
/// taken.
#[derive(Default)]
struct FreeIds {
    is_reserved: Vec<bool>,
    next: usize,
}

impl FreeIds {
    fn reserve(&mut self, id: impl Id) {
        self.is_reserved.resize(self.is_reserved.len().max(id.index() + 1), false);
        self.is_reserved[id.index()] = true;
    }

    fn is_reserved(&self, id: impl Id) -> bool {
        self.is_reserved.get(id.index()) == Some(&true)
    }

    fn take<I: Id>(&mut self) -> I {
        while self.is_reserved(I::new(self.next)) {
            self.next += 1;
        }
        self.next += 1;
        I::new(self.next - 1)
    }
}
