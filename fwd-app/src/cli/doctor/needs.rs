//! Works out what a configuration needs from the host, in the same way as `pwfwd run` does. The checks of
//! `pwfwd doctor` compare the host with these [`Needs`].

use anyhow::Context;
use fwd_core::config::{Config, Device};
use fwd_core::model::Id;
use pipelines::Placement;

use super::host::Host;
use crate::dpdk::{PciDevice, Settings};

pub(super) struct Needs<'a> {
    pub(super) config: Config,
    /// The CPUs and the memory with which the PE would start DPDK.
    pub(super) settings: Settings,
    pub(super) nics: Vec<Nic<'a>>,
}

/// A port on a PCI device.
pub(super) struct Nic<'a> {
    pub(super) port: String,
    pub(super) address: String,
    /// The device at `address`, or `None` if the host has none there.
    pub(super) device: Option<PciDevice<'a>>,
    /// The CPU of the worker that would receive from the port.
    pub(super) cpu: usize,
}

impl<'a> Needs<'a> {
    pub(super) fn new(config: Config, host: &'a Host) -> anyhow::Result<Self> {
        let model = config.model();
        let (settings, _) = crate::pe::plan(&model, &host.allowed_cpus())
            .context("cannot read this process's CPUs in /proc/self/status")?;
        let placement = Placement::for_model(&model, settings.worker_cpus.len(), |_| true);
        let nics = model.ports.iter().filter_map(|(id, port)| {
            let Some(Device::Dpdk(arguments)) = &port.device else { return None };
            let address = fwd_core::config::pci_address_of(arguments)?;
            let (device, cpu) = (
                PciDevice::find(&host.root, &address),
                settings.worker_cpus[placement.rx_worker(id).index()],
            );
            Some(Nic { port: port.name.clone(), address, device, cpu })
        });
        Ok(Self { nics: nics.collect(), config, settings })
    }

    /// Returns the PCI devices of those ports whose device exists.
    pub(super) fn devices(&self) -> impl Iterator<Item = &PciDevice<'a>> {
        self.nics.iter().filter_map(|nic| nic.device.as_ref())
    }
}
