//! The soak test's generator, which emulates everything around two PEs: a customer at each, and the core.
//!
//! ```text
//! Direction::send ──> PE 0 ──> Relay::forward ──> PE 1 ──> Direction::receive
//! ```
//!
//! The same path exists in the other direction. `pwfwd traffic soak` calls [`SoakGenerator::poll`] in a loop,
//! and the other methods when it is told to send or to inject a fault. PEs are indexed 0 and 1.

mod direction;
mod link_end;
mod relay;
mod stamped;

use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use fwd_core::config::Config;
use serde::Serialize;

use self::direction::Direction;
use self::link_end::{BURST, LinkEnd, RING};
pub(crate) use self::relay::Impairment;
use self::relay::{PacketCounts, Relay};
use self::stamped::StampedFrames;
use super::MemifClient;
use crate::dpdk::{self, Mbuf};

/// Which of a PE's two links is meant.
#[derive(Clone, Copy)]
pub(crate) enum Role {
    Customer,
    Core,
}

/// The counts for the frames from one PE's customer to the other's. The benchmark reads these fields by name.
#[derive(Serialize)]
pub(crate) struct DirectionCounts {
    sent: u64,
    verified: u64,
    /// The frames that were sent since the last [`SoakGenerator::send`] and have not arrived.
    missing: u64,
    /// The packets that the core received from the ingress PE.
    taken: PacketCounts,
    /// The packets that the core sent to the egress PE.
    given: PacketCounts,
    /// The packets that the core dropped, duplicated or delayed on purpose.
    harmed: u64,
}

pub(crate) struct SoakGenerator {
    configs: [Config; 2],
    /// The links, indexed by PE and then by [`Role`].
    links: [[LinkEnd; 2]; 2],
    /// The two directions of traffic. Like `relays`, they are indexed by the PE that the frames enter.
    directions: [Direction; 2],
    relays: [Relay; 2],
    /// What the core does to some of the customers' packets, in both directions.
    pub(crate) impairment: Option<Impairment>,
    burst: Vec<Mbuf>,
    client: MemifClient,
}

impl SoakGenerator {
    /// Connects to both PEs. Each PE's pseudowires must share one memif towards the customer, and one towards
    /// the core.
    pub(crate) fn connect(configs: [Config; 2], sizes: &[usize], cpu: usize) -> Result<Self> {
        let mut client = MemifClient::start(vec![cpu], 2, false)?;
        client.ring = RING;
        let direction =
            |from: usize| StampedFrames::new(&configs[from], &configs[1 - from], sizes).map(Direction::new);
        let mut generator = Self {
            directions: [direction(0)?, direction(1)?],
            configs,
            links: Default::default(),
            relays: [1, 2].map(Relay::new),
            impairment: None,
            burst: Vec::with_capacity(BURST),
            client,
        };
        for pe in 0..2 {
            [Role::Customer, Role::Core].into_iter().try_for_each(|role| generator.plug(pe, role))?;
        }
        Ok(generator)
    }

    /// Connects one of a PE's links, and waits until it is up.
    pub(crate) fn plug(&mut self, pe: usize, role: Role) -> Result<()> {
        let config = &self.configs[pe];
        let pw = config.pseudowires.first().context("there is no pseudowire to send on")?;
        let port = match role {
            Role::Customer => pw.port,
            Role::Core => config.tunnels[pw.tunnel].port,
        };
        self.links[pe][role as usize].ends = Some(self.client.connect_queues(config, port)?);
        Ok(())
    }

    pub(crate) fn unplug(&mut self, pe: usize, role: Role) {
        self.links[pe][role as usize].ends = None;
    }

    /// Stops or resumes reading from one of a PE's links.
    pub(crate) fn stall(&mut self, pe: usize, role: Role, is_stalled: bool) {
        self.links[pe][role as usize].is_stalled = is_stalled;
    }

    /// Starts to send `frames`, half in each direction. Frames in flight count as lost once nothing has been
    /// sent or received for `timeout`.
    pub(crate) fn send(&mut self, frames: u64, timeout: Duration) {
        self.directions.iter_mut().for_each(|direction| direction.begin(frames.div_ceil(2), timeout));
    }

    pub(crate) fn stop(&mut self) {
        self.directions.iter_mut().for_each(Direction::stop);
    }

    /// Returns whether all the requested frames have been sent, and have arrived or timed out.
    pub(crate) fn is_done(&self) -> bool {
        self.directions.iter().all(Direction::is_done)
    }

    pub(crate) fn counts(&self) -> [DirectionCounts; 2] {
        [0, 1].map(|from| {
            let (direction, Relay { taken, given, impaired, .. }) =
                (&self.directions[from], &self.relays[from]);
            let (sent, verified, missing) = (direction.sent, direction.verified, direction.missing());
            DirectionCounts { sent, verified, missing, taken: *taken, given: *given, harmed: *impaired }
        })
    }

    /// Moves one burst at each stage of each direction, and returns whether anything moved. Fails if a PE
    /// delivers a wrong frame.
    pub(crate) fn poll(&mut self) -> Result<bool> {
        let (now, mut has_moved) = (Instant::now(), false);
        for from in 0..2 {
            let [[source, near_core], [sink, far_core]] = self.links.get_disjoint_mut([from, 1 - from])?;
            let direction = &mut self.directions[from];
            has_moved |= direction.send(source, self.client.pool, &mut self.burst, now);
            has_moved |= self.relays[from].forward(near_core, far_core, self.impairment, self.client.pool);
            sink.receive(&mut self.burst);
            has_moved |= !self.burst.is_empty();
            direction
                .receive(&self.burst, now)
                .with_context(|| format!("PE {} delivers a wrong frame", 2 - from))?;
            dpdk::free_bulk(&mut self.burst);
        }
        Ok(has_moved)
    }
}
