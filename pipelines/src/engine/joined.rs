//! The loops in which a packet goes through its receiving half, its policer and its transmitting half at
//! once.
//!
//! They serve most slots: those that are open, need no feedback, and whose halves only edit a packet in
//! place. They call the same functions as the stages in `separate`. Joining those calls in one loop lets the
//! packet's position and metadata stay in registers, which takes about half as many instructions.

use fwd_core::payload::Payload;
use fwd_core::{DropReason, Frame};

use super::group::{Group, Visit};
use crate::context::{Context, SlotKey};
use crate::driver::Driver;
use crate::handle::FwdHandle;
use crate::packet::{Metadata, Packet};
use crate::pw::Rejection;
use crate::qos::police;
use crate::slot::{Rx, Slot, Tx};
use crate::tx_packet::{Carried, Egress};

/// The slots of a group all have the halves that their stages need, so no packet is dropped for this reason.
/// The checks that lead here tell the compiler what the halves are.
const WRONG_HALF: DropReason = DropReason::PwDown;

impl<D: Driver> Group<'_, D> {
    pub(super) fn circuit_to_pseudowire<P: Payload, const HAS_WORD: bool, const IS_POLICED: bool>(&mut self) {
        self.forward_each(
            #[inline(always)]
            |frame, mut meta, slot, _, egress, cx| {
                let (Rx::Ac(rx), Tx::Pw(tx)) = (&slot.rx, &mut slot.tx) else {
                    return Err(WRONG_HALF.into());
                };
                if tx.has_control_word != HAS_WORD {
                    return Err(WRONG_HALF.into());
                }
                // A frame that is too long for the tunnel must not use up any of the contract.
                if !rx.receive::<P>(frame, &mut meta)?
                    || IS_POLICED && !tx.fits::<P, D>(None, frame.len(), cx)
                {
                    return Err(DropReason::Mtu.into());
                }
                if IS_POLICED
                    && let Some(meter) = slot.features.as_mut().and_then(|features| features.meter.as_mut())
                {
                    police::<P>(
                        meter,
                        frame,
                        &mut meta.marks,
                        cx.out.forward_counters_of(slot.stats),
                        cx.now,
                    )?;
                }
                egress.stats.set_carried(Carried::new(slot.stats, 1, frame.len(), meta.marks));
                Ok(tx.encapsulate::<P, D>(None, frame, meta, egress, cx)?)
            },
        );
    }

    pub(super) fn pseudowire_to_circuit<P: Payload, const HAS_WORD: bool>(&mut self) {
        self.forward_each(
            #[inline(always)]
            |frame, mut meta, slot, handle, egress, cx| {
                let (Rx::Pw(rx), Tx::Ac(tx)) = (&mut slot.rx, &slot.tx) else {
                    return Err(WRONG_HALF.into());
                };
                if rx.has_control_word != HAS_WORD {
                    return Err(WRONG_HALF.into());
                }
                rx.decapsulate::<P, D>(
                    None,
                    frame,
                    &mut meta,
                    true,
                    || SlotKey { slot: handle.slot(), stats: slot.stats },
                    cx,
                )?;
                Ok(tx.rewrite::<P, D>(frame, (meta.marks, None), slot.stats, egress, cx)?)
            },
        );
    }

    pub(super) fn circuit_to_circuit<P: Payload>(&mut self) {
        self.forward_each(
            #[inline(always)]
            |frame, mut meta, slot, _, egress, cx| {
                let (Rx::Ac(rx), Tx::Ac(tx)) = (&slot.rx, &slot.tx) else { return Err(WRONG_HALF.into()) };
                if !rx.receive::<P>(frame, &mut meta)? {
                    return Err(DropReason::Mtu.into());
                }
                Ok(tx.rewrite::<P, D>(frame, (meta.marks, Some(meta.priority)), slot.stats, egress, cx)?)
            },
        );
    }

    /// Lets `rewrite` make each packet ready for its device. A packet for which that fails is dropped or
    /// punted.
    #[inline(always)]
    fn forward_each(
        &mut self,
        rewrite: impl Fn(
            &mut Frame,
            Metadata,
            &mut Slot<D::Buffer>,
            &FwdHandle,
            Egress,
            &mut Context<D>,
        ) -> Result<(), Rejection>,
    ) {
        self.visit(
            #[inline(always)]
            |Visit { place, slot, handle, egress, cx }| {
                let Some(packet) = place else { return false };
                let meta = packet.meta;
                let finished = packet.finish(
                    #[inline(always)]
                    |frame| rewrite(frame, meta, slot, handle, egress, cx),
                );
                finished
                    .map_err(|rejection| {
                        reject(place, rejection, SlotKey { slot: handle.slot(), stats: slot.stats }, cx)
                    })
                    .is_ok()
            },
        );
    }
}

#[cold]
#[inline(never)]
fn reject<D: Driver>(
    place: &mut Option<Packet<D::Buffer>>,
    rejection: Rejection,
    key: SlotKey,
    cx: &mut Context<D>,
) {
    place.take().into_iter().for_each(|packet| rejection.end(packet, true, key, cx));
}
