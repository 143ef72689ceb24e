//! The options that every `pwfwd traffic` command takes: the PE's configuration, and the frame lengths.

use clap::Args;
use fwd_core::config::{Config, Purpose};

use crate::cli::config_arg::{ConfigArg, load_config};
use crate::cli::failure::Failure;

#[derive(Args)]
pub(in crate::cli) struct FrameArgs {
    #[command(flatten)]
    file: ConfigArg,
    /// Frame lengths on the customer's port, without FCS
    #[arg(long, default_value = "60", value_delimiter = ',', value_name = "OCTETS,...")]
    #[arg(value_parser = clap::builder::RangedU64ValueParser::<usize>::new().range(60..=16_000))]
    pub(super) sizes: Vec<usize>,
}

impl FrameArgs {
    pub(super) fn config(&self) -> Result<Config, Failure> {
        load_config(&self.file.config, Purpose::Run)
    }
}
