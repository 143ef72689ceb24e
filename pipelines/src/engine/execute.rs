//! Executes the control thread's ops. Nothing here allocates or frees memory.

use std::mem::swap;

use fwd_core::model::{DirectionId, PortId};
use fwd_core::pw_state::Nanos;
use fwd_core::wire::ethernet;

use super::Engine;
use crate::capture::CaptureTarget;
use crate::context::{Context, SlotKey};
use crate::counters::StatsIndex;
use crate::handle::FwdHandle;
use crate::io::Io;
use crate::ops::{Op, Part, Replacement};
use crate::packet::Packet;
use crate::slot::{Sequence, Slot};
use crate::tx_packet::{Carried, TxPacket};

impl<I: Io> Engine<I> {
    /// Executes `ops` in their order, and transmits whatever they send.
    pub fn execute(&mut self, ops: impl IntoIterator<Item = Op<I::Buffer>>, now: Nanos) {
        self.cx.set_time(now);
        for op in ops {
            if let Some(displaced) = self.execute_one(op) {
                self.cx.out.driver.retire(displaced);
            }
        }
        self.cx.out.flush();
    }

    /// Returns the old state, if `op` has replaced any.
    fn execute_one(&mut self, op: Op<I::Buffer>) -> Option<Replacement<I::Buffer>> {
        match op {
            Op::SetForwarding { direction, is_open } => {
                self.edit_slot(direction, |slot, _, _| slot.set_open(is_open))?
            }
            Op::RemoveSlot { direction } => {
                let label = self.edit_slot(direction, |slot, key, cx| {
                    slot.shut_down(key, cx);
                    slot.in_label()
                })??;
                self.tables.classifier.labels.remove(label, self.cx.layout.slots[direction].handle);
            }
            Op::Restart { direction } => self.edit_slot(direction, |slot, key, cx| slot.restart(key, cx))?,
            Op::SetTunnelNextHop { tunnel, mac } => {
                for &(id, _) in self.cx.layout.adjacencies.get(tunnel)? {
                    self.cx.tunnel_adjacencies.get_mut(id)?.set_next_hop(mac);
                }
            }
            Op::SetSubportNextHop { port, mac } => self.cx.port_adjacencies.get_mut(port)?.set_next_hop(mac),
            Op::SendChannel { direction, message, pw_ttl_one } => {
                self.send_channel(direction, Packet::new(message), pw_ttl_one)
            }
            Op::Send { port, frame } => self.send(port, Packet::new(frame)),
            Op::Replace(mut replacement) => {
                self.swap_part(&mut replacement.0);
                return Some(replacement);
            }
        }
        None
    }

    /// Calls `edit` with the slot of `direction`, if this worker owns the direction and has its slot.
    fn edit_slot<R>(
        &mut self,
        direction: DirectionId,
        edit: impl FnOnce(&mut Slot<I::Buffer>, SlotKey, &mut Context<I>) -> R,
    ) -> Option<R> {
        let handle = Some(self.cx.layout.slots.get(direction)?.handle)
            .filter(|handle| handle.is_owned_by(self.worker))?;
        // In the middle of a reload, the place may still hold the slot of a direction that has been removed.
        self.slots.edit(handle.slot(), |slot, key| {
            (key.stats == StatsIndex::of(direction)).then(|| edit(slot, key, &mut self.cx))
        })?
    }

    /// Exchanges the new state in `part` with the engine's old state.
    pub(super) fn swap_part(&mut self, part: &mut Part<I::Buffer>) {
        let cx = &mut self.cx;
        match part {
            Part::Slot { handle, slot, sequence } => self.swap_slot(*handle, slot, *sequence),
            Part::TunnelAdjacencies(adjacencies) => {
                // The port's MAC address may have changed since the adjacencies were built.
                adjacencies.iter_mut().flat_map(|(_, new)| new).for_each(|new| new.refresh_source());
                adjacencies.iter_mut().for_each(|(id, adjacency)| cx.tunnel_adjacencies.swap(*id, adjacency));
            }
            Part::Port { id, output, adjacency } => {
                cx.out.swap_port(*id, output);
                adjacency.iter_mut().for_each(|new| new.refresh_source());
                cx.port_adjacencies.swap(*id, adjacency);
            }
            Part::PortMac(port) => {
                let of_tunnels =
                    cx.tunnel_adjacencies.values_mut().filter(|adjacency| adjacency.port == *port);
                of_tunnels.for_each(|adjacency| adjacency.refresh_source());
                let of_ports = cx.port_adjacencies.values_mut().filter(|adjacency| adjacency.device == *port);
                of_ports.for_each(|adjacency| adjacency.refresh_source());
            }
            Part::Shaper { port, shaper, keeps_frames } => {
                if let Some(old) = cx.shapers.get_mut(*port) {
                    let successor = shaper.as_deref_mut().filter(|_| *keeps_frames);
                    old.pass_state_to(successor, &mut cx.pieces, &mut cx.out, &mut cx.timers);
                }
                cx.shapers.swap(*port, shaper);
            }
            Part::Layout { layout, assembly_quota, bfd_rate } => {
                swap(&mut cx.layout, layout);
                cx.quota.limit = *assembly_quota;
                cx.out.set_bfd_rate(*bfd_rate);
            }
            Part::Tables(tables) => swap(&mut self.tables, tables),
            Part::Capture(capture) => {
                capture.iter_mut().for_each(|capture| capture.start(cx.now));
                swap(&mut cx.out.capture, capture);
            }
            Part::Batch(ops) => {
                ops.iter_mut()
                    .for_each(|op| *op = op.take().and_then(|op| self.execute_one(op)).map(Op::Replace));
            }
        }
    }

    fn swap_slot(
        &mut self,
        handle: FwdHandle,
        other: &mut Option<Slot<I::Buffer>>,
        sequence: Option<Sequence>,
    ) {
        let Some(new) = other.as_mut().filter(|_| handle.owner() == self.worker) else { return };
        let labels = &self.tables.classifier.labels;
        if let Some(label) = new.in_label() {
            labels.set(label, handle);
        }
        self.slots.edit(handle.slot(), |old, key| {
            match sequence {
                Some(sequence) => old.pass_state_to(new, sequence, key, &mut self.cx),
                None => old.shut_down(key, &mut self.cx),
            }
            if let Some(label) = old.in_label().filter(|&label| Some(label) != new.in_label()) {
                labels.remove(label, handle);
            }
        });
        self.slots.swap(handle.slot(), other);
    }

    fn send_channel(&mut self, direction: DirectionId, message: Packet<I::Buffer>, pw_ttl_one: bool) {
        let mut message = Some(message);
        self.edit_slot(direction, |slot, _, cx| {
            let Some(message) = message.take() else { return };
            let target = CaptureTarget::CrossConnect(direction.xc);
            if cx.out.capture.as_ref().is_none_or(|capture| capture.target != target) {
                return slot.send_channel(message, pw_ttl_one, cx);
            }
            // A finished control message does not show which cross-connect it belongs to, so it is
            // transmitted alone.
            cx.out.flush();
            cx.out
                .capture
                .iter_mut()
                .for_each(|capture| capture.control_side = Some(direction.from.opposite()));
            slot.send_channel(message, pw_ttl_one, cx);
            cx.out.flush();
            cx.out.capture.iter_mut().for_each(|capture| capture.control_side = None);
        });
        message.into_iter().for_each(|message| self.cx.out.free(message.buffer));
    }

    fn send(&mut self, port: PortId, mut packet: Packet<I::Buffer>) {
        // A frame from Linux may arrive before the op that adds its port.
        let Some(adjacency) = self.cx.port_adjacencies.get(port) else {
            return self.cx.out.free(packet.buffer);
        };
        let len = packet.edit(|frame| {
            adjacency
                .vlan
                .map_or(Ok(()), |id| ethernet::insert_tag(frame, ethernet::TYPE_CUSTOMER_TAG, id))?;
            adjacency.rewrite(frame)
        });
        let packet = TxPacket::new(packet, Carried::CONTROL, port, len.unwrap_or(0));
        match len {
            Ok(_) => self.cx.out.send(adjacency.device, packet),
            Err(reason) => self.cx.out.drop_finished(packet, reason),
        }
    }
}
