//! The contents of a slot, and what happens to them when a timer expires or the slot is replaced or removed.

use fwd_core::DropReason;
use fwd_core::model::{Id, PwType};
use fwd_core::payload::framing::Framing;
use fwd_core::payload::{Assembly, Payload, Task};
use fwd_core::pw_state::format::Detector;
use fwd_core::pw_state::meter::Meter;

use crate::ac::{AcRx, AcTx, CellAssembler};
use crate::buffer::Buffer;
use crate::context::{Context, SlotKey};
use crate::counters::StatsIndex;
use crate::driver::Driver;
use crate::packet::Packet;
use crate::params::{Params, flag};
use crate::pw::{CellPacker, PwRx, PwRxFeatures, PwTx, PwTxFeatures, SegmentRx, SegmentTx};
use crate::tx_packet::{Carried, TxPacket};

/// What becomes of a direction's sequence numbers when its slot is replaced.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sequence {
    Continues,
    Restarts,
}

/// The receiving half of a slot.
pub(crate) enum Rx {
    Ac(AcRx),
    Pw(PwRx),
    Segment(SegmentRx),
}

/// The transmitting half of a slot.
pub(crate) enum Tx {
    /// There is nowhere to send, because LDP has not bound the pseudowire yet or the slot has been removed.
    Unbound,
    Ac(AcTx),
    Pw(PwTx),
    Segment(SegmentTx),
}

#[repr(align(64))]
pub(crate) struct Slot<B> {
    pub(crate) rx: Rx,
    pub(crate) tx: Tx,
    pub(crate) features: Option<Box<Features<B>>>,
    pub(crate) stats: StatsIndex,
    /// Whether the other direction may ask this one to set BECN, or to stop.
    pub(crate) gets_feedback: bool,
    pub(crate) pw_type: PwType,
    /// Whether customers' frames are forwarded. It is never true while `tx` is unbound.
    pub(crate) is_open: bool,
}

/// The state that most slots do without.
pub(crate) struct Features<B> {
    pub(crate) meter: Option<Meter>,
    pub(crate) pw_rx: Option<Box<PwRxFeatures<B>>>,
    pub(crate) pw_tx: Option<Box<PwTxFeatures>>,
    pub(crate) assembler: Option<Box<CellAssembler<B>>>,
    pub(crate) packer: Option<Box<CellPacker<B>>>,
}

impl<B: Buffer> Slot<B> {
    pub(crate) fn set_open(&mut self, is_open: bool) {
        self.is_open = is_open && !matches!(self.tx, Tx::Unbound);
    }

    /// Describes the slot to the fast path. Returns `None` if it is closed, or needs the generic path.
    pub(super) fn params(&self) -> Option<Params> {
        let spec = self.pw_type.spec();
        let framing = spec.framing.filter(|_| self.is_open)?;
        let flags = match framing {
            Framing::Whole => 0,
            Framing::Q922 { is_martini: false } => flag::Q922,
            Framing::Q922 { is_martini: true } => flag::Q922 | flag::MARTINI,
            Framing::Ppp => flag::PPP,
            Framing::RawEthernet => flag::ETHERNET,
            Framing::TaggedEthernet => flag::ETHERNET | flag::TAGGED,
        };
        let mut params = Params {
            flags,
            stats: self.stats.index() as u32,
            max_payload_len: u32::MAX,
            ..Params::default()
        };
        let features = self.features.as_deref();
        params.set(flag::HAS_LENGTH, spec.needs_length);
        params.set(flag::FEEDBACK, self.gets_feedback);
        params.set(flag::POLICED, features.is_some_and(|features| features.meter.is_some()));
        match &self.rx {
            Rx::Ac(rx) => rx.describe(framing, &mut params),
            Rx::Pw(rx) => {
                rx.describe(features.and_then(|features| features.pw_rx.as_deref()), &mut params)?
            }
            Rx::Segment(_) => return None,
        }
        match &self.tx {
            Tx::Ac(tx) => tx.describe(framing, &mut params)?,
            Tx::Pw(tx) => tx.describe(self.pw_tx_features(), &mut params)?,
            Tx::Segment(_) | Tx::Unbound => return None,
        }
        Some(params)
    }

    /// Returns whether a format mismatch is suspected or known, which keeps the slot off the fast path.
    #[inline(always)]
    pub(super) fn inspects_every_packet(&self) -> bool {
        matches!(&self.rx, Rx::Pw(rx) if rx.detector.is_active())
    }

    /// Returns why a circuit's frame is dropped while the slot is closed.
    #[cold]
    pub(crate) fn closed_reason<D: Driver>(&self, cx: &Context<D>) -> DropReason {
        match &self.tx {
            Tx::Pw(tx) if !tx.has_next_hop(cx) => DropReason::NoNextHop,
            _ => DropReason::PwDown,
        }
    }

    /// Returns the incoming label that leads to this slot.
    pub(crate) fn in_label(&self) -> Option<u32> {
        match &self.rx {
            Rx::Ac(_) => None,
            Rx::Pw(rx) => rx.in_label(),
            Rx::Segment(rx) => rx.in_label,
        }
    }

    #[inline(always)]
    pub(crate) fn pw_tx_features(&self) -> Option<&PwTxFeatures> {
        self.features.as_ref()?.pw_tx.as_deref()
    }

    fn pw_rx_features(&mut self) -> Option<&mut PwRxFeatures<B>> {
        self.features.as_mut()?.pw_rx.as_deref_mut()
    }

    /// Stops waiting for further cells or fragments. A partly filled packet of cells is sent, and a partial
    /// frame is dropped.
    pub(crate) fn end_assembly<D: Driver<Buffer = B>>(&mut self, key: SlotKey, cx: &mut Context<D>) {
        let Some(Features { pw_rx, pw_tx, assembler, packer, .. }) = self.features.as_deref_mut() else {
            return;
        };
        if let Some(assembler) = assembler {
            assembler.abandon(key, cx);
        }
        if let (Some(packer), Tx::Pw(tx)) = (packer, &mut self.tx)
            && let Some(packet) = packer.take_packet(key, cx)
        {
            self.pw_type.run(SendCells { tx, features: pw_tx.as_deref(), packet, stats: key.stats, cx });
        }
        if let Some(reassembler) = pw_rx.as_mut().and_then(|features| features.reassembler.as_mut()) {
            reassembler.abandon(DropReason::Reassembly, key, cx);
        }
    }

    pub(crate) fn close_loss_window<D: Driver>(&mut self, key: SlotKey, cx: &mut Context<D>) {
        if let Some(monitor) = self.pw_rx_features().and_then(|features| features.loss_monitor.as_mut()) {
            monitor.close_window(key, cx);
        }
    }

    /// Ends a congestion halt and a sequence fault.
    pub(crate) fn restart<D: Driver>(&mut self, key: SlotKey, cx: &mut Context<D>) {
        if let Some(monitor) = self.pw_rx_features().and_then(|features| features.loss_monitor.as_mut()) {
            monitor.restart(key, cx);
        }
    }

    /// Sends a message on the associated channel of the pseudowire that this slot transmits on.
    pub(crate) fn send_channel<D: Driver<Buffer = B>>(
        &self,
        message: Packet<B>,
        pw_ttl_one: bool,
        cx: &mut Context<D>,
    ) {
        match &self.tx {
            Tx::Pw(tx) => tx.send_channel(self.pw_tx_features(), message, pw_ttl_one, cx),
            Tx::Segment(tx) => tx.send_channel(message, pw_ttl_one, cx),
            Tx::Unbound | Tx::Ac(_) => {
                // The message is counted on the core port that the other direction receives on.
                match cx.layout.slots.get(self.stats.direction().reverse()).and_then(|layout| layout.rx_pw) {
                    Some((_, port)) => cx
                        .out
                        .drop_finished(TxPacket::new(message, Carried::CONTROL, port, 0), DropReason::PwDown),
                    None => cx.out.free(message.buffer),
                }
            }
        }
    }

    /// Moves the running state to `successor`, which is a new slot for the same direction. That state is
    /// whether the slot is open, its sequence numbers, its meter's tokens, its loss measurements and any
    /// partial frame. Afterwards this slot holds no buffer.
    pub(crate) fn pass_state_to<D: Driver<Buffer = B>>(
        &mut self,
        successor: &mut Self,
        sequence: Sequence,
        key: SlotKey,
        cx: &mut Context<D>,
    ) {
        let has_same_circuit =
            matches!((&self.rx, &successor.rx), (Rx::Ac(old), Rx::Ac(new)) if old.circuit == new.circuit);
        if let (Some(old), Some(new)) = (&mut self.features, &mut successor.features) {
            if let (Some(old), Some(new)) = (&old.meter, &mut new.meter) {
                new.resume(old);
            }
            if has_same_circuit && old.assembler.is_some() && new.assembler.is_some() {
                // The new slot's assembler is empty. It is left here, so that nothing is freed on the worker.
                std::mem::swap(&mut old.assembler, &mut new.assembler);
            }
        }
        let keeps_partial_frame = match self.rx {
            Rx::Ac(_) => {
                has_same_circuit && successor.features.as_ref().is_some_and(|new| new.assembler.is_some())
            }
            _ => sequence == Sequence::Continues,
        };
        if !keeps_partial_frame {
            self.end_assembly(key, cx);
        }
        if let Some(old) = self.pw_rx_features() {
            old.pass_state_to(successor.pw_rx_features(), key, cx);
        }

        if sequence == Sequence::Restarts || !self.pass_mismatch_to(successor) {
            cx.flags.mismatches.end(key.stats.direction());
        }

        successor.set_open(self.is_open);
        if sequence == Sequence::Continues {
            if let (Rx::Pw(old), Rx::Pw(new)) = (&self.rx, &mut successor.rx) {
                new.continue_sequence(old);
            }
            if let (Tx::Pw(old), Tx::Pw(new)) = (&self.tx, &mut successor.tx) {
                new.continue_sequence(old);
            }
        }
    }

    /// Gives `successor` the evidence of a format mismatch. Returns false if it expects another format, to
    /// which the evidence does not apply.
    fn pass_mismatch_to(&self, successor: &mut Self) -> bool {
        let [old_features, new_features] =
            [&self.features, &successor.features].map(|features| features.as_ref()?.pw_rx.as_deref());
        match (&self.rx, &mut successor.rx) {
            (Rx::Pw(old), Rx::Pw(new)) if old.format(old_features) == new.format(new_features) => {
                new.detector = old.detector;
                true
            }
            (Rx::Segment(old), Rx::Segment(new)) => old.has_control_word == new.has_control_word,
            _ => false,
        }
    }

    /// Closes the slot for good. Afterwards it holds no buffer, and none of its frames waits in a shaper.
    /// Packets that still reach it are counted as drops.
    pub(crate) fn shut_down<D: Driver<Buffer = B>>(&mut self, key: SlotKey, cx: &mut Context<D>) {
        self.end_assembly(key, cx);
        if let Some(features) = self.pw_rx_features() {
            features.pass_state_to(None, key, cx);
        }
        if let Tx::Ac(AcTx { port, subqueue, is_shaped: true, .. }) = self.tx
            && let Some(shaper) = cx.shapers.get_mut(port)
        {
            shaper.purge(subqueue, &mut cx.out);
        }
        if let Tx::Ac(_) = self.tx {
            // The cross-connect that next takes this id must not send BECN for frames that are gone.
            cx.flags.set_becn_until(key.stats.direction().reverse(), 0);
        }
        if let Rx::Pw(rx) = &mut self.rx {
            rx.detector = Detector::default();
        }
        cx.flags.mismatches.end(key.stats.direction());
        self.tx = Tx::Unbound;
        self.set_open(false);
    }
}

/// Transmits a packet of cells outside the stages, where the payload type is not a type parameter.
struct SendCells<'a, D: Driver> {
    tx: &'a mut PwTx,
    features: Option<&'a PwTxFeatures>,
    packet: Packet<D::Buffer>,
    stats: StatsIndex,
    cx: &'a mut Context<D>,
}

impl<D: Driver> Task for SendCells<'_, D> {
    type Output = ();

    fn run<P: Payload>(self) {
        if let Assembly::Packed(_) = P::SPEC.assembly {
            self.tx.transmit::<P, D>(self.features, self.packet, self.stats, self.cx);
        }
    }
}
