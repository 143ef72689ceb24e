//! Starts VPP between two ports of its own memif driver, with one Ethernet pseudowire over an MPLS tunnel.

use anyhow::{Context, Result};

use crate::process::{Process, command};
use crate::settings::Settings;
use crate::testbed::{FAR_MAC, FIRST_LABEL, MACS, TUNNEL_LABEL};
use crate::work_folder::WorkFolder;

/// The set-up script prints this as its last step.
const DONE: &str = "set-up is done";
const SEGMENT_PREFIX: &str = "pwfwd-bench";

pub(crate) fn start(settings: &Settings, folder: &WorkFolder) -> Result<Process> {
    let program = settings.vpp.as_ref().context("VPP's path is not given")?;
    let script = folder.write("setup.vpp", &script(folder))?;
    let startup = format!(
        "unix {{ interactive nobanner cli-no-pager runtime-dir {} exec {} }}\n\
         api-segment {{ prefix {SEGMENT_PREFIX} }}\n\
         cpu {{ main-core {} corelist-workers {} }}\n\
         plugins {{ plugin default {{ disable }} plugin memif_plugin.so {{ enable }} }}\n",
        folder.path("").display(),
        script.display(),
        settings.generator_cpu,
        settings.forwarder_cpu,
    );
    let mut command = command("stdbuf");
    command.arg("-oL").arg(program);
    command.arg("-c").arg(folder.write("startup.conf", &startup)?);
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
fn script(folder: &WorkFolder) -> String {
    let port = |port: usize| {
        format!(
            "create memif socket id {id} filename {}\n\
             create interface memif id 0 socket-id {id} master hw-addr {}\n\
             set interface state memif{id}/0 up\n",
            folder.memif_socket(port),
            MACS[port],
            id = port + 1,
        )
    };
    format!(
        "{}{}mpls table add 0\n\
         set interface mpls memif2/0 enable\n\
         set interface ip address memif2/0 198.51.100.1/30\n\
         set ip neighbor memif2/0 198.51.100.2 {FAR_MAC} static\n\
         mpls tunnel add l2-only via 198.51.100.2 memif2/0 out-labels {TUNNEL_LABEL} {FIRST_LABEL}\n\
         set interface state mpls-tunnel0 up\n\
         mpls local-label add {FIRST_LABEL} eos via l2-input-on mpls-tunnel0\n\
         set interface l2 xconnect memif1/0 mpls-tunnel0\n\
         set interface l2 xconnect mpls-tunnel0 memif1/0\n\
         echo {DONE}\n",
        port(0),
        port(1),
    )
}
