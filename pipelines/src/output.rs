//! The three ways in which a packet ends: it is transmitted, punted to the control plane, or dropped.
//!
//! Every packet leaves the stages through one call of [`Output`], which counts it exactly once. Packets to
//! transmit wait in a buffer for each device, and [`Output::flush`] offers them to the devices after each
//! burst.

use std::sync::Arc;
use std::vec::Drain;

use fwd_core::model::{Id, IdVec, Port, PortId, Table, WorkerId};
use fwd_core::pw_state::Nanos;
use fwd_core::pw_state::meter::Bucket;
use fwd_core::{DropReason, Frame};

use crate::buffer::BURST;
use crate::capture::{Capture, Loss};
use crate::counters::{ErrorCounters, ForwardCounters, PortCounters, StatsIndex};
use crate::driver::{Driver, Punt};
use crate::packet::Packet;
use crate::packet_set::{PacketSet, VECTOR_LEN};
use crate::simd::{Column, Simd};
use crate::sizing::MAX_PIECES;
use crate::tables::SharedTables;
use crate::tx_columns::TxColumns;
use crate::tx_packet::{TxPacket, TxStats};

/// The most packets that wait for one device. All the pieces of one frame fit.
const TX_BUFFER_LEN: usize = MAX_PIECES;

/// The packets that wait for one device.
struct TxBuffer<B> {
    packets: Vec<B>,
    /// The first entries belong to `packets`, in the same order. There is space to copy the columns of a
    /// whole vector after any of them.
    stats: TxColumns<{ TX_BUFFER_LEN + VECTOR_LEN }>,
}

/// The classes of punted traffic. Each has its own policer on each port, so that a flood of one class does
/// not starve the others.
#[derive(Clone, Copy, Debug)]
pub(crate) enum PuntClass {
    Lmi,
    Channel,
    /// ARP and ICMPv6, without which no next hop stays resolved.
    Neighbours,
    Linux,
}

impl PuntClass {
    const ALL: [Self; 4] = [Self::Lmi, Self::Channel, Self::Neighbours, Self::Linux];

    /// Returns a policer that counts packets. The configured BFD sessions come on top of the channel's limit,
    /// so that they are never taken for a flood.
    fn policer(self, bfd_rate: u64) -> Bucket {
        match self {
            Self::Lmi => Bucket::new(200, 256),
            Self::Channel => Bucket::new(50_000 + bfd_rate, 2048),
            Self::Neighbours => Bucket::new(2_000, 256),
            Self::Linux => Bucket::new(10_000, 512),
        }
    }
}

/// What one worker's [`Output`] keeps for one port.
pub(crate) struct PortOutput<B> {
    /// The output moves this into its own table for as long as it has the port. A subport has none.
    tx_buffer: Option<Box<TxBuffer<B>>>,
    punt_policers: Box<[Bucket; PuntClass::ALL.len()]>,
    /// Whether the device has refused a customer's frame on this port since the port's shaper last asked.
    has_refused: bool,
}

impl<B> PortOutput<B> {
    pub(crate) fn new(port: &Port, bfd_rate: u64) -> Self {
        let tx_buffer =
            || Box::new(TxBuffer { packets: Vec::with_capacity(TX_BUFFER_LEN), stats: TxColumns::new() });
        Self {
            tx_buffer: port.via().is_none().then(tx_buffer),
            punt_policers: Box::new(PuntClass::ALL.map(|class| class.policer(bfd_rate))),
            has_refused: false,
        }
    }
}

pub(crate) struct Output<D: Driver> {
    pub(crate) driver: D,
    /// This is `Some` while a capture runs.
    pub(crate) capture: Option<Box<Capture>>,
    ports: Table<PortId, PortOutput<D::Buffer>>,
    tx_buffers: IdVec<PortId, Option<Box<TxBuffer<D::Buffer>>>>,
    /// The devices that have packets waiting.
    pending: Vec<PortId>,
    /// Buffers that are to be freed. They are collected so that they can be freed in bulk.
    to_free: Vec<D::Buffer>,
    forwarded: Arc<[ForwardCounters]>,
    errors: Arc<[ErrorCounters]>,
    /// This worker's counters for each port.
    port_counters: Arc<[PortCounters]>,
}

impl<D: Driver> Output<D> {
    /// Makes an output without ports. [`swap_port`](Self::swap_port) adds them.
    pub(crate) fn new(driver: D, tables: &SharedTables, worker: WorkerId) -> Self {
        Self {
            driver,
            capture: None,
            ports: Table::with_capacity(tables.capacity().ports),
            tx_buffers: Vec::with_capacity(tables.capacity().ports).into(),
            pending: Vec::with_capacity(tables.capacity().ports),
            to_free: Vec::with_capacity(BURST),
            forwarded: tables.counters.forwarded.clone(),
            errors: tables.counters.errors.clone(),
            port_counters: tables.worker_port_counters(worker),
        }
    }

    /// Exchanges what is kept for `port` with `other`, after transmitting all that waits.
    pub(crate) fn swap_port(&mut self, port: PortId, other: &mut Option<PortOutput<D::Buffer>>) {
        self.flush();
        let tx_buffer = self.tx_buffers.get_or_extend(port, || None);
        for output in self.ports.get_mut(port).into_iter().chain(other.as_mut()) {
            std::mem::swap(tx_buffer, &mut output.tx_buffer);
        }
        self.ports.swap(port, other);
    }

    pub(crate) fn set_bfd_rate(&mut self, bfd_rate: u64) {
        let class = PuntClass::Channel;
        self.ports.values_mut().for_each(|port| port.punt_policers[class as usize] = class.policer(bfd_rate));
    }

    /// Returns whether the device has refused a customer's frame on `port` since the last call.
    pub(crate) fn take_refusal(&mut self, port: PortId) -> bool {
        self.ports.get_mut(port).is_some_and(|port| std::mem::take(&mut port.has_refused))
    }

    #[inline(always)]
    pub(crate) fn port_counters(&self, port: PortId) -> &PortCounters {
        &self.port_counters[port.index()]
    }

    #[inline(always)]
    pub(crate) fn forward_counters(&self) -> &[ForwardCounters] {
        &self.forwarded
    }

    #[inline(always)]
    pub(crate) fn forward_counters_of(&self, stats: StatsIndex) -> &ForwardCounters {
        &self.forwarded[stats.index()]
    }

    #[inline(always)]
    pub(crate) fn error_counters(&self) -> &[ErrorCounters] {
        &self.errors
    }

    pub(crate) fn errors(&self, stats: StatsIndex) -> &ErrorCounters {
        &self.errors[stats.index()]
    }

    /// Returns the buffer of the port `device`, with space for `count` more packets. That is `None` if the
    /// port has no device of its own.
    #[inline(always)]
    fn tx_buffer(&mut self, device: PortId, count: usize) -> Option<&mut TxBuffer<D::Buffer>> {
        if self.waiting(device) + count > TX_BUFFER_LEN {
            self.flush();
        }
        let tx_buffer = self.tx_buffers.get_mut(device)?.as_deref_mut()?;
        if tx_buffer.packets.is_empty() && count > 0 {
            self.pending.push(device);
        }
        Some(tx_buffer)
    }

    /// Returns how many packets wait for the device of the port `device`.
    #[inline(always)]
    fn waiting(&self, device: PortId) -> usize {
        self.tx_buffers.get(device).and_then(Option::as_deref).map_or(0, |tx_buffer| tx_buffer.packets.len())
    }

    /// Queues `packet` for the device of the port `device`.
    #[inline(always)]
    pub(crate) fn send(&mut self, device: PortId, packet: TxPacket<D::Buffer>) {
        let Some(TxBuffer { packets, stats }) = self.tx_buffer(device, 1) else {
            return self.drop_finished(packet, DropReason::QueueFull);
        };
        stats.set(packets.len(), packet.stats);
        packets.push(packet.buffer);
    }

    /// Queues the finished `packets` of a whole vector for the device of the port `device`.
    #[inline(always)]
    pub(crate) fn send_all(
        &mut self,
        device: PortId,
        packets: Drain<D::Buffer>,
        stats: &TxColumns<VECTOR_LEN>,
    ) {
        let Some(tx_buffer) = self.tx_buffer(device, packets.len()) else {
            return packets.enumerate().for_each(|(position, buffer)| {
                self.send(device, TxPacket { buffer, stats: stats.get(position) })
            });
        };
        tx_buffer.stats.copy_all(tx_buffer.packets.len(), stats);
        tx_buffer.packets.extend(packets);
    }

    /// Takes the finished packets of `set` out of `buffers`, and queues each for the device that `devices`
    /// names.
    #[inline(always)]
    pub(crate) fn send_each<S: Simd>(
        &mut self,
        mut set: PacketSet,
        buffers: &mut [Option<D::Buffer>; VECTOR_LEN],
        (devices, columns): (&Column, &TxColumns<VECTOR_LEN>),
    ) {
        while let Some(first) = { set }.next() {
            let (device, group) =
                (PortId::new(devices[first] as usize), S::equal(set, devices, devices[first]));
            set = set - group;
            let packets = group.filter_map(|position| Some((position, buffers[position].take()?)));
            let Some(TxBuffer { packets: queued, stats }) = self.tx_buffer(device, group.len()) else {
                packets.for_each(|(position, buffer)| {
                    self.send(device, TxPacket { buffer, stats: columns.get(position) })
                });
                continue;
            };
            for (position, buffer) in packets {
                stats.copy_one(queued.len(), columns, position);
                queued.push(buffer);
            }
        }
    }

    /// Queues the pieces of one frame so that the device is offered them all at once. A device takes a prefix
    /// of what it is offered, so the last piece, which counts the frame, leaves only if all the others do.
    pub(crate) fn send_pieces(&mut self, device: PortId, pieces: &mut Vec<TxPacket<D::Buffer>>) {
        let Some(TxBuffer { packets, stats }) = self.tx_buffer(device, pieces.len()) else {
            return pieces.drain(..).for_each(|piece| self.send(device, piece));
        };
        for piece in pieces.drain(..) {
            stats.set(packets.len(), piece.stats);
            packets.push(piece.buffer);
        }
    }

    /// Offers all waiting packets to their devices, counts them, and frees the buffers of dropped packets.
    #[inline(never)]
    pub(crate) fn flush(&mut self) {
        let mut pending = std::mem::take(&mut self.pending);
        pending.drain(..).for_each(|device| self.transmit(device));
        self.pending = pending;
        if !self.to_free.is_empty() {
            self.driver.release(&mut self.to_free);
        }
    }

    fn transmit(&mut self, device: PortId) {
        let Some(mut tx_buffer) = self.tx_buffers[device].take() else { return };
        let TxBuffer { packets, stats } = &mut *tx_buffer;
        let offered = packets.len();
        if let Some(capture) = &mut self.capture {
            capture.before_transmit(device, packets, (0..offered).map(|index| stats.get(index)));
        }
        self.driver.transmit(device, packets);
        let taken = offered - packets.len();
        if let Some(capture) = &mut self.capture {
            capture.after_transmit(taken);
        }
        stats.count(taken, device, &self.forwarded, &self.port_counters);
        if taken < offered {
            for stats in (taken..offered).map(|index| stats.get(index)) {
                self.count_unsent(&stats, DropReason::QueueFull);
                if let Some(port) = self.ports.get_mut(stats.port) {
                    port.has_refused |= stats.stats != StatsIndex::NONE;
                }
            }
            self.driver.release(packets);
        }
        self.tx_buffers[device] = Some(tx_buffer);
    }

    fn count_unsent(&self, stats: &TxStats, reason: DropReason) {
        match self.errors.get(stats.stats.index()) {
            Some(errors) => errors.drops.add(reason, stats.frames.into()),
            None => self.port_counters(stats.port).count_unsent(),
        }
    }

    /// Frees a buffer whose contents have been counted already, or copied into another packet.
    pub(crate) fn free(&mut self, buffer: D::Buffer) {
        if self.to_free.len() == BURST {
            self.driver.release(&mut self.to_free);
        }
        self.to_free.push(buffer);
    }

    /// Drops a packet that already has its headers.
    #[cold]
    pub(crate) fn drop_finished(&mut self, mut packet: TxPacket<D::Buffer>, reason: DropReason) {
        if let Some(capture) = &mut self.capture {
            capture.record_unsent(&mut packet.buffer, &packet.stats, reason);
        }
        self.count_unsent(&packet.stats, reason);
        self.free(packet.buffer);
    }

    /// Drops a buffer that holds `frames` frames of the direction `stats`.
    #[cold]
    pub(crate) fn drop_frames(
        &mut self,
        stats: StatsIndex,
        reason: DropReason,
        frames: u16,
        buffer: D::Buffer,
    ) {
        self.errors(stats).drops.add(reason, frames.into());
        self.tell_capture(Loss::Frame(reason));
        self.free(buffer);
    }

    /// Counts as dropped `frames` frames that came in cells or fragments. The caller frees those.
    pub(crate) fn count_lost_assembly(&mut self, stats: StatsIndex, reason: DropReason, frames: u64) {
        if frames > 0 {
            self.errors(stats).drops.add(reason, frames);
            self.tell_capture(Loss::Assembly(reason));
        }
    }

    /// Drops a packet that belongs to no cross-connect, and counts it on the port that received it.
    #[cold]
    pub(crate) fn drop_on_port(&mut self, port: PortId, reason: DropReason, buffer: D::Buffer) {
        self.port_counters(port).drops.add(reason, 1);
        self.tell_capture(Loss::Frame(reason));
        self.free(buffer);
    }

    fn tell_capture(&mut self, loss: Loss) {
        if let Some(capture) = &mut self.capture {
            capture.loss = Some(loss);
        }
    }

    /// Frees a control packet that needs no answer, such as a PAUSE frame or an idle cell.
    #[cold]
    pub(crate) fn consume_control(&mut self, port: PortId, buffer: D::Buffer) {
        self.port_counters(port).control.add(1);
        self.free(buffer);
    }

    /// Passes a packet to the control plane or to Linux, unless its class has exceeded its rate on `port`.
    #[cold]
    pub(crate) fn punt(&mut self, port: PortId, class: PuntClass, to: Punt, buffer: D::Buffer, now: Nanos) {
        if !self.ports.get_mut(port).is_some_and(|port| port.punt_policers[class as usize].take(1, now)) {
            return self.drop_on_port(port, DropReason::RateLimited, buffer);
        }
        match self.driver.punt(to, buffer) {
            Ok(()) => self.port_counters(port).control.add(1),
            Err(buffer) => self.drop_on_port(port, DropReason::QueueFull, buffer),
        }
    }

    /// Returns a new packet whose contents `fill` has made, and what `fill` has returned.
    #[inline(always)]
    pub(crate) fn new_packet<T>(
        &mut self,
        fill: impl FnOnce(&mut Frame) -> Result<T, DropReason>,
    ) -> Result<(Packet<D::Buffer>, T), DropReason> {
        let mut packet = Packet::new(self.driver.allocate().ok_or(DropReason::QueueFull)?);
        match packet.edit(fill) {
            Ok(result) => Ok((packet, result)),
            Err(reason) => {
                self.free(packet.buffer);
                Err(reason)
            }
        }
    }
}
