//! Checks that enough hugepages are free, and that each NIC shares a NUMA node with its worker and its
//! memory.

use std::collections::BTreeSet;

use fwd_core::config::Hugepages;

use super::finding::{Finding, Severity};
use super::host::{Host, cpu_list};
use super::needs::Needs;
use crate::dpdk::{self, Settings};

const ALL_PAGES: &str = "/sys/kernel/mm/hugepages";
const NODES: &str = "/sys/devices/system/node";
/// The amount of hugepage memory that is suggested when there is no configuration.
const SUGGESTED_MEGABYTES: usize = 1024;

/// The hugepages of the host, or of one node.
struct Pages<'a> {
    host: &'a Host,
    folder: String,
}

impl<'a> Pages<'a> {
    fn all(host: &'a Host) -> Self {
        Self { host, folder: ALL_PAGES.into() }
    }

    fn of_node(host: &'a Host, node: u32) -> Self {
        Self { host, folder: format!("{NODES}/node{node}/hugepages") }
    }

    fn count(&self, kilobytes: usize, name: &str) -> usize {
        self.host.read(&format!("{}/hugepages-{kilobytes}kB/{name}", self.folder)).parse().unwrap_or(0)
    }

    /// Returns the free memory in the page size that has the most, because the PE's memory must all come from
    /// one size.
    fn free_megabytes(&self) -> usize {
        let size = |name: String| name.strip_prefix("hugepages-")?.strip_suffix("kB")?.parse().ok();
        let sizes = self.host.list(&self.folder).into_iter().filter_map(size);
        sizes.map(|kilobytes| self.count(kilobytes, "free_hugepages") * kilobytes / 1024).max().unwrap_or(0)
    }

    /// Returns the command that makes `megabytes` of 2 MiB pages free, in addition to the pages that other
    /// programs hold.
    fn command_to_free(&self, megabytes: usize) -> String {
        let held = self.count(2048, "nr_hugepages").saturating_sub(self.count(2048, "free_hugepages"));
        format!("echo {} >{}/hugepages-2048kB/nr_hugepages", held + megabytes.div_ceil(2), self.folder)
    }
}

pub(super) fn hugepages(host: &Host, settings: &Settings) -> Finding {
    let (severity, verb) = match settings.hugepages {
        Hugepages::Off => return Finding::ok("not used, as `dataplane.hugepages` is off"),
        Hugepages::Auto if settings.pci_devices.is_empty() => (Severity::Warn, "is faster with"),
        _ => (Severity::Fail, "needs"),
    };
    let pages = Pages::all(host);
    let (free, needed) = (pages.free_megabytes(), settings.megabytes());
    let text = format!("{free} MiB are free, and the PE {verb} {needed} MiB");
    if free < needed {
        Finding::new(severity, text).fix(pages.command_to_free(needed))
    } else if host.is_real_root() && !dpdk::can_get_hugepages(needed) {
        Finding::new(
            severity,
            format!("{text}, but this process cannot get them; raise its container's hugepage limit"),
        )
    } else {
        Finding::ok(text)
    }
}

pub(super) fn hugepages_without_config(host: &Host) -> Finding {
    let pages = Pages::all(host);
    match pages.free_megabytes() {
        0 => Finding::warn("none are free, and a PCI port needs them")
            .fix(pages.command_to_free(SUGGESTED_MEGABYTES)),
        free => Finding::ok(format!("{free} MiB are free")),
    }
}

pub(super) fn numa(host: &Host, needs: &Needs) -> Vec<Finding> {
    let (mut findings, mut nodes) = (Vec::new(), BTreeSet::new());
    for nic in &needs.nics {
        let Some(node) = nic.device.as_ref().and_then(|device| device.numa_node()) else { continue };
        nodes.insert(node);
        let text = format!("port {:?} is on node {node}", nic.port);
        findings.push(match dpdk::numa_node_under(&host.root, nic.cpu) {
            Some(other) if other != node => Finding::warn(format!(
                "{text}, but its worker's CPU {} is on node {other}; \
                 take `dataplane.lcores` and the port's `lcore` from {}",
                nic.cpu,
                cpus_of(host, node)
            )),
            _ => Finding::ok(format!("{text}, like its worker's CPU {}", nic.cpu)),
        });
    }
    // On a host with one node, the hugepages topic has already covered this.
    if needs.settings.hugepages != Hugepages::Off && node_numbers(host).len() > 1 {
        let share = needs.settings.megabytes().div_ceil(nodes.len().max(1));
        for node in nodes {
            let pages = Pages::of_node(host, node);
            let free = pages.free_megabytes();
            if free < share {
                let text =
                    format!("node {node} has {free} MiB of hugepages free, and its NICs want {share} MiB");
                findings.push(Finding::warn(text).fix(pages.command_to_free(share)));
            }
        }
    }
    findings
}

/// Describes each NUMA node's CPUs and free hugepages.
pub(super) fn nodes(host: &Host) -> Vec<Finding> {
    let describe = |node| {
        let free = Pages::of_node(host, node).free_megabytes();
        Finding::ok(format!("node {node} has CPUs {} and {free} MiB of hugepages free", cpus_of(host, node)))
    };
    node_numbers(host).into_iter().map(describe).collect()
}

fn node_numbers(host: &Host) -> BTreeSet<u32> {
    host.list(NODES).iter().filter_map(|name| name.strip_prefix("node")?.parse().ok()).collect()
}

fn cpus_of(host: &Host, node: u32) -> String {
    cpu_list(&host.cpus(&format!("node/node{node}/cpulist")))
}
