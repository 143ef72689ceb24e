//! Runs a forwarder between two memif links, with `pwfwd traffic load` at the other end of both.
//!
//! [`MemifRun::start`] starts the forwarder and the generator. Each [`MemifRun::trial`] then sends traffic
//! for a set time, while the generator verifies every frame that comes back.

use std::time::Duration;

use anyhow::Result;
use nix::sys::signal::Signal;
use serde::Deserialize;

use crate::forwarders::{Forwarder, Ports, ovs, testpmd, vpp};
use crate::generator;
use crate::pe::Pe;
use crate::process::{Process, TIMEOUT};
use crate::settings::Settings;
use crate::testbed::{Service, Testbed};
use crate::work_folder::WorkFolder;

/// The seconds of unmeasured traffic that fill the CPU caches and Open vSwitch's flow tables.
const WARM_UP: f64 = 0.15;

/// The traffic that a forwarder is given.
#[derive(Clone, Copy)]
pub(crate) struct Load {
    pub(crate) testbed: Testbed,
    /// The direction is `encap`, from the customer to the core, or `decap`.
    pub(crate) direction: &'static str,
}

/// The result of one trial, as `pwfwd traffic load` prints it in JSON.
#[derive(Deserialize)]
pub(crate) struct Outcome {
    seconds: f64,
    verified: u64,
    /// The frames that were not sent because the forwarder's queue was full when they were due.
    pub(crate) lost: u64,
    /// The share of the time, from 0 to 1, in which the generator had to wait for the forwarder.
    pub(crate) waiting: f64,
    /// The 50th, 99th and 99.9th percentiles and the maximum of the round trip, in nanoseconds. Only a trial
    /// at a set rate has them.
    pub(crate) delays: Option<[u64; 4]>,
}

impl Outcome {
    /// Returns the verified frames per second.
    pub(crate) fn rate(&self) -> f64 {
        self.verified as f64 / self.seconds
    }
}

/// A running forwarder and its generator.
///
/// The fields are dropped in this order so that the forwarder ends first. When the other end of a link goes,
/// DPDK's memif driver unmaps the link's memory even while a worker is polling it.
pub(crate) struct MemifRun {
    forwarder: Vec<Process>,
    generator: Process,
    _folder: WorkFolder,
}

impl MemifRun {
    pub(crate) fn start(settings: &Settings, forwarder: Forwarder, load: Load) -> Result<Self> {
        let folder = WorkFolder::new()?;
        let config = folder.write("pe.yaml", &load.testbed.memif_config(settings, &folder))?;
        let mut generator = generator::command(settings, "load", &config, load.testbed.sizes);
        generator.args(["--direction", load.direction]);
        generator.args((load.testbed.service == Service::WideFrameRelay).then_some("--redraw"));
        let (mut pe, mut processes) = (None, Vec::new());
        match forwarder {
            Forwarder::Pwfwd => pe = Some(Pe::start(settings, &config)?),
            Forwarder::Testpmd { mode, burst } => {
                generator.args(["--expect", if mode == "mac" { "new-macs" } else { "same" }]);
                processes.push(testpmd::start(settings, &folder, Ports::Memif, mode, burst)?);
            }
            Forwarder::OpenVswitch => {
                generator.args(["--queue", ovs::SENDING_QUEUE]);
                processes = ovs::start(settings, &folder, Ports::Memif)?;
            }
            Forwarder::Vpp => processes.push(vpp::start(settings, &folder, Ports::Memif)?),
        }
        let generator = generator::start(generator)?;
        if let Some(mut pe) = pe {
            pe.wait_until_up()?;
            processes.push(pe.process);
        }
        let mut run = Self { forwarder: processes, generator, _folder: folder };
        run.trial(WARM_UP, None)?;
        Ok(run)
    }

    /// Stops the forwarder's processes, so that another forwarder can have the CPU. The generator needs no
    /// signal, because it blocks on its standard input between trials.
    pub(crate) fn pause(&self) -> Result<()> {
        self.forwarder.iter().try_for_each(|process| process.signal(Signal::SIGSTOP))
    }

    pub(crate) fn resume(&self) -> Result<()> {
        self.forwarder.iter().try_for_each(|process| process.signal(Signal::SIGCONT))
    }

    /// Sends `rate` frames per second for `seconds`. Without a `rate`, it sends as many as the forwarder
    /// takes.
    pub(crate) fn trial(&mut self, seconds: f64, rate: Option<f64>) -> Result<Outcome> {
        self.generator
            .send_line(&format!("{seconds} {}", rate.map(|rate| rate.to_string()).unwrap_or_default()));
        self.generator
            .find(TIMEOUT + Duration::from_secs_f64(seconds), |line| serde_json::from_str(line).ok())
    }
}
