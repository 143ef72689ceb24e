//! A temporary folder for one forwarder's configuration files and sockets. Dropping it removes the folder.

use std::fs;
use std::path::PathBuf;

use anyhow::Result;
use tempfile::TempDir;

pub(crate) struct WorkFolder(TempDir);

impl WorkFolder {
    pub(crate) fn new() -> Result<Self> {
        Ok(Self(TempDir::with_prefix("pwfwd-bench-")?))
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// Writes a file into the folder, and returns its path.
    pub(crate) fn write(&self, name: &str, text: &str) -> Result<PathBuf> {
        fs::write(self.path(name), text)?;
        Ok(self.path(name))
    }

    /// Returns the path of the memif socket for the forwarder's port with this index.
    pub(crate) fn memif_socket(&self, port: usize) -> String {
        self.path(&format!("memif{port}")).display().to_string()
    }
}
