//! Reads a configuration file from disk, and reports its problems as `FILE:LINE: error: ...` lines. Commands
//! that take a file and reloads both use it. The parsing itself is in `fwd-core`.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use crate::text::counted;
use anyhow::{Context, Result, bail};
use fwd_core::config::{self, Config, MAX_FILE_LEN, Problem, Purpose};
use sha2::{Digest, Sha256};

/// The file that a configuration was read from.
pub(crate) struct Origin {
    pub(crate) path: PathBuf,
    /// The SHA-256 of the file's contents, in hexadecimal as `sha256sum` prints it.
    pub(crate) sha256: String,
}

/// Reads and validates the file at `path`, and calls `report` with a line for each warning and each error.
pub(crate) fn read(
    path: &Path,
    purpose: Purpose,
    mut report: impl FnMut(String),
) -> Result<(Config, Origin)> {
    let mut bytes = Vec::new();
    // Reading one octet beyond the limit lets the parser see that a file is too long.
    File::open(path)
        .and_then(|file| file.take(MAX_FILE_LEN as u64 + 1).read_to_end(&mut bytes))
        .with_context(|| format!("cannot read {}", path.display()))?;
    let mut list = |severity: &str, problems: &[Problem]| {
        for problem in problems {
            let line = problem.line().map(|line| format!(":{line}")).unwrap_or_default();
            report(format!("{}{line}: {severity}: {problem}", path.display()));
        }
    };
    match config::read(&bytes, purpose) {
        Ok(loaded) => {
            list("warning", &loaded.warnings);
            Ok((loaded.config, Origin { path: path.into(), sha256: format!("{:x}", Sha256::digest(&bytes)) }))
        }
        Err(problems) => {
            list("warning", problems.warnings());
            list("error", problems.errors());
            bail!("{} has {}", path.display(), counted(problems.errors().len(), "error"))
        }
    }
}
