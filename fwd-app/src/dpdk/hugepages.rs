//! Finds out whether this process can get enough hugepages, before DPDK is started with or without them.

use std::fs::File;
use std::thread::sleep;
use std::time::Duration;

use nix::fcntl::{FallocateFlags, Flock, FlockArg, fallocate};
use nix::sys::memfd::{MFdFlags, memfd_create};

/// Returns whether `megabytes` MiB of hugepages are available. It allocates and frees them, since the host's
/// count of free pages does not reflect a container's limit.
pub(super) fn can_get(megabytes: usize) -> bool {
    let Ok(length) = (megabytes << 20).try_into() else { return false };
    [MFdFlags::empty(), MFdFlags::MFD_HUGE_2MB, MFdFlags::MFD_HUGE_1GB].into_iter().any(|page_size| {
        memfd_create(c"pwfwd-trial", MFdFlags::MFD_CLOEXEC | MFdFlags::MFD_HUGETLB | page_size)
            .and_then(|file| fallocate(&file, FallocateFlags::empty(), 0, length))
            .is_ok()
    })
}

/// Does the same as [`can_get`] while holding the [`lock`], so that the trial cannot take pages from a PE
/// that is starting. It is for a process that does not go on to start DPDK.
pub(crate) fn can_get_locked(megabytes: usize) -> bool {
    let _lock = lock();
    can_get(megabytes)
}

/// Takes a host-wide lock, so that two PEs that start together do not count on the same pages. It gives up
/// after five seconds, since a stopped process may hold the lock.
pub(super) fn lock() -> Option<Flock<File>> {
    for _ in 0..500 {
        let folder = File::open("/sys/kernel/mm/hugepages").ok()?;
        if let Ok(lock) = Flock::lock(folder, FlockArg::LockExclusiveNonblock) {
            return Some(lock);
        }
        sleep(Duration::from_millis(10));
    }
    None
}
