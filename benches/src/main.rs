//! `pwfwd-bench` measures pwfwd side by side with other forwarders, or runs the soak test.
//!
//! `make bench` and `make soak` run it. Each benchmark is a named row of the output, and `rows` lists them
//! all. `README.md` gives the method of each.

mod forwarders;
mod generator;
mod host;
mod looped;
mod memif;
mod nic;
mod pe;
mod process;
mod rows;
mod settings;
mod soak;
mod standin;
mod testbed;
mod work_folder;

use std::cell::OnceCell;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use clap::Parser;

use crate::forwarders::Forwarder;
use crate::nic::run::NicRun;
use crate::rows::Row;
use crate::settings::Settings;
use crate::standin::Library;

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
    /// Measure nothing: write the files of the nic- rows to DIR/ROW, with scripts that run them
    #[arg(long, value_name = "DIR", conflicts_with_all = ["list", "soak"])]
    keep: Option<PathBuf>,
    /// Measure nothing: only verify pwfwd's output in the nic- rows, on few frames and without hugepages
    #[arg(long, conflicts_with_all = ["list", "soak", "keep"])]
    verify: bool,
    /// The length in seconds of a turn, one timed measurement, on memif; the nic- rows take 0.3 of it
    #[arg(long, default_value_t = 0.1, value_parser = parse_seconds)]
    seconds: f64,
    /// How many turns each device under test takes on memif; the nic- rows take twice as many
    #[arg(long, default_value_t = 25, value_parser = clap::value_parser!(u16).range(1..))]
    turns: u16,
    /// testpmd's burst size [default: the best of 32 to 512]
    #[arg(long, value_parser = clap::value_parser!(u16).range(1..=512))]
    burst: Option<u16>,
    /// The CPUs to use [default: the last two allowed]
    #[arg(long, num_args = 2, value_names = ["GENERATOR", "FORWARDER"])]
    cpus: Vec<usize>,
    /// The pwfwd to measure [default: the one beside this program]
    #[arg(long, value_name = "PATH")]
    pwfwd: Option<PathBuf>,
    /// Another build of pwfwd, to measure it in the same rounds of each row that compares rates
    #[arg(long, value_name = "PATH", conflicts_with_all = ["keep", "verify", "soak"])]
    baseline: Option<PathBuf>,
    /// VPP's executable, to measure it too
    #[arg(long, value_name = "PATH")]
    vpp: Option<PathBuf>,
    /// One measurement of the `peers` row, which runs this program again in a new network namespace
    #[arg(long, hide = true, value_parser = clap::value_parser!(u32).range(1..=16_384))]
    measure_peers: Option<u32>,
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
        rows.iter().for_each(|row| println!("{:23} {}", row.name, row.title));
        return Ok(ExitCode::SUCCESS);
    }
    if options.keep.is_some() || options.verify {
        rows.retain(|row| !row.nic_scenarios.is_empty());
        ensure!(!rows.is_empty(), "--keep and --verify take only the nic- rows");
    }
    let one_will_do = options.soak.is_none() && !rows.iter().any(|row| row.needs_two_cpus);
    let [generator_cpu, forwarder_cpu] = host::two_cpus(&options.cpus, one_will_do)?;
    let Options { pwfwd, vpp, baseline, seconds, turns, burst, .. } = options;
    // A bare name would be looked up in PATH, and so could be another program.
    let locate = |program: PathBuf| {
        ensure!(program.is_file(), "there is no {}", program.display());
        Ok(std::path::absolute(program)?)
    };
    let pwfwd = locate(pwfwd.unwrap_or(std::env::current_exe()?.with_file_name("pwfwd")))?;
    let (vpp, baseline) = (vpp.map(locate).transpose()?, baseline.map(locate).transpose()?);
    let settings_for = |measured| Settings {
        pwfwd: measured,
        generator: pwfwd.clone(),
        baseline: None,
        vpp: vpp.clone(),
        generator_cpu,
        forwarder_cpu,
        seconds,
        turns,
        burst,
        nic_burst: OnceCell::new(),
        is_timed: !options.verify,
        standin: Library::default(),
    };
    let settings =
        Settings { baseline: baseline.map(settings_for).map(Box::new), ..settings_for(pwfwd.clone()) };
    if let Some(peers) = options.measure_peers {
        return rows::peers::measure(&settings, peers).map(|()| ExitCode::SUCCESS);
    }
    if let Some(folder) = options.keep {
        return Ok(for_each_row(&rows, |row| keep(&settings, row, &folder.join(&row.name))));
    }
    if options.verify {
        return Ok(for_each_row(&rows, |row| verify(&settings, row)));
    }
    println!("{}", host::describe());
    if let Some(frames) = options.soak {
        return Ok(soak::run(&settings, frames));
    }
    println!("Virtual ports. Forwarder on CPU {forwarder_cpu}, generator on CPU {generator_cpu}.");
    println!(
        "Medians of turns taken alternately, on memif {turns} × {seconds} s; lowest and highest in brackets."
    );
    Ok(for_each_row(&rows, |row| (row.run)(&settings)))
}

/// Does `work` on each row under its title. A row that fails does not stop the others.
fn for_each_row(rows: &[Row], work: impl Fn(&Row) -> Result<()>) -> ExitCode {
    let mut status = ExitCode::SUCCESS;
    for row in rows {
        println!("\n{}: {}", row.name, row.title);
        if let Err(error) = work(row) {
            println!("  FAILED: {error:#}");
            status = ExitCode::FAILURE;
        }
    }
    status
}

/// Writes the row's own files into `folder`, and those of a PE that it is compared with into a subfolder.
fn keep(settings: &Settings, row: &Row, folder: &Path) -> Result<()> {
    for (scenario, folder) in row.nic_scenarios.iter().zip([folder, &folder.join("reference")]) {
        nic::keep::write(settings, scenario, folder)?;
        println!("  {}", folder.display());
    }
    Ok(())
}

fn verify(settings: &Settings, row: &Row) -> Result<()> {
    NicRun::start(settings, Forwarder::Pwfwd, &row.nic_scenarios[0].shortened())?.audit()?;
    println!("  verified");
    Ok(())
}
