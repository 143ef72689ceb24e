//! Decides which worker polls each port, which transmits on it, and which owns each direction of a
//! cross-connect.
//!
//! A direction's *owner* is the only worker that forwards its packets, so order, sequence numbers and meters
//! need no lock. If the transmitting port has a single tx worker, because its device has one queue or it has
//! a shaper, that worker is the owner. Otherwise the owner is the worker that receives the packets, which
//! saves a hand-off.

use fwd_core::model::{DirectionId, EndpointRef, Id, IdVec, Model, PortId, Role, WorkerId};
use fwd_core::reload::{Diff, ReloadPlan};

use crate::steering::{Offer, Steering};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Placement {
    workers: usize,
    /// The worker that polls each port, or the port's first receive queue.
    rx_workers: IdVec<PortId, WorkerId>,
    /// The one worker that may transmit on each port. It is `None` where every worker may.
    sole_tx_workers: IdVec<PortId, Option<WorkerId>>,
    /// With LDP, all core ports that have a single transmit queue get this same tx worker. A route change can
    /// then move a tunnel between them without moving any direction to another worker.
    core_tx_worker: Option<WorkerId>,
    /// How each port with several `queues` spreads its packets.
    steerings: IdVec<PortId, Option<Steering>>,
    /// Whether each port's own device has a transmit queue for every worker.
    has_queue_per_worker: IdVec<PortId, bool>,
}

impl Placement {
    /// Spreads the ports of `model` over `workers` workers. `has_queue_per_worker` says whether the device of
    /// a port has a transmit queue for every worker.
    pub fn for_model(model: &Model, workers: usize, has_queue_per_worker: impl Fn(PortId) -> bool) -> Self {
        let (ports, rx_workers) = (model.ports.id_count(), rx_workers(model, workers));
        let is_pooled = |port: PortId| {
            model.ldp.is_some() && model.ports[port].role == Role::Core && !has_queue_per_worker(port)
        };
        // The first of the pooled core ports stands for all of them.
        let pool = model.ports.ids().find(|&port| is_pooled(port));
        let tx_queue_of = |port| {
            let device = model.device_of(port);
            pool.filter(|_| is_pooled(device)).unwrap_or(device)
        };

        // A single transmit queue goes to the worker that receives for the most directions that lead to it.
        let mut inflows =
            IdVec::from_fn(ports, |_: PortId| IdVec::<WorkerId, _>::from(vec![0usize; workers]));
        for [rx, tx] in model.directions().map(|direction| model.ends_of(direction)) {
            let queue = pool.filter(|_| is_routed(model, tx)).unwrap_or(tx_queue_of(port_of(model, tx)));
            inflows[queue][rx_workers[port_of(model, rx)]] += 1;
        }
        let busiest = |queue: PortId| {
            inflows[queue].ids().max_by_key(|&worker| (inflows[queue][worker], worker == rx_workers[queue]))
        };
        let sole_tx_worker = |id| match model.ports.get(id)? {
            port if has_queue_per_worker(model.device_of(id)) => port.shape.map(|_| rx_workers[id]),
            _ => busiest(tx_queue_of(id)),
        };
        Self {
            workers,
            sole_tx_workers: IdVec::from_fn(ports, sole_tx_worker),
            core_tx_worker: pool.and_then(busiest),
            steerings: vec![None; ports].into(),
            has_queue_per_worker: IdVec::from_fn(ports, &has_queue_per_worker),
            rx_workers,
        }
    }

    /// Spreads each port that has several `queues` over as many workers, by whatever its device can `offer`.
    pub fn with_steering(self, model: &Model, offer: impl Fn(PortId) -> Offer) -> Self {
        let choose = |port| {
            model.ports.get(port).and_then(|_| Steering::for_port(model, port, self.workers, offer(port)))
        };
        Self { steerings: IdVec::from_fn(model.ports.id_count(), choose), ..self }
    }

    /// Places the ports that a reload starts, and moves no other port.
    ///
    /// A new tunnel or shaper may give a direction another owner. Its state cannot follow it to that worker,
    /// so this marks its cross-connect as rebuilt in `plan`.
    pub fn after_reload(&self, running: &Model, plan: &mut ReloadPlan) -> Self {
        let (model, stays) = (&*plan.model, |port: PortId| plan.ports[port].stays());
        let mut next =
            Self::for_model(model, self.workers, |port| stays(port) && self.has_queue_per_worker[port]);
        next.core_tx_worker = self.core_tx_worker.or(next.core_tx_worker);
        for (id, port) in model.ports.iter().filter(|(_, port)| port.via().is_none()) {
            if stays(id) {
                (next.rx_workers[id], next.sole_tx_workers[id]) =
                    (self.rx_workers[id], self.sole_tx_workers[id]);
                next.steerings[id] = self.steerings[id].clone();
            } else if port.role == Role::Core {
                next.sole_tx_workers[id] = next.core_tx_worker.or(next.sole_tx_workers[id]);
            }
        }
        for (id, port) in model.ports.iter() {
            let device = model.device_of(id);
            if stays(id) {
                next.rx_workers[id] = self.rx_workers[id];
            } else if port.lcore.is_none() {
                next.rx_workers[id] = next.rx_workers[device];
            }
            next.sole_tx_workers[id] = match next.has_queue_per_worker[device] {
                true => port.shape.map(|_| next.rx_workers[id]),
                false => next.sole_tx_workers[device],
            };
        }
        for xc in running.cross_connects.ids() {
            let moves = |direction| self.owner_of(running, direction) != next.owner_of(model, direction);
            if plan.cross_connects[xc].stays() && xc.directions().into_iter().any(moves) {
                plan.cross_connects[xc] = Diff::Rebuilt;
            }
        }
        next
    }

    pub fn workers(&self) -> usize {
        self.workers
    }

    pub fn worker_ids(&self) -> impl Iterator<Item = WorkerId> + use<> {
        (0..self.workers).map(WorkerId::new)
    }

    /// Returns `None` unless `port` has several `queues`.
    pub fn steering_of(&self, port: PortId) -> Option<&Steering> {
        self.steerings[port].as_ref()
    }

    /// Returns the worker that polls `port`, or its first receive queue.
    pub fn rx_worker(&self, port: PortId) -> WorkerId {
        self.rx_workers[port]
    }

    /// Returns the worker that polls each receive queue of `port`.
    pub fn rx_queue_workers(&self, port: PortId) -> impl Iterator<Item = WorkerId> {
        let queues = self.steering_of(port).map_or(1, Steering::receive_queues);
        (0..queues).map(move |queue| self.worker_of_queue(port, queue))
    }

    /// Returns the worker that sends the frames of the control plane and of Linux on `port`. If the device
    /// has a single transmit queue, no other worker sends on it.
    pub fn tx_worker(&self, port: PortId) -> WorkerId {
        self.sole_tx_workers[port].unwrap_or(self.rx_workers[port])
    }

    pub(crate) fn owner_of(&self, model: &Model, direction: DirectionId) -> WorkerId {
        let [rx, tx] = model.ends_of(direction);
        let sole_tx_worker =
            if is_routed(model, tx) { self.core_tx_worker } else { self.sole_tx_workers[port_of(model, tx)] };
        sole_tx_worker.unwrap_or_else(|| {
            let (port, device) = (port_of(model, rx), model.device_of(port_of(model, rx)));
            match self.steering_of(device) {
                Some(steering) => self.worker_of_queue(device, steering.queue(model, direction)),
                None => self.rx_workers[port],
            }
        })
    }

    fn worker_of_queue(&self, port: PortId, queue: usize) -> WorkerId {
        WorkerId::new((self.rx_workers[port].index() + queue) % self.workers)
    }
}

/// Returns the port of a circuit, or the home port of a pseudowire's tunnel.
fn port_of(model: &Model, end: EndpointRef) -> PortId {
    match end {
        EndpointRef::Ac(ac) => ac.port,
        EndpointRef::Pw(pw) => model.tunnels[pw.tunnel].home_port,
    }
}

fn is_routed(model: &Model, end: EndpointRef) -> bool {
    matches!(end, EndpointRef::Pw(pw) if model.tunnels[pw.tunnel].is_routed())
}

/// Gives each port the worker that its `lcore` names. Any other device goes to the worker that polls the
/// fewest so far, and any other subport to the worker of its parent.
fn rx_workers(model: &Model, workers: usize) -> IdVec<PortId, WorkerId> {
    let worker_on = |cpu| model.dataplane.lcores.iter().take(workers).position(|&lcore| lcore == cpu);
    let mut chosen =
        IdVec::from_fn(model.ports.id_count(), |id| model.ports.get(id)?.lcore.and_then(worker_on));
    let devices = || model.ports.ids().filter(|&port| model.device_of(port) == port);
    let mut loads = vec![0usize; workers];
    devices().filter_map(|port| chosen[port]).for_each(|worker| loads[worker] += 1);
    for port in devices() {
        chosen[port].get_or_insert_with(|| {
            let idlest = (0..workers).min_by_key(|&worker| loads[worker]).unwrap_or(0);
            loads[idlest] += 1;
            idlest
        });
    }
    let of_parent = |port| chosen[model.ports.get(port)?.parent()?];
    IdVec::from_fn(chosen.len(), |port| WorkerId::new(chosen[port].or_else(|| of_parent(port)).unwrap_or(0)))
}
