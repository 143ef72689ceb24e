//! Reads a configuration file, and reports its problems as a compiler would.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, anyhow};
use fwd_core::config::{self, Config, MAX_FILE_LEN, Problem, Purpose};

use super::{Failure, counted, report};

pub(super) fn load(path: &Path, purpose: Purpose) -> Result<Config, Failure> {
    let mut bytes = Vec::new();
    // One octet more than is allowed lets the reader see that a file is too long.
    File::open(path)
        .and_then(|file| file.take(MAX_FILE_LEN as u64 + 1).read_to_end(&mut bytes))
        .with_context(|| format!("cannot read {}", path.display()))
        .map_err(Failure::Input)?;
    let list = |severity: &str, problems: &[Problem]| {
        for problem in problems {
            let line = problem.line().map(|line| format!(":{line}")).unwrap_or_default();
            report(format_args!("{}{line}: {severity}: {problem}", path.display()));
        }
    };
    match config::read(&bytes, purpose) {
        Ok(loaded) => {
            list("warning", &loaded.warnings);
            Ok(loaded.config)
        }
        Err(problems) => {
            list("warning", problems.warnings());
            list("error", problems.errors());
            Err(Failure::Input(anyhow!(
                "{} has {}",
                path.display(),
                counted(problems.errors().len(), "error")
            )))
        }
    }
}
