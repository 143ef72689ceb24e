//! The command line. Results go to standard output, and logs to standard error.

mod check;
mod demo;
mod doctor;
mod generated;
mod remote;
pub(crate) mod replay;
mod traffic;

use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{Args, Parser, Subcommand};
use fwd_core::config::{Config, Purpose};
use tracing::level_filters::LevelFilter;

use crate::config_file;
use crate::control::Neighbors;
use crate::text::printable;

/// A provider edge that carries Frame Relay, Ethernet, HDLC, PPP and ATM as pseudowires.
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

#[derive(Args)]
struct ConfigArg {
    /// The configuration file
    #[arg(short, long, value_name = "FILE")]
    config: PathBuf,
}

/// Why a command failed, which decides its exit status.
#[derive(Debug)]
enum Failure {
    Running(anyhow::Error),
    /// Bad usage, configuration or input file.
    Input(anyhow::Error),
}

impl From<anyhow::Error> for Failure {
    fn from(error: anyhow::Error) -> Self {
        Self::Running(error)
    }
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
            let (config, origin) =
                config_file::read(&file.config, Purpose::Run, report).map_err(Failure::Input)?;
            let neighbors = Neighbors::read(&config).map_err(Failure::Input)?;
            Ok(crate::pe::run(config, neighbors, Some(origin))?)
        }
        Command::Check(file) => check::run(&file.config),
        Command::Replay(options) => replay::run(&options),
        Command::Demo(options) => demo::run(&options),
        Command::Remote(command) => remote::run(command),
        Command::Doctor(options) => doctor::run(&options),
        Command::Generated(command) => generated::run(&command),
        Command::Traffic(command) => traffic::run(&command),
    }
}

fn load_config(path: &Path, purpose: Purpose) -> Result<Config, Failure> {
    config_file::read(path, purpose, report).map(|(config, _)| config).map_err(Failure::Input)
}

/// Writes a line of results. A reader that has gone away is no error.
fn print(line: impl std::fmt::Display) {
    let _ = writeln!(io::stdout(), "{line}");
}

/// Writes many results. A reader that has gone away is no error, but a full disk is.
fn write_out(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<(), Failure> {
    let mut out = BufWriter::with_capacity(64 << 10, io::stdout().lock());
    match write(&mut out).and_then(|()| out.flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(anyhow::anyhow!("cannot write the results: {error}").into())
        }
        _ => Ok(()),
    }
}

/// Writes a line about the command's input to standard error. It stays one line, whatever it quotes.
fn report(line: impl std::fmt::Display) {
    let _ = writeln!(io::stderr(), "{}", printable(&line.to_string()));
}
