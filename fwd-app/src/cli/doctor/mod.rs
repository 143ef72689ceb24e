//! `pwfwd doctor`: whether this host is ready for a PE. It changes nothing.

mod cpus;
mod finding;
mod host;
mod memory;
mod nics;
mod permissions;

use std::path::PathBuf;

use anyhow::{Context, anyhow};
use clap::Args;
use fwd_core::config::{Config, Device, Purpose};
use pipelines::Placement;

use self::finding::{Finding, Verdict};
use self::host::Host;
use super::{Failure, load_config, print};
use crate::dpdk::{PciDevice, Settings};
use crate::text::counted;

#[derive(Args)]
pub(super) struct Options {
    /// Check what this configuration needs; without it, survey the host
    #[arg(short, long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Read /sys, /proc and /dev under this folder
    #[arg(long, value_name = "FOLDER", default_value = "/", hide = true)]
    root: PathBuf,
}

/// What a configuration asks of the host.
struct Needs<'a> {
    config: Config,
    settings: Settings,
    nics: Vec<Nic<'a>>,
}

/// A port on a PCI device.
struct Nic<'a> {
    port: String,
    address: String,
    device: Option<PciDevice<'a>>,
    /// Of the worker that reads it.
    cpu: usize,
}

impl<'a> Needs<'a> {
    fn new(config: Config, host: &'a Host) -> anyhow::Result<Self> {
        let (settings, _) = crate::pe::plan(&config, &host.allowed_cpus())
            .context("cannot read this process's CPUs in /proc/self/status")?;
        let placement = Placement::new(&config, settings.worker_cpus.len(), |_| true);
        let nics = config.ports.iter().enumerate().filter_map(|(index, port)| {
            let Some(Device::Dpdk(arguments)) = &port.device else { return None };
            let address = fwd_core::config::pci_address_of(arguments)?;
            let (device, cpu) =
                (PciDevice::find(&host.root, &address), settings.worker_cpus[placement.reader(index)]);
            Some(Nic { port: port.name.clone(), address, device, cpu })
        });
        Ok(Self { nics: nics.collect(), config, settings })
    }

    fn devices(&self) -> impl Iterator<Item = &PciDevice<'a>> {
        self.nics.iter().filter_map(|nic| nic.device.as_ref())
    }
}

pub(super) fn run(options: &Options) -> Result<(), Failure> {
    let host = Host { root: options.root.clone() };
    let config = options.config.as_deref().map(|path| load_config(path, Purpose::Run)).transpose()?;
    let topics = match config {
        Some(config) => examine(&host, &Needs::new(config, &host)?),
        None => survey(&host),
    };
    let topics = ["hugepages", "iommu", "driver", "numa", "cpus", "permissions"].into_iter().zip(topics);
    let (mut verdicts, mut advice) = (Vec::new(), "");
    for (topic, findings) in topics {
        findings.iter().for_each(|finding| print(finding.lines(topic)));
        verdicts.extend(findings.iter().map(|finding| finding.verdict));
        if findings.iter().any(Finding::has_fix) {
            advice = ". Run fixes as root";
        }
    }
    let count = |wanted| verdicts.iter().filter(|&&verdict| verdict == wanted).count();
    match (count(Verdict::Fail), count(Verdict::Warn)) {
        (0, 0) => print("\nThis host is ready."),
        (0, warnings) => {
            print(format_args!("\nA PE can run, with {}{advice}.", counted(warnings, "warning")))
        }
        (failures, _) => {
            return Err(anyhow!("this host is not ready: {}{advice}", counted(failures, "problem")).into());
        }
    }
    Ok(())
}

fn examine(host: &Host, needs: &Needs) -> [Vec<Finding>; 6] {
    [
        vec![memory::hugepages(host, &needs.settings)],
        vec![nics::iommu_for(host, needs)],
        or_else(nics::drivers(host, needs), "no port needs a kernel driver"),
        or_else(memory::numa(host, needs), "no port is tied to a NUMA node"),
        cpus::of_workers(host, needs),
        or_else(permissions::of_ports(host, needs), "no port needs any"),
    ]
}

/// Without a configuration nothing is known to be needed, so nothing fails.
fn survey(host: &Host) -> [Vec<Finding>; 6] {
    [
        vec![memory::any_hugepages(host)],
        vec![nics::iommu(host, Verdict::Warn)],
        or_else(nics::survey(host), "there is no PCI NIC"),
        or_else(memory::nodes(host), "this kernel knows no NUMA nodes"),
        vec![cpus::any_isolated(host)],
        vec![permissions::of_any_port(host)],
    ]
}

fn or_else(findings: Vec<Finding>, nothing_to_check: &str) -> Vec<Finding> {
    if findings.is_empty() { vec![Finding::ok(nothing_to_check)] } else { findings }
}
