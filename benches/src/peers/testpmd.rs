//! DPDK's own forwarder, the limit for anything built on DPDK.

use std::thread::sleep;
use std::time::Duration;

use anyhow::Result;

use crate::plant::{FAR_MAC, Site};
use crate::process::{PATIENCE, Process, command};
use crate::{Rig, looped};

pub(crate) fn on_memif(rig: &Rig, site: &Site, mode: &str, burst: u16) -> Result<Process> {
    let mut testpmd = start(rig, [&site.memif(0), &site.memif(1)], mode, burst, &[])?;
    testpmd.wait_for("Press enter to exit")?;
    Ok(testpmd)
}

/// Packets per second, each received, given new addresses and sent.
pub(crate) fn looped_rate(rig: &Rig, burst: u16, seconds: f64) -> Result<f64> {
    let mut testpmd =
        start(rig, ["net_ring0", "net_ring1"], "mac", burst, &["--interactive", "--txpkts=60"])?;
    // Each of the two ports sends that many bursts.
    testpmd.say(&format!("start tx_first {}", (looped::FRAMES / 2).div_ceil(burst)));
    let mut rate_since_last_asked = || {
        testpmd.say("show port stats all");
        let mut of_port = || {
            testpmd.find(PATIENCE, |line| {
                line.split_once("Rx-pps:")?.1.split_whitespace().next()?.parse::<f64>().ok()
            })
        };
        anyhow::Ok(of_port()? + of_port()?)
    };
    sleep(looped::WARM_UP);
    rate_since_last_asked()?;
    sleep(Duration::from_secs_f64(seconds));
    rate_since_last_asked()
}

fn start(rig: &Rig, ports: [&str; 2], mode: &str, burst: u16, options: &[&str]) -> Result<Process> {
    let mut command = command("stdbuf");
    command.args([
        "-oL",
        "dpdk-testpmd",
        "--in-memory",
        "--single-file-segments",
        "--iova-mode=va",
        "-m",
        "64",
    ]);
    command.args(["--no-pci", "--no-telemetry", "--vdev", ports[0], "--vdev", ports[1]]);
    command.arg(format!("--lcores=0@{},1@{}", rig.generator_cpu, rig.forwarder_cpu));
    command.args(["--", "--mbcache=512", "--total-num-mbufs=16383", "--disable-link-check", "--no-mlockall"]);
    command.args([format!("--forward-mode={mode}"), format!("--burst={burst}")]);
    command.args([0, 1].map(|port| format!("--eth-peer={port},{FAR_MAC}"))).args(options);
    Process::start("testpmd", command)
}
