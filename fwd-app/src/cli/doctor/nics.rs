//! Checks that the IOMMU is on, and that each port's device exists and is bound to a driver that DPDK can
//! use.

use fwd_core::config::Device;

use super::finding::{Finding, Severity};
use super::host::Host;
use super::needs::{Needs, Nic};
use crate::dpdk::PciDevice;

/// VFIO accepts an IOMMU group only if each of its devices has one of these drivers, or no driver.
const HARMLESS_DRIVERS: [&str; 3] = ["vfio-pci", "pci-stub", "pcieport"];

pub(super) fn iommu_for(host: &Host, needs: &Needs) -> Finding {
    if needs.devices().all(PciDevice::works_without_vfio) {
        return Finding::ok("no NIC that was found needs it");
    }
    iommu(host, Severity::Fail)
}

/// Checks that the IOMMU is on. `if_off` is the severity of the finding if it is not.
pub(super) fn iommu(host: &Host, if_off: Severity) -> Finding {
    if !host.list("/sys/class/iommu").is_empty() {
        return Finding::ok("it is on");
    }
    let is_intel = host.read("/proc/cpuinfo").contains("GenuineIntel");
    let arguments = if is_intel { "intel_iommu=on iommu=pt" } else { "iommu=pt" };
    let finding = match host.read("/sys/module/vfio/parameters/enable_unsafe_noiommu_mode").as_str() {
        "Y" => Finding::warn("VFIO runs without one, so a NIC can write anywhere in memory"),
        _ => Finding::new(
            if_off,
            "it is off, and vfio-pci needs it; turn on VT-d or AMD-Vi in the firmware too",
        ),
    };
    finding.fix_at_boot("iommu", arguments)
}

/// Checks each PCI port's driver, the other devices in its IOMMU group, and that each `interface` exists.
pub(super) fn drivers(host: &Host, needs: &Needs) -> Vec<Finding> {
    let mut findings: Vec<_> = needs.nics.iter().map(driver).collect();
    let mut seen = Vec::from_iter(needs.nics.iter().map(|nic| nic.address.clone()));
    for device in needs.devices().filter(|device| !device.works_without_vfio()) {
        for other in device.group() {
            let driver = other.driver().filter(|driver| !HARMLESS_DRIVERS.contains(&driver.as_str()));
            let Some(driver) = driver.filter(|_| !seen.contains(&other.address)) else { continue };
            let text = format!(
                "{} shares its IOMMU group with {}, which {driver} holds; \
                 move the NIC, or take that from Linux too",
                device.address, other.address
            );
            findings
                .push(Finding::fail(text).fix(format!("driverctl set-override {} vfio-pci", other.address)));
            seen.push(other.address);
        }
    }
    for port in &needs.config.ports {
        let Some(Device::Interface { name, .. }) = &port.device else { continue };
        findings.push(match host.has(&format!("/sys/class/net/{name}")) {
            true => Finding::ok(format!("port {:?}: Linux has the interface {name:?}", port.name)),
            false => Finding::fail(format!(
                "port {:?}: there is no interface {name:?}; `ip link` lists them",
                port.name
            )),
        });
    }
    findings
}

fn driver(nic: &Nic) -> Finding {
    let Some(device) = &nic.device else {
        let text =
            format!("port {:?}: there is no PCI device {}; `lspci -D` lists them", nic.port, nic.address);
        return Finding::fail(text);
    };
    let text = format!("port {:?}: {}", nic.port, driver_text(device));
    if device.is_bound_to_vfio() || device.works_without_vfio() {
        return Finding::ok(text);
    }
    Finding::fail(format!("{text}, not to vfio-pci; binding it takes it from Linux"))
        .fix(device.bind_command())
}

/// Describes every PCI NIC of the host.
pub(super) fn list(host: &Host) -> Vec<Finding> {
    let describe = |device: &PciDevice| {
        let node = device.numa_node().map(|node| format!(", on node {node}")).unwrap_or_default();
        let is_ready = device.is_bound_to_vfio() || device.works_without_vfio();
        let user = if is_ready { "a `dpdk` port can use it" } else { "a `dpdk` port would need vfio-pci" };
        Finding::ok(format!("{}{node}; {user}", driver_text(device)))
    };
    PciDevice::nics(&host.root).iter().map(describe).collect()
}

fn driver_text(device: &PciDevice) -> String {
    format!("{} is bound to {}", device.address, device.driver().as_deref().unwrap_or("no driver"))
}
