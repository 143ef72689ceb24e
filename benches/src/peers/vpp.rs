//! VPP, on its own memif driver.

use anyhow::{Context, Result};

use crate::Rig;
use crate::plant::{FAR_MAC, FIRST_LABEL, MACS, Site, TUNNEL_LABEL};
use crate::process::{Process, command};

const DONE: &str = "set-up is done";
const SEGMENT_PREFIX: &str = "pwfwd-bench";

pub(crate) fn start(rig: &Rig, site: &Site) -> Result<Process> {
    let program = rig.vpp.as_ref().context("VPP's path is not given")?;
    let script = site.write("setup.vpp", &script(site))?;
    let settings = format!(
        "unix {{ interactive nobanner cli-no-pager runtime-dir {} exec {} }}\n\
         api-segment {{ prefix {SEGMENT_PREFIX} }}\n\
         cpu {{ main-core {} corelist-workers {} }}\n\
         plugins {{ plugin default {{ disable }} plugin memif_plugin.so {{ enable }} }}\n",
        site.path("").display(),
        script.display(),
        rig.generator_cpu,
        rig.forwarder_cpu,
    );
    let mut command = command("stdbuf");
    command.arg("-oL").arg(program);
    command.arg("-c").arg(site.write("startup.conf", &settings)?);
    let mut vpp = Process::start("VPP", command)?;
    vpp.wait_for(DONE)?;
    // It has them mapped, and will be given no time to clear up.
    for segment in ["global_vm", "vpe-api"] {
        let _ = std::fs::remove_file(format!("/dev/shm/{SEGMENT_PREFIX}-{segment}"));
    }
    Ok(vpp)
}

fn script(site: &Site) -> String {
    let port = |port: usize| {
        format!(
            "create memif socket id {id} filename {}\n\
             create interface memif id 0 socket-id {id} master hw-addr {}\n\
             set interface state memif{id}/0 up\n",
            site.socket(port),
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
