//! `pwfwd doctor`, which checks whether this host is ready for a PE. It changes nothing.
//!
//! The report has six topics, each with one or more [`Finding`]s, and a finding may carry the shell command
//! that fixes it. With `--config`, the host is checked against that file's [`Needs`], and the command fails
//! if the PE could not run.

mod cpus;
mod finding;
mod host;
mod memory;
mod needs;
mod nics;
mod permissions;

use std::path::PathBuf;

use anyhow::anyhow;
use clap::Args;
use fwd_core::config::Purpose;

use self::finding::{Finding, Severity};
use self::host::Host;
use self::needs::Needs;
use super::config_arg::load_config;
use super::failure::Failure;
use super::output::print;
use crate::text::counted;

#[derive(Args)]
pub(super) struct Options {
    /// Check what this configuration needs; without it, describe the host
    #[arg(short, long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Read /sys, /proc and /dev under this folder
    #[arg(long, value_name = "FOLDER", default_value = "/", hide = true)]
    root: PathBuf,
}

pub(super) fn run(options: &Options) -> Result<(), Failure> {
    let host = Host { root: options.root.clone() };
    let config = options.config.as_deref().map(|path| load_config(path, Purpose::Run)).transpose()?;
    let topics = match config {
        Some(config) => check_with_config(&host, &Needs::new(config, &host)?),
        None => check_without_config(&host),
    };
    let topics = ["hugepages", "iommu", "driver", "numa", "cpus", "permissions"].into_iter().zip(topics);
    let (mut severities, mut advice) = (Vec::new(), "");
    for (topic, findings) in topics {
        findings.iter().for_each(|finding| print(finding.lines(topic)));
        severities.extend(findings.iter().map(|finding| finding.severity));
        if findings.iter().any(Finding::has_fix) {
            advice = ". Run fixes as root";
        }
    }
    let count = |wanted| severities.iter().filter(|&&severity| severity == wanted).count();
    match (count(Severity::Fail), count(Severity::Warn)) {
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

/// Returns the findings for each topic, in the order of the topics' names in [`run`].
fn check_with_config(host: &Host, needs: &Needs) -> [Vec<Finding>; 6] {
    [
        vec![memory::hugepages(host, &needs.settings)],
        vec![nics::iommu_for(host, needs)],
        or_else(nics::drivers(host, needs), "no port needs a kernel driver"),
        or_else(memory::numa(host, needs), "no port is tied to a NUMA node"),
        cpus::check_workers(host, needs),
        or_else(permissions::check_ports(host, needs), "no port needs any"),
    ]
}

/// Returns the findings for each topic when there is no configuration. Nothing is known to be needed then, so
/// no finding is a failure.
fn check_without_config(host: &Host) -> [Vec<Finding>; 6] {
    [
        vec![memory::hugepages_without_config(host)],
        vec![nics::iommu(host, Severity::Warn)],
        or_else(nics::list(host), "there is no PCI NIC"),
        or_else(memory::nodes(host), "this kernel knows no NUMA nodes"),
        vec![cpus::check_without_config(host)],
        vec![permissions::check_without_config(host)],
    ]
}

fn or_else(findings: Vec<Finding>, nothing_to_check: &str) -> Vec<Finding> {
    if findings.is_empty() { vec![Finding::ok(nothing_to_check)] } else { findings }
}
