//! Whether this process can get hugepages.

use std::fs::File;
use std::thread::sleep;
use std::time::Duration;

use nix::fcntl::{FallocateFlags, Flock, FlockArg, fallocate};
use nix::sys::memfd::{MFdFlags, memfd_create};

/// Takes the pages and gives them back, since a count of free pages knows nothing of a container's limit.
pub(super) fn can_get(megabytes: usize) -> bool {
    let Ok(length) = (megabytes << 20).try_into() else { return false };
    [MFdFlags::empty(), MFdFlags::MFD_HUGE_2MB, MFdFlags::MFD_HUGE_1GB].into_iter().any(|page_size| {
        memfd_create(c"pwfwd-trial", MFdFlags::MFD_CLOEXEC | MFdFlags::MFD_HUGETLB | page_size)
            .and_then(|file| fallocate(&file, FallocateFlags::empty(), 0, length))
            .is_ok()
    })
}

/// For a process that only asks, and must not take the pages from under a PE that is starting.
pub(crate) fn can_get_in_turn(megabytes: usize) -> bool {
    let _turn = take_turn();
    can_get(megabytes)
}

/// Makes PEs that start together take turns, so that two do not count on the same pages.
/// Gives up after some seconds, as a stopped process may hold the lock.
pub(super) fn take_turn() -> Option<Flock<File>> {
    for _ in 0..500 {
        let folder = File::open("/sys/kernel/mm/hugepages").ok()?;
        if let Ok(lock) = Flock::lock(folder, FlockArg::LockExclusiveNonblock) {
            return Some(lock);
        }
        sleep(Duration::from_millis(10));
    }
    None
}
