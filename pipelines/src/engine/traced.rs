//! The way of a burst while a capture watches its port: the usual stages, a frame at a time where it matters.
//!
//! The worker that receives a frame marks it, and its owner records it, as only that one learns its fate.

use std::ops::Range;

use super::Engine;
use crate::packet::Packet;
use crate::stages::classify::classify;
use crate::tap::{Tap, Tapped};
use crate::{Buffer, Direction, Io};

impl<I: Io> Engine<I> {
    fn tap(&mut self, act: impl FnOnce(&mut Tap)) {
        if let Some(tap) = &mut self.cx.out.tap {
            act(tap);
        }
    }

    /// Empties `burst`, unless it is of no interest to the capture.
    #[cold]
    pub(super) fn receive_traced(&mut self, port: usize, burst: &mut Vec<I::Buffer>) {
        match self.cx.out.tap.as_ref().filter(|tap| tap.watches(port)).map(|tap| tap.tapped) {
            None => {}
            Some(Tapped::Pseudowire(slot)) => {
                classify(&self.shared, port, burst.drain(..), &mut self.routed, &mut self.cx);
                self.routed
                    .iter_mut()
                    .filter(|packet| packet.route.slot() == slot)
                    .for_each(|packet| packet.mark());
                self.forward_traced(port);
            }
            Some(Tapped::Port(tapped)) => {
                // Taking each from the back moves no other.
                burst.reverse();
                while !burst.is_empty() {
                    self.classify_last(port, burst, tapped);
                    self.forward_traced(port);
                }
            }
        }
    }

    /// Marks the frame if it is the `tapped` port's, or records it if it ends here.
    fn classify_last(&mut self, port: usize, burst: &mut Vec<I::Buffer>, tapped: usize) {
        let last = burst.len() - 1;
        let (origin, counted) = (burst[last].span().start, self.cx.out.port(tapped).rx.packets());
        self.tap(|tap| tap.hold(&mut burst[last]));
        classify(&self.shared, port, burst.drain(last..), &mut self.routed, &mut self.cx);
        if self.cx.out.port(tapped).rx.packets() != counted {
            self.routed.iter_mut().for_each(|packet| packet.mark());
            self.tap(|tap| {
                if let Some(inner) = tap.diverted.take() {
                    tap.record_held(after(origin, inner), None);
                }
            });
        }
    }

    #[cold]
    pub(super) fn forward_traced(&mut self, port: usize) {
        let mut packets = std::mem::replace(&mut self.routed, std::mem::take(&mut self.aside));
        for mut packet in packets.drain(..) {
            if !packet.is_marked() {
                self.routed.push(packet);
                continue;
            }
            self.forward(port);
            let (route, inner) = (packet.route, after(packet.buffer.span().start, packet.span()));
            self.tap(|tap| tap.hold(&mut packet.buffer));
            self.routed.push(packet);
            self.forward(port);
            let is_ours = route.owner() == self.cx.out.worker;
            self.tap(|tap| {
                if is_ours || tap.loss.is_some() {
                    tap.record_held(inner, (route.direction() == Direction::Decap).then_some(route.slot()));
                }
            });
        }
        self.forward(port);
        self.aside = packets;
    }

    /// A control message bears no sign of its pseudowire, so that of a tapped one leaves alone.
    pub(super) fn send_channel(&mut self, slot: usize, message: Packet<I::Buffer>, pw_ttl_one: bool) {
        let is_tapped = self.cx.out.tap.as_ref().is_some_and(|tap| tap.tapped == Tapped::Pseudowire(slot));
        if is_tapped {
            self.claim_control(true);
        }
        self.encap[slot].send_channel(message, pw_ttl_one, &mut self.cx);
        if is_tapped {
            self.claim_control(false);
        }
    }

    fn claim_control(&mut self, claims: bool) {
        self.cx.out.flush();
        self.tap(|tap| tap.claims_control = claims);
    }
}

/// A span of a buffer, counted from the start of its frame.
fn after(origin: usize, span: Range<usize>) -> Range<usize> {
    span.start.saturating_sub(origin)..span.end.saturating_sub(origin)
}
