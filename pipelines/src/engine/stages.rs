//! The stages that a packet goes through, in their order.
//!
//! ```text
//!                       +-> circuit receive ----+                                  +-> circuit transmit
//! input -> classify ----+-> pseudowire receive -+-> feedback -> police -> pack ----+-> pseudowire transmit
//!                       +-> segment receive ----+                                  +-> segment transmit
//!                       +-> hand-off to the worker that owns the slot
//! ```
//!
//! Each stage is one loop over the packets that need it. The packets are sorted twice: by their handles before the
//! receive stages, and by their slots' [`NextStages`] after them. So a burst in which services are mixed costs no
//! more mispredicted branches than a uniform one. The work on a single packet is in `ac`, `pw` and `qos`.

use fwd_core::model::{Id, PortId, WorkerId};
use fwd_core::payload::{Assembly, Payload, Task};
use fwd_core::{DropReason, Marks};

use super::{Engine, slot_at};
use crate::buffer::Buffer;
use crate::classify::classify;
use crate::context::{Context, SlotKey};
use crate::driver::Driver;
use crate::handle::RxKind;
use crate::io::Io;
use crate::packet::{Classified, Packet};
use crate::prefetch::prefetch;
use crate::qos::{add_marks, police};
use crate::slot::{NextStages, Rx, Slot, Tx, TxKind};
use crate::vector::{PacketSet, Vector};

/// Up to this many slots stay in the cache with their counters, so prefetching them would only cost time.
const CACHED_SLOTS: usize = 4096;

impl<I: Io> Engine<I> {
    /// Moves up to `limit` of the frames that `port` has received into the vector, counts them and classifies them.
    /// Returns those that have a handle.
    #[inline(always)]
    pub(super) fn input(
        &mut self,
        port: PortId,
        buffers: &mut impl Iterator<Item = I::Buffer>,
        limit: usize,
    ) -> PacketSet {
        let (mut count, mut bytes, mut defective) = (0, 0, PacketSet::EMPTY);
        for (place, buffer) in self.vector.packets[..limit].iter_mut().zip(buffers) {
            buffer.prefetch();
            if buffer.defect().is_some() {
                defective |= PacketSet::only(count);
            }
            bytes += place.get_or_insert(Packet::new(buffer)).len();
            count += 1;
        }
        self.port_counters[port.index()].rx.add(count, bytes);
        for packet in defective.filter_map(|position| self.vector.packets[position].take()) {
            if let Some(capture) = &mut self.cx.out.capture {
                capture.unclassified = Some(packet.span());
            }
            self.cx.out.drop_on_port(
                port,
                packet.buffer.defect().unwrap_or(DropReason::Malformed),
                packet.buffer,
            );
        }
        let whole = PacketSet::first_n(count) - defective;
        classify(&self.tables.classifier, port, &self.port_counters, &mut self.vector, whole, &mut self.cx)
    }

    /// Runs classified packets through all further stages. `port` counts those that cannot be handed off.
    pub(super) fn forward(&mut self, port: PortId, mut classified: PacketSet) {
        let mut received = PacketSet::EMPTY;
        while let Some((handle, set)) = self.vector.take_handle_group(&mut classified) {
            if handle.owner() != self.worker {
                self.hand_off(port, handle.owner(), set, false);
                continue;
            }
            if self.slots.len() > CACHED_SLOTS {
                self.prefetch_slots(set);
            }
            let stage = self.stage(set);
            received |= match handle.kind() {
                Some(RxKind::Ac(pw_type)) => pw_type.run(CircuitReceive(stage)),
                Some(RxKind::Pw) => stage.pseudowire_receive(),
                Some(RxKind::Segment) | None => stage.segment_receive(),
            };
        }
        if self.slots.len() > CACHED_SLOTS {
            self.prefetch_counters(received);
        }

        while let Some((next, mut set)) = self.vector.take_next_group(&mut received) {
            let next = NextStages(next);
            if next.has(NextStages::FEEDBACK) {
                set = self.stage(set).feedback();
            }
            if next.has(NextStages::POLICE) {
                set = self.stage(set).police();
            }
            if next.has(NextStages::PACK) {
                set = self.stage(set).pack_cells();
            }
            let stage = self.stage(set);
            match next.tx_kind() {
                TxKind::Ac(pw_type) => pw_type.run(CircuitTransmit(stage)),
                TxKind::PlainPw => stage.pseudowire_transmit::<false>(),
                TxKind::PwWithFeatures => stage.pseudowire_transmit::<true>(),
                TxKind::Segment => stage.segment_transmit(),
            }
        }
    }

    /// Queues packets for the worker that owns their slots.
    pub(super) fn hand_off(&mut self, port: PortId, owner: WorkerId, set: PacketSet, is_captured: bool) {
        for position in set {
            let Some(packet) = self.vector.packets[position].take() else { continue };
            let classified = Classified { packet, handle: self.vector.handles[position], is_captured };
            if let Err(refused) = self.cx.out.driver.hand_off(owner.index(), classified) {
                self.cx.out.drop_on_port(port, DropReason::QueueFull, refused.packet.buffer);
            }
        }
    }

    fn prefetch_slots(&self, set: PacketSet) {
        set.for_each(|position| {
            prefetch(self.slots.as_ptr().wrapping_add(self.vector.handles[position].slot().index()))
        });
    }

    fn prefetch_counters(&mut self, set: PacketSet) {
        let counters = self.cx.out.forward_counters().as_ptr();
        for position in set {
            if let Some((_, key)) = slot_at(&mut self.slots, self.vector.handles[position].slot()) {
                prefetch(counters.wrapping_add(key.stats.index()));
            }
        }
    }

    #[inline(always)]
    fn stage(&mut self, set: PacketSet) -> Stage<'_, I> {
        Stage { set, vector: &mut self.vector, slots: &mut self.slots, cx: &mut self.cx }
    }
}

/// One run of one stage over the packets of `set`. Each stage but the last returns the packets that go on.
struct Stage<'a, D: Driver> {
    set: PacketSet,
    vector: &'a mut Vector<D::Buffer>,
    slots: &'a mut [Option<Slot<D::Buffer>>],
    cx: &'a mut Context<D>,
}

struct CircuitReceive<'a, D: Driver>(Stage<'a, D>);

impl<D: Driver> Task for CircuitReceive<'_, D> {
    type Output = PacketSet;

    #[inline(never)]
    fn run<P: Payload>(self) -> PacketSet {
        self.0.each(
            #[inline(always)]
            |mut packet, slot, key, cx| {
                let Rx::Ac(rx) = &slot.rx else { return cx.drop_packet(packet, key, DropReason::PwDown) };
                let mut fits = match rx.receive::<P, _>(&mut packet) {
                    Ok(fits) => fits,
                    Err(reason) => return cx.drop_packet(packet, key, reason),
                };
                if P::SPEC.assembly == Assembly::Segmented
                    && !packet.marks.has(Marks::ADMIN_CELL)
                    && let Some(assembler) =
                        slot.features.as_mut().and_then(|features| features.assembler.as_mut())
                {
                    (packet, fits) = assembler.add_cell::<P, D>(packet, rx.mtu, key, cx)?;
                }
                if slot.is_open && fits {
                    return Some(packet);
                }
                let reason = if slot.is_open { DropReason::Mtu } else { slot.closed_reason(cx) };
                cx.drop_packet(packet, key, reason)
            },
        )
    }
}

struct CircuitTransmit<'a, D: Driver>(Stage<'a, D>);

impl<D: Driver> Task for CircuitTransmit<'_, D> {
    type Output = ();

    #[inline(never)]
    fn run<P: Payload>(self) {
        self.0.each(
            #[inline(always)]
            |packet, slot, key, cx| {
                let Tx::Ac(tx) = &slot.tx else { return cx.drop_packet(packet, key, DropReason::PwDown) };
                tx.transmit::<P, D>(packet, key.stats, cx);
                None
            },
        );
    }
}

impl<D: Driver> Stage<'_, D> {
    #[inline(never)]
    fn pseudowire_receive(self) -> PacketSet {
        self.each(
            #[inline(always)]
            |packet, slot, key, cx| {
                let Rx::Pw(rx) = &mut slot.rx else { return cx.drop_packet(packet, key, DropReason::PwDown) };
                let settings = (slot.pw_type, slot.is_open);
                match &mut slot.features {
                    None => rx.receive(None, packet, settings, key, cx),
                    Some(features) => {
                        rx.receive_with_features(features.pw_rx.as_deref_mut(), packet, settings, key, cx)
                    }
                }
            },
        )
    }

    #[inline(never)]
    fn segment_receive(self) -> PacketSet {
        self.each(|packet, slot, key, cx| match &slot.rx {
            Rx::Segment(rx) => rx.receive(packet, slot.is_open, key, cx),
            _ => cx.drop_packet(packet, key, DropReason::PwDown),
        })
    }

    /// Acts on what the other direction has found. It drops the frames of a pseudowire that has stopped, and sets
    /// BECN while the other direction is congested.
    #[inline(never)]
    fn feedback(self) -> PacketSet {
        self.each(|mut packet, slot, key, cx| {
            let (direction, rules) = (key.stats.direction(), cx.payloads.of(slot.pw_type));
            let state = cx.flags.pw_state(direction.xc);
            if state.is_stopped() {
                return cx.drop_packet(packet, key, DropReason::PwDown);
            }
            let becn = Marks::BECN.when(state.is_congested || cx.now < cx.flags.becn_until(direction));
            match add_marks(&mut packet, becn & rules.congestion_marks, rules) {
                Ok(()) => Some(packet),
                Err(reason) => cx.drop_packet(packet, key, reason),
            }
        })
    }

    #[inline(never)]
    fn police(self) -> PacketSet {
        self.each(
            #[inline(always)]
            |mut packet, slot, key, cx| {
                // A frame that is too long for the tunnel must not use up any of the contract.
                if let Tx::Pw(tx) = &slot.tx
                    && !tx.fits(slot.pw_tx_features(), packet.len(), slot.pw_type, cx)
                {
                    return cx.drop_packet(packet, key, DropReason::Mtu);
                }
                let Some(meter) = slot.features.as_mut().and_then(|features| features.meter.as_mut()) else {
                    return Some(packet);
                };
                let counters = &cx.out.forward_counters()[key.stats.index()];
                match police(meter, &mut packet, cx.payloads.of(slot.pw_type), counters, cx.now) {
                    Ok(()) => Some(packet),
                    Err(reason) => cx.drop_packet(packet, key, reason),
                }
            },
        )
    }

    #[inline(never)]
    fn pack_cells(self) -> PacketSet {
        self.each(|cell, slot, key, cx| {
            match slot.features.as_mut().and_then(|features| features.packer.as_mut()) {
                Some(packer) => packer.add_cell(cell, key, cx),
                None => Some(cell),
            }
        })
    }

    #[inline(never)]
    fn pseudowire_transmit<const HAS_FEATURES: bool>(self) {
        self.each(
            #[inline(always)]
            |packet, slot, key, cx| {
                let Tx::Pw(tx) = &mut slot.tx else { return cx.drop_packet(packet, key, DropReason::PwDown) };
                let features = slot
                    .features
                    .as_ref()
                    .filter(|_| HAS_FEATURES)
                    .and_then(|features| features.pw_tx.as_deref());
                tx.transmit(features, packet, slot.pw_type, key.stats, cx);
                None
            },
        );
    }

    #[inline(never)]
    fn segment_transmit(self) {
        self.each(|packet, slot, key, cx| {
            let Tx::Segment(tx) = &slot.tx else { return cx.drop_packet(packet, key, DropReason::PwDown) };
            tx.transmit(packet, key.stats, cx);
            None
        });
    }

    /// Takes each packet out of the vector, and gives it to `step` with its slot. A packet that `step` returns takes
    /// its place, and goes on to the slot's next stages.
    #[inline(always)]
    fn each(
        self,
        mut step: impl FnMut(
            Packet<D::Buffer>,
            &mut Slot<D::Buffer>,
            SlotKey,
            &mut Context<D>,
        ) -> Option<Packet<D::Buffer>>,
    ) -> PacketSet {
        let Self { set, vector, slots, cx } = self;
        let mut going_on = set;
        for position in set {
            let Some(packet) = vector.packets[position].take() else { continue };
            let next = match slot_at(slots, vector.handles[position].slot()) {
                Some((slot, key)) => step(packet, slot, key, cx).map(|packet| (packet, slot.next)),
                None => {
                    // The tables lead only to slots that exist, so no packet should come here.
                    cx.out.drop_on_port(PortId::new(0), DropReason::PwDown, packet.buffer);
                    None
                }
            };
            match next {
                Some((packet, next)) => vector.put(position, packet, next.0),
                None => going_on = going_on - PacketSet::only(position),
            }
        }
        going_on
    }
}
