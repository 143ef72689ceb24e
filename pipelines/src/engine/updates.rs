//! What the control plane has an engine do.

use fwd_core::control::Gates;
use fwd_core::pw_state::Nanos;
use fwd_core::wire::ethernet::{self, MacAddr};

use super::Engine;
use crate::counters::Account;
use crate::output::{Parcel, Receipt};
use crate::packet::Packet;
use crate::replacement::{Part, Slots};
use crate::tables::Route;
use crate::{Direction, Io, Neighbour, Replacement};

/// A change to an engine, or something for it to send. Applying it frees no memory.
#[derive(Debug)]
#[non_exhaustive]
pub enum Update<B> {
    /// For every worker.
    NextHop { of: Neighbour, mac: Option<MacAddr> },
    /// For the worker that the replacement was made for.
    Replace(Replacement<B>),
    /// Stops one direction of a pseudowire that a reload takes away. For its owner.
    Vacate { pseudowire: usize, direction: Direction },
    /// Lifts a halt or a sequence fault. For the owner of the pseudowire's decapsulation.
    Restart { pseudowire: usize },
    /// Which directions of a pseudowire forward. For every worker.
    Gates { pseudowire: usize, gates: Gates },
    /// An associated channel message, from its header on. For the owner of the pseudowire's encapsulation.
    Channel { pseudowire: usize, message: B, pw_ttl_one: bool },
    /// A frame for a port, which adds its own tag or `via` headers. For the port's writer.
    Send { port: usize, frame: B },
}

impl<I: Io> Engine<I> {
    pub fn apply(&mut self, updates: impl IntoIterator<Item = Update<I::Buffer>>, now: Nanos) {
        self.cx.set_time(now);
        for update in updates {
            match update {
                Update::NextHop { of, mac } => self.cx.exits.set_next_hop(of, mac),
                Update::Replace(replacement) => self.replace(replacement),
                Update::Vacate { pseudowire, direction } => match direction {
                    Direction::Encap => self.encap[pseudowire].vacate(pseudowire, &mut self.cx),
                    Direction::Decap => self.decap[pseudowire].vacate(pseudowire, &mut self.cx),
                },
                Update::Restart { pseudowire } => {
                    if let Some(watch) = self.decap[pseudowire].watch() {
                        watch.restart(Account::new(pseudowire, Direction::Decap), &mut self.cx);
                    }
                }
                Update::Gates { pseudowire, gates } => {
                    self.encap[pseudowire].set_open(gates.encap);
                    self.decap[pseudowire].set_open(gates.decap);
                }
                Update::Channel { pseudowire, message, pw_ttl_one } => {
                    self.send_channel(pseudowire, Packet::new(message), pw_ttl_one);
                }
                Update::Send { port, frame } => self.send(port, Packet::new(frame)),
            }
        }
        self.cx.out.flush();
    }

    fn replace(&mut self, mut replacement: Replacement<I::Buffer>) {
        let cx = &mut self.cx;
        match &mut *replacement.0 {
            Part::Encap { slot, next, sequence } => {
                self.encap[*slot].hand_over(next, *sequence, *slot, cx);
                std::mem::swap(&mut self.encap[*slot], next);
            }
            Part::Decap { route, next, sequence } => {
                let current = &mut self.decap[route.slot()];
                current.hand_over(next, *sequence, route.slot(), cx);
                self.shared.classifier.relabel(*route, [current.label(), next.label()]);
                std::mem::swap(current, next);
            }
            Part::Tap(tap) => {
                tap.iter_mut().for_each(|tap| tap.go_live(cx.now));
                std::mem::swap(&mut cx.out.tap, tap);
            }
            Part::Paths(paths) => {
                paths.iter_mut().for_each(|(index, path)| std::mem::swap(&mut cx.exits.paths[*index], path));
            }
            Part::Install { route, slots } => {
                *slots = slots.take().and_then(|slots| self.install(*route, slots));
            }
            Part::Refit(refit) => refit.swap_in(cx),
            Part::Tables(next) => {
                cx.out.shared = next.clone();
                std::mem::swap(&mut self.shared, next);
            }
        }
        self.cx.out.io.retire(replacement);
    }

    /// Returns the slots that were there.
    fn install(&mut self, route: Route, (encap, decap): Slots<I::Buffer>) -> Option<Slots<I::Buffer>> {
        if route.owner() == self.cx.out.worker {
            self.shared.classifier.relabel(route, [None, decap.label()]);
        }
        let slot = route.slot();
        if slot < self.encap.len() {
            return Some((
                std::mem::replace(&mut self.encap[slot], encap),
                std::mem::replace(&mut self.decap[slot], decap),
            ));
        }
        debug_assert_eq!(slot, self.encap.len());
        self.encap.push(encap);
        self.decap.push(decap);
        None
    }

    fn send(&mut self, port: usize, mut packet: Packet<I::Buffer>) {
        // It may have overtaken the reload that adds its port.
        let Some(exit) = self.cx.exits.ports.get(port) else { return self.cx.out.discard(packet.buffer) };
        let wrapped = packet.edit(|frame| {
            exit.vlan.map_or(Ok(()), |id| ethernet::insert_tag(frame, ethernet::TYPE_CUSTOMER_TAG, id))?;
            exit.wrap(frame)
        });
        let parcel = Parcel::new(packet, Receipt::CONTROL, port as u16, wrapped.unwrap_or(0));
        match wrapped {
            Ok(_) => self.cx.out.send(exit.device, parcel),
            Err(reason) => self.cx.out.refuse(parcel, reason),
        }
    }
}
