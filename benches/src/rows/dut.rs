//! A device under test (RFC 2285 §3.1.1): a forwarder together with its load.
//!
//! A comparison starts each [`Dut`], and asks the [`Runner`] that it gets for each turn. A turn is one timed
//! measurement.

use anyhow::Result;

use crate::forwarders::{Forwarder, ovs, testpmd};
use crate::looped::{self, Loop};
use crate::memif::{Load, MemifRun};
use crate::nic::run::NicRun;
use crate::nic::scenario::{Scenario, Workers};
use crate::settings::Settings;

#[derive(Clone, Copy)]
pub(super) enum Dut {
    Nic(Forwarder, Scenario),
    Memif(Forwarder, Load),
    Looped(Loop),
    /// testpmd on looped ports, with this burst size.
    LoopedTestpmd(u16),
}

/// The result of one turn.
#[derive(Clone, Copy)]
pub(super) struct Turn {
    /// The packets forwarded per second.
    pub(super) rate: f64,
    /// The share of its time that the generator waited for the forwarder. Only memif has a generator.
    pub(super) waiting: Option<f64>,
}

/// A device that is ready for its turns.
pub(super) enum Runner {
    Nic(Box<NicRun>),
    Memif(MemifRun),
    Looped(Loop),
    LoopedTestpmd(u16),
}

impl Runner {
    pub(super) fn turn(&mut self, settings: &Settings, seconds: f64) -> Result<Turn> {
        let rate = match self {
            Self::Nic(run) => run.turn(seconds)?,
            Self::Memif(run) => {
                run.resume()?;
                let outcome = run.trial(seconds, None)?;
                run.pause()?;
                return Ok(Turn { rate: outcome.rate(), waiting: Some(outcome.waiting) });
            }
            Self::Looped(looped) => looped.measure_rate(settings, seconds)?,
            Self::LoopedTestpmd(burst) => testpmd::measure_looped_rate(settings, *burst, seconds)?,
        };
        Ok(Turn { rate, waiting: None })
    }

    /// Makes the checks that follow the last turn, and ends the forwarder.
    pub(super) fn finish(self) -> Result<()> {
        if let Self::Nic(mut run) = self { run.finish() } else { Ok(()) }
    }
}

impl Dut {
    /// Prepares the device for its turns. Its processes start once and are stopped between turns, so that one
    /// device's turn follows another's at once. Only on looped ports does each turn start a new process.
    pub(super) fn start(self, settings: &Settings) -> Result<Runner> {
        Ok(match self {
            Self::Nic(forwarder, scenario) => {
                Runner::Nic(NicRun::start(settings, forwarder, &scenario)?.into())
            }
            Self::Memif(forwarder, load) => {
                let run = MemifRun::start(settings, forwarder, load)?;
                run.pause()?;
                Runner::Memif(run)
            }
            Self::Looped(looped) => Runner::Looped(looped),
            Self::LoopedTestpmd(burst) => Runner::LoopedTestpmd(burst),
        })
    }

    /// Returns the number of turns and the seconds of each. Turns on the NIC stand-in are shorter and more,
    /// since no generator has to start up. Turns on looped ports are fewer, and last whole seconds.
    pub(super) fn schedule(self, settings: &Settings) -> (u16, f64) {
        match self {
            Self::Nic(..) => (settings.turns.saturating_mul(2), 0.3 * settings.seconds),
            Self::Memif(..) => (settings.turns, settings.seconds),
            _ => (settings.long_turns(), settings.seconds.ceil()),
        }
    }

    pub(super) fn needs_two_cpus(self) -> bool {
        !matches!(self, Self::Nic(_, Scenario { workers: Workers::One, .. }))
    }

    /// Returns whether every packet goes from one CPU to the other, so that the rate depends on their caches.
    pub(super) fn crosses_cpus(self) -> bool {
        matches!(self, Self::Memif(..) | Self::Nic(..)) && self.needs_two_cpus()
    }

    /// Returns this device with another burst size. Returns `None` if it is not testpmd, or if the loop has
    /// too few frames for that size.
    pub(super) fn with_burst(self, burst: u16) -> Option<Self> {
        match self {
            Self::Nic(Forwarder::Testpmd { mode, .. }, scenario) => {
                Some(Self::Nic(Forwarder::Testpmd { mode, burst }, scenario))
            }
            Self::Memif(Forwarder::Testpmd { mode, .. }, load) => {
                Some(Self::Memif(Forwarder::Testpmd { mode, burst }, load))
            }
            Self::LoopedTestpmd(_) if burst <= looped::FRAMES / 2 => Some(Self::LoopedTestpmd(burst)),
            _ => None,
        }
    }

    /// Returns what the user must do before this device can be measured, or `None` if it is available.
    pub(super) fn missing_prerequisite(&self, settings: &Settings) -> Option<&'static str> {
        let (Self::Nic(forwarder, _) | Self::Memif(forwarder, _)) = self else { return None };
        match forwarder {
            Forwarder::OpenVswitch if !ovs::is_installed() => Some("install openvswitch-switch-dpdk"),
            Forwarder::Vpp if settings.vpp.is_none() => Some("give its path with --vpp"),
            _ => None,
        }
    }
}
