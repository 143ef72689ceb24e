//! A forwarder under a load, and how it takes a turn.

use anyhow::Result;

use crate::Rig;
use crate::looped::{self, Loop};
use crate::memif::{Forwarder, Load, Session};
use crate::peers::{ovs, testpmd};

#[derive(Clone, Copy)]
pub(super) enum Contender {
    Memif(Forwarder, Load),
    Looped(Loop),
    /// With this burst size.
    LoopedTestpmd(u16),
}

#[derive(Clone, Copy)]
pub(super) struct Turn {
    pub(super) rate: f64,
    /// The share of its time that the generator waited, if there is one.
    pub(super) waiting: Option<f64>,
}

/// Takes a turn of so many seconds.
pub(super) type Runner<'a> = Box<dyn FnMut(f64) -> Result<Turn> + 'a>;

impl Contender {
    /// On memif it lives on between turns, stopped, so that one's turn follows another's at once.
    pub(super) fn start(self, rig: &Rig) -> Result<Runner<'_>> {
        let alone = |rate| Turn { rate, waiting: None };
        Ok(match self {
            Self::Memif(forwarder, load) => {
                let mut session = Session::start(rig, forwarder, load)?;
                session.pause()?;
                Box::new(move |seconds| {
                    session.resume()?;
                    let outcome = session.trial(seconds, None)?;
                    session.pause()?;
                    Ok(Turn { rate: outcome.rate(), waiting: Some(outcome.waiting) })
                })
            }
            Self::Looped(looped) => Box::new(move |seconds| looped.rate(rig, seconds).map(alone)),
            Self::LoopedTestpmd(burst) => {
                Box::new(move |seconds| testpmd::looped_rate(rig, burst, seconds).map(alone))
            }
        })
    }

    /// How many turns it takes, and how long each is. Those on looped ports are fewer, and whole seconds.
    pub(super) fn schedule(self, rig: &Rig) -> (u16, f64) {
        match self {
            Self::Memif(..) => (rig.turns, rig.seconds),
            _ => (rig.long_turns(), rig.seconds.ceil()),
        }
    }

    /// `None` if it is not testpmd.
    pub(super) fn with_burst(self, burst: u16) -> Option<Self> {
        match self {
            Self::Memif(Forwarder::Testpmd { mode, .. }, load) => {
                Some(Self::Memif(Forwarder::Testpmd { mode, burst }, load))
            }
            Self::LoopedTestpmd(_) if burst <= looped::FRAMES / 2 => Some(Self::LoopedTestpmd(burst)),
            _ => None,
        }
    }

    pub(super) fn absence(&self, rig: &Rig) -> Option<&'static str> {
        match self {
            Self::Memif(Forwarder::OpenVswitch, _) if !ovs::is_installed() => {
                Some("install openvswitch-switch-dpdk")
            }
            Self::Memif(Forwarder::Vpp, _) if rig.vpp.is_none() => Some("give its path with --vpp"),
            _ => None,
        }
    }
}
