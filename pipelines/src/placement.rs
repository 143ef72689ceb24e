//! Which worker polls each port, writes to it, and owns each direction of a pseudowire.

use fwd_core::config::{Config, Pseudowire};

use crate::Direction;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Placement {
    workers: usize,
    readers: Vec<usize>,
    /// `None` where every worker has a transmit queue of its own.
    writers: Vec<Option<usize>>,
}

impl Placement {
    /// Spreads the ports over `workers`. `queue_per_worker` tells of a port's device whether each
    /// worker has a transmit queue on it.
    pub fn new(config: &Config, workers: usize, queue_per_worker: impl Fn(usize) -> bool) -> Self {
        let readers = readers(config, workers);
        let device = |port: usize| config.ports[port].via().map_or(port, |via| via.port);

        // A lone transmit queue goes to the worker that receives most of its traffic, which spares hand-offs.
        let mut votes = vec![vec![0usize; workers]; config.ports.len()];
        for pw in &config.pseudowires {
            let core = config.tunnels[pw.tunnel].port;
            votes[core][readers[pw.port]] += 1;
            votes[device(pw.port)][readers[core]] += 1;
        }
        let favourite =
            |port: usize| (0..workers).max_by_key(|&worker| (votes[port][worker], worker == readers[port]));
        let writers = config.ports.iter().enumerate().map(|(index, port)| {
            if queue_per_worker(device(index)) {
                port.shape.map(|_| readers[index])
            } else {
                favourite(device(index))
            }
        });
        Self { workers, writers: writers.collect(), readers }
    }

    pub fn workers(&self) -> usize {
        self.workers
    }

    /// The worker that polls `port`.
    pub fn reader(&self, port: usize) -> usize {
        self.readers[port]
    }

    /// The worker that sends what the control plane and Linux have for `port`. It alone writes to a
    /// device with one transmit queue.
    pub fn writer(&self, port: usize) -> usize {
        self.writers[port].unwrap_or(self.readers[port])
    }

    pub fn owner(&self, config: &Config, pw: &Pseudowire, direction: Direction) -> usize {
        let core = config.tunnels[pw.tunnel].port;
        let (from, to) = if direction == Direction::Encap { (pw.port, core) } else { (core, pw.port) };
        self.writers[to].unwrap_or(self.readers[from])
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
