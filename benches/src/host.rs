//! The machine that the figures come from.

use std::fs;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use nix::sched::{CpuSet, sched_getaffinity};
use nix::unistd::Pid;

/// The two that were `asked` for, or else the last two that this process may use.
pub(crate) fn two_cpus(asked: &[usize]) -> Result<[usize; 2]> {
    let set = sched_getaffinity(Pid::from_raw(0))?;
    let allowed: Vec<_> = (0..CpuSet::count()).filter(|&cpu| set.is_set(cpu) == Ok(true)).collect();
    let cpus = *asked.last_chunk().or(allowed.last_chunk()).context("the benchmarks need two CPUs")?;
    ensure!(
        cpus[0] != cpus[1] && cpus.iter().all(|cpu| allowed.contains(cpu)),
        "give two CPUs of {allowed:?}"
    );
    Ok(cpus)
}

pub(crate) fn describe() -> String {
    let read = |path| fs::read_to_string(path).unwrap_or_default();
    let cpu = read("/proc/cpuinfo");
    let of_cpu = |name| field(&cpu, name).unwrap_or("?");
    let dpdk = Command::new("pkg-config").args(["--modversion", "libdpdk"]).output();
    format!(
        "{} (family {}, model {}) at {} MHz{}; Linux {}; DPDK {}; load average {}.",
        of_cpu("model name"),
        of_cpu("cpu family"),
        of_cpu("model"),
        of_cpu("cpu MHz").split('.').next().unwrap_or_default(),
        if of_cpu("flags").contains("hypervisor") { ", in a virtual machine" } else { "" },
        read("/proc/sys/kernel/osrelease").trim(),
        dpdk.map_or("?".into(), |output| String::from_utf8_lossy(&output.stdout).trim().to_owned()),
        read("/proc/loadavg").split(' ').next().unwrap_or_default(),
    )
}

/// The first value of this name in a file of `/proc`.
pub(crate) fn field<'a>(text: &'a str, name: &str) -> Option<&'a str> {
    let (_, value) =
        text.lines().filter_map(|line| line.split_once(':')).find(|(key, _)| key.trim() == name)?;
    Some(value.trim())
}
