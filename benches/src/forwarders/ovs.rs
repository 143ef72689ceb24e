//! Starts Open vSwitch on DPDK between two ports, with flows that push and pop a pseudowire's labels.
//!
//! It gets a database, sockets and a network namespace of its own, so that it cannot disturb an Open vSwitch
//! that the host already runs.

use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};

use super::ports::Ports;
use crate::process::{Process, command};
use crate::settings::Settings;
use crate::testbed::{FAR_MAC, FIRST_LABEL, MACS, TUNNEL_LABEL};
use crate::work_folder::WorkFolder;

/// The path at which Debian and Ubuntu install the switch's DPDK build.
const SWITCH: &str = "/usr/lib/openvswitch-switch-dpdk/ovs-vswitchd-dpdk";
/// The memif queue on which the switch forwards. It reserves queue 0 for its main thread.
pub(crate) const SENDING_QUEUE: &str = "1";

pub(crate) fn is_installed() -> bool {
    Path::new(SWITCH).exists()
}

/// Starts and configures the switch and its database server, and returns both processes.
pub(crate) fn start(settings: &Settings, folder: &WorkFolder, ports: Ports) -> Result<Vec<Process>> {
    let tool = |program: &str, words: &[&str]| {
        let mut tool = command(program);
        tool.args(words).current_dir(folder.path(""));
        tool.envs(
            ["OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR", "OVS_SYSCONFDIR", "RUNTIME_DIRECTORY"]
                .map(|name| (name, folder.path(""))),
        );
        tool
    };
    let configure = |words: &str, more: &[&str]| {
        let mut vsctl = tool("ovs-vsctl", &["--retry", "--timeout=30"]);
        vsctl.args(words.split(' ')).args(more);
        run_to_completion(vsctl)
    };
    run_to_completion(tool("ovsdb-tool", &["create", "conf.db"]))?;
    let mut database =
        Process::start("ovsdb-server", tool("ovsdb-server", &["conf.db", "--remote=punix:db.sock"]))?;
    database.wait_for("ovsdb-server (Open vSwitch)")?;
    let mask = format!("{:x}{}", 1 << (settings.forwarder_cpu % 4), "0".repeat(settings.forwarder_cpu / 4));
    configure(
        "--no-wait init -- set Open_vSwitch . other_config:dpdk-init=true other_config:per-port-memory=true",
        &[
            &format!("other_config:pmd-cpu-mask={mask}"),
            &format!(
                "other_config:dpdk-extra=\"--in-memory --no-pci --no-telemetry --iova-mode=va -l {}\"",
                settings.generator_cpu
            ),
        ],
    )?;

    // The switch creates TAP devices, which must not appear in the host's network namespace.
    let mut switch = tool("unshare", &["--net"]);
    switch.args((!nix::unistd::geteuid().is_root()).then_some("--map-root-user")).arg(SWITCH);
    switch.envs(ports.environment());
    let mut switch = Process::start("Open vSwitch", switch)?;
    switch.wait_for("DPDK Enabled - initialized")?;
    configure("add-br br0 -- set Bridge br0 datapath_type=netdev fail_mode=secure", &[])?;
    for (port, number) in [(0, 1), (1, 2)] {
        configure(
            &format!("add-port br0 p{port} -- set Interface p{port} type=dpdk ofport_request={number}"),
            &[&format!("options:dpdk-devargs={:?}", ports.devargs(folder)[port])],
        )
        .with_context(|| switch.failure("took no port"))?;
    }
    folder.write("flows", &flows())?;
    run_to_completion(tool("ovs-ofctl", &["-O", "OpenFlow13", "add-flows", "br0", "flows"]))?;
    Ok(vec![switch, database])
}

/// Returns the OpenFlow rules that encapsulate from port 1 to port 2, and decapsulate from port 2 to port 1.
fn flows() -> String {
    let push = |label| format!("encap(mpls),set_mpls_label:{label},set_mpls_ttl:64");
    format!(
        "in_port=1,actions={},{},encap(ethernet),set_field:{FAR_MAC}->dl_dst,set_field:{}->dl_src,output:2\n\
         in_port=2,dl_type=0x8847,mpls_label={FIRST_LABEL},\
         actions=decap(),decap(packet_type(ns=0,type=0)),output:1\n",
        push(FIRST_LABEL),
        push(TUNNEL_LABEL),
        MACS[1],
    )
}

fn run_to_completion(mut tool: Command) -> Result<()> {
    let output = tool.output()?;
    let stderr = String::from_utf8_lossy(&output.stderr);
    // ovs-vsctl succeeds even if the switch refuses a port.
    ensure!(output.status.success() && !stderr.contains("Error detected"), "{}", stderr.trim());
    Ok(())
}
