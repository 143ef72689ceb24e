//! A forwarder between two memif links, under pwfwd's generator.

use std::path::Path;
use std::process::Command;
use std::time::Duration;

use anyhow::Result;
use nix::sys::signal::Signal;
use serde::Deserialize;

use crate::Rig;
use crate::pe::Pe;
use crate::peers::{ovs, testpmd, vpp};
use crate::plant::{Plant, Service, Site};
use crate::process::{PATIENCE, Process, command};

/// Fills caches, and Open vSwitch's flow tables.
const WARM_UP: f64 = 0.15;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Forwarder {
    Pwfwd,
    Testpmd { mode: &'static str, burst: u16 },
    OpenVswitch,
    Vpp,
}

#[derive(Clone, Copy)]
pub(crate) struct Load {
    pub(crate) plant: Plant,
    /// `encap` or `decap`.
    pub(crate) direction: &'static str,
}

/// As `pwfwd traffic load` tells it.
#[derive(Deserialize)]
pub(crate) struct Outcome {
    seconds: f64,
    verified: u64,
    pub(crate) lost: u64,
    pub(crate) waiting: f64,
    pub(crate) delays: Option<[u64; 4]>,
}

impl Outcome {
    pub(crate) fn rate(&self) -> f64 {
        self.verified as f64 / self.seconds
    }
}

/// The forwarder ends first: DPDK's memif unmaps a link under a poll when its other end goes.
pub(crate) struct Session {
    forwarder: Vec<Process>,
    generator: Process,
    _site: Site,
}

impl Session {
    pub(crate) fn start(rig: &Rig, forwarder: Forwarder, load: Load) -> Result<Self> {
        let site = Site::new()?;
        let config = site.write("pe.yaml", &load.plant.on_memif(rig, &site))?;
        let mut generator = traffic(rig, "load", &config, &load.plant);
        generator.args(["--direction", load.direction]);
        generator.args((load.plant.service == Service::WideFrameRelay).then_some("--redraw"));
        let (mut pe, mut processes) = (None, Vec::new());
        match forwarder {
            Forwarder::Pwfwd => pe = Some(Pe::start(rig, &config)?),
            Forwarder::Testpmd { mode, burst } => {
                generator.args(["--expect", if mode == "mac" { "new-macs" } else { "same" }]);
                processes.push(testpmd::on_memif(rig, &site, mode, burst)?);
            }
            Forwarder::OpenVswitch => {
                generator.args(["--queue", ovs::SENDING_QUEUE]);
                processes = ovs::start(rig, &site)?;
            }
            Forwarder::Vpp => processes.push(vpp::start(rig, &site)?),
        }
        let generator = connected(generator)?;
        if let Some(mut pe) = pe {
            pe.wait_until_up()?;
            processes.push(pe.process);
        }
        let mut session = Self { forwarder: processes, generator, _site: site };
        session.trial(WARM_UP, None)?;
        Ok(session)
    }

    /// Frees the forwarder's CPU for another. The generator waits by itself.
    pub(crate) fn pause(&self) -> Result<()> {
        self.forwarder.iter().try_for_each(|process| process.signal(Signal::SIGSTOP))
    }

    pub(crate) fn resume(&self) -> Result<()> {
        self.forwarder.iter().try_for_each(|process| process.signal(Signal::SIGCONT))
    }

    /// Without a `rate`, sends all that the forwarder takes.
    pub(crate) fn trial(&mut self, seconds: f64, rate: Option<f64>) -> Result<Outcome> {
        self.generator.say(&format!("{seconds} {}", rate.map(|rate| rate.to_string()).unwrap_or_default()));
        self.generator
            .find(PATIENCE + Duration::from_secs_f64(seconds), |line| serde_json::from_str(line).ok())
    }
}

/// A `pwfwd traffic` command.
pub(crate) fn traffic(rig: &Rig, job: &str, config: &Path, plant: &Plant) -> Command {
    let mut command = command(&rig.pwfwd);
    command
        .args(["traffic", job, "--sizes", plant.sizes, "--cpu", &rig.generator_cpu.to_string(), "-c"])
        .arg(config);
    command
}

pub(crate) fn connected(traffic: Command) -> Result<Process> {
    let mut generator = Process::start("the generator", traffic)?;
    generator.find(PATIENCE, |line| (line == "ready").then_some(()))?;
    Ok(generator)
}
