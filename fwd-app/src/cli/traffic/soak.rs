//! `pwfwd traffic soak`.

use std::path::PathBuf;
use std::sync::mpsc::{self, TryRecvError};
use std::time::Duration;
use std::{io, thread};

use anyhow::{Context, Result, bail};
use clap::Args;

use super::Frames;
use crate::cli::{Failure, load_config, print};
use crate::traffic::soak::{Impairment, Role, SoakGenerator};

/// Long enough for a PE on the same CPU to get something done.
const NAP: Duration = Duration::from_micros(50);

#[derive(Args)]
pub(in crate::cli) struct Options {
    #[command(flatten)]
    frames: Frames,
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
    let (sender, orders) = mpsc::channel();
    thread::spawn(move || io::stdin().lines().map_while(Result::ok).try_for_each(|line| sender.send(line)));
    print("ready");
    let mut awaits_end = None;
    loop {
        if !generator.poll()? {
            thread::sleep(NAP);
        }
        match awaits_end {
            None => match orders.try_recv() {
                Ok(line) => {
                    awaits_end = Some(obey(&mut generator, &line).with_context(|| format!("order {line:?}"))?)
                }
                Err(TryRecvError::Empty) => {}
                Err(TryRecvError::Disconnected) => return Ok(()),
            },
            Some(true) if !generator.is_done() => {}
            Some(_) => {
                awaits_end = None;
                print(serde_json::to_string(&generator.counts()).context("cannot write the counts")?);
            }
        }
    }
}

/// Returns whether the answer is due only once the frames have arrived, or been given up.
fn obey(generator: &mut SoakGenerator, line: &str) -> Result<bool> {
    let words: Vec<_> = line.split_whitespace().collect();
    match words[..] {
        ["send", frames, patience] => {
            generator.send(frames.parse()?, Duration::from_millis(patience.parse()?))
        }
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
                _ => bail!("there is no such order"),
            }
        }
        _ => bail!("there is no such order"),
    }
    Ok(matches!(words[..], ["finish" | "stop"]))
}
