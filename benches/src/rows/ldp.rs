//! The `ldp` row, which measures how long two PEs take to signal many pseudowires to each other.

use std::process::Command;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use serde::de::IgnoredAny;

use super::target::met_or_missed;
use crate::process::{Process, TIMEOUT, command};
use crate::settings::Settings;
use crate::work_folder::WorkFolder;

/// The time target applies to the run with this many pseudowires.
const TARGET_PSEUDOWIRES: usize = 10_000;
const TARGET: Duration = Duration::from_secs(10);

pub(super) fn run(settings: &Settings) -> Result<()> {
    for pseudowires in [TARGET_PSEUDOWIRES, 128_000] {
        let turns = (0..settings.long_turns()).map(|_| time_to_up(settings, pseudowires));
        let mut times = turns.collect::<Result<Vec<_>>>()?;
        times.sort();
        let [lowest, median, highest] = [0, times.len() / 2, times.len() - 1].map(|at| times[at]);
        let target_note = format!("  target {TARGET:?}: {}", met_or_missed(median <= TARGET));
        println!(
            "  {pseudowires:7} pseudowires up in {median:.2?} ({lowest:.2?} to {highest:.2?}){}",
            if pseudowires == TARGET_PSEUDOWIRES { &target_note } else { "" }
        );
    }
    Ok(())
}

/// Measures the time from starting the second PE until neither PE has a pseudowire that is down.
fn time_to_up(settings: &Settings, pseudowires: usize) -> Result<Duration> {
    let folder = WorkFolder::new()?;
    let first = start(settings, &folder, 1, pseudowires)?;
    let began = Instant::now();
    let mut pes = [(1, first), (2, start(settings, &folder, 2, pseudowires)?)];
    for (number, pe) in &mut pes {
        while count(settings, &folder, *number, &["--down"])? > 0 {
            if began.elapsed() > TIMEOUT {
                return Err(pe.failure("keeps a pseudowire down"));
            }
            thread::sleep(Duration::from_millis(50));
        }
    }
    let elapsed = began.elapsed();
    ensure!(count(settings, &folder, 1, &[])? == pseudowires, "the PE lacks pseudowires");
    Ok(elapsed)
}

/// Starts PE `number`, 1 or 2, in a network namespace of its own, and waits until it answers. Its router id
/// is the address of its core port's host interface, so the session needs no route.
fn start(settings: &Settings, folder: &WorkFolder, number: usize, pseudowires: usize) -> Result<Process> {
    let (role, cpu) = [("server", settings.forwarder_cpu), ("client", settings.generator_cpu)][number - 1];
    let core = format!("net_memif0,role={role},socket-abstract=no,socket={}", folder.memif_socket(0));
    let config = format!(
        "dataplane: {{ lcores: [{cpu}], hugepages: off }}
metrics: {{ listen: '0.0.0.0:0' }}
control_socket: {socket:?}
ldp: {{ router_id: 198.51.100.{number}, interfaces: [core0] }}
ports:
  - {{ name: core0, dpdk: {core:?}, mtu: 1700, address: 198.51.100.{number}/30 }}
  - {{ name: ce0, dpdk: net_ring0, link: frame-relay, address_length: 4, lmi: off }}
tunnels: [{{ name: far, peer: 198.51.100.{far} }}]
pseudowires: [{{ name: pw, type: fr-dlci, port: ce0, dlci: 1024, tunnel: far, pw_id: 1,
                count: {pseudowires} }}]
",
        socket = folder.path(&format!("pe{number}.sock")),
        far = 3 - number,
    );
    let mut pe = command("unshare");
    pe.arg("--net").args((!nix::unistd::geteuid().is_root()).then_some("--map-root-user"));
    pe.arg(&settings.pwfwd).args(["run", "-c"]).arg(folder.write(&format!("pe{number}.yaml"), &config)?);
    let mut pe = Process::start("pwfwd", pe)?;
    let began = Instant::now();
    // The log may drop lines when there are so many pseudowires, so readiness is asked of the control socket.
    while count(settings, folder, number, &["pw-1024"]).is_err() {
        if began.elapsed() > TIMEOUT {
            return Err(pe.failure("does not answer"));
        }
        thread::sleep(Duration::from_millis(10));
    }
    Ok(pe)
}

/// Returns how many pseudowires `pwfwd show pseudowires` lists at PE `number`, given the arguments in
/// `filter`.
fn count(settings: &Settings, folder: &WorkFolder, number: usize, filter: &[&str]) -> Result<usize> {
    let mut show = Command::new(&settings.pwfwd);
    show.args(["show", "pseudowires", "--json"]).args(filter);
    let output = show.arg("--socket").arg(folder.path(&format!("pe{number}.sock"))).output()?;
    ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr).trim());
    Ok(serde_json::from_slice::<Vec<IgnoredAny>>(&output.stdout)?.len())
}
