//! One worker's forwarding engine.
//!
//! An [`Engine`] has no loop of its own. The worker calls it with each burst that it polls, with each op from
//! the control thread, and when a timer is due. Each call runs its packets to completion, and transmits them
//! before it returns.
//!
//! `stages` has the order of the stages, `generic` the path of a single packet, `capture` what a
//! running capture adds, and `execute` the ops.

mod capture;
mod execute;
mod generic;
mod stages;

use std::ops::Range;
use std::sync::Arc;

use fwd_core::model::{Id, PortId, Table, WorkerId};
use fwd_core::pw_state::Nanos;

use crate::buffer::Buffer;
use crate::classify::Classification;
use crate::context::{BufferQuota, Context};
use crate::counters::{PortCounters, StatsIndex};
use crate::fast::Columns;
use crate::io::Io;
use crate::output::Output;
use crate::packet::Classified;
use crate::packet_set::{PacketSet, VECTOR_LEN};
use crate::simd::{InstructionSet, Job, Simd};
use crate::sizing::MAX_PIECES;
use crate::slot::{Slot, Slots};
use crate::tables::SharedTables;
use crate::timers::{Timer, Timers};
use crate::vector::Vector;
use crate::window::{FRAME_AT, SpareWindows, Window};

/// With more slots than this, most packets miss the cache when they read their slot.
const MANY_SLOTS: usize = 32_768;

pub struct Engine<I: Io> {
    worker: WorkerId,
    tables: Arc<SharedTables>,
    /// This worker's counters for each port.
    port_counters: Arc<[PortCounters]>,
    /// The slots of the directions that this worker owns.
    slots: Slots<I::Buffer>,
    instructions: InstructionSet,
    /// With more slots than this, each vector is classified before the previous one is forwarded.
    many_slots: usize,
    classification: Box<Classification>,
    vector: Box<Vector>,
    /// These hold the next vector and its classification while the current one is forwarded.
    ahead: (Box<Classification>, Box<Vector>),
    columns: Box<Columns>,
    /// This is `None` only while a vector borrows it.
    spare_windows: Option<Box<SpareWindows>>,
    /// The buffers of a vector whose packets do not all leave by one device. All are `None` between vectors.
    buffers: Box<[Option<I::Buffer>; VECTOR_LEN]>,
    /// The buffers of a vector that other workers have handed off. It is empty between vectors.
    handed_off: Vec<I::Buffer>,
    cx: Context<I>,
}

impl<I: Io> Engine<I> {
    /// Builds the engine of `worker`. This allocates all the memory that the engine will use, so it is best
    /// called on the worker's own CPU. Signalled pseudowires start unbound.
    pub fn for_worker(tables: Arc<SharedTables>, worker: WorkerId, io: I) -> Self {
        // One worker may come to own both directions of every cross-connect, and during a reload a direction
        // may have two adjacencies. Linux gives memory only to the pages that are written.
        let (capacity, most_slots) = (tables.capacity(), 2 * tables.capacity().pseudowires);
        let mut slots = Slots::with_capacity(most_slots);
        for (id, &direction) in tables.layout.directions[worker].iter() {
            let layout = tables.layout.slots[direction];
            let slot = Slot::new(tables.model(), direction, StatsIndex::of(direction), layout, &|_| None);
            slots.swap(id, &mut Some(slot));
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
        let (parts, port_counters) = (tables.parts_for(worker, None), tables.worker_port_counters(worker));
        let mut engine = Self {
            worker,
            tables,
            port_counters,
            slots,
            instructions: InstructionSet::best(),
            many_slots: MANY_SLOTS,
            classification: Classification::new(),
            vector: Vector::new(),
            ahead: (Classification::new(), Vector::new()),
            columns: Columns::new(),
            spare_windows: Some(Box::new([[0; size_of::<Window>()]; VECTOR_LEN])),
            buffers: Box::new([const { None }; VECTOR_LEN]),
            handed_off: Vec::with_capacity(VECTOR_LEN),
            cx,
        };
        parts.into_iter().for_each(|mut part| engine.swap_part(&mut part));
        engine
    }

    pub fn io(&mut self) -> &mut I {
        &mut self.cx.out.driver
    }

    /// Returns the memory that packets touch at random: the slots' hot fields and their counters. With many
    /// cross-connects it spans more small pages than a TLB holds, so the caller should ask for huge pages.
    pub fn hot_memory(&self) -> [Range<*const u8>; 2] {
        fn octets<T>(table: &[T]) -> Range<*const u8> {
            table.as_ptr().cast()..table.as_ptr_range().end.cast()
        }
        let counters = StatsIndex::count_for(self.tables.model().cross_connects.id_count());
        [octets(self.slots.hot()), octets(&self.cx.out.forward_counters()[..counters])]
    }

    /// Forwards the frames that the device of a port has received, and leaves `burst` empty. `port` is the
    /// index of that port's id.
    pub fn receive(&mut self, port: usize, burst: &mut Vec<I::Buffer>, now: Nanos) {
        let port = PortId::new(port);
        self.cx.set_time(now);
        if self.cx.out.capture.as_ref().is_some_and(|capture| capture.watches(port)) {
            self.receive_captured(port, burst);
        }
        self.instructions.run(Receive(self, port, burst));
        self.cx.out.flush();
    }

    /// Forwards packets that another worker has [handed off](Io::hand_off) to this one.
    pub fn receive_hand_offs(
        &mut self,
        mut packets: impl Iterator<Item = Classified<I::Buffer>>,
        now: Nanos,
    ) {
        self.cx.set_time(now);
        let mut buffers = std::mem::take(&mut self.handed_off);
        loop {
            let (vector, mut captured) = (&mut *self.vector, PacketSet::EMPTY);
            for (position, Classified { packet, handle, is_captured }) in (0..VECTOR_LEN).zip(&mut packets) {
                packet.buffer.prefetch();
                (vector.offsets[position], vector.lens[position]) = (packet.start.into(), packet.len.into());
                (vector.handles[position], vector.priorities[position]) =
                    (handle.0, packet.meta.priority.into());
                buffers.push(packet.buffer);
                if is_captured {
                    captured |= PacketSet::only(position);
                }
            }
            // The buffers are read only now, so that their cache misses overlap.
            for (offset, buffer) in vector.offsets.iter_mut().zip(&buffers) {
                *offset = offset.wrapping_sub(buffer.span().start as u32).wrapping_add(FRAME_AT);
            }
            let count = buffers.len();
            self.instructions.run(ForwardHandOffs(self, &mut buffers, captured));
            if count < VECTOR_LEN {
                break;
            }
        }
        self.handed_off = buffers;
        self.cx.out.flush();
    }

    /// Makes the engine use `instructions` in place of the best that the CPU has. Tests and benchmarks
    /// compare them.
    #[doc(hidden)]
    pub fn use_instructions(&mut self, instructions: InstructionSet) {
        self.instructions = instructions;
    }

    /// Makes the engine classify ahead, as it otherwise does only with many slots. Tests compare the two
    /// ways.
    #[doc(hidden)]
    pub fn always_classify_ahead(&mut self) {
        self.many_slots = 0;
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
                    _ = self.slots.forward_through(id, |slot, key| slot.end_assembly(key, cx))
                }
                Timer::LossWindow(id) => {
                    _ = self.slots.forward_through(id, |slot, key| slot.close_loss_window(key, cx))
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

/// The job of forwarding a burst that a port has received.
struct Receive<'a, I: Io>(&'a mut Engine<I>, PortId, &'a mut Vec<I::Buffer>);

impl<I: Io> Job for Receive<'_, I> {
    fn run<S: Simd>(self) {
        let Self(engine, port, burst) = self;
        if engine.slots.hot().len() > engine.many_slots && burst.len() > VECTOR_LEN {
            return engine.receive_ahead::<S>(port, burst);
        }
        S::run(
            #[inline(always)]
            move || {
                while !burst.is_empty() {
                    engine.receive_vector::<S>(port, burst);
                }
            },
        );
    }
}

/// The job of forwarding a vector of packets that other workers have classified. The set is those to be
/// captured.
struct ForwardHandOffs<'a, I: Io>(&'a mut Engine<I>, &'a mut Vec<I::Buffer>, PacketSet);

impl<I: Io> Job for ForwardHandOffs<'_, I> {
    fn run<S: Simd>(self) {
        // This worker owns all of them, so none is handed on, and no port is charged with a full queue.
        let (Self(engine, buffers, captured), any_port) = (self, PortId::new(0));
        let count = buffers.len();
        engine.forward::<S>(any_port, (buffers, count), PacketSet::first_n(count), captured);
    }
}
