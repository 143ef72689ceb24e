//! Measures pwfwd side by side with other forwarders. `README.md` gives the method of each row.

mod host;
mod looped;
mod memif;
mod pe;
mod peers;
mod plant;
mod process;
mod rows;
mod soak;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use clap::Parser;

/// Measures pwfwd side by side with other forwarders.
#[derive(Parser)]
#[command(
    after_help = "Exit status: 0 measured, whether or not targets were met; 1 a row or the soak failed; 2 bad usage."
)]
struct Options {
    /// Run only the rows whose names begin so
    rows: Vec<String>,
    /// List the rows
    #[arg(long)]
    list: bool,
    /// Measure nothing, but pass this many frames through two PEs under faults
    #[arg(long, value_name = "FRAMES", conflicts_with_all = ["rows", "list"], value_parser = soak::frames)]
    soak: Option<u64>,
    /// The length of a turn on memif
    #[arg(long, default_value_t = 0.1, value_parser = seconds)]
    seconds: f64,
    /// How many turns each contender takes on memif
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

/// What every row needs to know.
struct Rig {
    pwfwd: PathBuf,
    vpp: Option<PathBuf>,
    /// Also runs a forwarder's control threads, and the second of two workers.
    generator_cpu: usize,
    forwarder_cpu: usize,
    seconds: f64,
    turns: u16,
    burst: Option<u16>,
}

impl Rig {
    /// How many turns a row takes that starts new processes for each.
    fn long_turns(&self) -> u16 {
        self.turns.div_ceil(5)
    }
}

fn seconds(text: &str) -> Result<f64> {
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
    let rig = Rig { pwfwd, vpp, generator_cpu, forwarder_cpu, seconds, turns, burst };
    println!("{}", host::describe());
    if let Some(frames) = options.soak {
        return Ok(soak::run(&rig, frames));
    }
    println!("Virtual ports. Forwarder on CPU {forwarder_cpu}, generator on CPU {generator_cpu}.");
    println!(
        "Medians of turns taken alternately, on memif {turns} × {seconds} s; lowest and highest in brackets."
    );
    let mut status = ExitCode::SUCCESS;
    for row in rows {
        println!("\n{}: {}", row.name, row.title);
        if let Err(error) = (row.run)(&rig) {
            println!("  FAILED: {error:#}");
            status = ExitCode::FAILURE;
        }
    }
    Ok(status)
}
