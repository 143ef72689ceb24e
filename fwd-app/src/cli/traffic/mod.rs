//! `pwfwd traffic`, which the benchmarks use.

mod load;
mod pcap;
mod soak;

use std::path::PathBuf;

use clap::{Args, Subcommand};
use fwd_core::config::{Config, Purpose};

use super::{ConfigArg, Failure, load_config};

#[derive(Subcommand)]
pub(super) enum Command {
    /// Load a forwarder that serves the configuration's memif ports, and verify what it sends
    ///
    /// Prints `ready` once connected. Each line of standard input, `SECONDS [FRAMES_PER_SECOND]`, then
    /// runs a trial and is answered with a line of JSON.
    Load(load::Options),
    /// Put frames of every pseudowire into a memif core port
    ///
    /// Prints `ready` once connected. A line of standard input then sends them, and is answered with how
    /// many have been sent.
    Seed(load::SeedOptions),
    /// Be the customers of two PEs and the core between them, do harm there, and verify what is delivered
    ///
    /// Prints `ready` once connected. Each line of standard input is then an order, and is answered with a
    /// line of JSON: `send FRAMES PATIENCE_MS`, `finish`, `stop`, `tally`, `harm none|loss|duplication|reordering`,
    /// or `stall|resume|unplug|plug 0|1 customer|core`.
    Soak(soak::Options),
    /// Write what each port would receive to PORT.pcap, for a generator that sends captures in a loop
    Pcap {
        #[command(flatten)]
        frames: Frames,
        /// The folder to write to
        #[arg(long, value_name = "FOLDER")]
        out: PathBuf,
    },
}

#[derive(Args)]
pub(super) struct Frames {
    #[command(flatten)]
    file: ConfigArg,
    /// Frame lengths on the customer's port, without FCS
    #[arg(long, default_value = "60", value_delimiter = ',', value_name = "OCTETS,...")]
    #[arg(value_parser = clap::builder::RangedU64ValueParser::<usize>::new().range(60..=16_000))]
    sizes: Vec<usize>,
}

impl Frames {
    fn config(&self) -> Result<Config, Failure> {
        load_config(&self.file.config, Purpose::Run)
    }
}

pub(super) fn run(command: &Command) -> Result<(), Failure> {
    match command {
        Command::Load(options) => load::run(options),
        Command::Seed(options) => load::seed(options),
        Command::Soak(options) => soak::run(options),
        Command::Pcap { frames, out } => pcap::write(&frames.config()?, &frames.sizes, out),
    }
}
