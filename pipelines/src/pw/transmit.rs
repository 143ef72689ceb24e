//! Pseudowire transmit: fragments and numbers a payload, and gives it its control word, its label and the
//! headers of its tunnel.

use fwd_core::lanes::{Mask, Word};
use fwd_core::model::{CircuitId, Id, Link, Port, Pw, PwFormat, PwType, Sequencing};
use fwd_core::payload::{Assembly, Circuit, Payload};
use fwd_core::wire::control_word::{self, Part};
use fwd_core::wire::l2tp::SESSION_ID_LEN;
use fwd_core::wire::mpls::{self, LabelEntry};
use fwd_core::{DropReason, Frame, Marks};

use super::control_word::WordFormat;
use super::fragment;
use super::labels::TxDemux;
use super::sequence::take_number;
use crate::adjacency::TunnelAdjacency;
use crate::context::Context;
use crate::counters::StatsIndex;
use crate::driver::Driver;
use crate::packet::{Metadata, Packet, UNTAGGED};
use crate::params::{Params, flag};
use crate::qos::ExpMap;
use crate::tables::AdjacencyId;
use crate::tx_packet::{Carried, TxPacket, frames_in};

#[derive(Clone, Copy, Debug)]
pub(crate) struct PwTx {
    exp_map: ExpMap,
    /// The outgoing label with its TTL and its bottom bit. An L2TPv3 session does not use it.
    label: LabelEntry,
    pub(crate) next_sequence: u32,
    adjacency: AdjacencyId,
    sequencing: Sequencing,
    has_control_word: bool,
    /// The octets between the tunnel's headers and the payload.
    header_len: u8,
}

/// The options of a pseudowire's transmitting half that most pseudowires do without.
pub(crate) struct PwTxFeatures {
    word_format: WordFormat,
    demux: TxDemux,
    fragments: bool,
    /// The local circuit, if L2TPv3 carries a part of its header.
    l2tp_circuit: Option<Circuit>,
    /// The far PE's VLAN, if it has asked for frames to arrive with that id.
    requested_circuit: Option<Circuit>,
}

impl PwTxFeatures {
    /// Returns `None` if `pw` has none of the options in `format`. `port` and `circuit` are those of the
    /// circuit at the other end of its cross-connect.
    pub(crate) fn new(
        (pw, format, _): (&Pw, &PwFormat, u32),
        pw_type: PwType,
        (port, circuit): (&Port, Circuit),
    ) -> Option<Box<Self>> {
        let word_format = WordFormat::new(&pw.demux, format);
        let features = Self {
            word_format,
            demux: TxDemux::new(pw, format, pw_type.spec().link == Link::Ethernet),
            fragments: format.fragmentation,
            l2tp_circuit: (word_format == WordFormat::Sublayer).then_some(circuit),
            requested_circuit: format.requested_vlan.map(|id| pw_type.circuit(CircuitId::Vlan(id), port)),
        };
        let is_plain = matches!(
            features,
            Self {
                word_format: WordFormat::RFC_4385,
                demux: TxDemux::Label,
                fragments: false,
                l2tp_circuit: None,
                requested_circuit: None
            }
        );
        (!is_plain).then(|| Box::new(features))
    }
}

/// What the headers of one packet depend on, besides the pseudowire.
#[derive(Clone, Copy)]
struct PacketFields {
    marks: Marks,
    exp: u8,
    part: Part,
}

impl PwTx {
    pub(crate) fn new(
        (pw, format, out_label): (&Pw, &PwFormat, u32),
        adjacency: AdjacencyId,
        features: Option<&PwTxFeatures>,
    ) -> Self {
        let demux_len = features.map_or(mpls::ENTRY_LEN, |features| features.demux.len());
        Self {
            exp_map: ExpMap::new(&pw.qos),
            label: LabelEntry::new(out_label, pw.pw_ttl).with_bottom(true),
            next_sequence: WordFormat::new(&pw.demux, format).space().first(),
            adjacency,
            sequencing: format.sequencing,
            has_control_word: format.control_word,
            header_len: (demux_len + control_word::LEN * usize::from(format.control_word)) as u8,
        }
    }

    /// Adds this half to the fast path's description of its slot, which must have the receiving half already.
    /// Returns `None` if the fast path cannot serve it.
    pub(crate) fn describe(&self, features: Option<&PwTxFeatures>, params: &mut Params) -> Option<()> {
        if features.is_some_and(|features| features.requested_circuit.is_some()) {
            return None;
        }
        let word_format = features.map_or(WordFormat::RFC_4385, |features| features.word_format);
        word_format.describe(self.has_control_word, self.sequencing, params)?;
        params.header = match features.map_or(&TxDemux::Label, |features| &features.demux) {
            TxDemux::Label => u32::from_be_bytes(self.label.to_bytes()),
            TxDemux::WithFlowLabel { .. } => {
                params.set(flag::FLOW_LABEL, true);
                u32::from_be_bytes(self.label.with_bottom(false).to_bytes())
            }
            TxDemux::WithInnerIp(_) => return None,
            TxDemux::Session(header) => {
                params.set(flag::COOKIE, header.len() > SESSION_ID_LEN);
                u32::from_be_bytes(*header.first_chunk()?)
            }
        };
        params.kept_len = if params.has(flag::L2TP) && params.has(flag::Q922) { params.strip_len } else { 0 };
        params.header_len = u32::from(self.header_len) + params.kept_len;
        (params.adjacency, params.exp_map) = (self.adjacency.index() as u32, self.exp_map);
        params.set(flag::TO_PSEUDOWIRE, true);
        Some(())
    }

    /// Takes over the place in the sequence that `old` has reached.
    pub(crate) fn continue_sequence(&mut self, old: &Self) {
        self.next_sequence = old.next_sequence;
    }

    #[inline(always)]
    pub(crate) fn adjacency<'a, D: Driver>(&self, cx: &'a Context<D>) -> Option<&'a TunnelAdjacency> {
        cx.tunnel_adjacencies.get(self.adjacency).map(Box::as_ref)
    }

    pub(crate) fn has_next_hop<D: Driver>(&self, cx: &Context<D>) -> bool {
        self.adjacency(cx).is_some_and(|adjacency| adjacency.is_resolved)
    }

    /// Returns whether a payload of `len` octets can be sent, whole or in fragments, over the tunnel's
    /// current path.
    #[inline(always)]
    pub(crate) fn fits<P: Payload>(
        &self,
        features: Option<&PwTxFeatures>,
        len: usize,
        adjacency: &TunnelAdjacency,
    ) -> bool {
        let l2tp_header_len =
            features.and_then(|features| features.l2tp_circuit).map_or(0, P::l2tp_header_len);
        self.fits_whole(len + l2tp_header_len, adjacency)
            || features.is_some_and(|features| features.fragments)
    }

    #[inline(always)]
    fn fits_whole(&self, len: usize, adjacency: &TunnelAdjacency) -> bool {
        usize::from(self.header_len) + len <= adjacency.max_len.into()
    }

    /// Sends the payload in `packet`, whole or in fragments, or drops it.
    #[inline(always)]
    pub(crate) fn transmit<P: Payload, D: Driver>(
        &mut self,
        features: Option<&PwTxFeatures>,
        mut packet: Packet<D::Buffer>,
        stats: StatsIndex,
        cx: &mut Context<D>,
    ) {
        let adjacency = &*cx.tunnel_adjacencies[self.adjacency];
        let meta = packet.meta;
        // The packer has already counted the marks of each cell.
        let counted_marks = meta.marks.when(!matches!(P::SPEC.assembly, Assembly::Packed(_)));
        let carried = Carried::new(stats, frames_in::<P>(packet.len()), packet.len(), counted_marks);
        let mut result = features.map_or(Ok(()), |features| {
            packet.edit(|payload| features.edit_payload::<P>(payload, meta.marks))
        });
        if let Some(features) = features.filter(|features| features.fragments && result.is_ok())
            && !self.fits_whole(packet.len(), adjacency)
        {
            return self.send_fragments::<P, D>(features, packet, carried, cx);
        }
        result = result
            .and_then(|()| packet.edit(|payload| self.encapsulate::<P>(features, payload, meta, adjacency)));
        let (port, len) = (adjacency.port, packet.len());
        match result {
            Ok(()) => cx.out.send(port, TxPacket::new(packet, carried, port, len)),
            Err(reason) => cx.out.drop_frames(stats, reason, carried.frames, packet.buffer),
        }
    }

    /// Makes a whole payload into a packet that is ready for the device of the tunnel's port.
    #[inline(always)]
    fn encapsulate<P: Payload>(
        &mut self,
        features: Option<&PwTxFeatures>,
        payload: &mut Frame,
        Metadata { marks, priority }: Metadata,
        adjacency: &TunnelAdjacency,
    ) -> Result<(), DropReason> {
        if !self.fits_whole(payload.len(), adjacency) {
            return Err(DropReason::Mtu);
        } else if !adjacency.is_resolved {
            return Err(DropReason::NoNextHop);
        }
        let fields = PacketFields { marks, exp: self.exp(priority, marks), part: Part::Whole };
        self.push_headers::<P>(features, payload, fields, adjacency)
    }

    /// Numbers a payload or a fragment, and gives it all its headers.
    #[inline(always)]
    fn push_headers<P: Payload>(
        &mut self,
        features: Option<&PwTxFeatures>,
        payload: &mut Frame,
        PacketFields { marks, exp, part }: PacketFields,
        adjacency: &TunnelAdjacency,
    ) -> Result<(), DropReason> {
        let word = self.has_control_word.then(|| {
            let format = features.map_or(WordFormat::RFC_4385, |features| features.word_format);
            let sequence = take_number(&mut self.next_sequence, self.sequencing, format.space(), part);
            format.emit::<P>(marks, payload.len(), part, sequence)
        });
        let label = self.label.with_exp(exp);
        features.map_or(&TxDemux::Label, |features| &features.demux).push(payload, word, label)?;
        adjacency.rewrite(payload, label)
    }

    #[inline(always)]
    fn exp(&self, priority: u8, marks: Marks) -> u8 {
        ExpMap(self.exp_map.0.map(Word)).exp(Word(priority.into()), Mask(marks.has(Marks::DE))).0 as u8
    }

    /// Sends a copy of each fragment of `whole`. If any of them cannot be made, none is sent.
    #[inline(never)]
    fn send_fragments<P: Payload, D: Driver>(
        &mut self,
        features: &PwTxFeatures,
        mut whole: Packet<D::Buffer>,
        carried: Carried,
        cx: &mut Context<D>,
    ) {
        let (Metadata { marks, priority }, adjacency) = (whole.meta, &*cx.tunnel_adjacencies[self.adjacency]);
        if !adjacency.is_resolved {
            return cx.out.drop_frames(carried.stats, DropReason::NoNextHop, carried.frames, whole.buffer);
        }
        let (exp, port) = (self.exp(priority, marks), adjacency.port);
        let max_len = usize::from(adjacency.max_len).saturating_sub(self.header_len.into());
        let made = fragment::cut(whole.bytes(), max_len).and_then(|mut fragments| {
            fragments.try_for_each(|(part, bytes)| {
                let (piece, ()) = cx.out.new_packet(|payload| {
                    payload.append(bytes)?;
                    self.push_headers::<P>(
                        Some(features),
                        payload,
                        PacketFields { marks, exp, part },
                        adjacency,
                    )
                })?;
                let len = piece.len();
                cx.pieces.push(TxPacket::new(piece, carried.for_piece(part == Part::Last), port, len));
                Ok(())
            })
        });
        match made {
            Ok(()) => {
                cx.out.send_pieces(port, &mut cx.pieces);
                cx.out.free(whole.buffer);
            }
            Err(reason) => {
                cx.free_pieces();
                cx.out.drop_frames(carried.stats, reason, carried.frames, whole.buffer);
            }
        }
    }

    /// Sends a message on the associated channel. It takes the same path and class as the customer's
    /// committed frames, so that it is lost when they are.
    pub(crate) fn send_channel<D: Driver>(
        &self,
        features: Option<&PwTxFeatures>,
        message: Packet<D::Buffer>,
        pw_ttl_one: bool,
        cx: &mut Context<D>,
    ) {
        let label = if pw_ttl_one { self.label.with_ttl(1) } else { self.label };
        let headers = ChannelHeaders {
            demux: features.map_or(&TxDemux::Label, |features| &features.demux),
            has_control_word: self.has_control_word,
            label: label.with_exp(self.exp(UNTAGGED, Marks::NONE)),
            adjacency: self.adjacency,
        };
        headers.send(message, cx);
    }
}

impl PwTxFeatures {
    /// Returns eight octets that end in the L2TPv3 cookie to send.
    pub(crate) fn cookie(&self) -> [u8; 8] {
        let TxDemux::Session(header) = &self.demux else { return [0; 8] };
        header[SESSION_ID_LEN..]
            .iter()
            .fold(0, |cookie: u64, &octet| cookie << 8 | u64::from(octet))
            .to_be_bytes()
    }

    /// Makes the changes to the payload itself that L2TPv3 or the far PE ask for.
    #[inline(always)]
    fn edit_payload<P: Payload>(&self, payload: &mut Frame, marks: Marks) -> Result<(), DropReason> {
        if let Some(circuit) = self.l2tp_circuit {
            P::push_l2tp_header(payload, circuit, marks)?;
        }
        if let Some(circuit) = self.requested_circuit {
            P::restore(payload, circuit, marks)?;
        }
        Ok(())
    }
}

/// The headers that a message on a pseudowire's associated channel gets.
pub(super) struct ChannelHeaders<'a> {
    pub(super) demux: &'a TxDemux,
    pub(super) has_control_word: bool,
    pub(super) label: LabelEntry,
    pub(super) adjacency: AdjacencyId,
}

impl ChannelHeaders<'_> {
    pub(super) fn send<D: Driver>(&self, mut message: Packet<D::Buffer>, cx: &mut Context<D>) {
        let adjacency = &cx.tunnel_adjacencies[self.adjacency];
        let pushed = message.edit(|frame| {
            self.demux.push_for_channel(frame, self.has_control_word, self.label)?;
            adjacency.rewrite(frame, self.label)
        });
        let len = message.len();
        let packet = TxPacket::new(message, Carried::CONTROL, adjacency.port, len);
        match pushed {
            Ok(()) if adjacency.is_resolved => cx.out.send(adjacency.port, packet),
            failed => cx.out.drop_finished(packet, failed.err().unwrap_or(DropReason::NoNextHop)),
        }
    }
}
