//! The command line: parses the arguments, runs one command, and turns its outcome into the exit status.
//!
//! Each command has a module below this one, with its options and a `run` function. The doc comments on those
//! options are the text of `--help` and of the man page.

mod check;
mod config_arg;
mod demo;
mod doctor;
mod failure;
mod generated;
mod output;
mod remote;
pub(crate) mod replay;
mod traffic;

use std::process::ExitCode;

use anyhow::Context;
use clap::{CommandFactory, Parser, Subcommand};
use fwd_core::config::Purpose;
use tracing::level_filters::LevelFilter;

use self::config_arg::ConfigArg;
use self::failure::Failure;
use self::output::report;
use crate::config_file;
use crate::control::Neighbors;

/// A provider edge that carries Frame Relay, Ethernet, HDLC, PPP and ATM over pseudowires and connections.
#[derive(Parser)]
#[command(
    name = "pwfwd",
    version,
    after_help = "Exit status: 0 done, 1 failed while running, 2 bad usage, configuration or input."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// The least severe messages to log: off, error, warn, info, debug or trace
    #[arg(long, global = true, default_value = "info", value_name = "LEVEL")]
    log_level: LevelFilter,
}

#[derive(Subcommand)]
enum Command {
    /// Run the PE until SIGINT or SIGTERM; SIGHUP reloads its file
    Run(ConfigArg),
    /// Validate a configuration without touching a device
    Check(ConfigArg),
    /// Run capture files through the PE's pipelines
    Replay(replay::Options),
    /// Run two PEs back to back with verified traffic; needs no root, hugepages or configuration
    Demo(demo::Options),
    #[command(flatten)]
    Remote(remote::Command),
    /// Check that this host is ready for a PE, and print the commands that make it so
    Doctor(doctor::Options),
    #[command(flatten)]
    Generated(generated::Command),
    /// Make test traffic for a PE's configuration
    #[command(subcommand, hide = true)]
    Traffic(traffic::Command),
}

pub(crate) fn main() -> ExitCode {
    let cli = Cli::parse();
    crate::log::init(cli.log_level);
    let outcome = execute(cli.command);
    crate::log::flush();
    let (error, status) = match outcome {
        Ok(()) => return ExitCode::SUCCESS,
        Err(Failure::Running(error)) => (error, 1),
        Err(Failure::Input(error)) => (error, 2),
    };
    report(format_args!("error: {error:#}"));
    ExitCode::from(status)
}

fn execute(command: Command) -> Result<(), Failure> {
    match command {
        Command::Run(file) => {
            crate::pe::catch_early_signals().context("cannot catch signals")?;
            let (config, origin) =
                config_file::read(&file.config, Purpose::Run, report).map_err(Failure::Input)?;
            let model = config.model();
            drop(config);
            let neighbors = Neighbors::read(&model).map_err(Failure::Input)?;
            Ok(crate::pe::run(model, neighbors, Some(origin))?)
        }
        Command::Check(file) => check::run(&file.config),
        Command::Replay(options) => replay::run(&options),
        Command::Demo(options) => demo::run(&options),
        Command::Remote(command) => remote::run(command),
        Command::Doctor(options) => doctor::run(&options),
        Command::Generated(command) => generated::run(&command, &Cli::command()),
        Command::Traffic(command) => traffic::run(&command),
    }
}
