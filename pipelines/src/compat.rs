//! What earlier releases made public and the workspace no longer uses. It keeps their users' code working.
//!
//! The released interface takes a [`Config`] and bare indices, and knows only pseudowires. Each item here
//! converts its arguments and calls the item that its deprecation note names.

#![allow(deprecated)]

use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use fwd_core::config::{Config, Pseudowire};
use fwd_core::control::Gates;
use fwd_core::model::{DirectionId, Gateway, Id, MacAddr, Path, PortId, Side, TunnelId, WorkerId, XcId};
use fwd_core::pw_state::Nanos;
use fwd_core::reload::{Capacity, Diff, Reload};

use crate::buffer::Buffer;
use crate::capture::{CaptureReader, CaptureTarget, Record};
use crate::counters::{DirectionTotals, PortCounters, PortTotals, StatsIndex};
use crate::engine::Engine;
use crate::flags::PwState;
use crate::io::Io;
use crate::ops::{Op, Part, Replacement};
use crate::packet::Classified;
use crate::placement::Placement;
use crate::sizing::{max_frame_len, max_held_buffers};
use crate::slot::{Sequence, Slot};
use crate::steering::{Offer, Steering};
use crate::tables::{PortFacts, SharedTables};

#[deprecated(note = "use `SharedTables`")]
pub type Dataplane = SharedTables;

#[deprecated(note = "use `DirectionTotals`")]
pub type PwTotals = DirectionTotals;

#[deprecated(note = "use `Classified`")]
pub type Routed<B> = Classified<B>;

#[deprecated(note = "use `CaptureReader`")]
pub type TapReader = CaptureReader;

#[deprecated(note = "use `max_frame_len`")]
pub fn longest_frame(config: &Config) -> usize {
    max_frame_len(&config.model())
}

#[deprecated(note = "use `max_held_buffers`")]
pub fn held_buffers(config: &Config, workers: usize) -> usize {
    max_held_buffers(&config.model(), workers)
}

#[deprecated(note = "use `fwd_core::model::DirectionId`")]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// From the circuit to the core.
    Encap,
    Decap,
}

impl Direction {
    fn of(self, pseudowire: usize) -> DirectionId {
        XcId::new(pseudowire).from(if self == Self::Encap { Side::A } else { Side::B })
    }
}

#[deprecated(note = "use `Op::SetTunnelNextHop` or `Op::SetSubportNextHop`")]
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Neighbour {
    OfTunnel(usize),
    /// The customer's end of a subport.
    OfPort(usize),
}

#[deprecated(note = "use `CaptureTarget`")]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tapped {
    Port(usize),
    Pseudowire(usize),
}

#[deprecated(note = "use `Op`")]
#[derive(Debug)]
#[non_exhaustive]
pub enum Update<B> {
    NextHop { of: Neighbour, mac: Option<MacAddr> },
    Replace(Replacement<B>),
    Vacate { pseudowire: usize, direction: Direction },
    Restart { pseudowire: usize },
    Gates { pseudowire: usize, gates: Gates },
    Channel { pseudowire: usize, message: B, pw_ttl_one: bool },
    Send { port: usize, frame: B },
}

impl<B> Update<B> {
    fn into_ops(self) -> impl Iterator<Item = Op<B>> {
        let mut second = None;
        let first = match self {
            Self::NextHop { of: Neighbour::OfTunnel(tunnel), mac } => {
                Op::SetTunnelNextHop { tunnel: TunnelId::new(tunnel), mac }
            }
            Self::NextHop { of: Neighbour::OfPort(port), mac } => {
                Op::SetSubportNextHop { port: PortId::new(port), mac }
            }
            Self::Replace(replacement) => Op::Replace(replacement),
            Self::Vacate { pseudowire, direction } => Op::RemoveSlot { direction: direction.of(pseudowire) },
            Self::Restart { pseudowire } => Op::Restart { direction: Direction::Decap.of(pseudowire) },
            Self::Gates { pseudowire, gates } => {
                second = Some(Op::SetForwarding {
                    direction: Direction::Decap.of(pseudowire),
                    is_open: gates.decap,
                });
                Op::SetForwarding { direction: Direction::Encap.of(pseudowire), is_open: gates.encap }
            }
            Self::Channel { pseudowire, message, pw_ttl_one } => {
                Op::SendChannel { direction: Direction::Encap.of(pseudowire), message, pw_ttl_one }
            }
            Self::Send { port, frame } => Op::Send { port: PortId::new(port), frame },
        };
        std::iter::once(first).chain(second)
    }
}

fn replacement<B>(ops: impl IntoIterator<Item = Op<B>>) -> Replacement<B> {
    Replacement(Box::new(Part::Batch(ops.into_iter().map(Some).collect())))
}

// This type was released as `Sync`, which an `Op` is not. The mutex makes it so, and is never locked.
#[deprecated(note = "use `SharedTables::reconfigure` and `Op::batch`")]
pub struct Refit<B>(Mutex<Vec<Op<B>>>);

impl<B: Buffer> Refit<B> {
    /// Adds a next hop or a route, which the worker then applies in the same step.
    pub fn settle(&mut self, update: Update<B>) {
        if matches!(update, Update::NextHop { .. } | Update::Replace(_)) {
            self.0.get_mut().unwrap_or_else(PoisonError::into_inner).extend(update.into_ops());
        }
    }

    pub fn into_replacement(self) -> Replacement<B> {
        replacement(self.0.into_inner().unwrap_or_else(PoisonError::into_inner))
    }
}

impl<I: Io> Engine<I> {
    #[deprecated(note = "use `for_worker`")]
    pub fn new(_config: &Config, shared: Arc<SharedTables>, worker: usize, io: I) -> Self {
        Self::for_worker(shared, WorkerId::new(worker), io)
    }

    /// Returns the ranges of [`hot_memory`](Self::hot_memory), and two that are empty.
    #[deprecated(note = "use `hot_memory`")]
    pub fn tables(&self) -> [Range<*const u8>; 4] {
        let [slots, counters] = self.hot_memory();
        let empty = slots.start..slots.start;
        [slots, counters, empty.clone(), empty]
    }

    #[deprecated(note = "use `receive_hand_offs`")]
    pub fn adopt(&mut self, packets: impl Iterator<Item = Classified<I::Buffer>>, now: Nanos) {
        self.receive_hand_offs(packets, now);
    }

    #[deprecated(note = "use `execute`")]
    pub fn apply(&mut self, updates: impl IntoIterator<Item = Update<I::Buffer>>, now: Nanos) {
        self.execute(updates.into_iter().flat_map(Update::into_ops), now);
    }
}

impl CaptureReader {
    #[deprecated(note = "use `Op::start_capture`")]
    pub fn new<B>(
        config: &Config,
        tapped: Tapped,
        snap_len: usize,
        only_drops: bool,
    ) -> (Self, Replacement<B>) {
        let target = match tapped {
            Tapped::Port(port) => CaptureTarget::Port(PortId::new(port)),
            Tapped::Pseudowire(index) => CaptureTarget::CrossConnect(XcId::new(index)),
        };
        let (op, reader) = Op::start_capture(&config.model(), target, snap_len, only_drops);
        (reader, replacement([op]))
    }

    #[deprecated(note = "use `Op::stop_capture`")]
    pub fn removal<B>() -> Replacement<B> {
        replacement([Op::stop_capture()])
    }

    #[deprecated(note = "use `drain`")]
    pub fn take(&mut self, _config: &Config) -> impl Iterator<Item = (Record, Vec<u8>)> {
        self.drain()
    }
}

impl Steering {
    #[deprecated(note = "use `Placement::with_steering`")]
    pub fn choose(config: &Config, port: usize, workers: usize, offer: Offer) -> Option<Self> {
        Self::for_port(&config.model(), PortId::new(port), workers, offer)
    }

    #[deprecated(note = "use `conflict_with`")]
    pub fn objection(&self, config: &Config, port: usize) -> Option<&'static str> {
        self.conflict_with(&config.model(), PortId::new(port))
    }
}

impl Placement {
    #[deprecated(note = "use `for_model`")]
    pub fn new(config: &Config, workers: usize, queue_per_worker: impl Fn(usize) -> bool) -> Self {
        Self::for_model(&config.model(), workers, |port| queue_per_worker(port.index()))
    }

    #[deprecated(note = "use `with_steering`")]
    pub fn steered(self, config: &Config, offer: impl Fn(usize) -> Offer) -> Self {
        self.with_steering(&config.model(), |port| offer(port.index()))
    }

    #[deprecated(note = "use `steering_of`")]
    pub fn steering(&self, port: usize) -> Option<&Steering> {
        self.steering_of(PortId::new(port))
    }

    #[deprecated(note = "use `rx_queue_workers`")]
    pub fn receivers(&self, port: usize) -> impl Iterator<Item = usize> {
        self.rx_queue_workers(PortId::new(port)).map(Id::index)
    }

    #[deprecated(note = "use `after_reload`")]
    pub fn after(&self, running: &Config, reload: &mut Reload) -> Self {
        let mut plan = reload.to_plan();
        let placement = self.after_reload(&running.model(), &mut plan);
        reload.pseudowires = plan.cross_connects.to_vec();
        placement
    }

    #[deprecated(note = "use `rx_worker`")]
    pub fn reader(&self, port: usize) -> usize {
        self.rx_worker(PortId::new(port)).index()
    }

    #[deprecated(note = "use `tx_worker`")]
    pub fn writer(&self, port: usize) -> usize {
        self.tx_worker(PortId::new(port)).index()
    }

    #[deprecated(note = "use `SharedTables::owner`")]
    pub fn owner(&self, config: &Config, pw: &Pseudowire, direction: Direction) -> usize {
        if pw.is_vacant() {
            return 0;
        }
        self.owner_of(&config.model_with(std::slice::from_ref(pw)), direction.of(0)).index()
    }
}

impl SharedTables {
    #[deprecated(note = "use `for_model`")]
    pub fn new(config: &Config, placement: Placement, facts: &[PortFacts]) -> Self {
        Self::with_capacity(config, placement, facts, Capacity::of(config))
    }

    #[deprecated(note = "use `for_model`")]
    pub fn with_capacity(
        config: &Config,
        placement: Placement,
        facts: &[PortFacts],
        capacity: Capacity,
    ) -> Self {
        Self::for_model(config.model().into(), placement, facts, capacity)
    }

    #[deprecated(note = "use `port_facts`")]
    pub fn facts(&self, port: usize) -> PortFacts {
        self.port_facts(PortId::new(port))
    }

    #[deprecated(note = "use `direction_totals`")]
    pub fn pw_totals(&self, pseudowire: usize, direction: Direction) -> DirectionTotals {
        self.direction_totals(direction.of(pseudowire))
    }

    #[deprecated(note = "use `state_of`")]
    pub fn pw_state(&self, pseudowire: usize) -> PwState {
        self.state_of(XcId::new(pseudowire))
    }

    #[deprecated(note = "use `next_state_change`")]
    pub fn next_change(&self) -> Option<(usize, PwState)> {
        self.next_state_change().map(|(xc, state)| (xc.index(), state))
    }

    #[deprecated(note = "use `totals_of_port`")]
    pub fn port_totals(&self, port: usize) -> PortTotals {
        self.totals_of_port(PortId::new(port))
    }

    #[deprecated(note = "use `kernel_port_counters`")]
    pub fn line_counters(&self) -> Arc<[PortCounters]> {
        self.kernel_port_counters()
    }

    #[deprecated(note = "use `without_stopped`")]
    pub fn without(&self, interim: &Config) -> Self {
        self.retaining(
            |port| !interim.ports[port.index()].is_vacant(),
            |xc| !interim.pseudowires.get(xc.index()).is_some_and(Pseudowire::is_vacant),
        )
    }

    #[deprecated(note = "use `after_reload`")]
    pub fn successor(&self, reload: &Reload, placement: Placement, facts: &[PortFacts]) -> Self {
        self.after_reload(&reload.to_plan(), placement, facts)
    }

    #[deprecated(note = "use `switch_to`")]
    pub fn switch<B>(self: &Arc<Self>) -> Replacement<B> {
        replacement([self.switch_to()])
    }

    #[deprecated(note = "use `needs_new_slot`")]
    pub fn must_replace(&self, old: &Self, reload: &Reload, slot: usize) -> bool {
        let has_moved = |direction| self.layout.slots[direction] != old.layout.slots[direction];
        match reload.pseudowires[slot] {
            Diff::Kept => XcId::new(slot).directions().into_iter().any(has_moved),
            diff => diff == Diff::Changed,
        }
    }

    #[deprecated(note = "use `tunnels_to_resolve`")]
    pub fn unsettled_tunnels(&self, old: &Self, reload: &Reload) -> Vec<usize> {
        self.tunnels_to_resolve(old, &reload.to_plan()).into_iter().map(Id::index).collect()
    }

    #[deprecated(note = "use `reconfigure`")]
    pub fn refit<B: Buffer>(
        &self,
        (old, _running): (&Self, &Config),
        reload: &Reload,
        worker: usize,
    ) -> Refit<B> {
        Refit(Mutex::new(vec![self.reconfigure(old, &reload.to_plan(), WorkerId::new(worker))]))
    }

    #[deprecated(note = "use `add_slot`")]
    pub fn install<B: Buffer>(&self, _config: &Config, slot: usize) -> Replacement<B> {
        let directions = XcId::new(slot)
            .directions()
            .into_iter()
            .filter(|&direction| self.layout.slots.get(direction).is_some());
        replacement(directions.map(|direction| self.add_slot(direction, &|_| None)))
    }

    #[deprecated(note = "use `direction_of_label`")]
    pub fn holder_of(&self, label: u32) -> Option<usize> {
        self.direction_of_label(label).map(|direction| direction.xc.index())
    }

    #[deprecated(note = "use `clear_cross_connect_counters`")]
    pub fn clear_pseudowire(&self, slot: usize) {
        self.clear_cross_connect_counters(XcId::new(slot));
    }

    #[deprecated(note = "use `clear_port_counters`")]
    pub fn clear_port(&self, port: usize) {
        self.clear_port_counters(PortId::new(port));
    }

    #[deprecated(note = "use `replace_slot`")]
    pub fn replace_pseudowire<B: Buffer>(
        &self,
        config: &Config,
        (slot, pw): (usize, &Pseudowire),
        direction: Direction,
        sequence: Sequence,
    ) -> Replacement<B> {
        let (model, layout) =
            (config.model_with(std::slice::from_ref(pw)), self.layout.slots[direction.of(slot)]);
        let slot = Slot::new(&model, direction.of(0), StatsIndex::of(direction.of(slot)), layout, &|_| None);
        Replacement(Box::new(Part::Slot {
            handle: layout.handle,
            slot: Some(slot),
            sequence: Some(sequence),
        }))
    }

    #[deprecated(note = "use `set_paths`")]
    pub fn reroute<B>(
        &self,
        _config: &Config,
        tunnel: usize,
        (port, next_hop): (usize, MacAddr),
        label: Option<u32>,
    ) -> Replacement<B> {
        let path = Path::new(PortId::new(port), Gateway::Mac(next_hop), label.into_iter().collect());
        replacement([self.set_paths(TunnelId::new(tunnel), &[path])])
    }
}
