//! How many packet buffers the PE needs. Everything that keeps buffers is bounded, and the pools
//! cover all the bounds at once, so that no port can starve another.

use anyhow::Result;
use fwd_core::config::{self, Config, Device, InterfaceDriver, Link};
use pipelines::BURST;

use super::source;
use crate::dpdk::{self, Eal, Pool, Probed, Source};
use crate::workers::{HAND_OFF_RING, MESSAGES, PUNTS};

/// Each way between a worker and a Linux twin.
pub(super) const TWIN_RING: usize = 512;
/// The buffers in the rings of all lines together, unless there are very many.
const ALL_LINE_RINGS: usize = 16_384;

pub(crate) struct Budget {
    pub(super) longest_frame: usize,
    workers: usize,
    lines: usize,
    /// Kept anywhere but in a device.
    in_flight: usize,
    /// A guess at what the devices keep, for before they can be asked.
    in_devices: usize,
    pci_ports: usize,
}

impl Budget {
    pub(crate) fn new(config: &Config, workers: usize) -> Self {
        let is_line = |port: &&config::Port| source(port).is_none() && port.via().is_none();
        let guess = |port: &config::Port| match source(port) {
            Some(Source::Devargs(arguments)) if !arguments.starts_with("net_af_xdp") => {
                2048 * port.queues + 1024 * workers
            }
            Some(Source::Interface { driver: InterfaceDriver::AfPacket, .. }) | None => 0,
            Some(_) => 7168,
        };
        let mut budget = Self {
            longest_frame: pipelines::longest_frame(config),
            workers,
            lines: config.ports.iter().filter(is_line).count(),
            in_flight: 0,
            in_devices: config.ports.iter().map(guess).sum(),
            pci_ports: pci_devices(config).len(),
        };
        let line_rings: usize =
            config.ports.iter().filter(is_line).map(|port| 2 * budget.line_ring(port)).sum();
        let twins = config.ports.iter().filter(|port| !port.addresses.is_empty());
        let twin_rings: usize = twins.map(|port| 1 + port.queues).sum();
        // Its cache, a burst with the pieces cut from it, and its queues.
        let per_worker = Pool::HELD_PER_LCORE + 6 * BURST + MESSAGES + (workers - 1) * HAND_OFF_RING;
        budget.in_flight = pipelines::held_buffers(config, workers)
            + line_rings
            + twin_rings * TWIN_RING
            + workers * per_worker
            + Pool::HELD_PER_LCORE
            + PUNTS;
        budget
    }

    /// The length of each of a line's two rings. An ATM line's holds the cells of several frames.
    pub(super) fn line_ring(&self, port: &config::Port) -> usize {
        let least = if port.link == Link::Atm { 1024 } else { 64 };
        (ALL_LINE_RINGS / (2 * self.lines.max(1))).clamp(least, 2048)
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

/// The device arguments of every PCI port.
pub(crate) fn pci_devices(config: &Config) -> Vec<String> {
    let pci = |port: &config::Port| match &port.device {
        Some(Device::Dpdk(arguments)) if dpdk::is_pci(arguments) => Some(arguments.clone()),
        _ => None,
    };
    config.ports.iter().filter_map(pci).collect()
}
