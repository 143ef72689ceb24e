//! Runs `dpdk-testpmd`, DPDK's own minimal forwarder, whose rate is the limit for anything built on DPDK.

use std::process::Command;
use std::thread::sleep;
use std::time::Duration;

use anyhow::Result;

use super::ports::Ports;
use crate::looped;
use crate::process::{Process, TIMEOUT, command};
use crate::settings::Settings;
use crate::testbed::FAR_MAC;
use crate::work_folder::WorkFolder;

/// Starts testpmd between two ports in the forwarding `mode`, and waits until it forwards.
pub(crate) fn start(
    settings: &Settings,
    folder: &WorkFolder,
    ports: Ports,
    mode: &str,
    burst: u16,
) -> Result<Process> {
    let [customer, core] = ports.devargs(folder);
    let mut command = line_buffered(arguments(settings, [&customer, &core], mode, burst));
    command.envs(ports.environment());
    let mut testpmd = Process::start("testpmd", command)?;
    testpmd.wait_for("Press enter to exit")?;
    Ok(testpmd)
}

/// Measures testpmd between two looped `net_ring` ports, and returns its packets per second. Each packet is
/// received, given new MAC addresses and sent.
pub(crate) fn measure_looped_rate(settings: &Settings, burst: u16, seconds: f64) -> Result<f64> {
    let mut command = line_buffered(arguments(settings, ["net_ring0", "net_ring1"], "mac", burst));
    command.args(["--interactive", "--txpkts=60"]);
    let mut testpmd = Process::start("testpmd", command)?;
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

fn line_buffered(arguments: Vec<String>) -> Command {
    let mut command = command("stdbuf");
    command.args(["-oL", "dpdk-testpmd"]).args(arguments);
    command
}

/// Returns the arguments with which testpmd forwards between two `devices` on the forwarder's CPU.
pub(crate) fn arguments(settings: &Settings, devices: [&str; 2], mode: &str, burst: u16) -> Vec<String> {
    let words = |text: &str| text.split(' ').map(String::from).collect::<Vec<_>>();
    [
        words("--in-memory --single-file-segments --iova-mode=va -m 64 --no-pci --no-telemetry"),
        devices.map(|device| format!("--vdev={device}")).into(),
        words(&format!("--lcores=0@{},1@{}", settings.generator_cpu, settings.forwarder_cpu)),
        words("-- --mbcache=512 --total-num-mbufs=16383 --disable-link-check --no-mlockall"),
        words(&format!(
            "--forward-mode={mode} --burst={burst} --eth-peer=0,{FAR_MAC} --eth-peer=1,{FAR_MAC}"
        )),
    ]
    .concat()
}
