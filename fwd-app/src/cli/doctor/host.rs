//! Reads the host's /sys, /proc and /dev for `pwfwd doctor`. A file that cannot be read counts as empty.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use nix::unistd::{AccessFlags, access};

use crate::notation;

pub(super) type Cpus = BTreeSet<usize>;

pub(super) struct Host {
    /// The folder under which absolute paths are looked up. It is `/`, except when tests supply a mock host.
    pub(super) root: PathBuf,
}

impl Host {
    pub(super) fn is_real_root(&self) -> bool {
        self.root == Path::new("/")
    }

    fn path(&self, path: &str) -> PathBuf {
        match path.strip_prefix('/') {
            Some(rest) => self.root.join(rest.trim_start_matches('/')),
            None => path.into(),
        }
    }

    pub(super) fn read(&self, path: &str) -> String {
        fs::read_to_string(self.path(path)).unwrap_or_default().trim().to_owned()
    }

    pub(super) fn has(&self, path: &str) -> bool {
        self.path(path).exists()
    }

    /// Returns whether this user may open `path` for reading and writing.
    pub(super) fn may_use(&self, path: &str) -> bool {
        access(&self.path(path), AccessFlags::R_OK | AccessFlags::W_OK).is_ok()
    }

    pub(super) fn list(&self, folder: &str) -> BTreeSet<String> {
        let entries = fs::read_dir(self.path(folder)).into_iter().flatten().flatten();
        entries.filter_map(|entry| entry.file_name().into_string().ok()).collect()
    }

    /// Returns the first word after `label`, on the first line of the file that starts with `label`.
    pub(super) fn field(&self, path: &str, label: &str) -> String {
        let text = self.read(path);
        let rest = text.lines().find_map(|line| line.strip_prefix(label)).unwrap_or_default();
        rest.split_whitespace().next().unwrap_or_default().to_owned()
    }

    pub(super) fn allowed_cpus(&self) -> Vec<usize> {
        notation::cpus(&self.field("/proc/self/status", "Cpus_allowed_list:")).collect()
    }

    /// Reads a list of CPUs from the file `path` under /sys/devices/system.
    pub(super) fn cpus(&self, path: &str) -> Cpus {
        notation::cpus(&self.read(&format!("/sys/devices/system/{path}"))).collect()
    }
}

/// Formats CPUs as the kernel does, as in `0-3,8`.
pub(super) fn cpu_list(cpus: &Cpus) -> String {
    let cpus = Vec::from_iter(cpus.iter().copied());
    let runs = cpus.chunk_by(|a, b| a + 1 == *b).map(|run| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    });
    Vec::from_iter(runs).join(",")
}
