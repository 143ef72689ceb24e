//! The stages that a packet goes through, in their order.
//!
//! ```text
//!                +-> circuit receive -> feedback -> police -+-> pack -> pseudowire transmit -+
//!                |                                          +--+                             |
//! classify ------+-> pseudowire receive -----------------------+-> circuit transmit ---------+-> output
//!                +-> segment receive -----------------------------> segment transmit ---------+
//!                +-> hand-off to the worker that owns the slot
//! ```
//!
//! After classification, the packets are sorted into groups: first by their handles, and then by the
//! [`NextStages`] of their slots. Each group runs through only the stages that it needs, compiled for its
//! payload type. The work on a single packet is in `ac`, `pw` and `qos`.

use fwd_core::DropReason;
use fwd_core::model::{Id, PortId, WorkerId};
use fwd_core::payload::{Assembly, Payload, Task};

use super::group::Group;
use super::{Engine, slot_at};
use crate::classify::classify;
use crate::driver::Driver;
use crate::handle::{FwdHandle, RxKind};
use crate::io::Io;
use crate::packet::Classified;
use crate::prefetch::prefetch;
use crate::slot::NextStages;
use crate::vector::{PacketSet, VECTOR_LEN};

/// The counters of up to this many slots stay in the cache, so prefetching them would only cost time.
const CACHED_SLOTS: usize = 4096;

/// The task that runs a group through its stages. All slots of the group have a receiving half of the given
/// kind.
struct RunStages<'a, 'group, D: Driver>(RxKind, &'a mut Group<'group, D>);

impl<D: Driver> Task for RunStages<'_, '_, D> {
    type Output = ();

    fn run<P: Payload>(self) {
        let Self(rx, group) = self;
        // The loops that no slot of this payload type can need are not compiled.
        let is_framed = P::SPEC.assembly == Assembly::Framed;
        let may_lack_word = is_framed && !P::SPEC.requires_control_word;
        const POLICED_NO_WORD: u16 = NextStages::POLICE | NextStages::NO_WORD;
        const DECAP_NO_WORD: u16 = NextStages::TO_CIRCUIT | NextStages::NO_WORD;
        match (rx, group.next.flags()) {
            (RxKind::Segment, _) => group.segment_to_segment(),
            (RxKind::Ac(_), 0) if is_framed => group.circuit_to_pseudowire::<P, true, false>(),
            (RxKind::Ac(_), NextStages::POLICE) if is_framed => {
                group.circuit_to_pseudowire::<P, true, true>()
            }
            (RxKind::Ac(_), NextStages::NO_WORD) if may_lack_word => {
                group.circuit_to_pseudowire::<P, false, false>()
            }
            (RxKind::Ac(_), POLICED_NO_WORD) if may_lack_word => {
                group.circuit_to_pseudowire::<P, false, true>()
            }
            (RxKind::Ac(_), NextStages::TO_CIRCUIT) if is_framed => group.circuit_to_circuit::<P>(),
            (RxKind::Pw, NextStages::TO_CIRCUIT) if is_framed => group.pseudowire_to_circuit::<P, true>(),
            (RxKind::Pw, DECAP_NO_WORD) if may_lack_word => group.pseudowire_to_circuit::<P, false>(),
            _ => run_separately::<P, D>(rx, group),
        }
        group.output();
    }
}

fn run_separately<P: Payload, D: Driver>(rx: RxKind, group: &mut Group<D>) {
    if rx == RxKind::Pw {
        group.pseudowire_receive::<P>()
    } else {
        group.circuit_receive::<P>()
    }
    if group.next.has(NextStages::FEEDBACK) {
        group.feedback::<P>();
    }
    if group.next.has(NextStages::POLICE) {
        group.police::<P>();
    }
    if group.next.has(NextStages::TO_CIRCUIT) {
        return group.circuit_transmit::<P>();
    }
    if let Assembly::Packed(_) = P::SPEC.assembly {
        group.pack_cells();
    }
    group.pseudowire_transmit::<P>();
}

impl<I: Io> Engine<I> {
    /// Moves up to `limit` frames that `port` has received from the front of `burst` into the vector, and
    /// counts and classifies them. Returns those that have a handle.
    pub(super) fn input(&mut self, port: PortId, burst: &mut Vec<I::Buffer>, limit: usize) -> PacketSet {
        let buffers = burst.drain(..burst.len().min(limit).min(VECTOR_LEN));
        classify(&self.tables.classifier, port, &self.port_counters, buffers, &mut self.vector, &mut self.cx)
    }

    /// Runs classified packets through all further stages. `port` counts those that cannot be handed off.
    pub(super) fn forward(&mut self, port: PortId, mut classified: PacketSet) {
        while let Some((handle, set)) = self.vector.take_handle_group(&mut classified) {
            if handle.owner() == self.worker {
                self.forward_own(handle, set);
            } else {
                self.hand_off(port, handle.owner(), set, false);
            }
        }
    }

    /// Forwards packets whose handles are all of one kind. `first` is the handle of the first of them.
    fn forward_own(&mut self, first: FwdHandle, set: PacketSet) {
        if self.slots.len() > CACHED_SLOTS {
            self.prefetch_counters(set);
        }
        // Usually all packets need the same stages as the first. So those stages are run at once, and they
        // sort out the packets that need others.
        let rx = first.kind().unwrap_or(RxKind::Segment);
        let next = slot_at(&mut self.slots, first.slot()).map_or(NextStages(0), |(slot, _)| slot.next);
        let mut others = self.run_stages(rx, next, set);
        while let Some((next, set)) = self.vector.take_next_group(&mut others) {
            self.run_stages(rx, NextStages(next), set);
        }
    }

    /// Runs the stages `next` for those packets of `set` that need them, and returns the others.
    fn run_stages(&mut self, rx: RxKind, next: NextStages, set: PacketSet) -> PacketSet {
        let (vector, slots, cx) = (&mut *self.vector, self.slots.as_mut_slice(), &mut self.cx);
        let mut group = Group { set, next, others: PacketSet::EMPTY, vector, slots, cx };
        next.pw_type().run(RunStages(rx, &mut group));
        group.others
    }

    /// Queues packets for the worker that owns their slots.
    pub(super) fn hand_off(&mut self, port: PortId, owner: WorkerId, set: PacketSet, is_captured: bool) {
        for position in set {
            let Some(packet) = self.vector.packets[position].take() else { continue };
            let classified = Classified { packet, handle: self.vector.handles[position], is_captured };
            if let Err(refused) = self.cx.out.driver.hand_off(owner.index(), classified) {
                self.cx.out.drop_on_port(port, DropReason::QueueFull, refused.packet.buffer);
            }
        }
    }

    /// Starts to load the counters that the slots of `set` name.
    fn prefetch_counters(&mut self, set: PacketSet) {
        let (handles, counters) = (&self.vector.handles, self.cx.out.forward_counters().as_ptr());
        for position in set {
            if let Some((_, key)) = slot_at(&mut self.slots, handles[position].slot()) {
                prefetch(counters.wrapping_add(key.stats.index()));
            }
        }
    }
}
