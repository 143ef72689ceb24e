//! From the core to a circuit: labels, control word, sequence, reassemble, mark, restore, shape.

use std::sync::atomic::Ordering::Relaxed;

use fwd_core::payload::{Assembly, Payload};
use fwd_core::wire::control_word::{Fields, Part};
use fwd_core::{DropReason, Frame, Marks};

use super::{Basics, DecapSlot, Extras};
use crate::counters::Account;
use crate::long_way::Stages;
use crate::output::{Allowance, Parcel, Receipt};
use crate::packet::Packet;
use crate::stages::Context;
use crate::stages::control_word::Layout;
use crate::stages::label::Expected;
use crate::stages::shape::Ticket;
use crate::{Buffer, Direction, Io, Punt};

impl<B: Buffer> Stages<B> for DecapSlot<B> {
    #[inline(always)]
    fn forward<P: Payload, I: Io<Buffer = B>>(
        &mut self,
        packet: Packet<B>,
        slot: usize,
        cx: &mut Context<I>,
    ) {
        let (basics, account) = (&mut self.basics, Account::new(slot, Direction::Decap));
        match self.extras.as_deref_mut() {
            None => Decap { basics, extras: None, account, cx }.forward::<P>(packet),
            extras => Decap { basics, extras, account, cx }.forward_with_extras::<P>(packet),
        }
    }
}

/// One packet's passage.
struct Decap<'a, I: Io> {
    basics: &'a mut Basics,
    extras: Option<&'a mut Extras<I::Buffer>>,
    account: Account,
    cx: &'a mut Context<I>,
}

impl<I: Io> Decap<'_, I> {
    #[inline(never)]
    fn forward_with_extras<P: Payload>(self, packet: Packet<I::Buffer>) {
        self.forward::<P>(packet);
    }

    #[inline(always)]
    fn layout(&self) -> Layout {
        self.extras.as_ref().map_or(Layout::USUAL, |extras| extras.layout)
    }

    #[inline(always)]
    fn forward<P: Payload>(mut self, mut packet: Packet<I::Buffer>) {
        let (exp, fields) = match packet.edit(
            #[inline(always)]
            |frame| self.unwrap::<P>(frame),
        ) {
            Ok(Some(data)) => data,
            Ok(None) => {
                return divert(packet, self.layout(), self.basics.core_port.into(), self.account, self.cx);
            }
            Err(reason) => return self.cx.out.drop_frames(self.account, reason, 1, packet.buffer),
        };
        if let Err(reason) = self.admit(fields) {
            return self.refuse::<P>(packet, fields, reason);
        }

        let (mut marks, space) = (P::marks(fields.flags), self.layout().space());
        if let Some(reassembler) = self.extras.as_mut().and_then(|extras| extras.reassembler.as_mut()) {
            let Some(whole) = reassembler.accept((packet, marks), (space, fields), self.account, self.cx)
            else {
                return;
            };
            (packet, marks) = whole;
        } else if fields.part != Part::Whole {
            return self.refuse::<P>(packet, fields, DropReason::Reassembly);
        }

        let receipt = match packet.edit(
            #[inline(always)]
            |payload| self.restore::<P>(payload, marks),
        ) {
            Ok(receipt) => receipt,
            Err(reason) => return self.drop_payload::<P>(packet, reason),
        };
        if P::SPEC.assembly == Assembly::Framed {
            self.send(packet, receipt, exp)
        } else {
            self.send_cells::<P>(packet, receipt, exp)
        }
    }

    /// Leaves `frame` as the payload, and returns its EXP and control word. `None` is a packet for the control plane.
    #[inline(always)]
    fn unwrap<P: Payload>(&self, frame: &mut Frame) -> Result<Option<(u8, Fields)>, DropReason> {
        let extras = self.extras.as_deref();
        let Some(exp) = extras.map_or(&Expected::Nothing, |extras| &extras.expected).pull(frame)? else {
            return Ok(None);
        };
        let mut fields = Fields::ABSENT;
        if P::SPEC.requires_control_word && extras.is_none() || self.basics.has_control_word {
            let reassembles = extras.is_some_and(|extras| extras.reassembler.is_some());
            let Some(read) = self.layout().pull::<P>(frame, reassembles)? else { return Ok(None) };
            fields = read;
        }
        if frame.is_empty() { Err(DropReason::BadLength) } else { Ok(Some((exp, fields))) }
    }

    /// Follows the sequence even while the pseudowire is down, so that it resumes in step.
    #[inline(always)]
    fn admit(&mut self, fields: Fields) -> Result<(), DropReason> {
        let space = self.layout().space();
        let arrival = self.basics.checker.check(space, fields, || self.cx.out.incidents(self.account))?;
        if let Some(watch) = self.extras.as_mut().and_then(|extras| extras.watch.as_mut()) {
            watch.observe(arrival, self.account, self.cx);
            if watch.state.is_stopped() {
                return Err(DropReason::PwDown);
            }
        }
        if self.basics.is_open { Ok(()) } else { Err(DropReason::PwDown) }
    }

    /// Makes a whole payload into the circuit's frame, with the marks that congestion adds.
    #[inline(always)]
    fn restore<P: Payload>(&mut self, payload: &mut Frame, mut marks: Marks) -> Result<Receipt, DropReason> {
        if self.layout() == Layout::Sublayer {
            marks = P::pull_l2tp_header(payload)?;
        }
        let is_admin_cell = P::SPEC.assembly == Assembly::Segmented && marks.has(Marks::ADMIN_CELL);
        if !(P::fits(payload, self.basics.mtu.into()) || is_admin_cell) {
            return Err(DropReason::Mtu);
        }
        if let Some(extras) = &self.extras {
            let filling_until = extras.shaped_flow.and_then(|flow| {
                self.cx.shapers[usize::from(self.basics.port)].as_ref()?.filling_until(flow, self.cx.now)
            });
            if let Some(until) = filling_until {
                self.cx.out.shared.signals[self.account.slot()].queue_full_until.store(until, Relaxed);
            }
            let is_congested = filling_until.is_some()
                || extras.watch.as_ref().is_some_and(|watch| watch.state.is_congested);
            marks |= Marks::FECN.when(is_congested) & P::SPEC.congestion_marks;
        }
        let len = payload.len();
        Ok(Receipt::new(self.account, 1, len, P::restore(payload, self.basics.circuit, marks)?))
    }

    #[inline(always)]
    fn send(&mut self, mut packet: Packet<I::Buffer>, receipt: Receipt, exp: u8) {
        let exit = &self.cx.exits.ports[usize::from(self.basics.port)];
        let parcel = match packet.edit(
            #[inline(always)]
            |frame| exit.wrap(frame),
        ) {
            Ok(len) => Parcel::new(packet, receipt, self.basics.port, len),
            Err(reason) => return self.cx.out.drop_frames(self.account, reason, 1, packet.buffer),
        };
        if self.extras.as_ref().is_some_and(|extras| extras.shaped_flow.is_some()) {
            self.cx.pieces.push(parcel);
            self.send_pieces(receipt.marks, exp);
        } else {
            self.cx.out.send(exit.device, parcel);
        }
    }

    /// Relayed cells each stand alone. Those of a segmented frame leave or are lost together.
    #[inline(always)]
    fn send_cells<P: Payload>(&mut self, mut restored: Packet<I::Buffer>, frame: Receipt, exp: u8) {
        let count = P::cell_count(restored.bytes(), frame.marks);
        for index in 0..count {
            let Some((cell, marks)) = P::cell(restored.bytes(), index, self.basics.circuit, frame.marks)
            else {
                break;
            };
            let (receipt, ends_frame) = match P::SPEC.assembly {
                Assembly::Packed(cell_len) => (Receipt::new(self.account, 1, cell_len, marks), true),
                _ => (frame.for_piece(index + 1 == count), index + 1 == count),
            };
            match self.add_piece(&cell, receipt) {
                Ok(()) if ends_frame => self.send_pieces(marks, exp),
                Ok(()) => {}
                Err(reason) => {
                    self.cx.discard_pieces();
                    self.cx.out.lose_in_pieces(self.account, reason, 1);
                    if P::SPEC.assembly == Assembly::Segmented {
                        break;
                    }
                }
            }
        }
        self.cx.out.discard(restored.buffer);
    }

    #[inline(always)]
    fn add_piece(&mut self, bytes: &[u8], receipt: Receipt) -> Result<(), DropReason> {
        let mut piece = self.cx.out.copy_of(bytes)?;
        let wrapped = piece.edit(|frame| self.cx.exits.ports[usize::from(self.basics.port)].wrap(frame));
        self.cx.pieces.push(Parcel::new(piece, receipt, self.basics.port, wrapped.unwrap_or(0)));
        wrapped.map(drop)
    }

    /// Sends the pieces of one frame, through the shaper if there is one.
    #[inline(always)]
    fn send_pieces(&mut self, marks: Marks, exp: u8) {
        let (cx, port) = (&mut *self.cx, usize::from(self.basics.port));
        match (self.extras.as_ref().and_then(|extras| extras.shaped_flow), &mut cx.shapers[port]) {
            (Some(flow), Some(shaper)) => {
                let ticket = Ticket { flow, exp, is_de: marks.has(Marks::DE) };
                shaper.accept(ticket, &mut cx.pieces, cx.now, &mut cx.out, &mut cx.timers);
            }
            _ => cx.out.send_pieces(cx.exits.ports[port].device, &mut cx.pieces),
        }
    }

    /// Drops a payload or a fragment. Fragments that are numbered in a row count as the one frame that they are.
    #[inline(always)]
    fn refuse<P: Payload>(&mut self, packet: Packet<I::Buffer>, fields: Fields, reason: DropReason) {
        if fields.part == Part::Whole {
            return self.drop_payload::<P>(packet, reason);
        }
        let goes_on = matches!(fields.part, Part::First | Part::Middle);
        let next = fields.sequence.filter(|_| goes_on).map(|number| self.layout().space().after(number));
        let expected = std::mem::replace(&mut self.basics.refused_next, next);
        if fields.part != Part::First && expected.is_some() && expected == fields.sequence {
            self.cx.out.discard(packet.buffer);
        } else {
            self.drop_payload::<P>(packet, reason);
        }
    }

    /// Cell relay counts the cells of a packet, not the packet.
    #[inline(always)]
    fn drop_payload<P: Payload>(&mut self, payload: Packet<I::Buffer>, reason: DropReason) {
        let frames = match P::SPEC.assembly {
            Assembly::Packed(cell_len) if payload.len().is_multiple_of(cell_len) => payload.len() / cell_len,
            _ => 1,
        };
        self.cx.out.drop_frames(self.account, reason, frames as u16, payload.buffer);
    }
}

/// Ends a packet that is not the customer's. The drafts define no such message, so theirs go unread.
#[cold]
fn divert<I: Io>(
    packet: Packet<I::Buffer>,
    layout: Layout,
    port: usize,
    account: Account,
    cx: &mut Context<I>,
) {
    if layout.has_associated_channel() {
        cx.out.punt(
            port,
            Allowance::Channel,
            Punt::Channel { pseudowire: account.slot() },
            packet.into_buffer(),
            cx.now,
        );
    } else {
        cx.out.consume(port, packet.buffer);
    }
}
