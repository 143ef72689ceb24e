//! A device under test (RFC 2285 §3.1.1): a forwarder together with its load.
//!
//! A comparison starts each [`Dut`], and calls the [`Runner`] that it gets once for each turn. A turn is one
//! timed measurement.

use anyhow::Result;

use crate::forwarders::{ovs, testpmd};
use crate::looped::{self, Loop};
use crate::memif::{Forwarder, Load, MemifRun};
use crate::settings::Settings;

#[derive(Clone, Copy)]
pub(super) enum Dut {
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
    /// The share of its time that the generator waited for the forwarder. Looped ports have no generator.
    pub(super) waiting: Option<f64>,
}

/// A function that measures one turn of the given number of seconds.
pub(super) type Runner<'a> = Box<dyn FnMut(f64) -> Result<Turn> + 'a>;

impl Dut {
    /// Prepares the device for its turns. On memif its processes start once and are stopped between turns, so
    /// that one device's turn follows another's at once. On looped ports each turn starts a new process.
    pub(super) fn start(self, settings: &Settings) -> Result<Runner<'_>> {
        let without_generator = |rate| Turn { rate, waiting: None };
        Ok(match self {
            Self::Memif(forwarder, load) => {
                let mut run = MemifRun::start(settings, forwarder, load)?;
                run.pause()?;
                Box::new(move |seconds| {
                    run.resume()?;
                    let outcome = run.trial(seconds, None)?;
                    run.pause()?;
                    Ok(Turn { rate: outcome.rate(), waiting: Some(outcome.waiting) })
                })
            }
            Self::Looped(looped) => {
                Box::new(move |seconds| looped.measure_rate(settings, seconds).map(without_generator))
            }
            Self::LoopedTestpmd(burst) => Box::new(move |seconds| {
                testpmd::measure_looped_rate(settings, burst, seconds).map(without_generator)
            }),
        })
    }

    /// Returns the number of turns and the seconds of each. Turns on looped ports are fewer, and last whole
    /// seconds.
    pub(super) fn schedule(self, settings: &Settings) -> (u16, f64) {
        match self {
            Self::Memif(..) => (settings.turns, settings.seconds),
            _ => (settings.long_turns(), settings.seconds.ceil()),
        }
    }

    /// Returns this device with another burst size. Returns `None` if it is not testpmd, or if the loop has
    /// too few frames for that size.
    pub(super) fn with_burst(self, burst: u16) -> Option<Self> {
        match self {
            Self::Memif(Forwarder::Testpmd { mode, .. }, load) => {
                Some(Self::Memif(Forwarder::Testpmd { mode, burst }, load))
            }
            Self::LoopedTestpmd(_) if burst <= looped::FRAMES / 2 => Some(Self::LoopedTestpmd(burst)),
            _ => None,
        }
    }

    /// Returns what the user must do before this device can be measured, or `None` if it is available.
    pub(super) fn missing_prerequisite(&self, settings: &Settings) -> Option<&'static str> {
        match self {
            Self::Memif(Forwarder::OpenVswitch, _) if !ovs::is_installed() => {
                Some("install openvswitch-switch-dpdk")
            }
            Self::Memif(Forwarder::Vpp, _) if settings.vpp.is_none() => Some("give its path with --vpp"),
            _ => None,
        }
    }
}
