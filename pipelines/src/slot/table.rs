//! The slots of one worker, each with its hot fields.
//!
//! The hot fields are one cache line, and are all that the fast path reads of most slots. They repeat the
//! slot's settings as [`Params`], and have the slot's place in the sequence. Everything else reaches a slot
//! through [`Slots::forward_through`] or [`Slots::edit`], which keep the two in step.

use fwd_core::hint::cold_path;
use fwd_core::model::IdVec;
use fwd_core::pw_state::sequence::{Receiver, Space};

use super::state::{Features, Rx, Slot, Tx};
use crate::buffer::Buffer;
use crate::context::SlotKey;
use crate::handle::SlotId;
use crate::params::Params;

#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub(crate) struct HotFields {
    /// The [packed](Params::pack) parameters. They are all zero unless the fast path serves the slot.
    pub(crate) params: [u8; 32],
    /// The L2TPv3 cookie to send is the last octets of this.
    pub(crate) cookie: [u8; 8],
    /// The number for the next packet that the slot transmits.
    pub(crate) next_sequence: u32,
    pub(crate) receiver: Receiver,
    /// While this is not zero, the slot's loss monitor has a window open and has found nothing wrong. A
    /// packet that arrives without a gap is then only counted here. The monitor has not been told of all but
    /// one of them.
    pub(crate) arrivals: u32,
}

impl HotFields {
    fn generic() -> Self {
        let receiver = Receiver::new(Space::ControlWord, 0);
        Self { params: [0; 32], cookie: [0; 8], next_sequence: 0, receiver, arrivals: 0 }
    }

    fn of<B: Buffer>(slot: &Slot<B>) -> Self {
        let Some(params) = slot.params() else { return Self::generic() };
        let cookie = slot.pw_tx_features().map_or([0; 8], |features| features.cookie());
        let mut hot = Self { params: Params::pack(params), cookie, ..Self::generic() };
        hot.copy_sequence_from(slot);
        hot
    }

    /// Returns whether the fast path serves the slot. The first word of the parameters has its flags,
    /// and a slot that it serves has at least the flags of its two halves.
    #[inline(always)]
    fn is_fast(&self) -> bool {
        self.params[..4] != [0; 4]
    }

    #[inline(always)]
    fn copy_sequence_from<B>(&mut self, slot: &Slot<B>) {
        match (&slot.rx, &slot.tx) {
            (Rx::Pw(rx), _) => self.receiver = rx.sequence,
            (_, Tx::Pw(tx)) => self.next_sequence = tx.next_sequence,
            _ => {}
        }
    }

    #[inline(always)]
    fn move_state_to<B>(&mut self, slot: &mut Slot<B>) {
        if let Some(unreported) = std::mem::take(&mut self.arrivals).checked_sub(1)
            && let Some(features) = slot.features.as_mut().and_then(|features| features.pw_rx.as_mut())
            && let Some(monitor) = &mut features.loss_monitor
        {
            monitor.add_arrivals(unreported);
        }
        match (&mut slot.rx, &mut slot.tx) {
            (Rx::Pw(rx), _) => rx.sequence = self.receiver,
            (_, Tx::Pw(tx)) => tx.next_sequence = self.next_sequence,
            _ => {}
        }
    }
}

pub(crate) struct Slots<B> {
    /// Both have the same length.
    slots: IdVec<SlotId, Option<Slot<B>>>,
    hot: IdVec<SlotId, HotFields>,
}

impl<B: Buffer> Slots<B> {
    /// Makes a table that takes `capacity` slots without allocating again. Linux gives memory only to the
    /// pages that are written.
    pub(crate) fn with_capacity(capacity: usize) -> Self {
        Self { slots: Vec::with_capacity(capacity).into(), hot: Vec::with_capacity(capacity).into() }
    }

    #[inline(always)]
    pub(crate) fn hot(&self) -> &[HotFields] {
        &self.hot
    }

    #[inline(always)]
    pub(crate) fn hot_mut(&mut self) -> &mut [HotFields] {
        &mut self.hot
    }

    #[inline(always)]
    pub(crate) fn features_mut(&mut self, id: SlotId) -> Option<&mut Features<B>> {
        self.slots.get_mut(id)?.as_mut()?.features.as_deref_mut()
    }

    /// Lets `forward` use the slot at `id`, if there is one. It must not change the slot's settings.
    #[inline(always)]
    pub(crate) fn forward_through<R>(
        &mut self,
        id: SlotId,
        forward: impl FnOnce(&mut Slot<B>, SlotKey) -> R,
    ) -> Option<R> {
        let (slot, hot) = (self.slots.get_mut(id)?.as_mut()?, self.hot.get_mut(id)?);
        if hot.is_fast() {
            hot.move_state_to(slot);
        }
        let inspected_every_packet = slot.inspects_every_packet();
        let result = forward(slot, SlotKey { slot: id, stats: slot.stats });
        if slot.inspects_every_packet() != inspected_every_packet {
            cold_path();
            *hot = HotFields::of(slot);
        } else if hot.is_fast() {
            hot.copy_sequence_from(slot);
        }
        Some(result)
    }

    /// Lets `edit` change the slot at `id` in any way, if there is one.
    pub(crate) fn edit<R>(&mut self, id: SlotId, edit: impl FnOnce(&mut Slot<B>, SlotKey) -> R) -> Option<R> {
        let (result, hot) = self.forward_through(id, |slot, key| (edit(slot, key), HotFields::of(slot)))?;
        self.hot[id] = hot;
        Some(result)
    }

    /// Exchanges the slot at `id` with `other`.
    pub(crate) fn swap(&mut self, id: SlotId, other: &mut Option<Slot<B>>) {
        *self.hot.get_or_extend(id, HotFields::generic) =
            other.as_ref().map_or_else(HotFields::generic, HotFields::of);
        std::mem::swap(self.slots.get_or_extend(id, || None), other);
    }
}
