//! Starts VPP between two ports, with one Ethernet pseudowire over an MPLS tunnel.
//!
//! On memif it uses its own driver. On the NIC stand-in it uses its DPDK plugin, with PCI and VMBus turned
//! off so that it takes none of the host's NICs.

use std::path::Path;

use anyhow::{Context, Result};

use super::ports::Ports;
use crate::process::{Process, command};
use crate::settings::Settings;
use crate::standin::DEVICES;
use crate::testbed::{FAR_MAC, FIRST_LABEL, MACS, TUNNEL_LABEL};
use crate::work_folder::WorkFolder;

/// The set-up script prints this as its last step.
const DONE: &str = "set-up is done";
const SEGMENT_PREFIX: &str = "pwfwd-bench";

pub(crate) fn start(settings: &Settings, folder: &WorkFolder, ports: Ports) -> Result<Process> {
    let program = settings.vpp.as_ref().context("VPP's path is not given")?;
    let script = folder.write("setup.vpp", &script(folder, ports))?;
    let (plugin, driver) = match ports {
        Ports::Memif => ("memif", String::new()),
        Ports::StandIn(_) => (
            "dpdk",
            format!("dpdk {{ no-pci no-vmbus no-multi-seg vdev {} vdev {} }}\n", DEVICES[0], DEVICES[1]),
        ),
    };
    // With only one CPU, VPP's main thread forwards.
    let cpu = settings.forwarder_cpu;
    let worker =
        if cpu == settings.generator_cpu { String::new() } else { format!(" corelist-workers {cpu}") };
    let startup = format!(
        "unix {{ interactive nobanner cli-no-pager runtime-dir {} exec {} }}\n\
         api-segment {{ prefix {SEGMENT_PREFIX} }}\n\
         cpu {{ main-core {}{worker} }}\n\
         plugins {{ plugin default {{ disable }} plugin {plugin}_plugin.so {{ enable }} }}\n{driver}",
        folder.path("").display(),
        script.display(),
        settings.generator_cpu,
    );
    let mut command = command("stdbuf");
    command.arg("-oL").arg(program);
    command.arg("-c").arg(folder.write("startup.conf", &startup)?);
    // VPP aborts if DPDK is preloaded. Its DPDK plugin is linked to the stand-in, so it gets only the folder.
    for (name, value) in ports.environment() {
        match Path::new(&value).parent().filter(|_| name == "LD_PRELOAD") {
            Some(library_folder) => command.env("LD_LIBRARY_PATH", library_folder),
            None => command.env(name, value),
        };
    }
    let mut vpp = Process::start("VPP", command)?;
    vpp.wait_for(DONE)?;
    // VPP will be killed with no chance to remove its shared memory files. It has mapped them, so they can be
    // removed here.
    for segment in ["global_vm", "vpe-api"] {
        let _ = std::fs::remove_file(format!("/dev/shm/{SEGMENT_PREFIX}-{segment}"));
    }
    Ok(vpp)
}

/// Returns the commands that VPP runs at start to create the ports and the pseudowire.
fn script(folder: &WorkFolder, ports: Ports) -> String {
    let [customer, core] = match ports {
        Ports::Memif => ["memif1/0", "memif2/0"],
        Ports::StandIn(_) => ["Ethernet0", "Ethernet1"],
    };
    let create = |port: usize, name| match ports {
        Ports::Memif => format!(
            "create memif socket id {id} filename {}\n\
             create interface memif id 0 socket-id {id} master hw-addr {}\n",
            folder.memif_socket(port),
            MACS[port],
            id = port + 1,
        ),
        Ports::StandIn(_) => format!("set interface mac address {name} {}\n", MACS[port]),
    };
    format!(
        "{}{}set interface state {customer} up\n\
         set interface state {core} up\n\
         mpls table add 0\n\
         set interface mpls {core} enable\n\
         set interface ip address {core} 198.51.100.1/30\n\
         set ip neighbor {core} 198.51.100.2 {FAR_MAC} static\n\
         mpls tunnel add l2-only via 198.51.100.2 {core} out-labels {TUNNEL_LABEL} {FIRST_LABEL}\n\
         set interface state mpls-tunnel0 up\n\
         mpls local-label add {FIRST_LABEL} eos via l2-input-on mpls-tunnel0\n\
         set interface l2 xconnect {customer} mpls-tunnel0\n\
         set interface l2 xconnect mpls-tunnel0 {customer}\n\
         echo {DONE}\n",
        create(0, customer),
        create(1, core),
    )
}
