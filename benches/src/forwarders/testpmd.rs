//! Runs `dpdk-testpmd`, DPDK's own minimal forwarder, whose rate is the limit for anything built on DPDK.

use std::thread::sleep;
use std::time::Duration;

use anyhow::Result;

use crate::looped;
use crate::process::{Process, TIMEOUT, command};
use crate::settings::Settings;
use crate::testbed::{FAR_MAC, memif_devargs};
use crate::work_folder::WorkFolder;

/// Starts testpmd between two memif ports in the forwarding `mode`, and waits until it forwards.
pub(crate) fn start_on_memif(
    settings: &Settings,
    folder: &WorkFolder,
    mode: &str,
    burst: u16,
) -> Result<Process> {
    let mut testpmd =
        start(settings, [&memif_devargs(folder, 0), &memif_devargs(folder, 1)], mode, burst, &[])?;
    testpmd.wait_for("Press enter to exit")?;
    Ok(testpmd)
}

/// Measures testpmd between two looped `net_ring` ports, and returns its packets per second. Each packet is
/// received, given new MAC addresses and sent.
pub(crate) fn measure_looped_rate(settings: &Settings, burst: u16, seconds: f64) -> Result<f64> {
    let mut testpmd =
        start(settings, ["net_ring0", "net_ring1"], "mac", burst, &["--interactive", "--txpkts=60"])?;
    // `tx_first` makes each of the two ports send that many bursts, so the loop holds as many frames as a
    // PE's.
    testpmd.send_line(&format!("start tx_first {}", (looped::FRAMES / 2).div_ceil(burst)));
    let mut rate_since_last_asked = || {
        testpmd.send_line("show port stats all");
        let mut port_rate = || {
            testpmd.find(TIMEOUT, |line| {
                line.split_once("Rx-pps:")?.1.split_whitespace().next()?.parse::<f64>().ok()
            })
        };
        anyhow::Ok(port_rate()? + port_rate()?)
    };
    sleep(looped::WARM_UP);
    rate_since_last_asked()?;
    sleep(Duration::from_secs_f64(seconds));
    rate_since_last_asked()
}

fn start(settings: &Settings, ports: [&str; 2], mode: &str, burst: u16, options: &[&str]) -> Result<Process> {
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
    command.arg(format!("--lcores=0@{},1@{}", settings.generator_cpu, settings.forwarder_cpu));
    command.args(["--", "--mbcache=512", "--total-num-mbufs=16383", "--disable-link-check", "--no-mlockall"]);
    command.args([format!("--forward-mode={mode}"), format!("--burst={burst}")]);
    command.args([0, 1].map(|port| format!("--eth-peer={port},{FAR_MAC}"))).args(options);
    Process::start("testpmd", command)
}
