//! `pwfwd traffic soak`, which runs the soak test's generator and takes its commands from standard input.
//!
//! Traffic keeps flowing between commands. Each command is answered with one line of JSON, which has the
//! counts of both directions.

use std::path::PathBuf;
use std::sync::mpsc::{self, TryRecvError};
use std::time::Duration;
use std::{io, thread};

use anyhow::{Context, Result, bail};
use clap::Args;

use super::frame_args::FrameArgs;
use crate::cli::config_arg::load_config;
use crate::cli::failure::Failure;
use crate::cli::output::print;
use crate::traffic::soak::{Impairment, Role, SoakGenerator};

/// How long to sleep when nothing has moved. It is long enough for a PE on the same CPU to forward some
/// frames.
const IDLE_SLEEP: Duration = Duration::from_micros(50);

#[derive(Args)]
pub(in crate::cli) struct Options {
    #[command(flatten)]
    frames: FrameArgs,
    /// The other PE's configuration, whose pseudowires are in the same order
    #[arg(long, value_name = "FILE")]
    peer: PathBuf,
    /// The CPU to run on
    #[arg(long)]
    cpu: usize,
}

pub(super) fn run(options: &Options) -> Result<(), Failure> {
    let configs = [options.frames.config()?, load_config(&options.peer, fwd_core::config::Purpose::Run)?];
    let mut generator = SoakGenerator::connect(configs, &options.frames.sizes, options.cpu)?;
    let (sender, commands) = mpsc::channel();
    thread::spawn(move || io::stdin().lines().map_while(Result::ok).try_for_each(|line| sender.send(line)));
    print("ready");
    // This is `Some` while a command is unanswered, and `Some(true)` if the answer must wait for the traffic
    // to end.
    let mut pending_answer = None;
    loop {
        if !generator.poll()? {
            thread::sleep(IDLE_SLEEP);
        }
        match pending_answer {
            None => match commands.try_recv() {
                Ok(line) => {
                    pending_answer =
                        Some(execute(&mut generator, &line).with_context(|| format!("command {line:?}"))?)
                }
                Err(TryRecvError::Empty) => {}
                Err(TryRecvError::Disconnected) => return Ok(()),
            },
            Some(true) if !generator.is_done() => {}
            Some(_) => {
                pending_answer = None;
                print(serde_json::to_string(&generator.counts()).context("cannot write the counts")?);
            }
        }
    }
}

/// Executes one command. Returns true if its answer must wait until every frame has arrived or timed out.
fn execute(generator: &mut SoakGenerator, line: &str) -> Result<bool> {
    let words: Vec<_> = line.split_whitespace().collect();
    match words[..] {
        ["send", frames, timeout] => generator.send(frames.parse()?, Duration::from_millis(timeout.parse()?)),
        ["stop"] => generator.stop(),
        ["finish" | "tally"] => {}
        ["harm", "none"] => generator.impairment = None,
        ["harm", "loss"] => generator.impairment = Some(Impairment::Loss),
        ["harm", "duplication"] => generator.impairment = Some(Impairment::Duplication),
        ["harm", "reordering"] => generator.impairment = Some(Impairment::Reordering),
        [verb, pe @ ("0" | "1"), role @ ("customer" | "core")] => {
            let (pe, role) = (pe.parse()?, if role == "core" { Role::Core } else { Role::Customer });
            match verb {
                "stall" | "resume" => generator.stall(pe, role, verb == "stall"),
                "unplug" => generator.unplug(pe, role),
                "plug" => generator.plug(pe, role)?,
                _ => bail!("there is no such command"),
            }
        }
        _ => bail!("there is no such command"),
    }
    Ok(matches!(words[..], ["finish" | "stop"]))
}
