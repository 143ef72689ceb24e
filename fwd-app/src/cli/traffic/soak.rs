//! `pwfwd traffic soak`.

use std::path::PathBuf;
use std::sync::mpsc::{self, TryRecvError};
use std::time::Duration;
use std::{io, thread};

use anyhow::{Context, Result, bail};
use clap::Args;

use super::Frames;
use crate::cli::{Failure, load_config, print};
use crate::traffic::soak::{Harm, Network, Role};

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
    let mut network = Network::connect(configs, &options.frames.sizes, options.cpu)?;
    let (sender, orders) = mpsc::channel();
    thread::spawn(move || io::stdin().lines().map_while(Result::ok).try_for_each(|line| sender.send(line)));
    print("ready");
    let mut awaits_end = None;
    loop {
        if !network.turn()? {
            thread::sleep(NAP);
        }
        match awaits_end {
            None => match orders.try_recv() {
                Ok(line) => {
                    awaits_end = Some(obey(&mut network, &line).with_context(|| format!("order {line:?}"))?)
                }
                Err(TryRecvError::Empty) => {}
                Err(TryRecvError::Disconnected) => return Ok(()),
            },
            Some(true) if !network.is_done() => {}
            Some(_) => {
                awaits_end = None;
                print(serde_json::to_string(&network.tallies()).context("cannot write the tallies")?);
            }
        }
    }
}

/// Returns whether the answer is due only once the frames have arrived, or been given up.
fn obey(network: &mut Network, line: &str) -> Result<bool> {
    let words: Vec<_> = line.split_whitespace().collect();
    match words[..] {
        ["send", frames, patience] => network.send(frames.parse()?, Duration::from_millis(patience.parse()?)),
        ["stop"] => network.stop(),
        ["finish" | "tally"] => {}
        ["harm", "none"] => network.harm = None,
        ["harm", "loss"] => network.harm = Some(Harm::Loss),
        ["harm", "duplication"] => network.harm = Some(Harm::Duplication),
        ["harm", "reordering"] => network.harm = Some(Harm::Reordering),
        [verb, pe @ ("0" | "1"), role @ ("customer" | "core")] => {
            let (pe, role) = (pe.parse()?, if role == "core" { Role::Core } else { Role::Customer });
            match verb {
                "stall" | "resume" => network.stall(pe, role, verb == "stall"),
                "unplug" => network.unplug(pe, role),
                "plug" => network.plug(pe, role)?,
                _ => bail!("there is no such order"),
            }
        }
        _ => bail!("there is no such order"),
    }
    Ok(matches!(words[..], ["finish" | "stop"]))
}
