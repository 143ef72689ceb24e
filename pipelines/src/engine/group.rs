//! A group of packets that need the same stages, and the loop in which a stage visits them.

use fwd_core::DropReason;
use fwd_core::model::{Id, PortId};

use crate::context::{Context, SlotKey};
use crate::driver::Driver;
use crate::handle::FwdHandle;
use crate::packet::Packet;
use crate::slot::{NextStages, Slot};
use crate::tx_packet::Egress;
use crate::vector::{PacketSet, Vector};

pub(super) struct Group<'a, D: Driver> {
    /// The packets that the next stage is to visit.
    pub(super) set: PacketSet,
    /// The stages that the group's packets need.
    pub(super) next: NextStages,
    /// The packets of `set` that have turned out to need other stages. The vector's `next` says which.
    pub(super) others: PacketSet,
    pub(super) vector: &'a mut Vector<D::Buffer>,
    pub(super) slots: &'a mut [Option<Slot<D::Buffer>>],
    pub(super) cx: &'a mut Context<D>,
}

/// One packet of a group, as a stage sees it.
pub(super) struct Visit<'a, D: Driver> {
    pub(super) place: &'a mut Option<Packet<D::Buffer>>,
    pub(super) slot: &'a mut Slot<D::Buffer>,
    pub(super) handle: &'a FwdHandle,
    /// A transmitting half fills this in.
    pub(super) egress: Egress<'a>,
    pub(super) cx: &'a mut Context<D>,
}

impl<D: Driver> Group<'_, D> {
    /// Calls `step` for each packet. It returns false if it has taken the packet out of the vector.
    #[inline(always)]
    pub(super) fn visit(&mut self, step: impl Fn(Visit<D>) -> bool) {
        let mut left = Left { others: self.others, ended: PacketSet::EMPTY };
        visit(self.set, self.next, &mut left, self.vector, self.slots, self.cx, step);
        (self.set, self.others) = (self.set - left.others - left.ended, left.others);
    }

    /// Takes each packet out of the vector, and gives it to `step` with its slot. A packet that `step`
    /// returns takes its place, and goes on to the next stage.
    #[inline(always)]
    pub(super) fn map(
        &mut self,
        step: impl Fn(
            Packet<D::Buffer>,
            &mut Slot<D::Buffer>,
            SlotKey,
            &mut Context<D>,
        ) -> Option<Packet<D::Buffer>>,
    ) {
        self.visit(
            #[inline(always)]
            |Visit { place, slot, handle, cx, .. }| {
                let key = SlotKey { slot: handle.slot(), stats: slot.stats };
                *place = place.take().and_then(|packet| step(packet, slot, key, cx));
                place.is_some()
            },
        );
    }

    /// Queues the packets that are left for their devices. A transmitting half must have finished them.
    pub(super) fn output(&mut self) {
        self.cx.out.send_all(self.vector, self.set);
    }
}

/// The packets that have left a group during one stage.
struct Left {
    others: PacketSet,
    ended: PacketSet,
}

/// Each stage has its own copy of this function. Its references are arguments, so that the compiler knows
/// that they do not overlap.
#[inline(never)]
fn visit<D: Driver>(
    set: PacketSet,
    next: NextStages,
    left: &mut Left,
    vector: &mut Vector<D::Buffer>,
    slots: &mut [Option<Slot<D::Buffer>>],
    cx: &mut Context<D>,
    step: impl Fn(Visit<D>) -> bool,
) {
    for position in set {
        let handle = &vector.handles[position];
        match slots.get_mut(handle.slot().index()) {
            Some(Some(slot)) if slot.next == next => {
                let egress =
                    Egress { stats: &mut vector.stats[position], device: &mut vector.next[position] };
                if !step(Visit { place: &mut vector.packets[position], slot, handle, egress, cx }) {
                    add(&mut left.ended, position);
                }
            }
            Some(Some(slot)) => {
                vector.next[position] = slot.next.0;
                add(&mut left.others, position);
            }
            _ => {
                drop_without_slot(&mut vector.packets[position], cx);
                add(&mut left.ended, position);
            }
        }
    }
}

/// Adds `position` to `set`. As a call, this keeps the set out of the loop's registers.
#[cold]
#[inline(never)]
fn add(set: &mut PacketSet, position: usize) {
    *set |= PacketSet::only(position);
}

/// The tables lead only to slots that exist, so no packet should come here.
#[cold]
fn drop_without_slot<D: Driver>(place: &mut Option<Packet<D::Buffer>>, cx: &mut Context<D>) {
    if let Some(packet) = place.take() {
        cx.out.drop_on_port(PortId::new(0), DropReason::PwDown, packet.buffer);
    }
}
