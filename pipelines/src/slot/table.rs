//! The slots of one worker, each with its row for the fast path.
//!
//! A row is one cache line, and is all that the fast path reads of most slots. It repeats the slot's settings
//! as [`Params`], and has the slot's place in the sequence. Everything else reaches a slot through
//! [`Slots::forward_through`] or [`Slots::edit`], which keep the two in step.

use fwd_core::model::IdVec;
use fwd_core::pw_state::sequence::{Receiver, Space};

use super::state::{Features, Rx, Slot, Tx};
use crate::buffer::Buffer;
use crate::context::SlotKey;
use crate::handle::SlotId;
use crate::params::Params;

#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub(crate) struct Row {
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
    is_fast: bool,
}

impl Row {
    fn generic() -> Self {
        let receiver = Receiver::new(Space::ControlWord, 0);
        Self { params: [0; 32], cookie: [0; 8], next_sequence: 0, receiver, arrivals: 0, is_fast: false }
    }

    fn of<B: Buffer>(slot: &Slot<B>) -> Self {
        let Some(params) = slot.params() else { return Self::generic() };
        let cookie = slot.pw_tx_features().map_or([0; 8], |features| features.cookie());
        let mut row = Self { params: Params::pack(params), cookie, is_fast: true, ..Self::generic() };
        row.copy_sequence_from(slot);
        row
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
    rows: IdVec<SlotId, Row>,
}

impl<B: Buffer> Slots<B> {
    /// Makes a table that takes `capacity` slots without allocating again. Linux gives memory only to the
    /// pages that are written.
    pub(crate) fn with_capacity(capacity: usize) -> Self {
        Self { slots: Vec::with_capacity(capacity).into(), rows: Vec::with_capacity(capacity).into() }
    }

    #[inline(always)]
    pub(crate) fn rows(&self) -> &[Row] {
        &self.rows
    }

    #[inline(always)]
    pub(crate) fn rows_mut(&mut self) -> &mut [Row] {
        &mut self.rows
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
        let (slot, row) = (self.slots.get_mut(id)?.as_mut()?, self.rows.get_mut(id)?);
        if row.is_fast {
            row.move_state_to(slot);
        }
        let result = forward(slot, SlotKey { slot: id, stats: slot.stats });
        if row.is_fast {
            row.copy_sequence_from(slot);
        }
        Some(result)
    }

    /// Lets `edit` change the slot at `id` in any way, if there is one.
    pub(crate) fn edit<R>(&mut self, id: SlotId, edit: impl FnOnce(&mut Slot<B>, SlotKey) -> R) -> Option<R> {
        let (result, row) = self.forward_through(id, |slot, key| (edit(slot, key), Row::of(slot)))?;
        self.rows[id] = row;
        Some(result)
    }

    /// Exchanges the slot at `id` with `other`.
    pub(crate) fn swap(&mut self, id: SlotId, other: &mut Option<Slot<B>>) {
        *self.rows.get_or_extend(id, Row::generic) = other.as_ref().map_or_else(Row::generic, Row::of);
        std::mem::swap(self.slots.get_or_extend(id, || None), other);
    }
}
