//! Reads a configuration file, and reports its problems as a compiler would.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use crate::text::counted;
use anyhow::{Context, Result, bail};
use fwd_core::config::{self, Config, MAX_FILE_LEN, Problem, Purpose};
use sha2::{Digest, Sha256};

/// Where a configuration came from.
pub(crate) struct Origin {
    pub(crate) path: PathBuf,
    /// Of the file's octets, as `sha256sum` prints it.
    pub(crate) sha256: String,
}

/// Gives `report` a line for each warning and each error.
pub(crate) fn read(
    path: &Path,
    purpose: Purpose,
    mut report: impl FnMut(String),
) -> Result<(Config, Origin)> {
    let mut bytes = Vec::new();
    // One octet more than is allowed lets the reader see that a file is too long.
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
