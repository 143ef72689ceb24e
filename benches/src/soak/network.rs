//! The three processes of a soak, and the checks that every fault shares.

use std::process::Command;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use super::books::{Gaps, Scrape, Tally};
use super::plant::{self, SIZES};
use crate::Rig;
use crate::memif::{connected, traffic};
use crate::pe::{Pe, values};
use crate::plant::{Plant, Service, Site};
use crate::process::{PATIENCE, Process, command};

/// More frames than any fault lasts for.
const ENDLESS: i64 = 1 << 50;
/// The most frames of one order, so that it is answered in time even by a debug build.
const BATCH: i64 = 2_000_000;
/// Enough to reach every pseudowire many times.
pub(super) const TRIAL: i64 = 20_000;
/// In milliseconds: how long the generator waits for frames that may be lost, and for those that must not be.
const HASTY: u32 = 20;
const PATIENT: u32 = 10_000;

pub(super) struct Network<'a> {
    rig: &'a Rig,
    pub(super) pes: Vec<Pe>,
    generator: Process,
    /// By the PE that the frames enter, as of the generator's last answer.
    pub(super) tallies: [Tally; 2],
    /// By PE, as of the last audit.
    gaps: [Gaps; 2],
    /// The longest that [`heal`](Self::heal) has waited, until its reader resets it.
    pub(super) slowest_healing: Duration,
    sites: [Site; 2],
}

impl<'a> Network<'a> {
    pub(super) fn start(rig: &'a Rig) -> Result<Self> {
        let sites = [Site::new()?, Site::new()?];
        let write = |pe: usize| sites[pe].write("pe.yaml", &plant::config(rig, &sites[pe], pe, false));
        let configs = [write(0)?, write(1)?];
        let pes = sites.iter().map(|site| start_pe(rig, site)).collect::<Result<_>>()?;
        let mut generator =
            traffic(rig, "soak", &configs[0], &Plant { sizes: SIZES, ..Plant::of(Service::FrameRelay) });
        generator.arg("--peer").arg(&configs[1]);
        let (tallies, gaps, slowest_healing) = Default::default();
        let mut network =
            Self { rig, pes, generator: connected(generator)?, tallies, gaps, slowest_healing, sites };
        network.heal()?;
        network.audit(|_, now, before| now.explain(before, None))?;
        Ok(network)
    }

    pub(super) fn order(&mut self, order: &str) -> Result<[Tally; 2]> {
        self.generator.say(order);
        self.tallies = self.generator.find(PATIENCE, |line| serde_json::from_str(line).ok())?;
        Ok(self.tallies)
    }

    /// Both ways.
    pub(super) fn total(&self, pick: impl Fn(&Tally) -> i64) -> i64 {
        self.tallies.iter().map(pick).sum()
    }

    pub(super) fn scrape(&mut self, pe: usize) -> Result<Scrape> {
        let pe = &mut self.pes[pe];
        pe.scrape().map(Scrape).map_err(|error| error.context(pe.process.failure("gives no metrics")))
    }

    /// At both PEs.
    pub(super) fn count(&mut self, pick: impl Fn(&Scrape) -> i64) -> Result<i64> {
        Ok(pick(&self.scrape(0)?) + pick(&self.scrape(1)?))
    }

    /// Asks until `check` passes, and gives its last error if it never does.
    pub(super) fn eventually<T>(&mut self, mut check: impl FnMut(&mut Self) -> Result<T>) -> Result<T> {
        let began = Instant::now();
        loop {
            self.order("tally")?;
            match check(self) {
                Err(_) if began.elapsed() < PATIENCE => self.pes.iter_mut().try_for_each(is_alive)?,
                outcome => return outcome,
            }
            sleep(Duration::from_millis(20));
        }
    }

    /// Sends until the next order to stop, however much is lost.
    pub(super) fn flood(&mut self) -> Result<()> {
        self.order(&format!("send {ENDLESS} {HASTY}")).map(drop)
    }

    /// Sends until the next order, and returns after so many frames. Some may be lost, but no ring overflows.
    pub(super) fn pour(&mut self, frames: i64) -> Result<()> {
        self.order(&format!("send {ENDLESS} {PATIENT}"))?;
        let mut goal = self.total(|tally| tally.sent);
        batches(frames).try_for_each(|frames| {
            goal += frames;
            self.eventually(|network| {
                ensure!(network.total(|tally| tally.sent) >= goal, "the traffic has stopped");
                Ok(())
            })
        })
    }

    /// Sends so many frames, which must all arrive.
    pub(super) fn carry(&mut self, frames: i64) -> Result<()> {
        batches(frames).try_for_each(|frames| none_missing(self.send(frames, PATIENT)?))
    }

    /// Sends for as long as `work` takes, and every frame must arrive.
    pub(super) fn carry_during<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let before = self.order(&format!("send {ENDLESS} {PATIENT}"))?;
        let outcome = work(self)?;
        let after = self.order("stop")?;
        ensure!((0..2).all(|way| after[way].verified > before[way].verified), "no frame passed meanwhile");
        none_missing(self.total(|tally| tally.missing)).map(|()| outcome)
    }

    /// Returns how many are missing.
    fn send(&mut self, frames: i64, patience: u32) -> Result<i64> {
        self.order(&format!("send {frames} {patience}"))?;
        self.order("finish")?;
        Ok(self.total(|tally| tally.missing))
    }

    /// Waits until everything is up and a trial arrives whole, behind all that was sent before. It does nothing to
    /// the PEs.
    pub(super) fn heal(&mut self) -> Result<()> {
        let began = Instant::now();
        self.eventually(|network| {
            network.are_all_up()?;
            none_missing(network.send(TRIAL, 250)?)?;
            network.are_all_up()
        })
        .context("it does not heal")?;
        self.slowest_healing = self.slowest_healing.max(began.elapsed());
        Ok(())
    }

    fn are_all_up(&mut self) -> Result<()> {
        for pe in 0..2 {
            let scrape = self.scrape(pe)?;
            for gauge in ["pwfwd_port_up", "pwfwd_pw_up", "pwfwd_pw_bfd_up"] {
                ensure!(values(&scrape.0, gauge).min() == Some(1), "PE {} has {gauge} at 0", pe + 1);
            }
        }
        Ok(())
    }

    /// Of PEs at rest: their counters must balance, with gaps that pass `judge`, and their pools be whole.
    pub(super) fn audit(&mut self, judge: impl Fn(usize, Gaps, Gaps) -> Result<()>) -> Result<()> {
        for pe in 0..2 {
            let check = |network: &mut Self| {
                let scrape = network.scrape(pe)?;
                let gaps = Gaps::of(&scrape, network.tallies[pe], network.tallies[1 - pe])?;
                judge(pe, gaps, network.gaps[pe])?;
                let [free, used] = scrape.buffers();
                ensure!(used == 0 && free > 0, "{used} buffers are not back in the pool, and {free} are");
                Ok(gaps)
            };
            self.gaps[pe] =
                self.eventually(check).with_context(|| format!("the books of PE {} are wrong", pe + 1))?;
        }
        Ok(())
    }

    pub(super) fn reload(&mut self, pe: usize, config: &str) -> Result<()> {
        self.sites[pe].write("pe.yaml", config)?;
        let socket = self.sites[pe].path("control");
        let answer = Command::new(&self.rig.pwfwd).args(["reload", "--socket"]).arg(socket).output()?;
        ensure!(answer.status.success(), "{}", String::from_utf8_lossy(&answer.stderr));
        Ok(())
    }

    pub(super) fn config(&self, pe: usize, is_altered: bool) -> String {
        plant::config(self.rig, &self.sites[pe], pe, is_altered)
    }

    /// Starts the second PE again, over whatever the killed one has left.
    pub(super) fn restart_peer(&mut self) -> Result<()> {
        self.pes.push(start_pe(self.rig, &self.sites[1])?);
        Ok(())
    }
}

fn start_pe(rig: &Rig, site: &Site) -> Result<Pe> {
    let mut pwfwd = command(&rig.pwfwd);
    pwfwd.env("PWFWD_DRILLS", "1");
    Pe::start_as(pwfwd, &site.path("pe.yaml"))
}

fn is_alive(pe: &mut Pe) -> Result<()> {
    pe.get("/healthz", "identity").map(drop).map_err(|_| pe.process.failure("has ended"))
}

fn batches(frames: i64) -> impl Iterator<Item = i64> {
    (0..frames).step_by(BATCH as usize).map(move |done| (frames - done).min(BATCH))
}

fn none_missing(missing: i64) -> Result<()> {
    ensure!(missing == 0, "{missing} frames are lost without a cause");
    Ok(())
}
