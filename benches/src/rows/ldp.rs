//! How long two PEs take to signal many pseudowires.

use std::process::Command;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use serde::de::IgnoredAny;

use super::verdict;
use crate::Rig;
use crate::plant::Site;
use crate::process::{PATIENCE, Process, command};

/// The target holds at this many pseudowires.
const JUDGED: usize = 10_000;
const TARGET: Duration = Duration::from_secs(10);

pub(super) fn run(rig: &Rig) -> Result<()> {
    for pseudowires in [JUDGED, 128_000] {
        let turns = (0..rig.long_turns()).map(|_| time_to_up(rig, pseudowires));
        let mut times = turns.collect::<Result<Vec<_>>>()?;
        times.sort();
        let [lowest, median, highest] = [0, times.len() / 2, times.len() - 1].map(|at| times[at]);
        let judgement = format!("  target {TARGET:?}: {}", verdict(median <= TARGET));
        println!(
            "  {pseudowires:7} pseudowires up in {median:.2?} ({lowest:.2?} to {highest:.2?}){}",
            if pseudowires == JUDGED { &judgement } else { "" }
        );
    }
    Ok(())
}

/// From starting the second PE until neither has a pseudowire that is down.
fn time_to_up(rig: &Rig, pseudowires: usize) -> Result<Duration> {
    let site = Site::new()?;
    let first = start(rig, &site, 1, pseudowires)?;
    let began = Instant::now();
    let mut pes = [(1, first), (2, start(rig, &site, 2, pseudowires)?)];
    for (number, pe) in &mut pes {
        while count(rig, &site, *number, &["--down"])? > 0 {
            if began.elapsed() > PATIENCE {
                return Err(pe.failure("keeps a pseudowire down"));
            }
            thread::sleep(Duration::from_millis(50));
        }
    }
    let elapsed = began.elapsed();
    ensure!(count(rig, &site, 1, &[])? == pseudowires, "the PE lacks pseudowires");
    Ok(elapsed)
}

/// PE 1 or 2, in a network namespace of its own. Its router id is its twin's address, so it needs no route.
fn start(rig: &Rig, site: &Site, number: usize, pseudowires: usize) -> Result<Process> {
    let (role, cpu) = [("server", rig.forwarder_cpu), ("client", rig.generator_cpu)][number - 1];
    let core = format!("net_memif0,role={role},socket-abstract=no,socket={}", site.socket(0));
    let config = format!(
        "dataplane: {{ lcores: [{cpu}], hugepages: off }}
metrics: {{ listen: '0.0.0.0:0' }}
control_socket: {socket:?}
ldp: {{ router_id: 198.51.100.{number}, interfaces: [core0] }}
ports:
  - {{ name: core0, dpdk: {core:?}, mtu: 1700, address: 198.51.100.{number}/30 }}
  - {{ name: ce0, dpdk: net_ring0, link: frame-relay, address_length: 4, lmi: off }}
tunnels: [{{ name: far, peer: 198.51.100.{far} }}]
pseudowires: [{{ name: pw, type: fr-dlci, port: ce0, dlci: 1024, tunnel: far, pw_id: 1, count: {pseudowires} }}]
",
        socket = site.path(&format!("pe{number}.sock")),
        far = 3 - number,
    );
    let mut pe = command("unshare");
    pe.arg("--net").args((!nix::unistd::geteuid().is_root()).then_some("--map-root-user"));
    pe.arg(&rig.pwfwd).args(["run", "-c"]).arg(site.write(&format!("pe{number}.yaml"), &config)?);
    let mut pe = Process::start("pwfwd", pe)?;
    let began = Instant::now();
    // The log may drop lines among so many, so the control socket tells when it is ready.
    while count(rig, site, number, &["pw-1024"]).is_err() {
        if began.elapsed() > PATIENCE {
            return Err(pe.failure("does not answer"));
        }
        thread::sleep(Duration::from_millis(10));
    }
    Ok(pe)
}

/// How many pseudowires a PE shows.
fn count(rig: &Rig, site: &Site, number: usize, filter: &[&str]) -> Result<usize> {
    let mut show = Command::new(&rig.pwfwd);
    show.args(["show", "pseudowires", "--json"]).args(filter);
    let output = show.arg("--socket").arg(site.path(&format!("pe{number}.sock"))).output()?;
    ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr).trim());
    Ok(serde_json::from_slice::<Vec<IgnoredAny>>(&output.stdout)?.len())
}
