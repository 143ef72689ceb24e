//! The `peers` row, which measures how a PE's control plane grows with the number of its LDP peers.
//!
//! Each peer has a session, a routed tunnel and a pseudowire. For each number of peers, [`run`] starts this
//! program again in a network namespace of its own, where [`measure`] runs the PE. The `script` module plays
//! the peers in a second namespace, across a veth pair.

mod script;

use std::fmt::Write;
use std::process::Command;
use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::{Context, Result, ensure};
use nix::sched::{CloneFlags, unshare};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use serde::{Deserialize, Serialize};

use self::script::{NEXT_HOP, PE, PEER_PREFIX, Script, router_id};
use super::target::met_or_missed;
use crate::pe::{Pe, values};
use crate::process::{TIMEOUT, command};
use crate::settings::Settings;
use crate::work_folder::WorkFolder;

const SIZES: [u32; 2] = [1_000, 10_000];
/// Linear growth gives a ratio of at most 10, and quadratic growth one near 100. The margin is for caches and
/// for the depth of trees.
const TARGET_RATIO: f64 = 15.0;
/// In this time every session has one KeepAlive and two hellos in each direction.
const STEADY_TIME: Duration = Duration::from_secs(10);
const UNRELATED_ROUTES: u32 = 10;
/// The pause after each route, which is long enough that the PE does not take two for one burst.
const ROUTE_INTERVAL: Duration = Duration::from_millis(100);
/// A control plane that runs or waits for a CPU for more than this share of the time may be behind with its
/// work, and then uses less CPU time than it needs.
const MOST_BUSY: f64 = 0.9;

/// The results for one number of peers. Times are the control plane's CPU time in milliseconds.
#[derive(Default, Serialize, Deserialize)]
struct Figures {
    bring_up: f64,
    steady: Usage,
    routes: Usage,
    /// The peak resident memory in MiB.
    memory: f64,
}

/// The milliseconds for which the control plane has run, and for which it has waited for a CPU.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Usage {
    running: f64,
    waiting: f64,
}

pub(super) fn run(settings: &Settings) -> Result<()> {
    let base = measure_in_namespace(settings, 1)?;
    let (few, many) = (measure_in_namespace(settings, SIZES[0])?, measure_in_namespace(settings, SIZES[1])?);
    println!("  {:44}{:>8}{:>10}{:>8}", "peers", SIZES[0], SIZES[1], "ratio");
    for (name, few, many) in [
        ("CPU ms to start and bring everything up", few.bring_up, many.bring_up),
        ("CPU ms in a steady second", few.steady.running, many.steady.running),
        ("CPU ms in a second with ten unrelated routes", few.routes.running, many.routes.running),
        ("peak MiB, above a PE with one peer", few.memory - base.memory, many.memory - base.memory),
    ] {
        let (ratio, outcome) = (many / few, met_or_missed(many / few <= TARGET_RATIO));
        println!("  {name:44}{few:8.1}{many:10.1}{ratio:8.1}  target {TARGET_RATIO}: {outcome}");
    }
    // Looking up every tunnel again for each route would grow linearly too, so the ratio above cannot show
    // that.
    let by_routes = many.routes.running / many.steady.running;
    println!(
        "  ten unrelated routes multiply the steady CPU time by {by_routes:.1}  target 2: {}",
        met_or_missed(by_routes <= 2.0)
    );
    if [many.steady, many.routes].iter().any(|usage| usage.running + usage.waiting > MOST_BUSY * 1e3) {
        println!("  UNSOUND: the control plane was never idle, so it may need more CPU time than is shown.");
    }
    Ok(())
}

fn measure_in_namespace(settings: &Settings, peers: u32) -> Result<Figures> {
    let mut child = command("unshare");
    child.arg("--net").args((!nix::unistd::geteuid().is_root()).then_some("--map-root-user"));
    child.arg(std::env::current_exe()?).args(["--measure-peers", &peers.to_string()]);
    child.arg("--cpus").args([settings.generator_cpu, settings.forwarder_cpu].map(|cpu| cpu.to_string()));
    let output = child.arg("--pwfwd").arg(&settings.pwfwd).output()?;
    ensure!(output.status.success(), "{peers} peers: {}", String::from_utf8_lossy(&output.stderr).trim());
    Ok(serde_json::from_slice(&output.stdout)?)
}

/// Runs a PE with this many peers in the present network namespace, which must be new, and prints its
/// [`Figures`] as JSON. With one peer, it stops once that is up.
pub(crate) fn measure(settings: &Settings, peers: u32) -> Result<()> {
    // A new namespace has no routes, so this file has at most its heading.
    ensure!(fs::read_to_string("/proc/net/route")?.lines().count() <= 1, "the namespace is not new");
    let (_, most_files) = getrlimit(Resource::RLIMIT_NOFILE)?;
    ensure!(most_files > u64::from(peers) + 256, "`ulimit -Hn` allows too few open files");
    setrlimit(Resource::RLIMIT_NOFILE, most_files, most_files)?;

    let script =
        thread::spawn(move || open_far_side(peers)).join().ok().context("a thread has panicked")??;
    ip("link set lo up")?;
    ip("link set core0 up")?;
    ip(&format!("address add {PE}/30 dev core0"))?;
    ip(&format!("route add {PEER_PREFIX} via {NEXT_HOP}"))?;
    let all_mapped = script.start();

    let folder = WorkFolder::new()?;
    let mut pe = Pe::start(settings, &folder.write("pe.yaml", &config(settings, &folder, peers)?)?)?;
    all_mapped
        .recv_timeout(TIMEOUT)
        .map_err(|_| pe.process.failure("does not signal every pseudowire"))??;
    pe.wait_until_up()?;
    let mut figures = Figures { bring_up: usage(&pe)?.running, ..Figures::default() };
    if peers > 1 {
        figures.steady = usage_per_second(&pe, 1, STEADY_TIME, |_| Ok(()))?;
        figures.routes = usage_per_second(&pe, UNRELATED_ROUTES, ROUTE_INTERVAL, |host| {
            ip(&format!("route add 203.0.113.{host} via {NEXT_HOP}"))
        })?;
    }
    figures.memory = pe.peak_memory()?;
    let scrape = pe.scrape()?;
    for metric in ["pwfwd_pw_up", "pwfwd_ldp_session_up", "pwfwd_ldp_sessions_established_total"] {
        let ones = values(&scrape, metric).filter(|&value| value == 1).count();
        ensure!(ones == peers as usize, "{metric} is 1 for only {ones} peers");
    }
    println!("{}", serde_json::to_string(&figures)?);
    Ok(())
}

/// Moves this thread to a new network namespace, links that to the process's, and opens the peers' sockets.
fn open_far_side(peers: u32) -> Result<Script> {
    unshare(CloneFlags::CLONE_NEWNET)?;
    ip(&format!("link add far0 mtu 1700 type veth peer name core0 mtu 1700 netns {}", std::process::id()))?;
    ip("link set lo up")?;
    ip("link set far0 up")?;
    ip(&format!("address add {NEXT_HOP}/30 dev far0"))?;
    ip(&format!("route add local {PEER_PREFIX} dev lo"))?;
    Script::open(peers)
}

/// Runs `ip` in this thread's network namespace.
fn ip(arguments: &str) -> Result<()> {
    let output = Command::new("ip").args(arguments.split(' ')).output().context("cannot run ip")?;
    ensure!(output.status.success(), "ip {arguments}: {}", String::from_utf8_lossy(&output.stderr).trim());
    Ok(())
}

fn config(settings: &Settings, folder: &WorkFolder, peers: u32) -> Result<String> {
    let (mut tunnels, mut pseudowires) = (String::new(), String::new());
    for index in 0..peers {
        let (peer, dlci) = (router_id(index), 1024 + index);
        writeln!(tunnels, "  - {{ name: t{index}, peer: {peer} }}")?;
        let circuit = format!("type: fr-dlci, port: ce0, dlci: {dlci}");
        writeln!(pseudowires, "  - {{ name: pw{index}, {circuit}, tunnel: t{index}, pw_id: 1 }}")?;
    }
    Ok(format!(
        "dataplane: {{ lcores: [{cpu}], hugepages: off, idle: sleep }}
metrics: {{ listen: '127.0.0.1:0' }}
control_socket: {socket:?}
ldp: {{ router_id: {PE}, interfaces: [core0] }}
ports:
  - {{ name: core0, interface: core0, mtu: 1700 }}
  - {{ name: ce0, dpdk: net_ring0, link: frame-relay, address_length: 4, lmi: off }}
tunnels:
{tunnels}pseudowires:
{pseudowires}",
        cpu = settings.forwarder_cpu,
        socket = folder.path("pe.sock"),
    ))
}

/// Takes `count` steps with a `pause` after each, and returns the control plane's usage in an average second.
fn usage_per_second(pe: &Pe, count: u32, pause: Duration, step: impl Fn(u32) -> Result<()>) -> Result<Usage> {
    let (before, began) = (usage(pe)?, Instant::now());
    for index in 0..count {
        step(index)?;
        thread::sleep(pause);
    }
    let (after, seconds) = (usage(pe)?, began.elapsed().as_secs_f64());
    Ok(Usage {
        running: (after.running - before.running) / seconds,
        waiting: (after.waiting - before.waiting) / seconds,
    })
}

/// Returns the usage so far of the control thread, which is the main one, and of the `routes` thread.
fn usage(pe: &Pe) -> Result<Usage> {
    let (pid, mut usage) = (pe.process.id().to_string(), Usage::default());
    for task in fs::read_dir(format!("/proc/{pid}/task"))? {
        let task = task?.path();
        if task.ends_with(&pid) || fs::read_to_string(task.join("comm")).is_ok_and(|name| name == "routes\n")
        {
            let times = fs::read_to_string(task.join("schedstat")).context("Linux lacks schedstat")?;
            for (sum, nanoseconds) in
                [&mut usage.running, &mut usage.waiting].into_iter().zip(times.split(' '))
            {
                *sum += nanoseconds.parse::<f64>()? / 1e6;
            }
        }
    }
    Ok(usage)
}
