//! Pseudowire receive: removes the label and the control word, checks the sequence, and reassembles fragments.

use fwd_core::model::{Id, Pw, PwFormat, PwType, Sequencing};
use fwd_core::pw_state::sequence::Receiver;
use fwd_core::wire::control_word::{self, Fields, Part};
use fwd_core::{DropReason, Marks};

use super::control_word::{DataWord, WordFormat};
use super::fragment::Reassembler;
use super::labels::{Demuxed, RxDemux};
use super::loss::LossMonitor;
use super::sequence::check_number;
use crate::buffer::Buffer;
use crate::context::{Context, SlotKey};
use crate::driver::{Driver, Punt};
use crate::output::PuntClass;
use crate::packet::Packet;

#[derive(Clone, Copy, Debug)]
pub(crate) struct PwRx {
    sequence: Receiver,
    /// The incoming label. It is 0 on L2TPv3, and until LDP has given the pseudowire one.
    in_label: u32,
    /// The low 16 bits of the sequence number that would continue the fragmented frame that was last dropped.
    /// They let the fragments of one frame be counted as one drop.
    dropped_frame_continues_at: Option<u16>,
    sequencing: Sequencing,
    has_control_word: bool,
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

impl PwRx {
    pub(crate) fn new(pw: &Pw, format: &PwFormat, in_label: Option<u32>) -> Self {
        Self {
            sequence: Receiver::new(WordFormat::new(&pw.demux, format).space(), pw.resync_after),
            in_label: in_label.unwrap_or(0),
            dropped_frame_continues_at: None,
            sequencing: format.sequencing,
            has_control_word: format.control_word,
        }
    }

    pub(crate) fn in_label(&self) -> Option<u32> {
        Some(self.in_label).filter(|&label| label != 0)
    }

    /// Takes over the place in the sequence that `old` has reached.
    pub(crate) fn continue_sequence(&mut self, old: &Self) {
        self.sequence.resume(&old.sequence);
    }

    /// Takes a packet from its label on, or on L2TPv3 from after its session header. Returns the payload if there is
    /// one to forward now. Unless `is_open`, customers' frames are dropped, but control messages are still punted.
    #[inline(always)]
    pub(crate) fn receive<D: Driver>(
        &mut self,
        mut features: Option<&mut PwRxFeatures<D::Buffer>>,
        mut packet: Packet<D::Buffer>,
        (pw_type, is_open): (PwType, bool),
        key: SlotKey,
        cx: &mut Context<D>,
    ) -> Option<Packet<D::Buffer>> {
        let word_format = features.as_ref().map_or(WordFormat::RFC_4385, |features| features.word_format);
        let fields = match self.remove_headers(features.as_deref(), &mut packet, pw_type, cx) {
            Ok(Some(fields)) => fields,
            Ok(None) => {
                punt_channel_message(packet, word_format.has_associated_channel(), key, cx);
                return None;
            }
            Err(reason) => {
                cx.out.drop_frames(key.stats, reason, 1, packet.buffer);
                return None;
            }
        };

        // The sequence is followed even while the pseudowire is down, so that it is in step when it comes up.
        let arrival = check_number(&mut self.sequence, self.sequencing, word_format.space(), fields, || {
            cx.out.errors(key.stats)
        });
        let mut monitor = features.as_mut().and_then(|features| features.loss_monitor.as_mut());
        if let (Ok(arrival), Some(monitor)) = (arrival, &mut monitor) {
            monitor.record(arrival, key, cx);
        }
        let state = monitor.map(|monitor| monitor.state).unwrap_or_default();
        let reassembler = features.and_then(|features| features.reassembler.as_mut());
        let refusal = match arrival {
            Err(reason) => Some(reason),
            Ok(_) if !is_open || state.is_stopped() => Some(DropReason::PwDown),
            Ok(_) if fields.part != Part::Whole && reassembler.is_none() => Some(DropReason::Reassembly),
            Ok(_) => None,
        };
        if let Some(reason) = refusal {
            let frames =
                self.frames_to_count(fields, word_format, cx.payloads.of(pw_type).frames_in(packet.len()));
            drop_payload(packet.buffer, reason, frames, key, cx);
            return None;
        }

        if let Some(reassembler) = reassembler {
            packet = reassembler.accept(packet, word_format.space(), fields, key, cx)?;
        }
        if word_format == WordFormat::Sublayer {
            match packet.edit(cx.payloads.of(pw_type).pull_l2tp_header) {
                Ok(marks) => packet.marks = marks,
                Err(reason) => {
                    cx.out.drop_frames(key.stats, reason, 1, packet.buffer);
                    return None;
                }
            }
        }
        if state.is_congested {
            packet.marks |= Marks::FECN & cx.payloads.of(pw_type).congestion_marks;
        }
        Some(packet)
    }

    /// Does the same as [`receive`](Self::receive). It is not inlined, which keeps the loop for plain pseudowires short.
    #[inline(never)]
    pub(crate) fn receive_with_features<D: Driver>(
        &mut self,
        features: Option<&mut PwRxFeatures<D::Buffer>>,
        packet: Packet<D::Buffer>,
        settings: (PwType, bool),
        key: SlotKey,
        cx: &mut Context<D>,
    ) -> Option<Packet<D::Buffer>> {
        self.receive(features, packet, settings, key, cx)
    }

    /// Narrows `packet` to its payload, notes its marks and EXP in it, and returns the fields of its control word.
    /// For a control message it narrows the packet to the message, and returns `None`.
    #[inline(always)]
    fn remove_headers<D: Driver>(
        &self,
        features: Option<&PwRxFeatures<D::Buffer>>,
        packet: &mut Packet<D::Buffer>,
        pw_type: PwType,
        cx: &Context<D>,
    ) -> Result<Option<Fields>, DropReason> {
        let demux = features.map_or(&RxDemux::Label, |features| &features.demux);
        let (rest, mut offset, exp) = match demux.parse(packet.bytes())? {
            Demuxed::Data { rest, offset, exp } => (rest, offset, exp),
            Demuxed::Channel { offset } => {
                packet.skip(offset);
                return Ok(None);
            }
        };
        let mut data = DataWord { fields: Fields::ABSENT, marks: Marks::NONE, payload_len: rest.len() };
        if self.has_control_word {
            let (&word, payload) = rest.split_first_chunk().ok_or(DropReason::Malformed)?;
            let word_format = features.map_or(WordFormat::RFC_4385, |features| features.word_format);
            let reassembles = features.is_some_and(|features| features.reassembler.is_some());
            let Some(parsed) =
                word_format.parse(cx.payloads.of(pw_type), word, payload.len(), reassembles)?
            else {
                packet.narrow(offset, data.payload_len);
                return Ok(None);
            };
            (data, offset) = (parsed, offset + control_word::LEN);
        }
        if data.payload_len == 0 {
            return Err(DropReason::BadLength);
        }
        packet.narrow(offset, data.payload_len);
        (packet.marks, packet.priority) = (data.marks, exp.unwrap_or(packet.priority));
        Ok(Some(data.fields))
    }

    /// Returns how many frames a dropped packet counts as, given that its payload holds `frames`. That is none for
    /// a fragment that follows a dropped fragment of the same frame.
    #[cold]
    fn frames_to_count(&mut self, fields: Fields, word_format: WordFormat, frames: u16) -> u16 {
        if fields.part == Part::Whole {
            return frames;
        }
        let goes_on = matches!(fields.part, Part::First | Part::Middle);
        let next = fields.sequence.filter(|_| goes_on).map(|number| word_format.space().after(number) as u16);
        let expected = std::mem::replace(&mut self.dropped_frame_continues_at, next);
        let continues = expected.is_some() && expected == fields.sequence.map(|number| number as u16);
        if fields.part != Part::First && continues { 0 } else { frames }
    }
}

#[cold]
fn drop_payload<D: Driver>(
    buffer: D::Buffer,
    reason: DropReason,
    frames: u16,
    key: SlotKey,
    cx: &mut Context<D>,
) {
    if frames == 0 { cx.out.free(buffer) } else { cx.out.drop_frames(key.stats, reason, frames, buffer) }
}

/// Passes a message from the associated channel to the control plane. The drafts mark such packets but define no
/// messages, so without `has_channel` the packet is counted and freed.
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
