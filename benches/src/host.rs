//! Facts about the machine that runs the benchmark: which CPUs to use, how far apart they are, and a
//! description to print above the figures.

use std::process::Command;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;
use std::{fs, thread};

use anyhow::{Context, Result, bail, ensure};
use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::unistd::Pid;

/// Returns the two CPUs that were `asked` for, or else the last two that this process may use. If it may use
/// only one and `one_will_do`, returns that one twice.
pub(crate) fn two_cpus(asked: &[usize], one_will_do: bool) -> Result<[usize; 2]> {
    let set = sched_getaffinity(Pid::from_raw(0))?;
    let allowed: Vec<_> = (0..CpuSet::count()).filter(|&cpu| set.is_set(cpu) == Ok(true)).collect();
    if let ([], &[only], true) = (asked, &allowed[..], one_will_do) {
        return Ok([only; 2]);
    }
    let cpus = *asked.last_chunk().or(allowed.last_chunk()).context("these benchmarks need two CPUs")?;
    ensure!(
        cpus[0] != cpus[1] && cpus.iter().all(|cpu| allowed.contains(cpu)),
        "give two CPUs of {allowed:?}"
    );
    Ok(cpus)
}

/// Measures how many nanoseconds a cache line takes from one of these CPUs to the other and back. Two pinned
/// threads take turns at incrementing one counter.
pub(crate) fn cache_round_trip(cpus: [usize; 2]) -> Result<f64> {
    const TRIPS: usize = 2000;
    let counter = AtomicUsize::new(0);
    let exchange = |side: usize| {
        let mut set = CpuSet::new();
        let pinned = set.set(cpus[side]).and_then(|()| sched_setaffinity(Pid::from_raw(0), &set));
        let mut began = Instant::now();
        for step in (side..2 * TRIPS).step_by(2) {
            while counter.load(Relaxed) != step {}
            counter.store(step + 1, Relaxed);
            // Only the second half is timed, because both threads are certain to be running by then.
            if step / 2 == TRIPS / 2 {
                began = Instant::now();
            }
        }
        pinned.map(|()| began.elapsed().as_nanos() as f64 / (TRIPS / 2) as f64)
    };
    let times =
        thread::scope(|scope| [0, 1].map(|side| scope.spawn(move || exchange(side))).map(|side| side.join()));
    let [Ok(first), Ok(second)] = times else { bail!("a thread has panicked") };
    Ok(first?.min(second?))
}

/// Returns one line that names the CPU model, the versions of Linux and DPDK, and the load average.
pub(crate) fn describe() -> String {
    let read = |path| fs::read_to_string(path).unwrap_or_default();
    let cpu = read("/proc/cpuinfo");
    let cpu_field = |name| field(&cpu, name).unwrap_or("?");
    let dpdk = Command::new("pkg-config").args(["--modversion", "libdpdk"]).output();
    format!(
        "{} (family {}, model {}) at {} MHz{}; Linux {}; DPDK {}; load average {}.",
        cpu_field("model name"),
        cpu_field("cpu family"),
        cpu_field("model"),
        cpu_field("cpu MHz").split('.').next().unwrap_or_default(),
        if cpu_field("flags").contains("hypervisor") { ", in a virtual machine" } else { "" },
        read("/proc/sys/kernel/osrelease").trim(),
        dpdk.map_or("?".into(), |output| String::from_utf8_lossy(&output.stdout).trim().to_owned()),
        read("/proc/loadavg").split(' ').next().unwrap_or_default(),
    )
}

/// Returns the first value called `name` in `text`, which has `name: value` lines as files in `/proc` do.
pub(crate) fn field<'a>(text: &'a str, name: &str) -> Option<&'a str> {
    let (_, value) =
        text.lines().filter_map(|line| line.split_once(':')).find(|(key, _)| key.trim() == name)?;
    Some(value.trim())
}
