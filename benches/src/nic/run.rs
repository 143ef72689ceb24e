//! Runs one forwarder on the NIC stand-in.
//!
//! [`NicRun::start`] starts it and verifies its first frames. Each [`NicRun::turn`] then feeds it for a set
//! time, and [`NicRun::finish`] verifies a second sample and the counters. Between these calls the feed is
//! held and the forwarder is stopped, so that another can have the CPU.

use std::fs;
use std::path::PathBuf;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use nix::sys::signal::Signal;

use super::config;
use super::scenario::{Scenario, Workers};
use super::traffic::{Traffic, numbered};
use super::verify::Verifier;
use crate::forwarders::{Forwarder, Ports, ovs, testpmd, vpp};
use crate::pe::{Pe, values};
use crate::process::{Process, TIMEOUT, command};
use crate::settings::Settings;
use crate::standin::{Feed, Slice, StandIn, read_pcap};
use crate::work_folder::WorkFolder;

/// The most packets that a PE with two workers is given at once. It is what a hand-off ring holds, so an
/// overloaded owner slows the feed down instead of causing drops.
const WINDOW: usize = 1024;
/// A forwarder may be this many frames ahead on one pseudowire and behind on another.
const SKEW: usize = 2 * WINDOW;
/// The counters that must stay at zero.
const FAULTS: [&str; 6] = [
    "pwfwd_pw_drops_total",
    "pwfwd_connection_drops_total",
    "pwfwd_port_drops_total",
    "pwfwd_port_control_total",
    "pwfwd_pw_sequence_lost_total",
    "pwfwd_pw_unexpected_sequence_total",
];

enum Running {
    Pe(Pe),
    /// The processes of another forwarder. The first is the one that forwards.
    Other(Vec<Process>),
}

pub(crate) struct NicRun {
    running: Running,
    workers: Workers,
    standin: StandIn,
    verifier: Verifier,
    /// The frames that must come out for each that goes in.
    output_ratio: f64,
    /// All the slices so far.
    slices: Vec<Slice>,
    _folder: WorkFolder,
}

/// Writes the stand-in's files for `traffic` into `folder`.
pub(super) fn prepare_standin(
    library: PathBuf,
    folder: &WorkFolder,
    scenario: &Scenario,
    traffic: &Traffic,
) -> Result<StandIn> {
    let feed = Feed {
        port: scenario.direction.port(),
        sample_len: traffic.output.len() + SKEW,
        window: (scenario.workers != Workers::One).then_some(WINDOW),
    };
    StandIn::new(library, folder, feed, numbered(&traffic.input).iter().map(Vec::as_slice))
}

impl NicRun {
    pub(crate) fn start(settings: &Settings, forwarder: Forwarder, scenario: &Scenario) -> Result<Self> {
        let (folder, mut traffic) = (WorkFolder::new()?, Traffic::new(scenario));
        if matches!(forwarder, Forwarder::Testpmd { .. }) {
            traffic = traffic.with_new_macs();
        }
        let standin = prepare_standin(settings.standin.path()?, &folder, scenario, &traffic)?;
        let ports = Ports::StandIn(&standin);
        let running = match forwarder {
            Forwarder::Pwfwd => {
                let config = folder.write("pe.yaml", &config::text(scenario, settings, &folder))?;
                let mut command = command(&settings.pwfwd);
                command.envs(standin.environment());
                let mut pe = Pe::start_with(command, &config)?;
                pe.wait_until_up()?;
                Running::Pe(pe)
            }
            Forwarder::Testpmd { mode, burst } => {
                Running::Other(vec![testpmd::start(settings, &folder, ports, mode, burst)?])
            }
            Forwarder::OpenVswitch => Running::Other(ovs::start(settings, &folder, ports)?),
            Forwarder::Vpp => Running::Other(vec![vpp::start(settings, &folder, ports)?]),
        };
        let mut run = Self {
            running,
            workers: scenario.workers,
            standin,
            output_ratio: traffic.output.len() as f64 / traffic.input.len() as f64,
            verifier: Verifier::new(traffic.output),
            slices: Vec::new(),
            _folder: folder,
        };
        run.verify_sample()?;
        Ok(run)
    }

    /// Feeds the forwarder for at least `seconds`, and returns the packets per second that it received.
    pub(crate) fn turn(&mut self, seconds: f64) -> Result<f64> {
        // The first slice is left out, because it refills the caches that the other forwarders have used.
        let (first, workers) = (self.slices.len() + 1, self.workers);
        let total = |run: &Self, time: fn(&Slice) -> Duration| {
            run.slices.iter().skip(first).map(time).sum::<Duration>().as_secs_f64()
        };
        let elapsed: fn(&Slice) -> _ =
            if workers == Workers::One { |slice| slice.thread } else { |slice| slice.wall };
        self.feed_until(|run| Ok(total(run, elapsed) >= seconds))?;
        let time = total(self, if workers == Workers::HandOffOnly { |slice| slice.busy } else { elapsed });
        Ok(self.slices[first..].iter().map(|slice| slice.received).sum::<u64>() as f64 / time)
    }

    /// Fails if a fresh sample of the output is wrong, or if the counters are.
    pub(crate) fn finish(&mut self) -> Result<()> {
        self.standin.samples()?.iter().try_for_each(fs::remove_file)?;
        self.verify_sample()?;
        self.audit()
    }

    /// Fails if the forwarder has lost a frame since it started, by its own counters or by the stand-in's, or
    /// if a worker that should only hand off has sent one.
    pub(crate) fn audit(&mut self) -> Result<()> {
        self.check_counters()?;
        // Each worker has the transmit queue with its own index, and the first worker receives.
        let receiver_sends =
            self.standin.samples()?.iter().any(|path| path.to_string_lossy().ends_with("-0.pcap"));
        ensure!(self.workers != Workers::HandOffOnly || !receiver_sends, "the receiving lcore forwards too");
        let total = |count: fn(&Slice) -> u64| self.slices.iter().map(count).sum::<u64>() as f64;
        let (due, sent) = (total(|slice| slice.received) * self.output_ratio, total(|slice| slice.sent));
        ensure!((due - sent).abs() <= SKEW as f64, "{sent} frames were sent instead of {due:.0}");
        Ok(())
    }

    fn check_counters(&mut self) -> Result<()> {
        self.process().signal(Signal::SIGCONT)?;
        let Running::Pe(pe) = &self.running else { return Ok(()) };
        let scrape = pe.scrape()?;
        self.process().signal(Signal::SIGSTOP)?;
        let is_fault = |line: &&str| FAULTS.iter().any(|fault| values(line, fault).any(|count| count > 0));
        match scrape.lines().find(is_fault) {
            Some(line) => bail!("the PE counts {line}"),
            None => Ok(()),
        }
    }

    fn verify_sample(&mut self) -> Result<()> {
        let senders = if self.workers == Workers::Two { 2 } else { 1 };
        let fed = self.feed_until(|run| Ok(run.standin.samples()?.len() >= senders));
        let verified = fed.and_then(|()| {
            let samples: Result<Vec<_>> =
                self.standin.samples()?.iter().map(|path| read_pcap(path)).collect();
            self.verifier.check(&samples?.concat())
        });
        // The PE's counters often say why its output is wrong.
        verified.map_err(|error| match self.check_counters() {
            Err(cause) => error.context(cause),
            Ok(()) => error,
        })
    }

    /// Lets the forwarder run until `is_done`, and then to the end of that slice.
    fn feed_until(&mut self, is_done: impl Fn(&Self) -> Result<bool>) -> Result<()> {
        self.process().signal(Signal::SIGCONT)?;
        self.standin.release()?;
        self.wait_until(is_done)?;
        self.standin.hold()?;
        self.wait_until(|run| Ok(run.standin.is_held))?;
        self.process().signal(Signal::SIGSTOP)
    }

    fn wait_until(&mut self, is_done: impl Fn(&Self) -> Result<bool>) -> Result<()> {
        let mut last_sent = Instant::now();
        while !is_done(self)? {
            sleep(Duration::from_millis(4));
            let slices = self.standin.read_slices()?;
            // A sample never fills if nearly every frame is dropped, so such a slice is not progress.
            if slices.iter().any(|slice| slice.sent * 16 > slice.received) {
                last_sent = Instant::now();
            }
            self.slices.extend(slices);
            if self.process().has_ended() || last_sent.elapsed() > TIMEOUT {
                return Err(self.process().failure("does not forward"));
            }
        }
        Ok(())
    }

    fn process(&mut self) -> &mut Process {
        match &mut self.running {
            Running::Pe(pe) => &mut pe.process,
            Running::Other(processes) => &mut processes[0],
        }
    }
}
