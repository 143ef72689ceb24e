//! Starts the traffic generator, which is one of the `pwfwd traffic` commands in a child process.
//!
//! A caller builds the [`command`], adds its own arguments, and passes it to [`start`] once the forwarder is
//! listening. It then controls the generator by lines on its standard input.

use std::path::Path;
use std::process::Command;

use anyhow::Result;

use crate::process::{self, Process, TIMEOUT};
use crate::settings::Settings;

/// Builds `pwfwd traffic SUBCOMMAND` for the PE configuration at `config`. `sizes` lists the frame lengths.
pub(crate) fn command(settings: &Settings, subcommand: &str, config: &Path, sizes: &str) -> Command {
    let mut command = process::command(&settings.generator);
    command
        .args(["traffic", subcommand, "--sizes", sizes, "--cpu", &settings.generator_cpu.to_string(), "-c"])
        .arg(config);
    command
}

/// Starts the generator, and waits until it has connected to the forwarder's memif ports.
pub(crate) fn start(command: Command) -> Result<Process> {
    let mut generator = Process::start("the generator", command)?;
    generator.find(TIMEOUT, |line| (line == "ready").then_some(()))?;
    Ok(generator)
}
