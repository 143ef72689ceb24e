//! `pwfwd demo`, which runs two PEs back to back and verifies the traffic between their customers.
//!
//! The PEs are child processes, joined by memif links. This process acts as the customers of both, and shows
//! the rates. Nothing needs root, hugepages or a configuration file.
//!
//! A [`Network`] generates the two PEs' configurations. They carry several *services*, each of which is one
//! customer port on each PE and the pseudowires between those ports. [`Customers`] sends and verifies the
//! frames, and keeps one set of totals for each service, summed over both directions.

mod child;
mod customers;
mod display;
mod network;

use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use clap::Args;
use nix::sys::signalfd::{SfdFlags, SignalFd};

use self::child::{Pe, stop_signals};
use self::customers::Customers;
use self::display::Display;
use self::network::Network;
use super::failure::Failure;

/// How long to sleep after a poll that finds nothing, so that the demonstration leaves a laptop usable.
const IDLE_SLEEP: Duration = Duration::from_micros(250);
/// How long the last frames may take to arrive.
const TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Args)]
pub(super) struct Options {
    /// How long to send traffic
    #[arg(long, default_value_t = 10, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    seconds: u32,
    /// Run as one of the two PEs
    #[arg(long, hide = true)]
    child: bool,
}

pub(super) fn run(options: &Options) -> Result<(), Failure> {
    let outcome = if options.child { child::serve() } else { demonstrate(options.seconds) };
    outcome.map_err(Failure::Running)
}

/// Sends traffic for `seconds` or until a signal comes, and fails unless every frame arrives intact.
///
/// Dropping a [`Pe`] kills its process and waits for it, so no child outlives an early return.
fn demonstrate(seconds: u32) -> Result<()> {
    // The signals are blocked before any thread starts. Every thread inherits the mask, so the signals can
    // only be read from the descriptor.
    stop_signals().thread_block()?;
    let signals = SignalFd::with_flags(&stop_signals(), SfdFlags::SFD_NONBLOCK | SfdFlags::SFD_CLOEXEC)?;
    let network = Network::new()?;
    let mut display = Display::open();
    let mut pes = [Pe::start(&network, 0)?, Pe::start(&network, 1)?];
    let mut customers = Customers::connect(&network)?;
    pes.iter_mut().try_for_each(Pe::wait_until_up)?;
    display.introduce(&pes, seconds);

    let began = Instant::now();
    let mut run_traffic = || {
        for second in 1..=seconds {
            while began.elapsed().as_secs() < second.into() {
                if signals.read_signal()?.is_some() {
                    return Ok(());
                }
                let frames_sent = customers.send(began.elapsed());
                let frames_received = customers.receive()?;
                if frames_sent == 0 && frames_received == 0 {
                    sleep(IDLE_SLEEP);
                }
            }
            pes.iter_mut().try_for_each(Pe::check_running)?;
            display.update(began.elapsed(), &customers.totals());
        }
        Ok(())
    };
    let outcome = run_traffic().and_then(|()| wait_for_frames_in_flight(&mut customers));
    // If a PE has ended, that is the cause of any lost frames, so it is the error to report.
    let outcome = pes.iter_mut().try_for_each(Pe::check_running).and(outcome);
    display.summarize(began.elapsed(), &customers.totals(), outcome.is_ok());
    // When the other end of a link closes, DPDK's memif driver unmaps the link's memory even while a worker
    // is polling it, which can crash the PE. So both PEs are frozen with SIGSTOP before `drop` kills either,
    // and the customers' links close last. An early return above skips this order, but it can only crash a PE
    // that is about to be killed.
    pes.iter_mut().for_each(Pe::suspend);
    drop(pes);
    outcome
}

/// Receives until every frame that was sent has been verified. Fails after [`TIMEOUT`].
fn wait_for_frames_in_flight(customers: &mut Customers) -> Result<()> {
    let began = Instant::now();
    loop {
        customers.receive()?;
        let missing: u64 = customers.totals().iter().map(|service| service.sent - service.verified).sum();
        if missing == 0 {
            return Ok(());
        }
        ensure!(began.elapsed() <= TIMEOUT, "{missing} frames never arrived");
        sleep(IDLE_SLEEP);
    }
}
