//! Runs the three processes of a soak: two PEs, and the generator that acts as their customers and their
//! core.
//!
//! The faults use a [`Network`] to send traffic, to command the generator and to read the PEs' metrics. It
//! also has the two checks that follow every fault, [`Network::wait_for_recovery`] and [`Network::audit`].
//! PEs are indexed 0 and 1 here, and numbered 1 and 2 in messages.

use std::process::Command;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use super::audit::{DirectionCounts, Scrape, Unaccounted};
use super::config::{SIZES, pe_config};
use crate::generator;
use crate::pe::{Pe, values};
use crate::process::{Process, TIMEOUT, command};
use crate::settings::Settings;
use crate::work_folder::WorkFolder;

/// A number of frames that outlasts any fault.
const ENDLESS: i64 = 1 << 50;
/// The most frames that one command sends, so that even a debug build answers within the timeout.
const BATCH: i64 = 2_000_000;
/// The frames in a trial, which are enough to reach every pseudowire many times.
pub(super) const TRIAL_FRAMES: i64 = 20_000;
/// How long the generator waits for frames that a fault is expected to lose.
const SHORT_TIMEOUT_MS: u32 = 20;
/// How long the generator waits for frames that must arrive.
const LONG_TIMEOUT_MS: u32 = 10_000;

pub(super) struct Network<'a> {
    settings: &'a Settings,
    pub(super) pes: Vec<Pe>,
    generator: Process,
    /// The counts in the generator's last answer, indexed by the PE that the frames enter.
    pub(super) counts: [DirectionCounts; 2],
    /// The frames that were unaccounted for at each PE in the last audit.
    unaccounted: [Unaccounted; 2],
    /// The longest time that [`Self::wait_for_recovery`] has taken. The caller resets it for each fault.
    pub(super) slowest_recovery: Duration,
    folders: [WorkFolder; 2],
}

impl<'a> Network<'a> {
    pub(super) fn start(settings: &'a Settings) -> Result<Self> {
        let folders = [WorkFolder::new()?, WorkFolder::new()?];
        let write = |pe: usize| folders[pe].write("pe.yaml", &pe_config(settings, &folders[pe], pe, false));
        let configs = [write(0)?, write(1)?];
        let pes = folders.iter().map(|folder| start_pe(settings, folder)).collect::<Result<_>>()?;
        let mut generator = generator::command(settings, "soak", &configs[0], SIZES);
        generator.arg("--peer").arg(&configs[1]);
        let (counts, unaccounted, slowest_recovery) = Default::default();
        let mut network = Self {
            settings,
            pes,
            generator: generator::start(generator)?,
            counts,
            unaccounted,
            slowest_recovery,
            folders,
        };
        network.wait_for_recovery()?;
        network.audit(|_, now, before| now.check_since(before, None))?;
        Ok(network)
    }

    /// Sends a command to the generator, and returns the counts with which it answers.
    pub(super) fn command(&mut self, line: &str) -> Result<[DirectionCounts; 2]> {
        self.generator.send_line(line);
        self.counts = self.generator.find(TIMEOUT, |line| serde_json::from_str(line).ok())?;
        Ok(self.counts)
    }

    /// Returns the sum of one of the generator's counts over both directions.
    pub(super) fn total(&self, pick: impl Fn(&DirectionCounts) -> i64) -> i64 {
        self.counts.iter().map(pick).sum()
    }

    pub(super) fn scrape(&mut self, pe: usize) -> Result<Scrape> {
        let pe = &mut self.pes[pe];
        pe.scrape().map(Scrape).map_err(|error| error.context(pe.process.failure("gives no metrics")))
    }

    /// Scrapes both PEs, and returns the sum of the values that `pick` takes from them.
    pub(super) fn count(&mut self, pick: impl Fn(&Scrape) -> i64) -> Result<i64> {
        Ok(pick(&self.scrape(0)?) + pick(&self.scrape(1)?))
    }

    /// Repeats `check`, with fresh counts from the generator, until it passes. Returns its last error after
    /// the timeout, and fails at once if a PE has ended.
    pub(super) fn eventually<T>(&mut self, mut check: impl FnMut(&mut Self) -> Result<T>) -> Result<T> {
        let began = Instant::now();
        loop {
            self.command("tally")?;
            match check(self) {
                Err(_) if began.elapsed() < TIMEOUT => self.pes.iter_mut().try_for_each(check_alive)?,
                outcome => return outcome,
            }
            sleep(Duration::from_millis(20));
        }
    }

    /// Starts traffic that lasts until the next `send` or `stop` command, however much of it is lost.
    pub(super) fn start_flood(&mut self) -> Result<()> {
        self.command(&format!("send {ENDLESS} {SHORT_TIMEOUT_MS}")).map(drop)
    }

    /// Starts traffic, and returns once `frames` have been sent, leaving it running. Frames may be lost, but
    /// the generator waits long enough for them that no ring overflows.
    pub(super) fn send_lossy(&mut self, frames: i64) -> Result<()> {
        self.command(&format!("send {ENDLESS} {LONG_TIMEOUT_MS}"))?;
        let mut goal = self.total(|counts| counts.sent);
        batches(frames).try_for_each(|frames| {
            goal += frames;
            self.eventually(|network| {
                ensure!(network.total(|counts| counts.sent) >= goal, "the traffic has stopped");
                Ok(())
            })
        })
    }

    /// Sends `frames`, and fails unless all of them arrive.
    pub(super) fn send_lossless(&mut self, frames: i64) -> Result<()> {
        batches(frames).try_for_each(|frames| check_none_missing(self.send(frames, LONG_TIMEOUT_MS)?))
    }

    /// Sends traffic for as long as `work` runs, and fails unless every frame arrives.
    pub(super) fn send_lossless_during<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let before = self.command(&format!("send {ENDLESS} {LONG_TIMEOUT_MS}"))?;
        let outcome = work(self)?;
        let after = self.command("stop")?;
        ensure!(
            (0..2).all(|direction| after[direction].verified > before[direction].verified),
            "no frame passed meanwhile"
        );
        check_none_missing(self.total(|counts| counts.missing)).map(|()| outcome)
    }

    /// Sends `frames`, and returns how many were still missing after `timeout` milliseconds of silence.
    fn send(&mut self, frames: i64, timeout: u32) -> Result<i64> {
        self.command(&format!("send {frames} {timeout}"))?;
        self.command("finish")?;
        Ok(self.total(|counts| counts.missing))
    }

    /// Waits until every port, pseudowire and BFD session is up and a trial arrives without loss. Frames keep
    /// their order, so nothing that was sent earlier is still in flight then. The PEs get no help.
    pub(super) fn wait_for_recovery(&mut self) -> Result<()> {
        let began = Instant::now();
        self.eventually(|network| {
            network.check_all_up()?;
            check_none_missing(network.send(TRIAL_FRAMES, 250)?)?;
            network.check_all_up()
        })
        .context("the network does not recover")?;
        self.slowest_recovery = self.slowest_recovery.max(began.elapsed());
        Ok(())
    }

    fn check_all_up(&mut self) -> Result<()> {
        for pe in 0..2 {
            let scrape = self.scrape(pe)?;
            for gauge in ["pwfwd_port_up", "pwfwd_pw_up", "pwfwd_pw_bfd_up"] {
                ensure!(values(&scrape.0, gauge).min() == Some(1), "PE {} has {gauge} at 0", pe + 1);
            }
        }
        Ok(())
    }

    /// Audits both PEs once traffic has stopped. Their counters must be consistent, and every mbuf must be
    /// back in its pool. `check_unaccounted` is given each PE's index and its unaccounted frames now and at
    /// the last audit.
    pub(super) fn audit(
        &mut self,
        check_unaccounted: impl Fn(usize, Unaccounted, Unaccounted) -> Result<()>,
    ) -> Result<()> {
        for pe in 0..2 {
            let check = |network: &mut Self| {
                let scrape = network.scrape(pe)?;
                let unaccounted = Unaccounted::of(&scrape, network.counts[pe], network.counts[1 - pe])?;
                check_unaccounted(pe, unaccounted, network.unaccounted[pe])?;
                let [free, used] = scrape.buffers();
                ensure!(used == 0 && free > 0, "{used} buffers are not back in the pool, and {free} are");
                Ok(unaccounted)
            };
            self.unaccounted[pe] =
                self.eventually(check).with_context(|| format!("PE {} fails the audit", pe + 1))?;
        }
        Ok(())
    }

    /// Replaces a PE's configuration file with the text `config`, and runs `pwfwd reload`.
    pub(super) fn reload(&mut self, pe: usize, config: &str) -> Result<()> {
        self.folders[pe].write("pe.yaml", config)?;
        let socket = self.folders[pe].path("control");
        let answer = Command::new(&self.settings.pwfwd).args(["reload", "--socket"]).arg(socket).output()?;
        ensure!(answer.status.success(), "{}", String::from_utf8_lossy(&answer.stderr));
        Ok(())
    }

    pub(super) fn config(&self, pe: usize, is_altered: bool) -> String {
        pe_config(self.settings, &self.folders[pe], pe, is_altered)
    }

    /// Starts the second PE again, without removing the sockets that the killed process has left.
    pub(super) fn restart_peer(&mut self) -> Result<()> {
        self.pes.push(start_pe(self.settings, &self.folders[1])?);
        Ok(())
    }
}

fn start_pe(settings: &Settings, folder: &WorkFolder) -> Result<Pe> {
    let mut pwfwd = command(&settings.pwfwd);
    pwfwd.env("PWFWD_DRILLS", "1");
    Pe::start_with(pwfwd, &folder.path("pe.yaml"))
}

fn check_alive(pe: &mut Pe) -> Result<()> {
    pe.get("/healthz", "identity").map(drop).map_err(|_| pe.process.failure("has ended"))
}

fn batches(frames: i64) -> impl Iterator<Item = i64> {
    (0..frames).step_by(BATCH as usize).map(move |done| (frames - done).min(BATCH))
}

fn check_none_missing(missing: i64) -> Result<()> {
    ensure!(missing == 0, "{missing} frames are lost without a cause");
    Ok(())
}
