//! A folder for one forwarder's configuration files and sockets. Dropping a temporary one removes it.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use tempfile::TempDir;

pub(crate) struct WorkFolder {
    path: PathBuf,
    _temporary: Option<TempDir>,
}

impl WorkFolder {
    pub(crate) fn new() -> Result<Self> {
        let temporary = TempDir::with_prefix("pwfwd-bench-")?;
        Ok(Self { path: temporary.path().to_owned(), _temporary: Some(temporary) })
    }

    /// Creates a folder at `path` that outlasts the benchmark.
    pub(crate) fn kept(path: &Path) -> Result<Self> {
        fs::create_dir_all(path).with_context(|| format!("cannot create {}", path.display()))?;
        Ok(Self { path: fs::canonicalize(path)?, _temporary: None })
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.path.join(name)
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
