//! `pwfwd-bench` measures pwfwd side by side with other forwarders, or runs the soak test.
//!
//! `make bench` and `make soak` run it. Each benchmark is a named row of the output, and `rows` lists them
//! all. `README.md` gives the method of each.

mod forwarders;
mod generator;
mod host;
mod looped;
mod memif;
mod pe;
mod process;
mod rows;
mod settings;
mod soak;
mod testbed;
mod work_folder;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use clap::Parser;

use crate::settings::Settings;

/// Measures pwfwd side by side with other forwarders.
#[derive(Parser)]
#[command(after_help = "Exit status: 0 measured, whether or not targets were met; \
                  1 a row or the soak failed; 2 bad usage.")]
struct Options {
    /// Run only the rows whose names begin with one of these
    rows: Vec<String>,
    /// List the rows
    #[arg(long)]
    list: bool,
    /// Run the soak test instead: pass this many frames through two PEs under faults
    #[arg(long, value_name = "FRAMES", conflicts_with_all = ["rows", "list"])]
    #[arg(value_parser = soak::parse_frames)]
    soak: Option<u64>,
    /// The length in seconds of a turn, one timed measurement, on memif
    #[arg(long, default_value_t = 0.1, value_parser = parse_seconds)]
    seconds: f64,
    /// How many turns each device under test takes on memif
    #[arg(long, default_value_t = 35, value_parser = clap::value_parser!(u16).range(1..))]
    turns: u16,
    /// testpmd's burst size [default: the best of 32 to 512, for each row]
    #[arg(long, value_parser = clap::value_parser!(u16).range(1..=512))]
    burst: Option<u16>,
    /// The CPUs to use [default: the last two allowed]
    #[arg(long, num_args = 2, value_names = ["GENERATOR", "FORWARDER"])]
    cpus: Vec<usize>,
    /// The pwfwd to measure [default: the one beside this program]
    #[arg(long, value_name = "PATH")]
    pwfwd: Option<PathBuf>,
    /// VPP's executable, to measure it too
    #[arg(long, value_name = "PATH")]
    vpp: Option<PathBuf>,
}

fn parse_seconds(text: &str) -> Result<f64> {
    text.parse().ok().filter(|seconds| (0.01..=3600.0).contains(seconds)).context("give 0.01 to 3600")
}

fn main() -> ExitCode {
    run(Options::parse()).unwrap_or_else(|error| {
        eprintln!("error: {error:#}");
        ExitCode::from(2)
    })
}

fn run(options: Options) -> Result<ExitCode> {
    let mut rows = rows::all();
    for name in &options.rows {
        ensure!(rows.iter().any(|row| row.name.starts_with(name)), "no row begins with {name:?}; see --list");
    }
    rows.retain(|row| options.rows.is_empty() || options.rows.iter().any(|name| row.name.starts_with(name)));
    if options.list {
        rows.iter().for_each(|row| println!("{:16} {}", row.name, row.title));
        return Ok(ExitCode::SUCCESS);
    }
    let [generator_cpu, forwarder_cpu] = host::two_cpus(&options.cpus)?;
    let pwfwd = options.pwfwd.unwrap_or(std::env::current_exe()?.with_file_name("pwfwd"));
    let Options { vpp, seconds, turns, burst, .. } = options;
    for program in vpp.iter().chain([&pwfwd]) {
        ensure!(program.is_file(), "there is no {}", program.display());
    }
    let settings = Settings { pwfwd, vpp, generator_cpu, forwarder_cpu, seconds, turns, burst };
    println!("{}", host::describe());
    if let Some(frames) = options.soak {
        return Ok(soak::run(&settings, frames));
    }
    println!("Virtual ports. Forwarder on CPU {forwarder_cpu}, generator on CPU {generator_cpu}.");
    println!(
        "Medians of turns taken alternately, on memif {turns} × {seconds} s; lowest and highest in brackets."
    );
    let mut status = ExitCode::SUCCESS;
    for row in rows {
        println!("\n{}: {}", row.name, row.title);
        if let Err(error) = (row.run)(&settings) {
            println!("  FAILED: {error:#}");
            status = ExitCode::FAILURE;
        }
    }
    Ok(status)
}
