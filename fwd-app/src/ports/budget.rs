//! Works out how many mbufs the PE needs, and creates its pools.
//!
//! Every queue and stage that holds mbufs is bounded, and a pool covers all of those bounds at once, so no
//! port can starve another. Pools cannot grow, so the budget includes a reserve for reloads, and reports a
//! reload that would exceed it.

use anyhow::Result;
use fwd_core::config::{self, Config, Device, Link};
use fwd_core::reload::Reload;

use super::backend::source;
use crate::dpdk::{self, Eal, Pool, Probed};
use crate::text::counted;

/// The capacity of each ring between a worker and a TAP host interface.
pub(super) const HOST_TAP_RING_LEN: usize = 512;
/// The slots that the rings of all kernel ports share at the start. Each ring gets an equal part, but at
/// least 64 and at most 2,048.
const TOTAL_KERNEL_RING_SLOTS: usize = 16_384;
/// The capacity of each ring of a kernel port that a reload adds.
const ADDED_PORT_RING_LEN: usize = 256;
/// The mbufs reserved for the kernel ports, shapers and reassembly that reloads add.
const SPARE: usize = 8192;

/// The number and size of the mbufs that a configuration needs.
pub(crate) struct Budget {
    /// The length, in octets, of the longest frame that an mbuf must hold.
    pub(super) longest_frame: usize,
    workers: usize,
    /// The capacity of each of a kernel port's two rings, indexed by port. It is 0 for other ports.
    kernel_ring_lens: Vec<usize>,
    /// The most mbufs that kernel ports' rings, shapers and reassembly may hold after any reload.
    reloadable_limit: usize,
    /// The most mbufs that can be held anywhere except in a device. Every pool has this many.
    outside_devices: usize,
    /// An upper estimate of the mbufs in the devices' rings, which is needed before DPDK can be asked.
    in_devices: usize,
    pci_ports: usize,
}

impl Budget {
    /// `held_by_workers` is the most mbufs that the workers' caches, bursts and queues can hold in total.
    pub(crate) fn new(config: &Config, workers: usize, held_by_workers: usize) -> Self {
        let kernel_ports = config.ports.iter().filter(|port| is_kernel_port(port)).count();
        let ring = (TOTAL_KERNEL_RING_SLOTS / (2 * kernel_ports.max(1))).clamp(64, 2048);
        let estimate = |port| Some(source(port)?.max_mbufs_held(port.queues, workers));
        let mut budget = Self {
            longest_frame: pipelines::longest_frame(config),
            workers,
            kernel_ring_lens: config.ports.iter().map(|port| ring_len_for(port, ring)).collect(),
            reloadable_limit: 0,
            outside_devices: 0,
            in_devices: config.ports.iter().filter_map(estimate).sum(),
            pci_ports: pci_devices(config).len(),
        };
        budget.reloadable_limit = budget.reloadable_mbufs(config, &budget.kernel_ring_lens) + SPARE;
        let host_taps = config.ports.iter().filter(|port| !port.addresses.is_empty());
        // A TAP has one ring from Linux, and one to Linux for each of the port's receive queues.
        let host_tap_rings: usize = host_taps.map(|port| 1 + port.queues).sum();
        // The control thread and the kernel I/O thread are lcores too, so each has a pool cache.
        let other_threads = 2 * Pool::HELD_PER_LCORE;
        budget.outside_devices =
            budget.reloadable_limit + host_tap_rings * HOST_TAP_RING_LEN + held_by_workers + other_threads;
        budget
    }

    pub(super) fn kernel_ring_len(&self, port: usize) -> usize {
        self.kernel_ring_lens[port]
    }

    /// Returns the most mbufs that the engine's stages and the kernel ports' rings hold under `config`.
    fn reloadable_mbufs(&self, config: &Config, kernel_ring_lens: &[usize]) -> usize {
        pipelines::held_buffers(config, self.workers) + 2 * kernel_ring_lens.iter().sum::<usize>()
    }

    /// Returns `kernel_ring_lens` as it will be after `reload`. A port that is reopened keeps its capacity.
    fn ring_lens_after(&self, reload: &Reload) -> Vec<usize> {
        let ring = |(index, port): (usize, _)| {
            let old = self
                .kernel_ring_lens
                .get(index)
                .filter(|&&ring| ring > 0 && !reload.ports[index].is_newcomer());
            ring_len_for(port, old.copied().unwrap_or(ADDED_PORT_RING_LEN))
        };
        reload.config.ports.iter().enumerate().map(ring).collect()
    }

    /// Returns a message for each way in which the pools are too small for `reload`.
    pub(super) fn conflicts(&self, reload: &Reload) -> Vec<String> {
        let excess = pipelines::longest_frame(&reload.config).saturating_sub(self.longest_frame);
        let missing = self
            .reloadable_mbufs(&reload.config, &self.ring_lens_after(reload))
            .saturating_sub(self.reloadable_limit);
        let mut conflicts = Vec::new();
        if excess > 0 {
            conflicts.push(format!(
                "the largest `mtu` needs a restart: the packet buffers are {} too short",
                counted(excess, "octet")
            ));
        }
        if missing > 0 {
            conflicts.push(format!(
                "the new socket and serial ports, shapers and reassembly need a restart: {missing} packet \
                 buffers are missing"
            ));
        }
        conflicts
    }

    /// Records the ring capacities of a reload that has been accepted.
    pub(super) fn apply_reload(&mut self, reload: &Reload) {
        self.kernel_ring_lens = self.ring_lens_after(reload);
    }

    /// Returns the memory, in octets, that DPDK must reserve for the pools.
    pub(crate) fn memory(&self) -> usize {
        // NICs may sit on two NUMA nodes, each with a pool.
        let pools = if self.pci_ports > 1 { 2 } else { 1 };
        Pool::memory_needed(pools * self.outside_devices + self.in_devices, self.longest_frame)
    }

    /// Creates a pool on each NUMA node that has a device, or a single pool if there is no device. `probed`
    /// and `nodes` are indexed by port. Returns each pool with its node.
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
            *sizes.entry(node).or_insert(self.outside_devices) += device.info.mbufs_held(self.workers);
        }
        if sizes.is_empty() {
            sizes.insert(nodes.first().copied().flatten(), self.outside_devices);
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

/// Returns the capacity of a port's rings, or 0 if it is not a kernel port. An ATM port carries one cell in
/// each mbuf, so its rings are long enough for the cells of several frames.
fn ring_len_for(port: &config::Port, default_len: usize) -> usize {
    match port.link {
        _ if !is_kernel_port(port) => 0,
        Link::Atm => default_len.max(1024),
        _ => default_len,
    }
}

/// Returns the device arguments of every PCI port.
pub(crate) fn pci_devices(config: &Config) -> Vec<String> {
    let pci = |port: &config::Port| match &port.device {
        Some(Device::Dpdk(arguments)) if dpdk::is_pci(arguments) => Some(arguments.clone()),
        _ => None,
    };
    config.ports.iter().filter_map(pci).collect()
}
