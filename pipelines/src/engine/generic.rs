//! The generic path, which takes one packet through its slot's stages.
//!
//! ```text
//! circuit receive -> feedback -> police -+-> pack -> pseudowire transmit -+
//!                                        +--+                             |
//! pseudowire receive -----------------------+-> circuit transmit ---------+-> output
//! segment receive -----------------------------> segment transmit --------+
//! ```
//!
//! It serves any slot. Its stages own the packet, so they can hold it, cut it up or queue it: cells,
//! fragments and frames that must wait in a shaper come this way. A stage returns the packet if it is to go
//! on. The work on a frame's octets is in `ac`, `pw` and `qos`.

use fwd_core::payload::{Assembly, Payload, Task};
use fwd_core::{DropReason, Marks};

use crate::context::{Context, SlotKey};
use crate::driver::Driver;
use crate::packet::Packet;
use crate::qos::{apply_feedback, police};
use crate::slot::{Rx, Slot, Tx};

/// Runs only the transmitting half for a `payload` that the fast path has received.
pub(super) fn transmit<D: Driver>(
    payload: Packet<D::Buffer>,
    slot: &mut Slot<D::Buffer>,
    key: SlotKey,
    cx: &mut Context<D>,
) {
    slot.pw_type.run(Transmit(payload, Stages { slot, key, cx }));
}

struct Transmit<'a, D: Driver>(Packet<D::Buffer>, Stages<'a, D>);

impl<D: Driver> Task for Transmit<'_, D> {
    type Output = ();

    #[inline(never)]
    fn run<P: Payload>(self) {
        let Self(payload, mut stages) = self;
        stages.transmit::<P>(payload);
    }
}

/// Forwards, holds, punts or drops `packet`.
#[inline]
pub(super) fn forward<D: Driver>(
    packet: Packet<D::Buffer>,
    slot: &mut Slot<D::Buffer>,
    key: SlotKey,
    cx: &mut Context<D>,
) {
    match (&slot.rx, &slot.tx) {
        // A segment is forwarded alike whatever its payload type.
        (Rx::Segment(rx), tx) => match (rx.receive(packet, slot.is_open, key, cx), tx) {
            (Some(packet), Tx::Segment(tx)) => tx.transmit(packet, key.stats, cx),
            (Some(packet), _) => _ = cx.drop_packet(packet, key, DropReason::PwDown),
            (None, _) => {}
        },
        _ => _ = slot.pw_type.run(Forward(packet, Stages { slot, key, cx })),
    }
}

struct Forward<'a, D: Driver>(Packet<D::Buffer>, Stages<'a, D>);

impl<D: Driver> Task for Forward<'_, D> {
    type Output = Option<()>;

    #[inline(never)]
    fn run<P: Payload>(self) -> Option<()> {
        let Self(mut packet, mut stages) = self;
        packet = stages.receive::<P>(packet)?;
        if stages.slot.gets_feedback {
            packet = stages.feedback::<P>(packet)?;
        }
        packet = stages.police::<P>(packet)?;
        packet = stages.pack::<P>(packet)?;
        Transmit(packet, stages).run::<P>();
        Some(())
    }
}

struct Stages<'a, D: Driver> {
    slot: &'a mut Slot<D::Buffer>,
    key: SlotKey,
    cx: &'a mut Context<D>,
}

impl<D: Driver> Stages<'_, D> {
    #[inline(always)]
    fn receive<P: Payload>(&mut self, mut packet: Packet<D::Buffer>) -> Option<Packet<D::Buffer>> {
        let Self { slot, key, cx } = self;
        let rx = match &mut slot.rx {
            Rx::Ac(rx) => *rx,
            Rx::Pw(rx) => {
                let features = slot.features.as_mut().and_then(|features| features.pw_rx.as_deref_mut());
                return rx.receive::<P, D>(features, packet, slot.is_open, *key, cx);
            }
            Rx::Segment(_) => return cx.drop_packet(packet, *key, DropReason::PwDown),
        };
        let mut meta = packet.meta;
        let mut fits = match packet.edit(|frame| rx.receive::<P>(frame, &mut meta)) {
            Ok(fits) => fits,
            Err(reason) => return cx.drop_packet(packet, *key, reason),
        };
        packet.meta = meta;
        if P::SPEC.assembly == Assembly::Segmented
            && !meta.marks.has(Marks::ADMIN_CELL)
            && let Some(assembler) = slot.features.as_mut().and_then(|features| features.assembler.as_mut())
        {
            (packet, fits) = assembler.add_cell::<P, D>(packet, rx.mtu, *key, cx)?;
        }
        match (slot.is_open, fits) {
            (true, true) => Some(packet),
            (true, false) => cx.drop_packet(packet, *key, DropReason::Mtu),
            (false, _) => cx.drop_packet(packet, *key, slot.closed_reason(cx)),
        }
    }

    #[inline(always)]
    fn feedback<P: Payload>(&mut self, mut packet: Packet<D::Buffer>) -> Option<Packet<D::Buffer>> {
        let mut marks = packet.meta.marks;
        match packet.edit(|payload| {
            apply_feedback::<P>(payload, &mut marks, self.key.stats, &self.cx.flags, self.cx.now)
        }) {
            Ok(()) => packet.meta.marks = marks,
            Err(reason) => return self.cx.drop_packet(packet, self.key, reason),
        }
        Some(packet)
    }

    #[inline(always)]
    fn police<P: Payload>(&mut self, mut packet: Packet<D::Buffer>) -> Option<Packet<D::Buffer>> {
        let Self { slot, key, cx } = self;
        let Some(features) = slot.features.as_deref_mut() else { return Some(packet) };
        let Some(meter) = &mut features.meter else { return Some(packet) };
        let mut marks = packet.meta.marks;
        let policed = packet.edit(|payload| {
            // A frame that is too long for the other end must not use up any of the contract.
            let fits = match &slot.tx {
                Tx::Pw(tx) => tx.adjacency(cx).is_none_or(|adjacency| {
                    tx.fits::<P>(features.pw_tx.as_deref(), payload.len(), adjacency)
                }),
                Tx::Ac(tx) => tx.fits::<P>(payload, marks),
                Tx::Segment(_) | Tx::Unbound => true,
            };
            if !fits {
                return Err(DropReason::Mtu);
            }
            police::<P>(meter, payload, &mut marks, cx.out.forward_counters_of(key.stats), cx.now)
        });
        match policed {
            Ok(()) => packet.meta.marks = marks,
            Err(reason) => return cx.drop_packet(packet, *key, reason),
        }
        Some(packet)
    }

    #[inline(always)]
    fn pack<P: Payload>(&mut self, cell: Packet<D::Buffer>) -> Option<Packet<D::Buffer>> {
        match (P::SPEC.assembly, self.slot.features.as_mut().and_then(|features| features.packer.as_mut())) {
            (Assembly::Packed(_), Some(packer)) => packer.add_cell(cell, self.key, self.cx),
            _ => Some(cell),
        }
    }

    #[inline(always)]
    fn transmit<P: Payload>(&mut self, packet: Packet<D::Buffer>) {
        let Self { slot, key, cx } = self;
        match &mut slot.tx {
            Tx::Ac(tx) => tx.transmit::<P, D>(packet, key.stats, cx),
            Tx::Pw(tx) => {
                let features = slot.features.as_ref().and_then(|features| features.pw_tx.as_deref());
                tx.transmit::<P, D>(features, packet, key.stats, cx);
            }
            Tx::Segment(_) | Tx::Unbound => _ = cx.drop_packet(packet, *key, DropReason::PwDown),
        }
    }
}
