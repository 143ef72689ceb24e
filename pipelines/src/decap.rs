//! From the core to a circuit: labels, control word, sequence, reassemble, mark, restore, shape.

mod express;

use std::sync::atomic::Ordering::Relaxed;

use fwd_core::config::{Binding, Config, Link, Pseudowire};
use fwd_core::payload::{Assembly, Circuit, Payload, Task};
use fwd_core::wire::control_word::{Fields, Part};
use fwd_core::{DropReason, Frame, Marks};

use crate::counters::Account;
use crate::output::{Allowance, Parcel, Receipt};
use crate::packet::{Packet, Run};
use crate::stages::Context;
use crate::stages::congestion::Watch;
use crate::stages::control_word::Layout;
use crate::stages::fragment::Reassembler;
use crate::stages::label::Expected;
use crate::stages::sequence::Checker;
use crate::stages::shape::Ticket;
use crate::tables::Seat;
use crate::timers::Timer;
use crate::{Buffer, Direction, Io, Punt, Sequence};

/// One pseudowire's way out of the core: one cache line, unless it has extras.
#[repr(align(64))]
pub(crate) struct DecapSlot<B> {
    basics: Basics,
    extras: Option<Box<Extras<B>>>,
}

struct Basics {
    circuit: Circuit,
    checker: Checker,
    mtu: u16,
    port: u16,
    /// Where its control traffic is counted.
    core_port: u16,
    /// The label that leads here.
    label: Option<u32>,
    has_control_word: bool,
    is_open: bool,
    is_ethernet: bool,
    is_via: bool,
    express_limit: u16,
    /// The number of the fragment that would continue the frame last refused.
    refused_next: Option<u32>,
}

/// What most pseudowires do without. Their loop is compiled with none, and pays for none.
struct Extras<B> {
    layout: Layout,
    expected: Expected,
    reassembler: Option<Reassembler<B>>,
    watch: Option<Watch>,
    /// Its place among the pseudowires of a shaped port.
    shaped_flow: Option<usize>,
}

impl<B: Buffer> DecapSlot<B> {
    pub(crate) fn new(config: &Config, pw: &Pseudowire, seat: Seat) -> Self {
        /// The longest Q.922 address, which L2TPv3 carries.
        const NATIVE_HEADER: usize = 4;
        const { assert!(size_of::<Self>() == 64) };
        let port = &config.ports[pw.port];
        let longest = usize::from(pw.mtu) + usize::from(pw.pw_type.spec().beyond_mtu) + NATIVE_HEADER;
        let extras = Extras {
            layout: Layout::of(pw),
            expected: Expected::of(pw),
            reassembler: pw.fragmentation.then(|| Reassembler::new(longest)),
            watch: Watch::of(pw),
            shaped_flow: seat.shaped_flow,
        };
        let is_usual = matches!(
            extras,
            Extras {
                layout: Layout::USUAL,
                expected: Expected::Nothing,
                reassembler: None,
                watch: None,
                shaped_flow: None
            }
        );
        let basics = Basics {
            circuit: pw.pw_type.circuit(pw.circuit, port),
            checker: Checker::new(pw),
            mtu: if port.link == Link::Ethernet { pw.mtu.min(port.mtu) } else { pw.mtu },
            port: pw.port as u16,
            core_port: config.tunnels[pw.tunnel].port as u16,
            label: if let Binding::Labels { in_label, .. } = pw.binding { Some(in_label) } else { None },
            has_control_word: pw.control_word,
            is_open: true,
            is_ethernet: port.link == Link::Ethernet,
            is_via: port.via().is_some(),
            express_limit: 0,
            refused_next: None,
        };
        let mut slot = Self { basics, extras: (!is_usual).then(|| Box::new(extras)) };
        slot.set_open(true);
        slot
    }

    pub(crate) fn set_open(&mut self, is_open: bool) {
        self.basics.is_open = is_open;
        self.basics.express_limit = self.express_limit();
    }

    pub(crate) fn label(&self) -> Option<u32> {
        self.basics.label
    }

    /// Passes its gate, its place in the sequence and its findings to `next`, and is left holding no buffer.
    pub(crate) fn hand_over<I: Io<Buffer = B>>(
        &mut self,
        next: &mut Self,
        sequence: Sequence,
        slot: usize,
        cx: &mut Context<I>,
    ) {
        let account = Account::new(slot, Direction::Decap);
        next.set_open(self.basics.is_open);
        if sequence == Sequence::Continues {
            next.basics.checker.resume(&self.basics.checker);
        }
        if let Some(watch) = self.watch() {
            watch.hand_over(next.watch(), account, cx);
        }
        if let Some(reassembler) = self.reassembler() {
            if sequence == Sequence::Restarts {
                reassembler.abandon(DropReason::Reassembly, account, cx);
            }
            reassembler.hand_over(next.reassembler(), account, cx);
        }
    }

    /// Shuts it for good. No label leads to it, and no buffer of its own is held or waits in a shaper.
    pub(crate) fn vacate<I: Io<Buffer = B>>(&mut self, slot: usize, cx: &mut Context<I>) {
        let account = Account::new(slot, Direction::Decap);
        self.set_open(false);
        if let Some(label) = self.basics.label.take() {
            cx.out.shared.classifier.unlabel(label, slot);
        }
        let Some(extras) = self.extras.as_deref_mut() else { return };
        extras.watch.iter_mut().for_each(|watch| watch.hand_over(None, account, cx));
        extras.reassembler.iter_mut().for_each(|reassembler| reassembler.hand_over(None, account, cx));
        if let (Some(flow), Some(shaper)) =
            (extras.shaped_flow, &mut cx.shapers[usize::from(self.basics.port)])
        {
            shaper.evict(flow, &mut cx.out);
        }
    }

    fn reassembler(&mut self) -> Option<&mut Reassembler<B>> {
        self.extras.as_mut()?.reassembler.as_mut()
    }

    pub(crate) fn expire_reassembly<I: Io<Buffer = B>>(&mut self, slot: usize, cx: &mut Context<I>) {
        if let Some(reassembler) = self.reassembler()
            && cx.timers.confirm(&mut reassembler.alarm, Timer::Reassembly { slot }, cx.now)
        {
            reassembler.abandon(DropReason::Reassembly, Account::new(slot, Direction::Decap), cx);
        }
    }

    pub(crate) fn watch(&mut self) -> Option<&mut Watch> {
        self.extras.as_mut()?.watch.as_mut()
    }
}

/// Decapsulates a run of packets of one payload type.
pub(crate) struct DecapRun<'a, 'b, I: Io> {
    pub(crate) run: Run<'a, 'b, I::Buffer>,
    pub(crate) slots: &'a mut [DecapSlot<I::Buffer>],
    pub(crate) cx: &'a mut Context<I>,
}

impl<I: Io> Task for DecapRun<'_, '_, I> {
    type Output = ();

    #[inline(always)]
    fn run<P: Payload>(self) {
        decapsulate::<P, I>(self.run, self.slots, self.cx);
    }
}

#[inline(never)]
fn decapsulate<P: Payload, I: Io>(
    run: Run<I::Buffer>,
    slots: &mut [DecapSlot<I::Buffer>],
    cx: &mut Context<I>,
) {
    for routed in run {
        let account = Account::new(routed.route.slot(), Direction::Decap);
        let DecapSlot { basics, extras } = &mut slots[routed.route.slot()];
        match extras.as_deref_mut() {
            None => Decap { basics, extras: None, account, cx }.forward::<P>(routed.into_packet()),
            extras => Decap { basics, extras, account, cx }.forward_with_extras::<P>(routed.into_packet()),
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
        let goes_on = matches!(fields.part, Part::First | Part::Middle);
        let next = fields.sequence.filter(|_| goes_on).map(|number| self.layout().space().after(number));
        let expected = std::mem::replace(&mut self.basics.refused_next, next);
        if matches!(fields.part, Part::Middle | Part::Last)
            && expected.is_some()
            && expected == fields.sequence
        {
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
