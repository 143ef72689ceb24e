//! Checks that this process has the capabilities, and may open the device files, that the ports need.

use std::collections::BTreeSet;
use std::env;

use fwd_core::config::{Device, InterfaceDriver, Port, Serial, SerialLine};
use nix::unistd::getuid;

use super::finding::{Finding, Severity, quoted};
use super::host::Host;
use super::needs::Needs;
use crate::dpdk::PciDevice;

/// A capability's number in linux/capability.h, and its name for `setcap`.
type Capability = (u32, &'static str);

const BIND_SERVICE: Capability = (10, "cap_net_bind_service");
const NET_ADMIN: Capability = (12, "cap_net_admin");
const NET_RAW: Capability = (13, "cap_net_raw");
const IPC_LOCK: Capability = (14, "cap_ipc_lock");
const SYS_ADMIN: Capability = (21, "cap_sys_admin");
const TUN: &str = "/dev/net/tun";

pub(super) fn check_ports(host: &Host, needs: &Needs) -> Vec<Finding> {
    let ports = &needs.config.ports;
    let mut wanted: BTreeSet<_> = ports.iter().flat_map(capabilities_for).collect();
    wanted.extend(needs.config.ldp.is_some().then_some(BIND_SERVICE));
    // The memory that a NIC uses is locked, which needs a capability if it exceeds the process's limit.
    let limit = host.field("/proc/self/limits", "Max locked memory").parse::<usize>();
    if !needs.nics.is_empty() && limit.is_ok_and(|octets| octets >> 20 < needs.settings.megabytes()) {
        wanted.insert(IPC_LOCK);
    }
    if needs.devices().any(is_mellanox) {
        wanted.extend([NET_ADMIN, NET_RAW]);
    }
    let mut findings =
        Vec::from_iter((!wanted.is_empty()).then(|| capabilities(host, &wanted, Severity::Fail)));

    let groups = needs.devices().filter(|device| device.is_bound_to_vfio()).filter_map(PciDevice::vfio_file);
    for group in BTreeSet::from_iter(groups) {
        findings.push(file(host, &format!("/{group}"), Some("vfio-pci")));
    }
    if needs.devices().any(is_mellanox) {
        findings.push(check_verbs_devices(host));
    }
    if ports.iter().any(|port| !port.addresses.is_empty()) {
        findings.push(file(host, TUN, Some("tun")));
    }
    for port in ports {
        if let Some(Device::Serial(Serial { line: SerialLine::Tty(path), .. })) = &port.device {
            findings.push(file(host, &path.to_string_lossy(), None));
        }
    }
    findings
}

pub(super) fn check_without_config(host: &Host) -> Finding {
    capabilities(host, &[NET_ADMIN, NET_RAW, IPC_LOCK].into(), Severity::Warn)
}

fn is_mellanox(device: &PciDevice) -> bool {
    device.driver().is_some_and(|driver| driver.starts_with("mlx"))
}

fn capabilities_for(port: &Port) -> Vec<Capability> {
    let mut wanted = match port.device {
        Some(Device::Interface { driver: InterfaceDriver::AfXdp, .. }) => {
            vec![NET_ADMIN, NET_RAW, IPC_LOCK, SYS_ADMIN]
        }
        Some(Device::Interface { .. }) => vec![NET_RAW],
        _ => Vec::new(),
    };
    wanted.extend((!port.addresses.is_empty()).then_some(NET_ADMIN));
    wanted
}

fn capabilities(host: &Host, wanted: &BTreeSet<Capability>, if_lacking: Severity) -> Finding {
    let held = u64::from_str_radix(&host.field("/proc/self/status", "CapEff:"), 16).unwrap_or(0);
    let names = |all: bool| {
        let listed = wanted.iter().filter(|(bit, _)| all || held >> bit & 1 == 0);
        Vec::from_iter(listed.map(|&(_, name)| name)).join(",")
    };
    let (all, lacking) = (names(true), names(false));
    if lacking.is_empty() {
        return Finding::ok(format!("this process has {all}"));
    }
    let program = env::current_exe().unwrap_or_else(|_| "/usr/bin/pwfwd".into());
    let text = format!(
        "this process lacks {lacking}; use pwfwd.service or root, or grant that to all who run pwfwd"
    );
    Finding::new(if_lacking, text).fix(format!("setcap {all}+ep {}", quoted(&program.to_string_lossy())))
}

/// Checks the InfiniBand verbs devices, through which DPDK drives Mellanox NICs. It reports on an unusable
/// one if there is any.
fn check_verbs_devices(host: &Host) -> Finding {
    let names = host.list("/dev/infiniband");
    let paths =
        names.iter().filter(|name| name.starts_with("uverbs")).map(|name| format!("/dev/infiniband/{name}"));
    let path = paths.min_by_key(|path| host.may_use(path));
    file(host, path.as_deref().unwrap_or("/dev/infiniband/uverbs0"), Some("ib_uverbs"))
}

/// Checks that this user may open the device file `path`. `module` is the kernel module that creates the
/// file.
fn file(host: &Host, path: &str, module: Option<&str>) -> Finding {
    if host.may_use(path) {
        return Finding::ok(format!("{path:?} can be opened"));
    }
    if host.has(path) {
        let command = format!("setfacl -m u:{}:rw -- {}", getuid(), quoted(path));
        return Finding::fail(format!("this user may not open {path:?}")).fix(command);
    }
    let missing = Finding::fail(format!("there is no {path:?}; a container must be given it with --device"));
    match module {
        Some(module) => missing.fix(format!("modprobe {module}")),
        None => missing,
    }
}
