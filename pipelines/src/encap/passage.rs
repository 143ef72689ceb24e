//! From a circuit to the core: strip, police and mark, fragment, sequence, control word, labels.

use fwd_core::config::Link;
use fwd_core::payload::{Assembly, Payload, Task};
use fwd_core::wire::control_word::Part;
use fwd_core::wire::ethernet::MIN_FRAME_LEN;
use fwd_core::{DropReason, Frame, Marks};

use super::{Basics, EncapSlot, Extras};
use crate::counters::Account;
use crate::long_way::Stages;
use crate::output::{Parcel, Receipt};
use crate::packet::Packet;
use crate::stages::control_word::Layout;
use crate::stages::label::Sent;
use crate::stages::{Context, fragment, mark};
use crate::tables::Header;
use crate::{Buffer, Direction, Io};

impl<B: Buffer> Stages<B> for EncapSlot<B> {
    #[inline(always)]
    fn forward<P: Payload, I: Io<Buffer = B>>(
        &mut self,
        packet: Packet<B>,
        slot: usize,
        cx: &mut Context<I>,
    ) {
        let (basics, account) = (&mut self.basics, Account::new(slot, Direction::Encap));
        match self.extras.as_deref_mut() {
            None => Encap { basics, extras: None, account, cx }.forward::<P>(packet),
            extras => Encap { basics, extras, account, cx }.forward_with_extras::<P>(packet),
        }
    }
}

impl<B: Buffer> EncapSlot<B> {
    /// Sends a part-filled packet of cells, or gives up a partial frame.
    pub(super) fn end_collecting<I: Io<Buffer = B>>(&mut self, slot: usize, cx: &mut Context<I>) {
        let Some(extras) = self.extras.as_deref_mut() else { return };
        let (pw_type, account) = (extras.pw_type, Account::new(slot, Direction::Encap));
        pw_type.run(Expiry(Encap { basics: &mut self.basics, extras: Some(extras), account, cx }));
    }
}

struct Expiry<'a, I: Io>(Encap<'a, I>);

impl<I: Io> Task for Expiry<'_, I> {
    type Output = ();

    fn run<P: Payload>(self) {
        let Self(mut encap) = self;
        let Some(extras) = &mut encap.extras else { return };
        if P::SPEC.assembly == Assembly::Segmented {
            extras.collector.abandon::<P, I>(encap.basics.mtu.into(), encap.account, encap.cx);
        } else if let Some((cells, marks)) = extras.collector.take_packed(encap.cx) {
            encap.send::<P>(cells, marks, None);
        }
    }
}

/// One frame's passage.
struct Encap<'a, I: Io> {
    basics: &'a mut Basics,
    extras: Option<&'a mut Extras<I::Buffer>>,
    account: Account,
    cx: &'a mut Context<I>,
}

impl<I: Io> Encap<'_, I> {
    #[inline(never)]
    fn forward_with_extras<P: Payload>(self, packet: Packet<I::Buffer>) {
        self.forward::<P>(packet);
    }

    #[inline(always)]
    fn forward<P: Payload>(mut self, mut packet: Packet<I::Buffer>) {
        let native = match packet.edit(
            #[inline(always)]
            |frame| P::strip(frame, self.basics.circuit),
        ) {
            Ok(native) => native,
            Err(reason) => return self.cx.out.drop_frames(self.account, reason, 1, packet.buffer),
        };
        let mut marks = native.marks;

        if let (Assembly::Segmented, Some(extras)) = (P::SPEC.assembly, &mut self.extras)
            && !marks.has(Marks::ADMIN_CELL)
        {
            let Some(whole) =
                extras.collector.gather::<P, I>(packet, self.basics.mtu.into(), self.account, self.cx)
            else {
                return;
            };
            (packet, marks) = whole;
        }

        marks = match packet.edit(
            #[inline(always)]
            |payload| self.admit::<P>(payload, marks),
        ) {
            Ok(marks) => marks,
            Err(reason) => return self.cx.out.drop_frames(self.account, reason, 1, packet.buffer),
        };

        if let (Assembly::Packed(_), Some(extras)) = (P::SPEC.assembly, &mut self.extras) {
            let Some(full) = extras.collector.pack(packet, marks, self.account, self.cx) else { return };
            (packet, marks) = full;
        }
        self.send::<P>(packet, marks, native.priority);
    }

    /// The longest payload that the tunnel's present path takes in one packet.
    #[inline(always)]
    fn room(&self) -> usize {
        usize::from(self.basics.room) + usize::from(self.cx.exits.paths[self.basics.path as usize].extra_room)
    }

    /// Checks that a payload may enter, before it spends any of the contract. Returns its final marks.
    #[inline(always)]
    fn admit<P: Payload>(&mut self, payload: &mut Frame, marks: Marks) -> Result<Marks, DropReason> {
        let (shared, now) = (&self.cx.out.shared, self.cx.now);
        if !self.basics.is_open {
            let has_next_hop = self.cx.exits.paths[self.basics.path as usize].is_resolved;
            return Err(if has_next_hop || !self.basics.is_bound {
                DropReason::PwDown
            } else {
                DropReason::NoNextHop
            });
        }
        let mut added = Marks::NONE;
        if self.extras.as_ref().is_some_and(|extras| extras.heeds_signals) {
            let signals = &shared.signals[self.account.slot()];
            if signals.state().is_stopped() {
                return Err(DropReason::PwDown);
            }
            added = Marks::BECN.when(signals.wants_becn(now)) & P::SPEC.congestion_marks;
        }
        let is_l2tp = self.extras.as_ref().is_some_and(|extras| extras.layout == Layout::Sublayer);
        let native_header = if is_l2tp { P::l2tp_header_len(self.basics.circuit) } else { 0 };
        let fits_tunnel = payload.len() + native_header <= self.basics.room.into()
            || payload.len() + native_header <= self.room()
            || self.extras.as_ref().is_some_and(|extras| extras.fragments);
        if !(fits_tunnel
            && (P::fits(payload, self.basics.mtu.into())
                || marks.has(Marks::ADMIN_CELL) && P::SPEC.assembly == Assembly::Segmented))
        {
            return Err(DropReason::Mtu);
        }
        if let Some(meter) = &mut self.basics.meter {
            let counters = &shared.forwarded(Direction::Encap)[self.account.slot()];
            added |= mark::police(meter, payload.len(), marks, now, counters)?;
        }
        if added != Marks::NONE {
            P::mark(payload, marks | added);
        }
        Ok(marks | added)
    }

    #[inline(always)]
    fn send<P: Payload>(&mut self, mut packet: Packet<I::Buffer>, marks: Marks, priority: Option<u8>) {
        let receipt = match P::SPEC.assembly {
            Assembly::Packed(cell_len) => {
                Receipt::new(self.account, (packet.len() / cell_len) as u16, packet.len(), Marks::NONE)
            }
            _ => Receipt::new(self.account, 1, packet.len(), marks),
        };
        let exp = self.basics.classes.exp(marks, priority);
        let path = &self.cx.exits.paths[self.basics.path as usize];
        if !path.is_resolved {
            return self.cx.out.drop_frames(
                self.account,
                DropReason::NoNextHop,
                receipt.frames,
                packet.buffer,
            );
        }
        let (port, header) = (path.port, &path.by_exp[usize::from(exp)]);

        if let Some(extras) = &self.extras {
            if extras.layout == Layout::Sublayer
                && let Err(reason) =
                    packet.edit(|payload| P::push_l2tp_header(payload, self.basics.circuit, marks))
            {
                return self.cx.out.drop_frames(self.account, reason, receipt.frames, packet.buffer);
            }
            if let Some(circuit) = extras.far_circuit
                && let Err(reason) = packet.edit(|payload| P::restore(payload, circuit, marks))
            {
                return self.cx.out.drop_frames(self.account, reason, receipt.frames, packet.buffer);
            }
            if packet.len() > self.room() {
                return self.send_fragments::<P>(packet, receipt, marks, exp);
            }
        }
        let extras = self.extras.as_deref();
        match packet.edit(
            #[inline(always)]
            |payload| self.basics.wrap::<P, _>(payload, extras, header, (marks, exp, Part::Whole)),
        ) {
            Ok(len) => self.cx.out.send(port, Parcel::new(packet, receipt, port, len)),
            Err(reason) => self.cx.out.drop_frames(self.account, reason, receipt.frames, packet.buffer),
        }
    }

    #[inline(never)]
    fn send_fragments<P: Payload>(
        &mut self,
        mut whole: Packet<I::Buffer>,
        receipt: Receipt,
        marks: Marks,
        exp: u8,
    ) {
        let room = if self.extras.as_ref().is_some_and(|extras| extras.fragments) { self.room() } else { 0 };
        let (extras, cx) = (self.extras.as_deref(), &mut *self.cx);
        let path = &cx.exits.paths[self.basics.path as usize];
        let (port, header) = (path.port, &path.by_exp[usize::from(exp)]);
        let made = fragment::cut(whole.bytes(), room).and_then(|mut fragments| {
            fragments.try_for_each(|(part, bytes)| {
                let mut piece = cx.out.copy_of(bytes)?;
                let len = piece
                    .edit(|payload| self.basics.wrap::<P, _>(payload, extras, header, (marks, exp, part)))?;
                cx.pieces.push(Parcel::new(piece, receipt.for_piece(part == Part::Last), port, len));
                Ok(())
            })
        });
        match made {
            Ok(()) => {
                cx.out.send_pieces(port, &mut cx.pieces);
                cx.out.discard(whole.buffer);
            }
            Err(reason) => {
                cx.discard_pieces();
                cx.out.drop_frames(self.account, reason, receipt.frames, whole.buffer);
            }
        }
    }
}

impl Basics {
    /// Numbers a payload or a fragment, and gives it all its headers. Returns its new length.
    #[inline(always)]
    fn wrap<P: Payload, B>(
        &mut self,
        frame: &mut Frame,
        extras: Option<&Extras<B>>,
        tunnel: &Header,
        (marks, exp, part): (Marks, u8, Part),
    ) -> Result<usize, DropReason> {
        let layout = extras.map_or(Layout::USUAL, |extras| extras.layout);
        let mut word = None;
        if P::SPEC.requires_control_word && extras.is_none() || self.has_control_word {
            word =
                Some(layout.word::<P>(frame.len(), marks, part, self.numberer.number(layout.space(), part)));
        }
        extras.map_or(&Sent::LabelAlone, |extras| &extras.sent).push(
            frame,
            P::SPEC.link == Link::Ethernet,
            word,
            self.label.with_exp(exp),
        )?;
        tunnel.push(frame, extras.and_then(|extras| extras.source_port))?;
        frame.pad_to::<MIN_FRAME_LEN>()?;
        Ok(frame.len())
    }
}
