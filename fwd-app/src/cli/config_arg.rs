//! The `--config` option that several commands share, and the loading of the file that it names.

use std::path::{Path, PathBuf};

use clap::Args;
use fwd_core::config::{Config, Purpose};

use super::failure::Failure;
use super::output::report;
use crate::config_file;

#[derive(Args)]
pub(super) struct ConfigArg {
    /// The configuration file
    #[arg(short, long, value_name = "FILE")]
    pub(super) config: PathBuf,
}

/// Reads and validates a configuration file. Every warning and error in it is printed to standard error.
pub(super) fn load_config(path: &Path, purpose: Purpose) -> Result<Config, Failure> {
    config_file::read(path, purpose, report).map(|(config, _)| config).map_err(Failure::Input)
}
