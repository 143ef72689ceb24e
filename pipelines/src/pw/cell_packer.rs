//! Packs the ATM cells of a cell relay pseudowire into packets of up to `max_cells` (RFC 4717 §8.1).

use fwd_core::Marks;
use fwd_core::pw_state::Nanos;

use crate::buffer::Buffer;
use crate::context::{Context, SlotKey};
use crate::driver::Driver;
use crate::packet::Packet;
use crate::timers::Timer;

pub(crate) struct CellPacker<B> {
    /// The first cell, with the later ones appended to it. It counts against the worker's quota.
    partial: Option<Packet<B>>,
    max_cells: usize,
    /// How long the first cell of a packet may wait for the others.
    timeout: Nanos,
}

impl<B: Buffer> CellPacker<B> {
    pub(crate) fn new(max_cells: u16, timeout: Nanos) -> Self {
        Self { partial: None, max_cells: max_cells.into(), timeout }
    }

    /// Adds a cell to the packet, and returns the packet once it is full. If the worker's quota of buffers is
    /// used up, the cell is returned at once to be sent alone.
    pub(crate) fn add_cell<D: Driver<Buffer = B>>(
        &mut self,
        mut cell: Packet<B>,
        key: SlotKey,
        cx: &mut Context<D>,
    ) -> Option<Packet<B>> {
        let errors = cx.out.errors(key.stats);
        errors.packed_de.add(cell.meta.marks.has(Marks::DE).into());
        errors.packed_fecn.add(cell.meta.marks.has(Marks::FECN).into());

        let Some(packet) = &mut self.partial else {
            if self.max_cells == 1 || !cx.quota.reserve() {
                return Some(cell);
            }
            self.partial = Some(cell);
            cx.timers.set(Timer::Assembly(key.slot), cx.now.saturating_add(self.timeout));
            return None;
        };
        let appended = packet.edit(|frame| frame.append(cell.bytes()));
        let is_full = packet.len() >= self.max_cells * cell.len();
        // The packet is discard eligible only if all its cells are, so that the core never drops a committed
        // cell for the sake of the others.
        packet.meta.marks = packet.meta.marks & cell.meta.marks;
        match appended {
            Ok(()) => cx.out.free(cell.buffer),
            Err(reason) => cx.out.drop_frames(key.stats, reason, 1, cell.buffer),
        }
        if is_full { self.take_packet(key, cx) } else { None }
    }

    /// Returns the packet that is being filled, however few cells it has.
    pub(crate) fn take_packet<D: Driver<Buffer = B>>(
        &mut self,
        key: SlotKey,
        cx: &mut Context<D>,
    ) -> Option<Packet<B>> {
        cx.timers.cancel(Timer::Assembly(key.slot));
        cx.quota.release(&mut self.partial)
    }
}
