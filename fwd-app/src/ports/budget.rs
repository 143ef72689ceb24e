//! How many packet buffers the PE needs. Everything that keeps buffers is bounded, and the pools
//! cover all the bounds at once, so that no port can starve another.

use anyhow::Result;
use fwd_core::config::{self, Config, Device, Link};
use fwd_core::reload::Reload;

use super::backend::source;
use crate::dpdk::{self, Eal, Pool, Probed};
use crate::text::counted;

/// Each way between a worker and a Linux twin.
pub(super) const HOST_TAP_RING: usize = 512;
/// The buffers in the rings of all lines together, unless there are very many.
const ALL_KERNEL_RINGS: usize = 16_384;
/// Each ring of a line that a reload adds.
const ADDED_KERNEL_RING: usize = 256;
/// For the lines, shapers and partial frames that reloads add.
const SPARE: usize = 8192;

pub(crate) struct Budget {
    pub(super) longest_frame: usize,
    workers: usize,
    /// By port: the length of each of a line's two rings.
    kernel_ring_lens: Vec<usize>,
    /// The most that lines and stages may keep.
    adjustable: usize,
    /// Kept anywhere but in a device.
    in_flight: usize,
    /// A guess at what the devices keep, for before they can be asked.
    in_devices: usize,
    pci_ports: usize,
}

impl Budget {
    pub(crate) fn new(config: &Config, workers: usize, held_by_workers: usize) -> Self {
        let kernel_ports = config.ports.iter().filter(|port| is_kernel_port(port)).count();
        let ring = (ALL_KERNEL_RINGS / (2 * kernel_ports.max(1))).clamp(64, 2048);
        let guess = |port| Some(source(port)?.most_mbufs_held(port.queues, workers));
        let mut budget = Self {
            longest_frame: pipelines::longest_frame(config),
            workers,
            kernel_ring_lens: config.ports.iter().map(|port| ring_of(port, ring)).collect(),
            adjustable: 0,
            in_flight: 0,
            in_devices: config.ports.iter().filter_map(guess).sum(),
            pci_ports: pci_devices(config).len(),
        };
        budget.adjustable = budget.kept(config, &budget.kernel_ring_lens) + SPARE;
        let host_taps = config.ports.iter().filter(|port| !port.addresses.is_empty());
        let host_tap_rings: usize = host_taps.map(|port| 1 + port.queues).sum();
        // The control thread and the I/O thread are lcores too.
        let other_threads = 2 * Pool::HELD_PER_LCORE;
        budget.in_flight =
            budget.adjustable + host_tap_rings * HOST_TAP_RING + held_by_workers + other_threads;
        budget
    }

    pub(super) fn kernel_ring_len(&self, port: usize) -> usize {
        self.kernel_ring_lens[port]
    }

    /// The buffers that the stages and the lines may keep.
    fn kept(&self, config: &Config, kernel_ring_lens: &[usize]) -> usize {
        pipelines::held_buffers(config, self.workers) + 2 * kernel_ring_lens.iter().sum::<usize>()
    }

    /// A line that is opened again gets rings as long as it had.
    fn rings_after(&self, reload: &Reload) -> Vec<usize> {
        let ring = |(index, port): (usize, _)| {
            let old = self
                .kernel_ring_lens
                .get(index)
                .filter(|&&ring| ring > 0 && !reload.ports[index].is_newcomer());
            ring_of(port, old.copied().unwrap_or(ADDED_KERNEL_RING))
        };
        reload.config.ports.iter().enumerate().map(ring).collect()
    }

    /// Why the pools, which cannot grow, are not enough for `reload`.
    pub(super) fn conflicts(&self, reload: &Reload) -> Vec<String> {
        let excess = pipelines::longest_frame(&reload.config).saturating_sub(self.longest_frame);
        let missing = self.kept(&reload.config, &self.rings_after(reload)).saturating_sub(self.adjustable);
        let conflicts = [
            (excess > 0).then(|| format!("the largest `mtu` needs a restart: the packet buffers are {} too short", counted(excess, "octet"))),
            (missing > 0).then(|| format!("the new lines, shapers and reassembly need a restart: {missing} packet buffers are missing")),
        ];
        conflicts.into_iter().flatten().collect()
    }

    pub(super) fn follow(&mut self, reload: &Reload) {
        self.kernel_ring_lens = self.rings_after(reload);
    }

    /// The octets to ask DPDK for.
    pub(crate) fn memory(&self) -> usize {
        // NICs may sit on two NUMA nodes, each with a pool.
        let pools = if self.pci_ports > 1 { 2 } else { 1 };
        Pool::memory_needed(pools * self.in_flight + self.in_devices, self.longest_frame)
    }

    /// A pool on each NUMA node that has a device, or else a single one. `nodes` goes by port.
    pub(super) fn make_pools(
        &self,
        eal: &Eal,
        probed: &[Option<Probed>],
        nodes: &[Option<u32>],
    ) -> Result<Vec<(Option<u32>, Pool)>> {
        let mut sizes = std::collections::BTreeMap::new();
        for (device, &node) in
            probed.iter().zip(nodes).filter_map(|(device, node)| Some((device.as_ref()?, node)))
        {
            *sizes.entry(node).or_insert(self.in_flight) += device.info.mbufs_held(self.workers);
        }
        if sizes.is_empty() {
            sizes.insert(nodes.first().copied().flatten(), self.in_flight);
        }
        sizes
            .into_iter()
            .map(|(node, size)| Ok((node, Pool::new(eal, size, self.longest_frame, node)?)))
            .collect()
    }
}

fn is_kernel_port(port: &config::Port) -> bool {
    source(port).is_none() && port.via().is_none() && !port.is_vacant()
}

/// An ATM line's ring holds the cells of several frames.
fn ring_of(port: &config::Port, usual: usize) -> usize {
    match port.link {
        _ if !is_kernel_port(port) => 0,
        Link::Atm => usual.max(1024),
        _ => usual,
    }
}

/// The device arguments of every PCI port.
pub(crate) fn pci_devices(config: &Config) -> Vec<String> {
    let pci = |port: &config::Port| match &port.device {
        Some(Device::Dpdk(arguments)) if dpdk::is_pci(arguments) => Some(arguments.clone()),
        _ => None,
    };
    config.ports.iter().filter_map(pci).collect()
}
