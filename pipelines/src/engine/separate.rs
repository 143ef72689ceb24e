//! The stages as separate loops, each of which visits all packets of a group before the next one begins.
//!
//! They serve any slot, and are used for those that `joined` has no loop for. A stage returns each packet
//! that is to go on, and keeps, sends or drops the others.

use fwd_core::payload::{Assembly, Payload};
use fwd_core::{DropReason, Marks};

use super::group::{Group, Visit};
use crate::context::{Context, SlotKey};
use crate::driver::Driver;
use crate::packet::Packet;
use crate::pw::PwTxFeatures;
use crate::qos::{add_marks, police};
use crate::slot::{Rx, Slot, Tx};
use crate::tx_packet::Egress;

impl<D: Driver> Group<'_, D> {
    pub(super) fn circuit_receive<P: Payload>(&mut self) {
        self.map(|mut packet, slot, key, cx| {
            let Rx::Ac(rx) = &slot.rx else { return cx.drop_packet(packet, key, DropReason::PwDown) };
            let mut meta = packet.meta;
            let mut fits = match packet.edit(|frame| rx.receive::<P>(frame, &mut meta)) {
                Ok(fits) => fits,
                Err(reason) => return cx.drop_packet(packet, key, reason),
            };
            packet.meta = meta;
            if P::SPEC.assembly == Assembly::Segmented
                && !meta.marks.has(Marks::ADMIN_CELL)
                && let Some(assembler) =
                    slot.features.as_mut().and_then(|features| features.assembler.as_mut())
            {
                (packet, fits) = assembler.add_cell::<P, D>(packet, rx.mtu, key, cx)?;
            }
            match (slot.is_open, fits) {
                (true, true) => Some(packet),
                (true, false) => cx.drop_packet(packet, key, DropReason::Mtu),
                (false, _) => cx.drop_packet(packet, key, slot.closed_reason(cx)),
            }
        });
    }

    pub(super) fn pseudowire_receive<P: Payload>(&mut self) {
        self.map(|packet, slot, key, cx| {
            let Rx::Pw(rx) = &mut slot.rx else { return cx.drop_packet(packet, key, DropReason::PwDown) };
            let features = slot.features.as_mut().and_then(|features| features.pw_rx.as_deref_mut());
            rx.receive::<P, D>(features, packet, slot.is_open, key, cx)
        });
    }

    /// Acts on what the other direction has found. It drops the frames of a pseudowire that has stopped, and
    /// sets BECN while the other direction is congested.
    pub(super) fn feedback<P: Payload>(&mut self) {
        self.map(|mut packet, _, key, cx| {
            let direction = key.stats.direction();
            let state = cx.flags.pw_state(direction.xc);
            if state.is_stopped() {
                return cx.drop_packet(packet, key, DropReason::PwDown);
            }
            if P::SPEC.congestion_marks.has(Marks::BECN)
                && (state.is_congested || cx.now < cx.flags.becn_until(direction))
            {
                let mut marks = packet.meta.marks;
                let marked = packet.edit(|payload| {
                    add_marks::<P>(payload, &mut marks, Marks::BECN);
                    Ok(())
                });
                if let Err(reason) = marked {
                    return cx.drop_packet(packet, key, reason);
                }
                packet.meta.marks = marks;
            }
            Some(packet)
        });
    }

    pub(super) fn police<P: Payload>(&mut self) {
        self.map(|mut packet, slot, key, cx| {
            // A frame that is too long for the other end must not use up any of the contract.
            let marks = packet.meta.marks;
            let fits = match &slot.tx {
                Tx::Pw(tx) => tx.fits::<P, D>(slot.pw_tx_features(), packet.len(), cx),
                Tx::Ac(tx) => {
                    packet.edit(|payload| Ok::<_, DropReason>(tx.fits::<P>(payload, marks))) == Ok(true)
                }
                Tx::Segment(_) | Tx::Unbound => true,
            };
            if !fits {
                return cx.drop_packet(packet, key, DropReason::Mtu);
            }
            let Some(meter) = slot.features.as_mut().and_then(|features| features.meter.as_mut()) else {
                return Some(packet);
            };
            let (mut marks, counters) = (packet.meta.marks, cx.out.forward_counters_of(key.stats));
            if let Err(reason) =
                packet.edit(|payload| police::<P>(meter, payload, &mut marks, counters, cx.now))
            {
                return cx.drop_packet(packet, key, reason);
            }
            packet.meta.marks = marks;
            Some(packet)
        });
    }

    pub(super) fn pack_cells(&mut self) {
        self.map(|cell, slot, key, cx| {
            match slot.features.as_mut().and_then(|features| features.packer.as_mut()) {
                Some(packer) => packer.add_cell(cell, key, cx),
                None => Some(cell),
            }
        });
    }

    pub(super) fn circuit_transmit<P: Payload>(&mut self) {
        self.transmit(|mut packet, slot, key, egress, cx| {
            let Tx::Ac(tx) = &slot.tx else { return cx.drop_packet(packet, key, DropReason::PwDown) };
            if tx.needs_pieces::<P>() {
                tx.transmit_in_pieces::<P, D>(packet, key.stats, cx);
                return None;
            }
            let header = (packet.meta.marks, tx.keeps_priority.then_some(packet.meta.priority));
            match packet.finish(|payload| tx.rewrite::<P, D>(payload, header, key.stats, egress, cx)) {
                Ok(()) => Some(packet),
                Err(reason) => cx.drop_packet(packet, key, reason),
            }
        });
    }

    pub(super) fn pseudowire_transmit<P: Payload>(&mut self) {
        self.transmit(|packet, slot, key, egress, cx| {
            let Tx::Pw(tx) = &mut slot.tx else { return cx.drop_packet(packet, key, DropReason::PwDown) };
            let features = slot.features.as_ref().and_then(|features| features.pw_tx.as_deref());
            if !features.is_some_and(PwTxFeatures::may_fragment) {
                return tx.transmit::<P, D>(features, packet, key.stats, egress, cx);
            }
            // Fragments are queued for the device at once, so whole frames must be too, to stay in order with
            // them.
            tx.transmit_now::<P, D>(features, packet, key.stats, cx);
            None
        });
    }

    /// Does the same as [`map`](Self::map), for a stage that finishes packets.
    #[inline(always)]
    fn transmit(
        &mut self,
        step: impl Fn(
            Packet<D::Buffer>,
            &mut Slot<D::Buffer>,
            SlotKey,
            Egress,
            &mut Context<D>,
        ) -> Option<Packet<D::Buffer>>,
    ) {
        self.visit(|Visit { place, slot, handle, egress, cx }| {
            let key = SlotKey { slot: handle.slot(), stats: slot.stats };
            *place = place.take().and_then(|packet| step(packet, slot, key, egress, cx));
            place.is_some()
        });
    }

    /// Forwards from one segment of a stitched pseudowire to the other, whatever its payload type.
    pub(super) fn segment_to_segment(&mut self) {
        self.map(|packet, slot, key, cx| {
            let Rx::Segment(rx) = &slot.rx else { return cx.drop_packet(packet, key, DropReason::PwDown) };
            let packet = rx.receive(packet, slot.is_open, key, cx)?;
            let Tx::Segment(tx) = &slot.tx else { return cx.drop_packet(packet, key, DropReason::PwDown) };
            tx.transmit(packet, key.stats, cx);
            None
        });
    }
}
