//! Reassembles the frames that a circuit receives as ATM cells.
//!
//! The payload type has the rules (`Payload::gather`). This file holds the buffer in which a frame grows,
//! keeps to the worker's quota of such buffers, and gives up a frame whose cells stop coming.

use fwd_core::DropReason;
use fwd_core::payload::{CellAssembly, Payload};
use fwd_core::pw_state::reassembly::TIMEOUT;

use super::receive::fits_mtu;
use crate::buffer::Buffer;
use crate::context::{Context, SlotKey};
use crate::driver::Driver;
use crate::packet::Packet;
use crate::timers::Timer;

pub(crate) struct CellAssembler<B> {
    /// The frame so far. It counts against the worker's quota.
    partial: Option<Packet<B>>,
    state: CellAssembly,
    /// Whether the frame in `partial` has already been counted as lost, because it grew past the MTU.
    is_counted: bool,
    /// There was no buffer for the frame that is arriving now. Its loss is counted, and its cells are freed.
    is_skipping: bool,
}

impl<B: Buffer> CellAssembler<B> {
    pub(crate) fn new() -> Self {
        Self { partial: None, state: CellAssembly::default(), is_counted: false, is_skipping: false }
    }

    /// Adds a stripped cell to the frame. Once the frame is complete and its CRC is right, returns its
    /// payload and whether that fits `mtu`.
    pub(crate) fn add_cell<P: Payload, D: Driver<Buffer = B>>(
        &mut self,
        mut cell: Packet<B>,
        mtu: u16,
        key: SlotKey,
        cx: &mut Context<D>,
    ) -> Option<(Packet<B>, bool)> {
        if self.partial.is_none() && !self.is_skipping {
            self.partial = cx.quota.reserve_with(|| cx.out.driver.allocate()).map(Packet::new);
            self.is_skipping = self.partial.is_none();
            cx.out.count_lost_assembly(key.stats, DropReason::Reassembly, self.is_skipping.into());
        }
        cx.timers.set(Timer::Assembly(key.slot), cx.now + TIMEOUT);
        let ends_frame = P::ends_frame(cell.bytes());
        let Some(partial) = &mut self.partial else {
            self.is_skipping = !ends_frame;
            cx.out.free(cell.buffer);
            return None;
        };

        let added = partial.edit(|frame| {
            let outcome = P::gather(frame, &mut self.state, cell.bytes(), mtu.into());
            Ok((outcome.lost, outcome.complete.map(|marks| (marks, fits_mtu::<P>(frame, marks, mtu)))))
        });
        let (lost, complete) = added.unwrap_or_else(|reason| (Some(reason), None));
        self.is_counted = !P::is_unreported(&self.state, mtu.into());
        cx.out.free(cell.buffer);
        if let Some(reason) = lost {
            cx.out.count_lost_assembly(key.stats, reason, 1);
        }
        let mut frame = if ends_frame { self.take_partial(key, cx)? } else { return None };
        let Some((marks, fits)) = complete else {
            cx.out.free(frame.buffer);
            return None;
        };
        frame.meta.marks = marks;
        Some((frame, fits))
    }

    /// Drops the partial frame, if there is one.
    pub(crate) fn abandon<D: Driver<Buffer = B>>(&mut self, key: SlotKey, cx: &mut Context<D>) {
        let uncounted_frames = u16::from(!self.is_counted);
        if let Some(partial) = self.take_partial(key, cx) {
            cx.out.drop_frames(key.stats, DropReason::Reassembly, uncounted_frames, partial.buffer);
        }
    }

    fn take_partial<D: Driver<Buffer = B>>(
        &mut self,
        key: SlotKey,
        cx: &mut Context<D>,
    ) -> Option<Packet<B>> {
        (self.state, self.is_counted, self.is_skipping) = (CellAssembly::default(), false, false);
        cx.timers.cancel(Timer::Assembly(key.slot));
        cx.quota.release(&mut self.partial)
    }
}
