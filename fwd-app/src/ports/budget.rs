//! Works out how many mbufs the PE needs, and creates its pools.
//!
//! Every queue and stage that holds mbufs is bounded, and a pool covers all of those bounds at once, so no
//! port can starve another. Pools cannot grow, so the budget includes a reserve for reloads, and reports a
//! reload that would exceed it.
//!
//! [`crate::ports`] defines *host interface* and *kernel port*.

use anyhow::Result;
use fwd_core::model::{Device, IdVec, Link, Model, Port, PortId};
use fwd_core::reload::ReloadPlan;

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
    /// The capacity of each of a kernel port's two rings. It is 0 for other ports.
    kernel_ring_lens: IdVec<PortId, usize>,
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
    pub(crate) fn new(model: &Model, workers: usize, held_by_workers: usize) -> Self {
        let kernel_ports = model.ports.values().filter(|port| is_kernel_port(port)).count();
        let ring = (TOTAL_KERNEL_RING_SLOTS / (2 * kernel_ports.max(1))).clamp(64, 2048);
        let estimate = |port| Some(source(port)?.max_mbufs_held(port.queues, workers));
        let mut budget = Self {
            longest_frame: pipelines::max_frame_len(model),
            workers,
            kernel_ring_lens: IdVec::from_fn(model.ports.id_count(), |id| {
                ring_len_for(model.ports.get(id), ring)
            }),
            reloadable_limit: 0,
            outside_devices: 0,
            in_devices: model.ports.values().filter_map(estimate).sum(),
            pci_ports: pci_devices(model).len(),
        };
        budget.reloadable_limit = budget.reloadable_mbufs(model, &budget.kernel_ring_lens) + SPARE;
        let host_taps = model.ports.values().filter(|port| !port.addresses.is_empty());
        // A TAP has one ring from Linux, and one to Linux for each of the port's receive queues.
        let host_tap_rings: usize = host_taps.map(|port| 1 + port.queues).sum();
        // The control thread and the kernel I/O thread are lcores too, so each has a pool cache.
        let other_threads = 2 * Pool::HELD_PER_LCORE;
        budget.outside_devices =
            budget.reloadable_limit + host_tap_rings * HOST_TAP_RING_LEN + held_by_workers + other_threads;
        budget
    }

    pub(super) fn kernel_ring_len(&self, port: PortId) -> usize {
        self.kernel_ring_lens[port]
    }

    /// Returns the most mbufs that the engine's stages and the kernel ports' rings hold under `model`.
    fn reloadable_mbufs(&self, model: &Model, kernel_ring_lens: &[usize]) -> usize {
        pipelines::max_held_buffers(model, self.workers) + 2 * kernel_ring_lens.iter().sum::<usize>()
    }

    /// Returns `kernel_ring_lens` as it will be after `plan`. A port that is reopened keeps its capacity.
    fn ring_lens_after(&self, plan: &ReloadPlan) -> IdVec<PortId, usize> {
        IdVec::from_fn(plan.ports.len(), |id| {
            let old = self.kernel_ring_lens.get(id).filter(|&&ring| ring > 0 && !plan.ports[id].adds());
            ring_len_for(plan.model.ports.get(id), old.copied().unwrap_or(ADDED_PORT_RING_LEN))
        })
    }

    /// Returns a message for each way in which the pools are too small for `plan`.
    pub(super) fn conflicts(&self, plan: &ReloadPlan) -> Vec<String> {
        let excess = pipelines::max_frame_len(&plan.model).saturating_sub(self.longest_frame);
        let missing = self
            .reloadable_mbufs(&plan.model, &self.ring_lens_after(plan))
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
    pub(super) fn apply_reload(&mut self, plan: &ReloadPlan) {
        self.kernel_ring_lens = self.ring_lens_after(plan);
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

fn is_kernel_port(port: &Port) -> bool {
    source(port).is_none() && port.via().is_none()
}

/// Returns the capacity of a port's rings, or 0 if it is not a kernel port. An ATM port carries one cell in
/// each mbuf, so its rings are long enough for the cells of several frames.
fn ring_len_for(port: Option<&Port>, default_len: usize) -> usize {
    match port.filter(|port| is_kernel_port(port)).map(|port| port.link) {
        None => 0,
        Some(Link::Atm) => default_len.max(1024),
        Some(_) => default_len,
    }
}

/// Returns the device arguments of every PCI port.
pub(crate) fn pci_devices(model: &Model) -> Vec<String> {
    let pci = |port: &Port| match &port.device {
        Some(Device::Dpdk(arguments)) if dpdk::is_pci(arguments) => Some(arguments.clone()),
        _ => None,
    };
    model.ports.values().filter_map(pci).collect()
}
