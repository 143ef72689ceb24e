//! `pwfwd demo`: two PEs back to back, with customers whose frames are verified.

mod board;
mod child;
mod customers;
mod network;

use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use clap::Args;
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};

use self::board::Board;
use self::child::Pe;
use self::customers::Customers;
use self::network::Network;
use super::Failure;

/// Between polls that find nothing, so that the demonstration leaves a laptop usable.
const NAP: Duration = Duration::from_micros(250);
/// For the last frames to arrive.
const PATIENCE: Duration = Duration::from_secs(10);

#[derive(Args)]
pub(super) struct Options {
    /// How long to send traffic
    #[arg(long, default_value_t = 10, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    seconds: u32,
    /// Be one of the two PEs
    #[arg(long, hide = true)]
    child: bool,
}

pub(super) fn run(options: &Options) -> Result<(), Failure> {
    Ok(if options.child { child::serve() } else { demonstrate(options.seconds) }?)
}

fn demonstrate(seconds: u32) -> Result<()> {
    // Before any thread starts, so that all of them leave these signals to be read here.
    stop_signals().thread_block()?;
    let signals = SignalFd::with_flags(&stop_signals(), SfdFlags::SFD_NONBLOCK | SfdFlags::SFD_CLOEXEC)?;
    let network = Network::new()?;
    let mut board = Board::open();
    let mut pes = [Pe::start(&network, 0)?, Pe::start(&network, 1)?];
    let mut customers = Customers::connect(&network)?;
    pes.iter_mut().try_for_each(Pe::wait_until_up)?;
    board.introduce(&pes, seconds);

    let began = Instant::now();
    let mut carry = || {
        for second in 1..=seconds {
            while began.elapsed().as_secs() < second.into() {
                if signals.read_signal()?.is_some() {
                    return Ok(());
                }
                if customers.send(began.elapsed()) + customers.receive()? == 0 {
                    sleep(NAP);
                }
            }
            pes.iter_mut().try_for_each(Pe::check_running)?;
            board.update(began.elapsed(), &customers.totals());
        }
        Ok(())
    };
    let outcome = carry().and_then(|()| wait_for_the_last(&mut customers));
    // A PE that has ended explains whatever became of the frames.
    let outcome = pes.iter_mut().try_for_each(Pe::check_running).and(outcome);
    board.sum_up(began.elapsed(), &customers.totals(), outcome.is_ok());
    // The PEs end first: DPDK's memif unmaps a link under a poll when its other end goes.
    pes.iter_mut().for_each(Pe::freeze);
    drop(pes);
    outcome
}

fn wait_for_the_last(customers: &mut Customers) -> Result<()> {
    let began = Instant::now();
    loop {
        customers.receive()?;
        match customers.totals().iter().map(|totals| totals.sent - totals.verified).sum() {
            0 => return Ok(()),
            missing @ 1u64.. if began.elapsed() > PATIENCE => bail!("{missing} frames never arrived"),
            _ => sleep(NAP),
        }
    }
}

fn stop_signals() -> SigSet {
    [Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP].into_iter().collect()
}
