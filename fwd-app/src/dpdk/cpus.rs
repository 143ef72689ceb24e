//! Reads and sets the calling thread's CPU affinity, and finds a CPU's NUMA node in sysfs.

use std::fs;
use std::path::Path;

use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::unistd::Pid;

const THIS_THREAD: Pid = Pid::from_raw(0);

/// Returns the CPUs that the calling thread may run on, in ascending order.
pub(crate) fn allowed_cpus() -> nix::Result<Vec<usize>> {
    let set = sched_getaffinity(THIS_THREAD)?;
    Ok((0..CpuSet::count()).filter(|&cpu| set.is_set(cpu) == Ok(true)).collect())
}

/// Confines the calling thread, and the threads that it starts later, to exactly these CPUs.
pub(super) fn pin_to(cpus: &[usize]) -> anyhow::Result<()> {
    let mut set = CpuSet::new();
    let pinned =
        cpus.iter().try_for_each(|&cpu| set.set(cpu)).and_then(|()| sched_setaffinity(THIS_THREAD, &set));
    // Linux silently leaves out unavailable CPUs, and fails only if none is left, so the result is read back.
    let given = pinned.and_then(|()| allowed_cpus()).unwrap_or_default();
    match cpus.iter().find(|cpu| !given.contains(cpu)) {
        Some(cpu) => {
            anyhow::bail!("CPU {cpu} does not exist, is offline or is outside this process's cpuset")
        }
        None => Ok(()),
    }
}

/// Returns a CPU's NUMA node, or `None` on a kernel without NUMA.
pub(crate) fn numa_node_of_cpu(cpu: usize) -> Option<u32> {
    numa_node_under(Path::new("/"), cpu)
}

/// Does the same as [`numa_node_of_cpu`], with sysfs mounted at `root/sys`.
pub(crate) fn numa_node_under(root: &Path, cpu: usize) -> Option<u32> {
    fs::read_dir(root.join(format!("sys/devices/system/cpu/cpu{cpu}")))
        .ok()?
        .flatten()
        .find_map(|entry| entry.file_name().to_str()?.strip_prefix("node")?.parse().ok())
}
