//! Reads a configuration file from disk, and reports its problems as `FILE:LINE: error: ...` lines. Commands
//! that take a file call [`read`]. A reload takes a [`Snapshot`] first, with which it can tell whether the
//! file is still being written. The parsing itself is in `fwd-core`.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::thread;
use std::time::{Duration, Instant, SystemTime};

use crate::text::counted;
use anyhow::{Context, Result, bail};
use fwd_core::config::{self, Config, MAX_FILE_LEN, Problem, Purpose};
use sha2::{Digest, Sha256};

/// A file is taken to be complete once nothing has been written to it for this long.
const QUIET_TIME: Duration = Duration::from_millis(250);

/// The file that a configuration was read from.
pub(crate) struct Origin {
    pub(crate) path: PathBuf,
    /// The SHA-256 of the file's contents, in hexadecimal as `sha256sum` prints it.
    pub(crate) sha256: String,
    pub(crate) has_last_line_end: bool,
}

/// Reads and validates the file at `path`, and calls `report` with a line for each warning and each error.
pub(crate) fn read(path: &Path, purpose: Purpose, report: impl FnMut(String)) -> Result<(Config, Origin)> {
    Snapshot::take(path)?.parse(purpose, report)
}

/// The contents of a file at one moment.
pub(crate) struct Snapshot {
    path: PathBuf,
    bytes: Vec<u8>,
    /// When the file was last written. This is `None` for a pipe or a device, which cannot be read twice.
    modified: Option<SystemTime>,
    /// When [`QUIET_TIME`] will have passed since that write.
    quiet_at: Instant,
}

impl Snapshot {
    pub(crate) fn take(path: &Path) -> Result<Self> {
        let mut bytes = Vec::new();
        let read = |file: File| {
            // Reading one octet beyond the limit lets the parser see that a file is too long.
            (&file).take(MAX_FILE_LEN as u64 + 1).read_to_end(&mut bytes)?;
            file.metadata()
        };
        let metadata =
            File::open(path).and_then(read).with_context(|| format!("cannot read {}", path.display()))?;
        let modified = metadata.modified().ok().filter(|_| metadata.is_file());
        // A time in the future, as a file server's clock may give, counts as this moment.
        let age = modified.and_then(|time| time.elapsed().ok()).unwrap_or_default();
        let quiet_at = Instant::now() + QUIET_TIME.saturating_sub(age);
        Ok(Self { path: path.into(), bytes, modified, quiet_at })
    }

    /// Waits until [`QUIET_TIME`] has passed since the last write, and returns whether the file has changed
    /// or gone since the snapshot was taken. The contents are compared too, because some file systems keep
    /// times only in whole seconds.
    pub(crate) fn is_outdated(&self) -> bool {
        if self.modified.is_none() {
            return false;
        }
        thread::sleep(self.quiet_at.saturating_duration_since(Instant::now()));
        !Self::take(&self.path).is_ok_and(|now| (now.modified, &now.bytes) == (self.modified, &self.bytes))
    }

    /// Returns whether the last line is complete, in any of the encodings that the parser reads.
    pub(crate) fn has_last_line_end(&self) -> bool {
        // In little-endian UTF-16, a zero octet follows each ASCII character.
        match self.bytes.strip_suffix(&[0]).unwrap_or(&self.bytes) {
            [.., b'\n'] => true,
            // A carriage return alone is a whole line end only in a file that has no line feeds.
            [rest @ .., b'\r'] => !rest.contains(&b'\n'),
            _ => false,
        }
    }

    /// Validates the contents, and calls `report` with a line for each warning and each error.
    pub(crate) fn parse(&self, purpose: Purpose, mut report: impl FnMut(String)) -> Result<(Config, Origin)> {
        let path = self.path.display();
        let mut list = |severity: &str, problems: &[Problem]| {
            for problem in problems {
                let line = problem.line().map(|line| format!(":{line}")).unwrap_or_default();
                report(format!("{path}{line}: {severity}: {problem}"));
            }
        };
        match config::read(&self.bytes, purpose) {
            Ok(loaded) => {
                list("warning", &loaded.warnings);
                let origin = Origin {
                    path: self.path.clone(),
                    sha256: format!("{:x}", Sha256::digest(&self.bytes)),
                    has_last_line_end: self.has_last_line_end(),
                };
                Ok((loaded.config, origin))
            }
            Err(problems) => {
                list("warning", problems.warnings());
                list("error", problems.errors());
                bail!("{path} has {}", counted(problems.errors().len(), "error"))
            }
        }
    }
}
