//! Builds the ops that replace a slot, a tunnel's adjacencies, a port or a shaper.

use fwd_core::model::{DirectionId, MacAddr, Path, PortId, TunnelId, WorkerId};

use super::op::{Op, Part};
use crate::adjacency::{PortAdjacency, TunnelAdjacency};
use crate::buffer::Buffer;
use crate::counters::StatsIndex;
use crate::output::PortOutput;
use crate::qos::Shaper;
use crate::slot::{Bindings, Sequence, Slot};
use crate::tables::{AdjacencyId, SharedTables};

impl SharedTables {
    /// Gives a direction that starts a new slot, and enters its label in the label table. The op is for its
    /// owner.
    pub fn add_slot<B: Buffer>(&self, direction: DirectionId, bindings: Bindings) -> Op<B> {
        self.slot_part(direction, bindings, None).into()
    }

    /// Makes a running direction work as the model and `bindings` now say. The op is for its owner.
    ///
    /// The direction stays open or closed, and keeps its counters, its meter's tokens and its congestion
    /// state. The label table follows its incoming label.
    pub fn replace_slot<B: Buffer>(
        &self,
        direction: DirectionId,
        bindings: Bindings,
        sequence: Sequence,
    ) -> Op<B> {
        self.slot_part(direction, bindings, Some(sequence)).into()
    }

    pub(crate) fn slot_part<B: Buffer>(
        &self,
        direction: DirectionId,
        bindings: Bindings,
        sequence: Option<Sequence>,
    ) -> Part<B> {
        let layout = self.layout.slots[direction];
        let slot = Slot::new(self.model(), direction, StatsIndex::of(direction), layout, bindings);
        Part::Slot { handle: layout.handle, slot: Some(slot), sequence }
    }

    /// Sends `tunnel` over the first of `paths` whose next hop is a MAC address. Every worker needs its own
    /// op.
    pub fn set_paths<B>(&self, tunnel: TunnelId, paths: &[Path]) -> Op<B> {
        self.adjacencies_part(tunnel, paths, |_| true).into()
    }

    /// Gives a running port another MAC address, which it keeps through reloads. The port receives at that
    /// address at once. Every worker needs its own op to send from it.
    pub fn set_port_mac<B>(&self, port: PortId, mac: MacAddr) -> Op<B> {
        self.port_mac(port).set(mac);
        Part::PortMac(port).into()
    }

    /// Builds those adjacencies of `tunnel` that `is_wanted` accepts by their id and TTL.
    pub(crate) fn adjacencies_part<B>(
        &self,
        tunnel: TunnelId,
        paths: &[Path],
        is_wanted: impl Fn(&(AdjacencyId, u8)) -> bool,
    ) -> Part<B> {
        let build = |ttl| Box::new(TunnelAdjacency::new(self, &self.model().tunnels[tunnel], paths, ttl));
        let wanted = self.layout.adjacencies[tunnel].iter().copied().filter(is_wanted);
        Part::TunnelAdjacencies(wanted.map(|(id, ttl)| (id, Some(build(ttl)))).collect())
    }

    /// Builds what a worker needs to transmit on a port, or what removes that if the model has no such port.
    pub(super) fn port_part<B>(&self, id: PortId, bfd_rate: u64) -> Part<B> {
        let port = self.model().ports.get(id);
        let output = port.map(|port| PortOutput::new(port, bfd_rate));
        Part::Port { id, output, adjacency: port.map(|_| Box::new(PortAdjacency::new(self, id))) }
    }

    pub(super) fn has_shaper(&self, port: PortId, worker: WorkerId) -> bool {
        self.model().ports.get(port).is_some_and(|settings| settings.shape.is_some())
            && self.placement().tx_worker(port) == worker
    }

    /// Builds the shaper of `port` with space for `capacity` buffers, if `worker` is to have it.
    pub(super) fn shaper<B>(
        &self,
        port: PortId,
        worker: WorkerId,
        capacity: usize,
    ) -> Option<Box<Shaper<B>>> {
        let shape = self.model().ports.get(port)?.shape.filter(|_| self.has_shaper(port, worker))?;
        Some(Box::new(Shaper::new(
            shape,
            port,
            self.model().device_of(port),
            self.layout.subqueues[port],
            capacity,
        )))
    }
}
