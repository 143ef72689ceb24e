//! The stages that a vector goes through, in their order.
//!
//! ```text
//!                   +-> fast path, a pass for each step -----------+-> output
//! classify -> sort -+-> generic path, packet by packet ------------+
//!    |              +-> hand-off to the worker that owns the slot
//!    +-> exceptions: LMI, ARP, unknown circuits
//! ```
//!
//! Classification and the fast path work on buffers that are still in the burst. If they leave every packet
//! ready for the same device, as they mostly do, all buffers move there in one copy.

use fwd_core::DropReason;
use fwd_core::model::{Id, PortId, WorkerId};

use super::{Engine, generic};
use crate::buffer::Buffer;
use crate::classify::Input;
use crate::counters::StatsIndex;
use crate::fast::Outcome;
use crate::handle::FwdHandle;
use crate::io::Io;
use crate::packet::{Classified, Packet};
use crate::packet_set::{PacketSet, VECTOR_LEN};
use crate::prefetch::prefetch;
use crate::simd::Simd;
use crate::vector::Vector;
use crate::window::Windows;

impl<I: Io> Engine<I> {
    /// Takes up to a vector of frames that `port` has received out of `burst`, and runs them through all
    /// stages.
    #[inline(always)]
    pub(super) fn receive_vector<S: Simd>(&mut self, port: PortId, burst: &mut Vec<I::Buffer>) {
        let (count, Some(mut spare)) = (burst.len().min(VECTOR_LEN), self.spare_windows.take()) else {
            return;
        };
        let (input, mut windows) =
            (Input::new(&self.tables, &self.port_counters, port), Windows::new(&mut spare));
        let mut classified =
            self.classification.run_fast::<S>(input, &mut burst[..count], &mut windows, &mut self.vector);
        let left = PacketSet::first_n(count) - classified;
        if !left.is_empty() {
            // The generic classifier needs whole buffers, so the windows must be opened again afterwards.
            classified |= self.classification.run_generic(input, left, &mut burst[..count], &mut self.vector);
            self.spare_windows = Some(spare);
            return self.forward::<S>(port, (burst, count), classified, PacketSet::EMPTY);
        }
        let own = self.own_packets::<S>(classified);
        if own != classified {
            // Buffers go round between the workers, so the lines beside these frames may be in another's
            // cache.
            own.for_each(|position| windows.prefetch_for_writing(position));
        }
        let outcome =
            self.columns.rewrite::<S, I>(own, &mut windows, &self.vector, &mut self.slots, &mut self.cx);
        self.spare_windows = Some(spare);
        self.finish::<S>(port, (burst, count), [classified, own, PacketSet::EMPTY], outcome);
    }

    /// Runs all of `burst` through all stages. It classifies each vector before it forwards the one in front
    /// of it, so that the hot fields of its slots reach the cache in the meantime.
    pub(super) fn receive_ahead<S: Simd>(&mut self, port: PortId, burst: &mut Vec<I::Buffer>) {
        let (mut count, mut classified) = (0, PacketSet::EMPTY);
        while !burst.is_empty() {
            let next_count = (burst.len() - count).min(VECTOR_LEN);
            let next = self.classify::<S>(port, &mut burst[count..][..next_count]);
            let (hot, vector) = (self.slots.hot().as_ptr(), &*self.vector);
            self.own_packets::<S>(next)
                .visit(|position| prefetch(hot.wrapping_add(vector.handle(position).slot().index())));
            std::mem::swap(&mut self.classification, &mut self.ahead.0);
            std::mem::swap(&mut self.vector, &mut self.ahead.1);
            if count > 0 {
                self.forward::<S>(port, (burst, count), classified, PacketSet::EMPTY);
            }
            (count, classified) = (next_count, next);
        }
    }

    /// Counts and classifies `frames`, which `port` has received, into the vector. Returns those that have a
    /// handle.
    pub(super) fn classify<S: Simd>(&mut self, port: PortId, frames: &mut [I::Buffer]) -> PacketSet {
        let Some(spare) = &mut self.spare_windows else { return PacketSet::EMPTY };
        let input = Input::new(&self.tables, &self.port_counters, port);
        let classified =
            self.classification.run_fast::<S>(input, frames, &mut Windows::new(spare), &mut self.vector);
        let left = PacketSet::first_n(frames.len()) - classified;
        classified | self.classification.run_generic(input, left, frames, &mut self.vector)
    }

    /// Takes the first `count` buffers out of `burst`, and runs them through all stages after classification.
    /// The vector describes them. Those that are not `classified` are exceptions, and the running capture
    /// records those that are `captured`.
    pub(super) fn forward<S: Simd>(
        &mut self,
        port: PortId,
        (burst, count): (&mut Vec<I::Buffer>, usize),
        classified: PacketSet,
        captured: PacketSet,
    ) {
        let own = self.own_packets::<S>(classified);
        let offered = if captured.is_empty() { own } else { self.without_captured_slots(own, captured) };
        S::run(
            #[inline(always)]
            move || {
                let Some(spare) = &mut self.spare_windows else { return };
                let mut windows = Windows::new(spare);
                windows.open::<false>(&mut burst[..count], 0, &mut self.vector);
                let outcome = self.columns.rewrite::<S, I>(
                    offered,
                    &mut windows,
                    &self.vector,
                    &mut self.slots,
                    &mut self.cx,
                );
                self.finish::<S>(port, (burst, count), [classified, own, captured], outcome);
            },
        );
    }

    /// Takes the first `count` buffers out of `burst` after the fast path, and sends each on its way. `port`
    /// counts those that cannot be handed off.
    #[inline(always)]
    fn finish<S: Simd>(
        &mut self,
        port: PortId,
        (burst, count): (&mut Vec<I::Buffer>, usize),
        sets: [PacketSet; 3],
        outcome: Outcome,
    ) {
        if !self.send_if_uniform::<S>(outcome.finished, (burst, count)) {
            self.finish_each::<S>(port, PacketSet::first_n(count), sets, outcome);
        }
    }

    /// Sends, drops, hands off or forwards each of `all` packets, which are in `self.buffers`.
    #[inline(never)]
    fn finish_each<S: Simd>(
        &mut self,
        port: PortId,
        all: PacketSet,
        [classified, own, captured]: [PacketSet; 3],
        Outcome { mut finished, dropped, shaped }: Outcome,
    ) {
        let columns = &*self.columns;
        for position in dropped {
            let (stats, reason) =
                (StatsIndex::new(columns.tx.stats[position] as usize), columns.drop_reasons[position]);
            self.buffers[position]
                .take()
                .into_iter()
                .for_each(|buffer| self.cx.out.drop_frames(stats, reason, 1, buffer));
        }
        for position in all - classified {
            let Some(packet) = self.take_packet(position) else { continue };
            self.classification.end(position, packet, &self.tables.classifier, &mut self.cx);
        }
        let mut left = classified - finished - dropped;
        if captured.is_empty() {
            self.hand_off::<S>(port, left - own, false);
            left = left & own;
        }
        // The two paths take turns, so that the packets reach their devices in the order of their arrival.
        // Only a shaper may let the packets of one slot overtake those of another.
        while !(finished | left).is_empty() {
            let ready = finished.before_any_of(left);
            if !ready.is_empty() {
                let Self { buffers, columns, cx, .. } = self;
                S::run(
                    #[inline(always)]
                    || cx.out.send_each::<S>(ready, buffers, (&columns.devices, &columns.tx)),
                );
            }
            finished = finished - ready;
            let next = left.before_any_of(finished);
            match captured.is_empty() {
                true => self.run_generic_path(next, shaped),
                false => self.forward_captured(port, next, shaped, captured),
            }
            left = left - next;
        }
    }

    /// Takes the first `count` buffers out of `burst`. If all are `finished` for one device, queues them and
    /// returns true. Otherwise leaves them in `self.buffers`.
    #[inline(always)]
    fn send_if_uniform<S: Simd>(
        &mut self,
        finished: PacketSet,
        (burst, count): (&mut Vec<I::Buffer>, usize),
    ) -> bool {
        let (all, columns) = (PacketSet::first_n(count), &*self.columns);
        if finished == all && S::equal(all, &columns.devices, columns.devices[0]) == all {
            for (position, buffer) in burst[..count.min(VECTOR_LEN)].iter_mut().enumerate() {
                buffer.set_span(columns.span(position));
            }
            self.cx.out.send_all(PortId::new(columns.devices[0] as usize), burst.drain(..count), &columns.tx);
            return true;
        }
        finished.for_each(|position| burst[position].set_span(columns.span(position)));
        for (place, buffer) in self.buffers.iter_mut().zip(burst.drain(..count)) {
            // Forgetting the old value, which is `None`, saves the check for a buffer to free.
            std::mem::forget(place.replace(buffer));
        }
        false
    }

    /// Returns the packets of `classified` whose slots this worker owns.
    fn own_packets<S: Simd>(&self, classified: PacketSet) -> PacketSet {
        match self.tables.placement().workers() {
            1 => classified,
            _ => Self::owned_by::<S>(classified, &self.vector, self.worker),
        }
    }

    /// Returns the packets of `set` whose slots `worker` owns.
    fn owned_by<S: Simd>(set: PacketSet, vector: &Vector, worker: WorkerId) -> PacketSet {
        S::run(
            #[inline(always)]
            || {
                S::filter(
                    set,
                    #[inline(always)]
                    |block| FwdHandle::are_owned_by(block.load(&vector.handles), worker),
                )
            },
        )
    }

    /// Runs each packet of `set` through its slot. Those that are `shaped` need only the transmitting half.
    pub(super) fn run_generic_path(&mut self, set: PacketSet, shaped: PacketSet) {
        let Self { slots, vector, columns, cx, .. } = self;
        for position in set {
            let place = &mut self.buffers[position];
            slots.forward_through(vector.handle(position).slot(), |slot, key| match place.take() {
                Some(buffer) if shaped.contains(position) => {
                    generic::transmit(columns.payload(position, vector, buffer), slot, key, cx)
                }
                Some(buffer) => generic::forward(vector.packet(position, buffer), slot, key, cx),
                None => {}
            });
            // The tables lead only to slots that exist, so no packet should be left.
            place
                .take()
                .into_iter()
                .for_each(|buffer| cx.out.drop_on_port(PortId::new(0), DropReason::PwDown, buffer));
        }
    }

    /// Queues packets for the workers that own their slots.
    pub(super) fn hand_off<S: Simd>(&mut self, port: PortId, mut set: PacketSet, is_captured: bool) {
        while let Some(first) = { set }.next() {
            let (owner, vector, buffers) =
                (self.vector.handle(first).owner(), &*self.vector, &mut *self.buffers);
            let group = Self::owned_by::<S>(set, vector, owner);
            let mut packets = group.map(|position| {
                let buffer = buffers[position].take().expect("each packet of a vector leaves it once");
                Classified {
                    packet: vector.packet(position, buffer),
                    handle: vector.handle(position),
                    is_captured,
                }
            });
            let refused = self.cx.out.driver.hand_off_all(owner.index(), &mut packets);
            for Classified { packet, .. } in refused.into_iter().chain(packets) {
                self.cx.out.drop_on_port(port, DropReason::QueueFull, packet.buffer);
            }
            set = set - group;
        }
    }

    #[inline(always)]
    fn take_packet(&mut self, position: usize) -> Option<Packet<I::Buffer>> {
        Some(self.vector.packet(position, self.buffers[position].take()?))
    }
}
