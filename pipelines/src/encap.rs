//! From a circuit to the core: strip, police and mark, fragment, sequence, control word, labels.

mod express;

use fwd_core::config::{Binding, CircuitId, Config, Link, Pseudowire};
use fwd_core::flow::meter::Meter;
use fwd_core::payload::{Assembly, Circuit, Payload, PwType, Task};
use fwd_core::wire::control_word::Part;
use fwd_core::wire::ethernet::MIN_FRAME_LEN;
use fwd_core::wire::mpls::LabelEntry;
use fwd_core::{DropReason, Frame, Marks};

use crate::counters::Account;
use crate::output::{Parcel, Receipt};
use crate::packet::{Packet, Run};
use crate::stages::cells::Collector;
use crate::stages::congestion::Watch;
use crate::stages::control_word::Layout;
use crate::stages::label::{self, Sent};
use crate::stages::mark::{self, Classes};
use crate::stages::sequence::Numberer;
use crate::stages::{Context, fragment};
use crate::tables::{Header, Seat};
use crate::timers::Timer;
use crate::{Buffer, Direction, Io, Sequence};

/// One pseudowire's way into the core: one cache line, unless it has extras.
#[repr(align(64))]
pub(crate) struct EncapSlot<B> {
    basics: Basics,
    extras: Option<Box<Extras<B>>>,
}

struct Basics {
    circuit: Circuit,
    classes: Classes,
    numberer: Numberer,
    label: LabelEntry,
    path: u32,
    mtu: u16,
    /// The longest payload that the tunnel takes in one packet, whichever way it is routed.
    room: u16,
    has_control_word: bool,
    /// It stays shut and silent until it has a label to send.
    is_bound: bool,
    is_open: bool,
    is_ethernet: bool,
    express_limit: u16,
    meter: Option<Box<Meter>>,
}

/// What most pseudowires do without. Their loop is compiled with none, and pays for none.
struct Extras<B> {
    pw_type: PwType,
    layout: Layout,
    sent: Sent,
    source_port: Option<u16>,
    fragments: bool,
    /// The far PE's circuit, if it wants frames to arrive with that header.
    far_circuit: Option<Circuit>,
    /// The other direction may ask for BECN, or stop this one.
    heeds_signals: bool,
    collector: Collector<B>,
}

impl<B: Buffer> EncapSlot<B> {
    pub(crate) fn new(config: &Config, pw: &Pseudowire, seat: Seat) -> Self {
        const { assert!(size_of::<Self>() == 64) };
        let (tunnel, port) = (&config.tunnels[pw.tunnel], &config.ports[pw.port]);
        let extras = Extras {
            pw_type: pw.pw_type,
            layout: Layout::of(pw),
            sent: Sent::of(pw),
            source_port: label::source_port(pw, tunnel),
            fragments: pw.fragmentation,
            far_circuit: pw.requested_vlan.map(|id| pw.pw_type.circuit(CircuitId::Vlan(id), port)),
            heeds_signals: port.shape.is_some() || Watch::of(pw).is_some(),
            collector: Collector::new(pw),
        };
        let is_usual = matches!(
            extras,
            Extras {
                layout: Layout::USUAL,
                sent: Sent::LabelAlone,
                source_port: None,
                fragments: false,
                far_circuit: None,
                heeds_signals: false,
                ..
            }
        ) && pw.pw_type.spec().assembly == Assembly::Framed;
        let is_bound = !matches!(pw.binding, Binding::Signalled { .. });
        let basics = Basics {
            circuit: pw.pw_type.circuit(pw.circuit, port),
            classes: Classes::new(&pw.qos),
            numberer: Numberer::new(pw),
            label: label::pw_label(pw),
            path: seat.path,
            mtu: pw.mtu,
            room: usize::from(tunnel.mtu - seat.shortfall).saturating_sub(pw.overhead(tunnel)) as u16,
            has_control_word: pw.control_word,
            is_bound,
            is_open: true,
            is_ethernet: port.link == Link::Ethernet,
            express_limit: 0,
            meter: pw.police.as_ref().map(|contract| Box::new(Meter::new(contract))),
        };
        let mut slot = Self { basics, extras: (!is_usual).then(|| Box::new(extras)) };
        slot.set_open(true);
        slot
    }

    pub(crate) fn set_open(&mut self, is_open: bool) {
        self.basics.is_open = is_open && self.basics.is_bound;
        self.basics.express_limit = self.express_limit();
    }

    /// Passes its gate, its numbering, its tokens and its partial frame to `next`, and is left holding no buffer.
    pub(crate) fn hand_over<I: Io<Buffer = B>>(
        &mut self,
        next: &mut Self,
        sequence: Sequence,
        slot: usize,
        cx: &mut Context<I>,
    ) {
        if let Some(extras) = self.extras.as_deref_mut() {
            let pw_type = extras.pw_type;
            let gathers_on =
                pw_type.spec().assembly == Assembly::Segmented && next.basics.circuit == self.basics.circuit;
            if let Some(next) =
                next.extras.as_deref_mut().filter(|next| gathers_on && next.pw_type == pw_type)
            {
                std::mem::swap(&mut extras.collector, &mut next.collector);
            } else {
                self.release_cells(slot, cx);
            }
        }
        next.set_open(self.basics.is_open);
        if sequence == Sequence::Continues {
            next.basics.numberer.resume(&self.basics.numberer);
        }
        if let (Some(meter), Some(old)) = (&mut next.basics.meter, &self.basics.meter) {
            meter.resume(old);
        }
    }

    /// Shuts it for good, holding no buffer.
    pub(crate) fn vacate<I: Io<Buffer = B>>(&mut self, slot: usize, cx: &mut Context<I>) {
        self.release_cells(slot, cx);
        self.basics.is_bound = false;
        self.set_open(false);
    }

    fn release_cells<I: Io<Buffer = B>>(&mut self, slot: usize, cx: &mut Context<I>) {
        let Some(extras) = self.extras.as_deref_mut() else { return };
        let (pw_type, account) = (extras.pw_type, Account::new(slot, Direction::Encap));
        cx.timers.cancel(&mut extras.collector.alarm, Timer::Cells { slot });
        pw_type.run(Expiry(Encap { basics: &mut self.basics, extras: Some(extras), account, cx }));
    }

    /// Sends a control message along the path and in the class of the customer's frames, whose fate it must share.
    pub(crate) fn send_channel<I: Io<Buffer = B>>(
        &self,
        mut message: Packet<B>,
        pw_ttl_one: bool,
        cx: &mut Context<I>,
    ) {
        let (basics, extras) = (&self.basics, self.extras.as_deref());
        let (path, exp) = (&cx.exits.paths[basics.path as usize], basics.classes.exp(Marks::NONE, None));
        let label = if pw_ttl_one { basics.label.with_ttl(1) } else { basics.label }.with_exp(exp);
        let wrapped = message.edit(|frame| {
            let sent = extras.map_or(&Sent::LabelAlone, |extras| &extras.sent);
            sent.push_for_channel(frame, basics.has_control_word, label)?;
            path.by_exp[usize::from(exp)].push(frame, extras.and_then(|extras| extras.source_port))?;
            frame.pad_to::<MIN_FRAME_LEN>()
        });
        let len = message.len();
        let parcel = Parcel::new(message, Receipt::CONTROL, path.port, len);
        match wrapped {
            Ok(()) if !basics.is_bound => cx.out.refuse(parcel, DropReason::PwDown),
            Ok(()) if path.is_resolved => cx.out.send(path.port, parcel),
            failed => cx.out.refuse(parcel, failed.err().unwrap_or(DropReason::NoNextHop)),
        }
    }

    /// Sends a part-filled packet of cells, or gives up a partial frame, if its time is up.
    pub(crate) fn expire_cells<I: Io<Buffer = B>>(&mut self, slot: usize, cx: &mut Context<I>) {
        let Some(extras) = self.extras.as_deref_mut() else { return };
        if cx.timers.confirm(&mut extras.collector.alarm, Timer::Cells { slot }, cx.now) {
            let (pw_type, account) = (extras.pw_type, Account::new(slot, Direction::Encap));
            pw_type.run(Expiry(Encap { basics: &mut self.basics, extras: Some(extras), account, cx }));
        }
    }
}

/// Encapsulates a run of frames of one payload type.
pub(crate) struct EncapRun<'a, 'b, I: Io> {
    pub(crate) run: Run<'a, 'b, I::Buffer>,
    pub(crate) slots: &'a mut [EncapSlot<I::Buffer>],
    pub(crate) cx: &'a mut Context<I>,
}

impl<I: Io> Task for EncapRun<'_, '_, I> {
    type Output = ();

    #[inline(always)]
    fn run<P: Payload>(self) {
        encapsulate::<P, I>(self.run, self.slots, self.cx);
    }
}

#[inline(never)]
fn encapsulate<P: Payload, I: Io>(
    run: Run<I::Buffer>,
    slots: &mut [EncapSlot<I::Buffer>],
    cx: &mut Context<I>,
) {
    for routed in run {
        let account = Account::new(routed.route.slot(), Direction::Encap);
        let EncapSlot { basics, extras } = &mut slots[routed.route.slot()];
        match extras.as_deref_mut() {
            None => Encap { basics, extras: None, account, cx }.forward::<P>(routed.into_packet()),
            extras => Encap { basics, extras, account, cx }.forward_with_extras::<P>(routed.into_packet()),
        }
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
