//! `pwfwd traffic`, a hidden command that makes test traffic for a PE's configuration.
//!
//! The benchmark starts `load`, `seed` or `soak` as a child process, and controls it by lines on standard
//! input. It can also drive a released pwfwd, so those lines and the JSON answers must not change. The
//! generator itself is `crate::traffic`.

mod frame_args;
mod load;
mod pcap;
mod soak;

use std::path::PathBuf;

use clap::Subcommand;

use self::frame_args::FrameArgs;
use super::failure::Failure;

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
    /// Act as two PEs' customers and core, inject faults, and verify what is delivered
    ///
    /// Prints `ready` once connected. Each line of standard input is then a command, and is answered with a
    /// line of JSON: `send FRAMES TIMEOUT_MS`, `finish`, `stop`, `tally`,
    /// `harm none|loss|duplication|reordering`, or `stall|resume|unplug|plug 0|1 customer|core`.
    Soak(soak::Options),
    /// Write what each port would receive to PORT.pcap, for a generator that sends captures in a loop
    Pcap {
        #[command(flatten)]
        frames: FrameArgs,
        /// The folder to write to
        #[arg(long, value_name = "FOLDER")]
        out: PathBuf,
    },
}

pub(super) fn run(command: &Command) -> Result<(), Failure> {
    match command {
        Command::Load(options) => load::run(options),
        Command::Seed(options) => load::seed(options),
        Command::Soak(options) => soak::run(options),
        Command::Pcap { frames, out } => pcap::write(&frames.config()?, &frames.sizes, out),
    }
}
