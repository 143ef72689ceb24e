//! The state of one worker that its stages share, apart from the slots.

use std::sync::Arc;

use fwd_core::DropReason;
use fwd_core::model::{PortId, Table};
use fwd_core::pw_state::Nanos;

use crate::adjacency::{PortAdjacency, TunnelAdjacency};
use crate::counters::StatsIndex;
use crate::driver::Driver;
use crate::flags::Flags;
use crate::handle::SlotId;
use crate::output::Output;
use crate::packet::Packet;
use crate::qos::Shaper;
use crate::tables::{AdjacencyId, Layout};
use crate::timers::Timers;
use crate::tx_packet::TxPacket;

/// Tells a stage which direction a packet belongs to: the slot names its timers, and `stats` its counters.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SlotKey {
    pub(crate) slot: SlotId,
    pub(crate) stats: StatsIndex,
}

pub(crate) struct Context<D: Driver> {
    /// The time at which the current burst began.
    pub(crate) now: Nanos,
    pub(crate) out: Output<D>,
    pub(crate) tunnel_adjacencies: Table<AdjacencyId, Box<TunnelAdjacency>>,
    pub(crate) port_adjacencies: Table<PortId, Box<PortAdjacency>>,
    /// A worker has the shaper of a port only if it is that port's tx worker.
    pub(crate) shapers: Table<PortId, Box<Shaper<D::Buffer>>>,
    pub(crate) timers: Timers,
    pub(crate) flags: Arc<Flags>,
    pub(crate) layout: Arc<Layout>,
    /// The fragments or cells of the frame that is being cut up. It is empty between frames.
    pub(crate) pieces: Vec<TxPacket<D::Buffer>>,
    pub(crate) quota: BufferQuota,
}

impl<D: Driver> Context<D> {
    #[inline(always)]
    pub(crate) fn set_time(&mut self, now: Nanos) {
        self.now = now;
        if let Some(capture) = &mut self.out.capture {
            capture.now = now;
        }
    }

    /// Drops a packet that holds one frame of the direction `key`. It returns `None`, which a stage returns
    /// in turn.
    #[inline(always)]
    pub(crate) fn drop_packet(
        &mut self,
        packet: Packet<D::Buffer>,
        key: SlotKey,
        reason: DropReason,
    ) -> Option<Packet<D::Buffer>> {
        self.out.drop_frames(key.stats, reason, 1, packet.buffer);
        None
    }

    /// Frees the pieces of a frame that could not be cut up in full.
    pub(crate) fn free_pieces(&mut self) {
        self.pieces.drain(..).for_each(|piece| self.out.free(piece.buffer));
    }
}

/// Limits how many buffers this worker holds for reassembly and for packing cells.
#[derive(Default)]
pub(crate) struct BufferQuota {
    /// A reload may lower this below `held`. No buffer is then reserved until enough have been given back.
    pub(crate) limit: usize,
    held: usize,
}

impl BufferQuota {
    /// Reserves one buffer. Returns false if the quota is used up.
    pub(crate) fn reserve(&mut self) -> bool {
        let is_free = self.held < self.limit;
        self.held += usize::from(is_free);
        is_free
    }

    /// Reserves one buffer, and allocates it with `allocate`. Reserves nothing unless both succeed.
    pub(crate) fn reserve_with<T>(&mut self, allocate: impl FnOnce() -> Option<T>) -> Option<T> {
        (self.held < self.limit).then(allocate)?.inspect(|_| self.held += 1)
    }

    /// Takes the buffer out of `held`, if there is one, and gives its reservation back.
    pub(crate) fn release<T>(&mut self, held: &mut Option<T>) -> Option<T> {
        held.take().inspect(|_| self.held -= 1)
    }
}
