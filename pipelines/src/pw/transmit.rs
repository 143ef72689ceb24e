//! Pseudowire transmit: fragments and numbers a payload, and gives it its control word, its label and the
//! headers of its tunnel.

use fwd_core::model::{CircuitId, Id, Link, Port, Pw, PwFormat, PwType, Sequencing, Tunnel};
use fwd_core::payload::{Assembly, Circuit, Payload};
use fwd_core::wire::control_word::{self, Part};
use fwd_core::wire::mpls::{self, LabelEntry};
use fwd_core::wire::tunnel::Transport;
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
use crate::qos::ExpMap;
use crate::tables::AdjacencyId;
use crate::tx_packet::{Carried, Egress, TxPacket, TxStats, frames_in};

#[derive(Clone, Copy, Debug)]
pub(crate) struct PwTx {
    exp_map: ExpMap,
    /// The outgoing label with its TTL and its bottom bit. An L2TPv3 session does not use it.
    label: LabelEntry,
    next_sequence: u32,
    adjacency: AdjacencyId,
    sequencing: Sequencing,
    pub(crate) has_control_word: bool,
    /// The octets between the tunnel's headers and the payload.
    header_len: u8,
}

/// The options of a pseudowire's transmitting half that most pseudowires do without.
pub(crate) struct PwTxFeatures {
    word_format: WordFormat,
    demux: TxDemux,
    /// The UDP source port, in a tunnel that carries entropy there.
    source_port: Option<u16>,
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
        (pw, format, out_label): (&Pw, &PwFormat, u32),
        tunnel: &Tunnel,
        pw_type: PwType,
        (port, circuit): (&Port, Circuit),
    ) -> Option<Box<Self>> {
        let word_format = WordFormat::new(&pw.demux, format);
        let features = Self {
            word_format,
            demux: TxDemux::new(pw, format, pw_type.spec().link == Link::Ethernet),
            source_port: entropy_port(tunnel, out_label),
            fragments: format.fragmentation,
            l2tp_circuit: (word_format == WordFormat::Sublayer).then_some(circuit),
            requested_circuit: format.requested_vlan.map(|id| pw_type.circuit(CircuitId::Vlan(id), port)),
        };
        let is_plain = matches!(
            features,
            Self {
                word_format: WordFormat::RFC_4385,
                demux: TxDemux::Label,
                source_port: None,
                fragments: false,
                l2tp_circuit: None,
                requested_circuit: None
            }
        );
        (!is_plain).then(|| Box::new(features))
    }
}

/// Returns the UDP source port of a pseudowire in a tunnel that leaves that port to the sender (RFC 7510 §3).
/// It is constant for the pseudowire, and lies in the range from 49152 up.
pub(super) fn entropy_port(tunnel: &Tunnel, out_label: u32) -> Option<u16> {
    const DYNAMIC_PORTS: u16 = 0xc000;
    // An odd multiplier gives 16,384 labels in a row as many different ports.
    let entropy = out_label.wrapping_mul(0x2785) as u16;
    matches!(tunnel.kind.format().transport, Some(Transport::Udp { source: None, .. }))
        .then_some(DYNAMIC_PORTS | entropy)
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

    /// Takes over the place in the sequence that `old` has reached.
    pub(crate) fn continue_sequence(&mut self, old: &Self) {
        self.next_sequence = old.next_sequence;
    }

    pub(crate) fn has_next_hop<D: Driver>(&self, cx: &Context<D>) -> bool {
        cx.tunnel_adjacencies[self.adjacency].is_resolved
    }

    /// Returns whether a payload of `len` octets can be sent, whole or in fragments, over the tunnel's
    /// current path.
    #[inline(always)]
    pub(crate) fn fits<P: Payload, D: Driver>(
        &self,
        features: Option<&PwTxFeatures>,
        len: usize,
        cx: &Context<D>,
    ) -> bool {
        let l2tp_header_len =
            features.and_then(|features| features.l2tp_circuit).map_or(0, P::l2tp_header_len);
        self.fits_whole(len + l2tp_header_len, &cx.tunnel_adjacencies[self.adjacency])
            || features.is_some_and(|features| features.fragments)
    }

    #[inline(always)]
    fn fits_whole(&self, len: usize, adjacency: &TunnelAdjacency) -> bool {
        usize::from(self.header_len) + len <= adjacency.max_len.into()
    }

    /// Makes the payload in `packet` into a packet that is ready for its device, and returns that. A payload
    /// that needs fragments is sent here, and one that cannot be sent is dropped.
    #[inline(always)]
    pub(crate) fn transmit<P: Payload, D: Driver>(
        &mut self,
        features: Option<&PwTxFeatures>,
        mut packet: Packet<D::Buffer>,
        stats: StatsIndex,
        egress: Egress,
        cx: &mut Context<D>,
    ) -> Option<Packet<D::Buffer>> {
        let meta = packet.meta;
        // The packer has already counted the marks of each cell.
        let counted_marks = meta.marks.when(!matches!(P::SPEC.assembly, Assembly::Packed(_)));
        let carried = Carried::new(stats, frames_in::<P>(packet.len()), packet.len(), counted_marks);
        let mut result = features.map_or(Ok(()), |features| {
            packet.edit(|payload| features.edit_payload::<P>(payload, meta.marks))
        });
        if let Some(features) = features.filter(|features| features.fragments && result.is_ok())
            && !self.fits_whole(packet.len(), &cx.tunnel_adjacencies[self.adjacency])
        {
            self.send_fragments::<P, D>(features, packet, carried, cx);
            return None;
        }
        egress.stats.set_carried(carried);
        result = result.and_then(|()| {
            packet.finish(|payload| self.encapsulate::<P, D>(features, payload, meta, egress, cx))
        });
        if let Err(reason) = result {
            cx.out.drop_frames(stats, reason, carried.frames, packet.buffer);
            return None;
        }
        Some(packet)
    }

    /// Does the same as [`transmit`](Self::transmit), and queues the packet for its device too.
    #[inline(never)]
    pub(crate) fn transmit_now<P: Payload, D: Driver>(
        &mut self,
        features: Option<&PwTxFeatures>,
        packet: Packet<D::Buffer>,
        stats: StatsIndex,
        cx: &mut Context<D>,
    ) {
        let mut tx_stats = TxStats::unset();
        let egress = Egress { stats: &mut tx_stats, device: &mut 0 };
        if let Some(packet) = self.transmit::<P, D>(features, packet, stats, egress, cx) {
            cx.out.send(tx_stats.port, TxPacket { buffer: packet.buffer, stats: tx_stats });
        }
    }

    /// Makes a whole payload into a packet that is ready for the device of the tunnel's port. The caller
    /// notes in `egress` what it carries.
    #[inline(always)]
    pub(crate) fn encapsulate<P: Payload, D: Driver>(
        &mut self,
        features: Option<&PwTxFeatures>,
        payload: &mut Frame,
        Metadata { marks, priority }: Metadata,
        egress: Egress,
        cx: &Context<D>,
    ) -> Result<(), DropReason> {
        let adjacency = &*cx.tunnel_adjacencies[self.adjacency];
        if usize::from(self.header_len) + payload.len() > adjacency.sendable_len {
            return Err(if self.fits_whole(payload.len(), adjacency) {
                DropReason::NoNextHop
            } else {
                DropReason::Mtu
            });
        }
        (egress.stats.port, *egress.device) = (adjacency.port, adjacency.port.index() as u16);
        let fields = PacketFields { marks, exp: self.exp_map.exp(priority, marks), part: Part::Whole };
        self.push_headers::<P>(features, payload, fields, adjacency)?;
        (egress.stats.port_len, egress.stats.device_len) = (payload.len() as u16, payload.len() as u16);
        Ok(())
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
        let word = self.has_control_word.then(
            #[inline(always)]
            || {
                let format = features.map_or(WordFormat::RFC_4385, |features| features.word_format);
                let sequence = take_number(&mut self.next_sequence, self.sequencing, format.space(), part);
                format.emit::<P>(marks, payload.len(), part, sequence)
            },
        );
        features.map_or(&TxDemux::Label, |features| &features.demux).push(
            payload,
            word,
            self.label.with_exp(exp),
        )?;
        adjacency.rewrite(payload, exp, features.and_then(|features| features.source_port))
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
        let (exp, port) = (self.exp_map.exp(priority, marks), adjacency.port);
        let max_len = usize::from(adjacency.max_len).saturating_sub(self.header_len.into());
        let made = fragment::cut(whole.bytes(), max_len).and_then(|mut fragments| {
            fragments.try_for_each(|(part, bytes)| {
                let (mut piece, fields) = (cx.out.copy_of(bytes)?, PacketFields { marks, exp, part });
                let pushed =
                    piece.edit(|payload| self.push_headers::<P>(Some(features), payload, fields, adjacency));
                let len = piece.len();
                cx.pieces.push(TxPacket::new(piece, carried.for_piece(part == Part::Last), port, len));
                pushed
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
            label: label.with_exp(self.exp_map.exp(UNTAGGED, Marks::NONE)),
            source_port: features.and_then(|features| features.source_port),
            adjacency: self.adjacency,
        };
        headers.send(message, cx);
    }
}

impl PwTxFeatures {
    pub(crate) fn may_fragment(&self) -> bool {
        self.fragments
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
    pub(super) source_port: Option<u16>,
    pub(super) adjacency: AdjacencyId,
}

impl ChannelHeaders<'_> {
    pub(super) fn send<D: Driver>(&self, mut message: Packet<D::Buffer>, cx: &mut Context<D>) {
        let adjacency = &cx.tunnel_adjacencies[self.adjacency];
        let pushed = message.edit(|frame| {
            self.demux.push_for_channel(frame, self.has_control_word, self.label)?;
            adjacency.rewrite(frame, self.label.exp(), self.source_port)
        });
        let len = message.len();
        let packet = TxPacket::new(message, Carried::CONTROL, adjacency.port, len);
        match pushed {
            Ok(()) if adjacency.is_resolved => cx.out.send(adjacency.port, packet),
            failed => cx.out.drop_finished(packet, failed.err().unwrap_or(DropReason::NoNextHop)),
        }
    }
}
