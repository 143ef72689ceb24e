//! Which worker polls each port, writes to it, and owns each direction of a pseudowire.

use fwd_core::config::{Config, Pseudowire, Role};
use fwd_core::reload::{Fate, Reload};

use crate::{Direction, Offer, Steering};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Placement {
    workers: usize,
    readers: Vec<usize>,
    /// `None` where every worker has a transmit queue of its own.
    writers: Vec<Option<usize>>,
    /// The writer of every core port that has one, if LDP can move tunnels between those ports.
    core_writer: Option<usize>,
    /// By port, for those with several `queues`.
    steerings: Vec<Option<Steering>>,
    /// By port: whether its own device has a transmit queue for each worker.
    has_queue_each: Vec<bool>,
}

impl Placement {
    /// Spreads the ports over `workers`. `queue_per_worker` tells of a port's device whether each
    /// worker has a transmit queue on it.
    pub fn new(config: &Config, workers: usize, queue_per_worker: impl Fn(usize) -> bool) -> Self {
        let readers = readers(config, workers);
        let device = |port: usize| config.device_of(port);
        // A route change must not move a pseudowire to another worker, so these ports vote as one.
        let has_routes = config.ldp.is_some();
        let is_pooled =
            |port: usize| has_routes && config.ports[port].role == Role::Core && !queue_per_worker(port);
        let pool = (0..config.ports.len()).find(|&port| is_pooled(port));
        let seat = |port: usize| pool.filter(|_| is_pooled(device(port))).unwrap_or(device(port));

        // A lone transmit queue goes to the worker that receives most of its traffic, which spares hand-offs.
        let mut votes = vec![vec![0usize; workers]; config.ports.len()];
        for pw in config.pseudowires.iter().filter(|pw| !pw.is_vacant()) {
            let tunnel = &config.tunnels[pw.tunnel];
            votes[pool.filter(|_| tunnel.is_routed()).unwrap_or(seat(tunnel.port))][readers[pw.port]] += 1;
            votes[seat(pw.port)][readers[tunnel.port]] += 1;
        }
        let favourite =
            |port: usize| (0..workers).max_by_key(|&worker| (votes[port][worker], worker == readers[port]));
        let writers = config.ports.iter().enumerate().map(|(index, port)| {
            if queue_per_worker(device(index)) {
                port.shape.map(|_| readers[index])
            } else {
                favourite(seat(index))
            }
        });
        let steerings = vec![None; config.ports.len()];
        let has_queue_each = (0..config.ports.len()).map(&queue_per_worker).collect();
        Self {
            workers,
            writers: writers.collect(),
            core_writer: pool.and_then(favourite),
            readers,
            steerings,
            has_queue_each,
        }
    }

    /// Spreads each port that has several `queues` over as many workers, by what its device can `offer`.
    pub fn steered(self, config: &Config, offer: impl Fn(usize) -> Offer) -> Self {
        let choose = |port| Steering::choose(config, port, self.workers, offer(port));
        Self { steerings: (0..config.ports.len()).map(choose).collect(), ..self }
    }

    pub fn steering(&self, port: usize) -> Option<&Steering> {
        self.steerings[port].as_ref()
    }

    /// The worker that polls each receive queue of `port`.
    pub fn receivers(&self, port: usize) -> impl Iterator<Item = usize> {
        (0..self.steering(port).map_or(1, Steering::receive_queues))
            .map(move |queue| self.worker_of(port, queue))
    }

    fn worker_of(&self, port: usize, queue: usize) -> usize {
        (self.readers[port] + queue) % self.workers
    }

    /// Places the ports that `reload` starts, and moves no other. A pseudowire that would change workers, as
    /// one may whose tunnel or shaper changes, cannot take its state along, and is marked to be rebuilt.
    pub fn after(&self, running: &Config, reload: &mut Reload) -> Self {
        let (config, stays) = (&reload.config, |port: usize| reload.ports[port].stays());
        let mut next = Self::new(config, self.workers, |port| stays(port) && self.has_queue_each[port]);
        next.core_writer = self.core_writer.or(next.core_writer);
        for (index, port) in config.ports.iter().enumerate().filter(|(_, port)| port.via().is_none()) {
            if stays(index) {
                (next.readers[index], next.writers[index]) = (self.readers[index], self.writers[index]);
                next.steerings[index] = self.steerings[index].clone();
            } else if port.role == Role::Core {
                next.writers[index] = next.core_writer.or(next.writers[index]);
            }
        }
        for (index, port) in config.ports.iter().enumerate() {
            let device = config.device_of(index);
            if stays(index) {
                next.readers[index] = self.readers[index];
            } else if port.lcore.is_none() {
                next.readers[index] = next.readers[device];
            }
            let own = port.shape.map(|_| next.readers[index]);
            next.writers[index] = if next.has_queue_each[device] { own } else { next.writers[device] };
        }
        for ((old, new), fate) in
            running.pseudowires.iter().zip(&config.pseudowires).zip(&mut reload.pseudowires)
        {
            let moves = |direction| self.owner(running, old, direction) != next.owner(config, new, direction);
            if fate.stays() && (moves(Direction::Encap) || moves(Direction::Decap)) {
                *fate = Fate::Rebuilt;
            }
        }
        next
    }

    pub fn workers(&self) -> usize {
        self.workers
    }

    /// The worker that polls `port`, or its first receive queue.
    pub fn reader(&self, port: usize) -> usize {
        self.readers[port]
    }

    /// The worker that sends what the control plane and Linux have for `port`. It alone writes to a
    /// device with one transmit queue.
    pub fn writer(&self, port: usize) -> usize {
        self.writers[port].unwrap_or(self.readers[port])
    }

    pub fn owner(&self, config: &Config, pw: &Pseudowire, direction: Direction) -> usize {
        let tunnel = &config.tunnels[pw.tunnel];
        let (from, writer) = match direction {
            Direction::Encap if tunnel.is_routed() => (pw.port, self.core_writer),
            Direction::Encap => (pw.port, self.writers[tunnel.port]),
            Direction::Decap => (tunnel.port, self.writers[pw.port]),
        };
        let device = config.device_of(from);
        writer.unwrap_or_else(|| match self.steering(device) {
            Some(steering) => {
                self.worker_of(device, steering.queue(config, pw, direction == Direction::Decap))
            }
            None => self.readers[from],
        })
    }
}

fn readers(config: &Config, workers: usize) -> Vec<usize> {
    let worker_on = |cpu| config.dataplane.lcores.iter().take(workers).position(|&lcore| lcore == cpu);
    let mut readers: Vec<_> = config.ports.iter().map(|port| port.lcore.and_then(worker_on)).collect();
    let devices = || (0..config.ports.len()).filter(|&port| config.ports[port].via().is_none());
    let mut load = vec![0usize; workers];
    devices().filter_map(|port| readers[port]).for_each(|worker| load[worker] += 1);
    for port in devices() {
        readers[port].get_or_insert_with(|| {
            let idlest = (0..workers).min_by_key(|&worker| load[worker]).unwrap_or(0);
            load[idlest] += 1;
            idlest
        });
    }
    let of_carrier = |port: usize| readers[config.ports[port].via()?.port];
    (0..readers.len()).map(|port| readers[port].or_else(|| of_carrier(port)).unwrap_or(0)).collect()
}
