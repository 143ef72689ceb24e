//! All that surrounds two PEs in a soak: a customer at each, and the core between them.

mod ledger;
mod relay;
mod way;

use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use fwd_core::config::Config;
use serde::Serialize;

use self::ledger::Ledger;
pub(crate) use self::relay::Harm;
use self::relay::{Packets, Relay};
use self::way::Way;
use super::Client;
use crate::dpdk::{self, Device, Mbuf, RxQueue, TxQueue};

/// The slots of each memif ring. A PE that shares its CPU gets through thousands of frames in a turn.
const RING: usize = 8192;
const BURST: usize = 256;

#[derive(Clone, Copy)]
pub(crate) enum Role {
    Customer,
    Core,
}

/// What has become of the frames from one PE's customer to the other's.
#[derive(Serialize)]
pub(crate) struct Tally {
    sent: u64,
    verified: u64,
    /// Of those sent since the last order to send.
    missing: u64,
    /// From the first PE, and to the second.
    taken: Packets,
    given: Packets,
    harmed: u64,
}

/// Our end of a PE's port.
#[derive(Default)]
struct Cable {
    ends: Option<(Device, RxQueue, TxQueue)>,
    is_stalled: bool,
}

impl Cable {
    /// Fills the empty `burst`.
    fn receive(&mut self, burst: &mut Vec<Mbuf>) {
        if let (Some((_, rx, _)), false) = (&mut self.ends, self.is_stalled) {
            rx.receive(burst, BURST);
            burst.iter().for_each(|frame| pipelines::prefetch(frame.data_ptr()));
        }
    }

    /// Removes the frames that the PE has room for, and returns how many.
    fn transmit(&mut self, frames: &mut Vec<Mbuf>) -> usize {
        self.ends.as_mut().map_or(0, |(_, _, tx)| tx.transmit(frames))
    }

    fn is_up(&self) -> bool {
        self.ends.as_ref().is_some_and(|(device, ..)| device.link_up())
    }
}

pub(crate) struct Network {
    configs: [Config; 2],
    /// By PE and role.
    cables: [[Cable; 2]; 2],
    /// By the PE that the frames enter.
    ways: [Way; 2],
    relays: [Relay; 2],
    pub(crate) harm: Option<Harm>,
    burst: Vec<Mbuf>,
    client: Client,
}

impl Network {
    /// Each PE's pseudowires must share one memif towards the customer, and one towards the core.
    pub(crate) fn connect(configs: [Config; 2], sizes: &[usize], cpu: usize) -> Result<Self> {
        let mut client = Client::start(vec![cpu], 2, false)?;
        client.ring = RING;
        let way = |from: usize| Ledger::new(&configs[from], &configs[1 - from], sizes).map(Way::new);
        let mut network = Self {
            ways: [way(0)?, way(1)?],
            configs,
            cables: Default::default(),
            relays: [1, 2].map(Relay::new),
            harm: None,
            burst: Vec::with_capacity(BURST),
            client,
        };
        for pe in 0..2 {
            [Role::Customer, Role::Core].into_iter().try_for_each(|role| network.plug(pe, role))?;
        }
        Ok(network)
    }

    pub(crate) fn plug(&mut self, pe: usize, role: Role) -> Result<()> {
        let config = &self.configs[pe];
        let pw = config.pseudowires.first().context("there is no pseudowire to send on")?;
        let port = match role {
            Role::Customer => pw.port,
            Role::Core => config.tunnels[pw.tunnel].port,
        };
        self.cables[pe][role as usize].ends = Some(self.client.connect_queues(config, port)?);
        Ok(())
    }

    pub(crate) fn unplug(&mut self, pe: usize, role: Role) {
        self.cables[pe][role as usize].ends = None;
    }

    /// A stalled end reads nothing.
    pub(crate) fn stall(&mut self, pe: usize, role: Role, is_stalled: bool) {
        self.cables[pe][role as usize].is_stalled = is_stalled;
    }

    /// Starts to send, half of the `frames` each way. Those under way are given up after a silence of `patience`.
    pub(crate) fn send(&mut self, frames: u64, patience: Duration) {
        self.ways.iter_mut().for_each(|way| way.begin(frames.div_ceil(2), patience));
    }

    pub(crate) fn stop(&mut self) {
        self.ways.iter_mut().for_each(Way::stop);
    }

    pub(crate) fn is_done(&self) -> bool {
        self.ways.iter().all(Way::is_done)
    }

    pub(crate) fn tallies(&self) -> [Tally; 2] {
        [0, 1].map(|from| {
            let (way, Relay { taken, given, harmed, .. }) = (&self.ways[from], &self.relays[from]);
            let (sent, verified, missing) = (way.sent, way.verified, way.missing());
            Tally { sent, verified, missing, taken: *taken, given: *given, harmed: *harmed }
        })
    }

    /// Moves a burst at each stage of each way, and says whether anything moved. Fails at a wrong frame.
    pub(crate) fn turn(&mut self) -> Result<bool> {
        let (now, mut has_moved) = (Instant::now(), false);
        for from in 0..2 {
            let [[entry, near_core], [exit, far_core]] = self.cables.get_disjoint_mut([from, 1 - from])?;
            let way = &mut self.ways[from];
            has_moved |= way.send(entry, self.client.pool, &mut self.burst, now);
            has_moved |= self.relays[from].pass(near_core, far_core, self.harm, self.client.pool);
            exit.receive(&mut self.burst);
            has_moved |= !self.burst.is_empty();
            way.receive(&self.burst, now)
                .with_context(|| format!("PE {} delivers a wrong frame", 2 - from))?;
            dpdk::free_bulk(&mut self.burst);
        }
        Ok(has_moved)
    }
}
