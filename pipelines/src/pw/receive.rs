//! Pseudowire receive: removes the label and the control word, checks the sequence, and reassembles
//! fragments. It also shows suspect packets to the detector of format mismatches.

use fwd_core::hint::cold_path;
use fwd_core::model::{Id, Pw, PwFormat, PwType, Sequencing};
use fwd_core::payload::Payload;
use fwd_core::pw_state::format::{Detector, Expected, Received};
use fwd_core::pw_state::sequence::{Receiver, Space};
use fwd_core::wire::control_word::{self, Part};
use fwd_core::{DropReason, Frame, Marks};

use super::control_word::{DataWord, WordFormat};
use super::fragment::Reassembler;
use super::labels::{Demuxed, RxDemux};
use super::loss::LossMonitor;
use super::sequence::check_number;
use crate::buffer::Buffer;
use crate::context::{Context, SlotKey};
use crate::driver::{Driver, Punt};
use crate::output::PuntClass;
use crate::packet::{Metadata, Packet};
use crate::params::{Params, flag};
use crate::tx_packet::frames_in;

#[derive(Clone, Copy, Debug)]
pub(crate) struct PwRx {
    pub(crate) sequence: Receiver,
    /// The incoming label. It is 0 on L2TPv3, and until LDP has given the pseudowire one.
    in_label: u32,
    /// The low 16 bits of the sequence number that would continue the fragmented frame that was last dropped.
    /// They let the fragments of one frame be counted as one drop.
    dropped_frame_continues_at: Option<u16>,
    sequencing: Sequencing,
    has_control_word: bool,
    pub(crate) detector: Detector,
}

/// The options of a pseudowire's receiving half that most pseudowires do without.
pub(crate) struct PwRxFeatures<B> {
    word_format: WordFormat,
    demux: RxDemux,
    pub(crate) reassembler: Option<Reassembler<B>>,
    pub(crate) loss_monitor: Option<LossMonitor>,
}

impl<B: Buffer> PwRxFeatures<B> {
    /// Returns `None` if `pw` has none of the options in `format`. `mtu` is that of its cross-connect.
    pub(crate) fn new(pw: &Pw, format: &PwFormat, pw_type: PwType, mtu: u16) -> Option<Box<Self>> {
        // Over L2TPv3, a Frame Relay payload keeps its address of up to four octets.
        const ADDRESS_LEN: usize = 4;
        let max_len = usize::from(mtu) + usize::from(pw_type.spec().beyond_mtu) + ADDRESS_LEN;
        let features = Self {
            word_format: WordFormat::new(&pw.demux, format),
            demux: RxDemux::new(&pw.demux, format),
            reassembler: format.fragmentation.then(|| Reassembler::new(max_len)),
            loss_monitor: LossMonitor::new(pw),
        };
        let is_plain = matches!(
            features,
            Self {
                word_format: WordFormat::RFC_4385,
                demux: RxDemux::Label,
                reassembler: None,
                loss_monitor: None
            }
        );
        (!is_plain).then(|| Box::new(features))
    }

    /// Moves a partial frame and the loss measurements to `successor`. What it cannot take is dropped.
    pub(crate) fn pass_state_to<D: Driver<Buffer = B>>(
        &mut self,
        mut successor: Option<&mut Self>,
        key: SlotKey,
        cx: &mut Context<D>,
    ) {
        if let Some(monitor) = &mut self.loss_monitor {
            monitor.pass_state_to(successor.as_mut().and_then(|next| next.loss_monitor.as_mut()), key, cx);
        }
        if let Some(reassembler) = &mut self.reassembler {
            reassembler.pass_state_to(successor.and_then(|next| next.reassembler.as_mut()), key, cx);
        }
    }
}

/// Why a received packet is not forwarded.
#[derive(Clone, Copy)]
enum Rejection {
    /// The packet is dropped, and counts as this many frames.
    Drop(DropReason, u16),
    /// The packet holds a message for the control plane, which has this offset and this length.
    Channel(usize, usize),
}

impl From<DropReason> for Rejection {
    #[inline(always)]
    fn from(reason: DropReason) -> Self {
        cold_path();
        Self::Drop(reason, 1)
    }
}

impl PwRx {
    pub(crate) fn new(pw: &Pw, format: &PwFormat, in_label: Option<u32>) -> Self {
        Self {
            sequence: Receiver::new(WordFormat::new(&pw.demux, format).space(), pw.resync_after),
            in_label: in_label.unwrap_or(0),
            dropped_frame_continues_at: None,
            sequencing: format.sequencing,
            has_control_word: format.control_word,
            detector: Detector::default(),
        }
    }

    pub(crate) fn in_label(&self) -> Option<u32> {
        Some(self.in_label).filter(|&label| label != 0)
    }

    /// Adds this half to the fast path's description of its slot. Returns `None` if that cannot serve it.
    pub(crate) fn describe<B>(&self, features: Option<&PwRxFeatures<B>>, params: &mut Params) -> Option<()> {
        // A reassembler must see whole frames too, since each ends any partial frame.
        if features.is_some_and(|features| features.reassembler.is_some()) {
            return None;
        }
        if self.detector.is_active() {
            return None;
        }
        let word_format = features.map_or(WordFormat::RFC_4385, |features| features.word_format);
        word_format.describe(self.has_control_word, self.sequencing, params)?;
        match features.map(|features| &features.demux) {
            Some(RxDemux::WithInnerIp(_)) => return None,
            demux => params.set(flag::FLOW_LABEL, demux == Some(&RxDemux::WithFlowLabel)),
        }
        params.set(flag::MONITORED, features.is_some_and(|features| features.loss_monitor.is_some()));
        params.set(flag::FROM_PSEUDOWIRE, true);
        Some(())
    }

    /// Takes over the place in the sequence that `old` has reached.
    pub(crate) fn continue_sequence(&mut self, old: &Self) {
        self.sequence.resume(&old.sequence);
    }

    /// Returns the settings on which a format mismatch depends.
    pub(crate) fn format<B>(&self, features: Option<&PwRxFeatures<B>>) -> impl PartialEq + use<B> {
        (
            self.has_control_word,
            features.map_or(WordFormat::RFC_4385, |features| features.word_format),
            features.is_some_and(|features| features.demux == RxDemux::WithFlowLabel),
            features.is_some_and(|features| features.reassembler.is_some()),
        )
    }

    /// Takes a packet from its label on, or on L2TPv3 from after its session header. Returns the payload if
    /// there is one to forward now. Unless `is_open`, customers' frames are dropped, but control messages are
    /// still punted.
    #[inline(always)]
    pub(crate) fn receive<P: Payload, D: Driver>(
        &mut self,
        mut features: Option<&mut PwRxFeatures<D::Buffer>>,
        mut packet: Packet<D::Buffer>,
        is_open: bool,
        key: SlotKey,
        cx: &mut Context<D>,
    ) -> Option<Packet<D::Buffer>> {
        let mut meta = packet.meta;
        let fields = match packet.edit(|frame| {
            self.decapsulate::<P, D>(features.as_deref_mut(), frame, &mut meta, is_open, key, cx)
        }) {
            Ok(data) => (data.part, data.sequence),
            Err(rejection) => {
                let has_channel =
                    features.is_none_or(|features| features.word_format.has_associated_channel());
                rejection.end(packet, has_channel, key, cx);
                return None;
            }
        };
        packet.meta = meta;
        let Some(features) = features else { return Some(packet) };

        if let Some(reassembler) = &mut features.reassembler {
            packet = reassembler.accept(packet, features.word_format.space(), fields, key, cx)?;
        }
        if features.word_format == WordFormat::Sublayer {
            match packet.edit(P::pull_l2tp_header) {
                Ok(marks) => packet.meta.marks = marks,
                Err(reason) => return cx.drop_packet(packet, key, reason),
            }
        }
        if features.loss_monitor.as_ref().is_some_and(|monitor| monitor.state().is_congested) {
            packet.meta.marks |= Marks::FECN & P::SPEC.congestion_marks;
        }
        Some(packet)
    }

    /// Narrows `frame` to its payload, notes its marks and EXP in `meta`, and checks its sequence number.
    /// Returns what its control word says. After an error, the caller passes the packet to
    /// [`Rejection::end`].
    #[inline(always)]
    fn decapsulate<P: Payload, D: Driver>(
        &mut self,
        mut features: Option<&mut PwRxFeatures<D::Buffer>>,
        frame: &mut Frame,
        meta: &mut Metadata,
        is_open: bool,
        key: SlotKey,
        cx: &mut Context<D>,
    ) -> Result<DataWord, Rejection> {
        let word_format = features.as_ref().map_or(WordFormat::RFC_4385, |features| features.word_format);
        let reassembles = features.as_ref().is_some_and(|features| features.reassembler.is_some());
        let demux = features.as_ref().map_or(&RxDemux::Label, |features| &features.demux);
        let expected = Expected {
            spec: const { &P::SPEC },
            dialect: word_format.dialect(),
            has_word: self.has_control_word,
            is_l2tp: word_format == WordFormat::Sublayer,
            is_sequenced: self.sequencing == Sequencing::On,
            reassembles,
        };
        let (rest, mut offset) = match demux.parse(frame.bytes())? {
            Demuxed::Data { rest, offset, exp, lacks_flow_label } => {
                if self.detector.is_active() || lacks_flow_label || expected.must_inspect(rest) {
                    self.inspect(expected, Received::Data { packet: rest, lacks_flow_label }, key, cx)?;
                }
                meta.priority = exp.unwrap_or(meta.priority);
                (rest, offset)
            }
            Demuxed::Channel { offset } => {
                self.inspect(expected, Received::Gal, key, cx)?;
                return Err(Rejection::Channel(offset, frame.len() - offset));
            }
            Demuxed::UnexpectedFlowLabel => {
                self.inspect(expected, Received::UnexpectedFlowLabel, key, cx)?;
                return Err(DropReason::Malformed.into());
            }
        };
        let mut data =
            DataWord { part: Part::Whole, sequence: None, marks: Marks::NONE, payload_len: rest.len() };
        if self.has_control_word {
            let (&word, payload) = rest.split_first_chunk().ok_or(DropReason::Malformed)?;
            let is_fragment = || reassembles || expected.is_fragment(rest, self.dropped_frame_continues_at);
            let Some(parsed) = word_format.parse::<P>(word, payload.len(), is_fragment)? else {
                return Err(Rejection::Channel(offset, data.payload_len));
            };
            (data, offset) = (parsed, offset + control_word::LEN);
        }
        if data.payload_len == 0 {
            return Err(DropReason::BadLength.into());
        }
        frame.narrow(offset, data.payload_len);
        meta.marks = data.marks;

        // The sequence is followed even while the pseudowire is down, so that it is in step when it comes up.
        let (DataWord { part, sequence, .. }, errors) = (data, || cx.out.errors(key.stats));
        let refusal = match check_number(
            &mut self.sequence,
            self.sequencing,
            word_format.space(),
            sequence,
            part,
            errors,
        ) {
            Ok(arrival) => {
                let mut is_stopped = false;
                if let Some(monitor) = features.as_mut().and_then(|features| features.loss_monitor.as_mut()) {
                    monitor.record(arrival, key, cx);
                    is_stopped = monitor.state().is_stopped();
                }
                match is_open && !is_stopped {
                    true if part == Part::Whole || reassembles => return Ok(data),
                    true => DropReason::Reassembly,
                    false => DropReason::PwDown,
                }
            }
            Err(reason) => reason,
        };
        let is_counted = self.starts_dropped_frame(part, sequence, word_format.space());
        Err(Rejection::Drop(refusal, if is_counted { frames_in::<P>(data.payload_len) } else { 0 }))
    }

    /// Shows a packet to the detector, and publishes what that finds. Fails if the packet must be dropped.
    #[cold]
    #[inline(never)]
    fn inspect<D: Driver>(
        &mut self,
        expected: Expected,
        received: Received,
        key: SlotKey,
        cx: &Context<D>,
    ) -> Result<(), DropReason> {
        let finding = self.detector.inspect(expected, received, self.dropped_frame_continues_at);
        cx.flags.mismatches.report(key.stats.direction(), finding.report);
        if finding.is_misdirected { Err(DropReason::FormatMismatch) } else { Ok(()) }
    }

    /// Notes that a packet is dropped, and returns whether that loses a further frame. It does not if the
    /// packet is a fragment that follows a dropped fragment of the same frame.
    #[cold]
    #[inline(never)]
    fn starts_dropped_frame(&mut self, part: Part, sequence: Option<u32>, space: Space) -> bool {
        if part == Part::Whole {
            return true;
        }
        let goes_on = matches!(part, Part::First | Part::Middle);
        let next = sequence.filter(|_| goes_on).map(|number| space.after(number) as u16);
        let expected = std::mem::replace(&mut self.dropped_frame_continues_at, next);
        part == Part::First || expected.is_none() || expected != sequence.map(|number| number as u16)
    }
}

impl Rejection {
    /// Drops or punts `packet`. `has_channel` says whether its pseudowire has an associated channel.
    #[cold]
    #[inline(never)]
    fn end<D: Driver>(
        self,
        mut packet: Packet<D::Buffer>,
        has_channel: bool,
        key: SlotKey,
        cx: &mut Context<D>,
    ) {
        match self {
            Self::Drop(_, 0) => cx.out.free(packet.buffer),
            Self::Drop(reason, frames) => cx.out.drop_frames(key.stats, reason, frames, packet.buffer),
            Self::Channel(offset, len) => {
                packet.narrow(offset, len);
                punt_channel_message(packet, has_channel, key, cx);
            }
        }
    }
}

/// Passes a message from the associated channel to the control plane. The drafts mark such packets but define
/// no messages, so without `has_channel` the packet is counted and freed.
#[cold]
#[inline(never)]
pub(super) fn punt_channel_message<D: Driver>(
    message: Packet<D::Buffer>,
    has_channel: bool,
    key: SlotKey,
    cx: &mut Context<D>,
) {
    let Some((pw, port)) = cx.layout.slots.get(key.stats.direction()).and_then(|layout| layout.rx_pw) else {
        return cx.out.drop_frames(key.stats, DropReason::PwDown, 1, message.buffer);
    };
    if has_channel {
        let to = Punt::Channel { pseudowire: pw.index() };
        cx.out.punt(port, PuntClass::Channel, to, message.into_buffer(), cx.now);
    } else {
        cx.out.consume_control(port, message.buffer);
    }
}
