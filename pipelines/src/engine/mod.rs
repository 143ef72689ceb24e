//! One worker's forwarding engine.
//!
//! An [`Engine`] has no loop of its own. The worker calls it with each burst that it polls, with each op from
//! the control thread, and when a timer is due. Each call runs its packets to completion, and transmits them
//! before it returns.
//!
//! `stages` has the order of the stages, `joined` and `separate` their loops, `capture` the same path while a
//! capture runs, and `execute` the ops.

mod capture;
mod execute;
mod group;
mod joined;
mod separate;
mod stages;

use std::ops::Range;
use std::sync::Arc;

use fwd_core::model::{Id, IdVec, PortId, Table, WorkerId};
use fwd_core::pw_state::Nanos;

use crate::buffer::Buffer;
use crate::context::{BufferQuota, Context, SlotKey};
use crate::counters::{PortCounters, StatsIndex};
use crate::handle::SlotId;
use crate::io::Io;
use crate::output::Output;
use crate::packet::Classified;
use crate::sizing::MAX_PIECES;
use crate::slot::Slot;
use crate::tables::SharedTables;
use crate::timers::{Timer, Timers};
use crate::vector::{PacketSet, VECTOR_LEN, Vector};

pub struct Engine<I: Io> {
    worker: WorkerId,
    tables: Arc<SharedTables>,
    /// This worker's counters for each port.
    port_counters: Arc<[PortCounters]>,
    /// The slots of the directions that this worker owns.
    slots: IdVec<SlotId, Option<Slot<I::Buffer>>>,
    vector: Box<Vector<I::Buffer>>,
    cx: Context<I>,
}

impl<I: Io> Engine<I> {
    /// Builds the engine of `worker`. This allocates all the memory that the engine will use, so it is best
    /// called on the worker's own CPU. Signalled pseudowires start unbound.
    pub fn for_worker(tables: Arc<SharedTables>, worker: WorkerId, io: I) -> Self {
        // One worker may come to own both directions of every cross-connect, and during a reload a direction
        // may have two adjacencies. Linux gives memory only to the pages that are written.
        let (capacity, most_slots) = (tables.capacity(), 2 * tables.capacity().pseudowires);
        let mut slots = IdVec::from(Vec::with_capacity(most_slots));
        for (id, &direction) in tables.layout.directions[worker].iter() {
            let layout = tables.layout.slots[direction];
            let slot = Slot::new(tables.model(), direction, StatsIndex::of(direction), layout, &|_| None);
            *slots.get_or_extend(id, || None) = Some(slot);
        }
        let cx = Context {
            now: 0,
            out: Output::new(io, &tables, worker),
            tunnel_adjacencies: Table::with_capacity(2 * most_slots),
            port_adjacencies: Table::with_capacity(capacity.ports),
            shapers: Table::with_capacity(capacity.ports),
            timers: Timers::new(capacity),
            flags: tables.flags.clone(),
            layout: tables.layout.clone(),
            pieces: Vec::with_capacity(MAX_PIECES),
            quota: BufferQuota::default(),
        };
        // The table of slots has all the capacity that it will need, so it never moves.
        let mut vector = Vector::new();
        vector.slots_at = slots.as_ptr().addr();
        let (parts, port_counters) = (tables.parts_for(worker, None), tables.worker_port_counters(worker));
        let mut engine = Self { worker, tables, port_counters, slots, vector, cx };
        parts.into_iter().for_each(|mut part| engine.swap_part(&mut part));
        engine
    }

    pub fn io(&mut self) -> &mut I {
        &mut self.cx.out.driver
    }

    /// Returns the memory that packets touch at random: the slots and their counters. With many
    /// cross-connects it spans more small pages than a TLB holds, so the caller should ask for huge pages.
    pub fn hot_memory(&self) -> [Range<*const u8>; 2] {
        fn octets<T>(table: &[T]) -> Range<*const u8> {
            table.as_ptr().cast()..table.as_ptr_range().end.cast()
        }
        let counters = StatsIndex::count_for(self.tables.model().cross_connects.id_count());
        [octets(&self.slots), octets(&self.cx.out.forward_counters()[..counters])]
    }

    /// Forwards the frames that the device of a port has received, and leaves `burst` empty. `port` is the
    /// index of that port's id.
    pub fn receive(&mut self, port: usize, burst: &mut Vec<I::Buffer>, now: Nanos) {
        let port = PortId::new(port);
        self.cx.set_time(now);
        if self.cx.out.capture.as_ref().is_some_and(|capture| capture.watches(port)) {
            self.receive_captured(port, burst);
        }
        while !burst.is_empty() {
            let classified = self.input(port, burst, VECTOR_LEN);
            self.forward(port, classified);
        }
        self.cx.out.flush();
    }

    /// Forwards packets that another worker has [handed off](Io::hand_off) to this one.
    pub fn receive_hand_offs(
        &mut self,
        mut packets: impl Iterator<Item = Classified<I::Buffer>>,
        now: Nanos,
    ) {
        // This worker owns all of them, so none is handed on, and no port is charged with a full queue.
        let any_port = PortId::new(0);
        self.cx.set_time(now);
        loop {
            let (mut count, mut captured) = (0, PacketSet::EMPTY);
            for (position, classified) in (0..VECTOR_LEN).zip(&mut packets) {
                classified.packet.buffer.prefetch();
                self.vector.put(position, classified.packet);
                self.vector.set_handle(position, classified.handle);
                if classified.is_captured {
                    captured |= PacketSet::only(position);
                }
                count += 1;
            }
            if captured.is_empty() {
                self.forward(any_port, PacketSet::first_n(count));
            } else {
                self.forward_captured(any_port, PacketSet::first_n(count), captured);
            }
            if count < VECTOR_LEN {
                return self.cx.out.flush();
            }
        }
    }

    /// Returns a time before which [`tick`](Self::tick) has nothing to do.
    #[inline]
    pub fn next_deadline(&self) -> Option<Nanos> {
        self.cx.timers.next_deadline()
    }

    /// Runs the timers that are due.
    pub fn tick(&mut self, now: Nanos) {
        let cx = &mut self.cx;
        cx.set_time(now);
        while let Some(timer) = cx.timers.pop(now) {
            match timer {
                Timer::Assembly(id) => {
                    if let Some((slot, key)) = slot_at(&mut self.slots, id) {
                        slot.end_assembly(key, cx);
                    }
                }
                Timer::LossWindow(id) => {
                    if let Some((slot, key)) = slot_at(&mut self.slots, id) {
                        slot.close_loss_window(key, cx);
                    }
                }
                Timer::Shaper(port) => {
                    if let Some(shaper) = cx.shapers.get_mut(port) {
                        shaper.send_due(now, &mut cx.out, &mut cx.timers);
                    }
                }
            }
        }
        cx.out.flush();
    }
}

#[inline(always)]
fn slot_at<B>(slots: &mut [Option<Slot<B>>], id: SlotId) -> Option<(&mut Slot<B>, SlotKey)> {
    let slot = slots.get_mut(id.index())?.as_mut()?;
    let key = SlotKey { slot: id, stats: slot.stats };
    Some((slot, key))
}
