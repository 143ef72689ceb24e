//! Cells: gathers a circuit's cells into payloads, by packing or by reassembly.

use fwd_core::config::Pseudowire;
use fwd_core::payload::{CellAssembly, Payload};
use fwd_core::pw_state::{Nanos, nanos, reassembly};
use fwd_core::{DropReason, Marks};

use super::Context;
use crate::counters::Account;
use crate::packet::Packet;
use crate::timers::{Alarm, Timer};
use crate::{Buffer, Io};

/// Holds at most one buffer, in which a payload grows.
pub(crate) struct Collector<B> {
    held: Option<Packet<B>>,
    pub(crate) alarm: Alarm,
    max_cells: usize,
    cell_timeout: Nanos,
    /// While packing: DE as long as every cell has it, so that the core never sheds a cell that has not.
    common_marks: Marks,
    gathering: CellAssembly,
    /// No buffer could be kept for the frame now arriving, and its loss is counted.
    is_skipping: bool,
}

impl<B: Buffer> Collector<B> {
    pub(crate) fn new(pw: &Pseudowire) -> Self {
        Self {
            held: None,
            alarm: Alarm::default(),
            max_cells: pw.max_cells.into(),
            cell_timeout: nanos(pw.cell_timeout),
            common_marks: Marks::NONE,
            gathering: CellAssembly::default(),
            is_skipping: false,
        }
    }

    /// Adds a cell to the packet being filled, and returns the packet once it is full.
    pub(crate) fn pack<I: Io<Buffer = B>>(
        &mut self,
        mut cell: Packet<B>,
        marks: Marks,
        account: Account,
        cx: &mut Context<I>,
    ) -> Option<(Packet<B>, Marks)> {
        let incidents = cx.out.incidents(account);
        incidents.packed_de.add(marks.has(Marks::DE).into());
        incidents.packed_fecn.add(marks.has(Marks::FECN).into());

        let Some(packet) = &mut self.held else {
            if self.max_cells == 1 || !cx.begin_hold() {
                return Some((cell, marks));
            }
            (self.held, self.common_marks) = (Some(cell), marks);
            cx.timers.set(
                &mut self.alarm,
                Timer::Cells { slot: account.slot() },
                cx.now.saturating_add(self.cell_timeout),
            );
            return None;
        };
        let appended = packet.edit(|frame| frame.append(cell.bytes()));
        let is_full = packet.len() >= self.max_cells * cell.len();
        self.common_marks = self.common_marks & marks;
        match appended {
            Ok(()) => cx.out.discard(cell.buffer),
            Err(reason) => cx.out.drop_frames(account, reason, 1, cell.buffer),
        }
        if is_full { self.take_packed(cx) } else { None }
    }

    /// The packet being filled, however few cells it has.
    pub(crate) fn take_packed<I: Io<Buffer = B>>(
        &mut self,
        cx: &mut Context<I>,
    ) -> Option<(Packet<B>, Marks)> {
        self.alarm.clear();
        Some((cx.end_hold(&mut self.held)?, self.common_marks))
    }

    /// Adds a cell to the frame being reassembled, and returns the frame once it is whole and sound.
    pub(crate) fn gather<P: Payload, I: Io<Buffer = B>>(
        &mut self,
        mut cell: Packet<B>,
        mtu: usize,
        account: Account,
        cx: &mut Context<I>,
    ) -> Option<(Packet<B>, Marks)> {
        if self.held.is_none() && !self.is_skipping {
            self.held = cx.hold_new();
            self.is_skipping = self.held.is_none();
            cx.out.lose_in_pieces(account, DropReason::Reassembly, self.is_skipping.into());
        }
        cx.timers.set(&mut self.alarm, Timer::Cells { slot: account.slot() }, cx.now + reassembly::TIMEOUT);
        let Some(held) = &mut self.held else {
            self.is_skipping = !P::ends_frame(cell.bytes());
            cx.out.discard(cell.buffer);
            return None;
        };

        let gathered = held.edit(|frame| P::gather(frame, &mut self.gathering, cell.bytes(), mtu));
        let has_ended = P::ends_frame(cell.bytes());
        cx.out.discard(cell.buffer);
        if let Some(reason) = gathered.lost {
            cx.out.lose_in_pieces(account, reason, 1);
        }
        let frame = if has_ended { self.take_gathered(cx)? } else { return None };
        match gathered.complete {
            Some(marks) => return Some((frame, marks)),
            None => cx.out.discard(frame.buffer),
        }
        None
    }

    /// Gives up a frame whose cells have stopped coming.
    pub(crate) fn abandon<P: Payload, I: Io<Buffer = B>>(
        &mut self,
        mtu: usize,
        account: Account,
        cx: &mut Context<I>,
    ) {
        let frames = P::is_unreported(&self.gathering, mtu).into();
        if let Some(partial) = self.take_gathered(cx) {
            cx.out.drop_frames(account, DropReason::Reassembly, frames, partial.buffer);
        }
    }

    fn take_gathered<I: Io<Buffer = B>>(&mut self, cx: &mut Context<I>) -> Option<Packet<B>> {
        (self.gathering, self.is_skipping) = (CellAssembly::default(), false);
        self.alarm.clear();
        cx.end_hold(&mut self.held)
    }
}
