//! The two halves of a pseudowire segment that this PE stitches to another (RFC 6073 §7).
//!
//! A switching PE swaps the pseudowire label, lowers its TTL by one and keeps its EXP. It does not touch
//! anything beneath that label, so flow labels, sequence numbers, fragments and VCCV pass between the two
//! terminating PEs. A packet whose TTL runs out here is for this PE's control plane, which is how status
//! messages end at each hop. Those messages also show whether the segment's peer has a control word.

use fwd_core::pw_state::format::{FormatMismatch, Report, is_channel_message};
use fwd_core::wire::control_word::{self, Format};
use fwd_core::wire::mpls::{self, LabelEntry};
use fwd_core::{DropReason, Marks};

use super::labels::{TxDemux, split_label};
use super::receive::punt_channel_message;
use super::transmit::ChannelHeaders;
use crate::context::{Context, SlotKey};
use crate::counters::StatsIndex;
use crate::driver::Driver;
use crate::packet::Packet;
use crate::tables::AdjacencyId;
use crate::tx_packet::{Carried, TxPacket};

#[derive(Clone, Copy, Debug)]
pub(crate) struct SegmentRx {
    /// This is `None` until LDP has given the segment a label.
    pub(crate) in_label: Option<u32>,
    pub(crate) has_control_word: bool,
}

impl SegmentRx {
    /// Takes a packet from its label on, and returns it unchanged if it is to be forwarded.
    #[inline(always)]
    pub(crate) fn receive<D: Driver>(
        &self,
        mut packet: Packet<D::Buffer>,
        is_open: bool,
        key: SlotKey,
        cx: &mut Context<D>,
    ) -> Option<Packet<D::Buffer>> {
        let reason = match split_label(packet.bytes()) {
            Ok((_, [])) | Err(_) => DropReason::Malformed,
            Ok((label, rest)) if label.ttl() <= 1 => {
                let (report, message_at) = self.read_expired(label, rest);
                cx.flags.mismatches.report(key.stats.direction(), report);
                match message_at {
                    Ok(offset) => {
                        packet.skip(offset);
                        punt_channel_message(packet, true, key, cx);
                        return None;
                    }
                    Err(reason) => reason,
                }
            }
            Ok(_) if is_open => return Some(packet),
            Ok(_) => DropReason::PwDown,
        };
        cx.out.drop_frames(key.stats, reason, 1, packet.buffer);
        None
    }

    /// Reads the packet with `label` and `rest`, whose TTL has run out. Returns what it shows of the peer's
    /// format, and where its message starts if it is on the associated channel. It is if its bottom label is
    /// the GAL, or if its control word says so. A flow label may come before either.
    #[cold]
    fn read_expired(&self, mut label: LabelEntry, mut rest: &[u8]) -> (Report, Result<usize, DropReason>) {
        const MOST_INNER_LABELS: usize = 2;
        const EXPIRED: (Report, Result<usize, DropReason>) = (Report::Unchanged, Err(DropReason::TtlExpired));
        let mut labels = 1;
        while !label.is_bottom() && labels <= MOST_INNER_LABELS {
            let Ok(next) = split_label(rest) else { return EXPIRED };
            ((label, rest), labels) = (next, labels + 1);
        }
        let Some(&word) = rest.first_chunk::<{ control_word::LEN }>().filter(|_| label.is_bottom()) else {
            return EXPIRED;
        };
        let message_at = Ok(labels * mpls::ENTRY_LEN);
        match (label.label() == mpls::GAL, self.has_control_word) {
            (true, true) => (Report::Seen(FormatMismatch::ControlWordMissing), message_at),
            (true, false) => (Report::Ended, message_at),
            (false, true) if Format::RFC.parse(word) == Ok(None) => (Report::Ended, message_at),
            (false, false) if is_channel_message(rest, false) => {
                (Report::Seen(FormatMismatch::ControlWordUnexpected), Err(DropReason::FormatMismatch))
            }
            (false, _) => EXPIRED,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct SegmentTx {
    out_label: u32,
    adjacency: AdjacencyId,
    has_control_word: bool,
}

impl SegmentTx {
    pub(crate) fn new(out_label: u32, has_control_word: bool, adjacency: AdjacencyId) -> Self {
        Self { out_label, adjacency, has_control_word }
    }

    /// Swaps the label that `packet` starts with, and sends the packet into this segment's tunnel. It counts
    /// as one frame, whose payload is all that follows the label.
    #[inline(always)]
    pub(crate) fn transmit<D: Driver>(
        &self,
        mut packet: Packet<D::Buffer>,
        stats: StatsIndex,
        cx: &mut Context<D>,
    ) {
        let adjacency = &*cx.tunnel_adjacencies[self.adjacency];
        let carried = Carried::new(stats, 1, packet.len().saturating_sub(mpls::ENTRY_LEN), Marks::NONE);
        let rewritten = packet.edit(
            #[inline(always)]
            |frame| {
                if frame.len() > adjacency.max_len.into() {
                    return Err(DropReason::Mtu);
                } else if !adjacency.is_resolved {
                    return Err(DropReason::NoNextHop);
                }
                let entry = frame.head()?;
                let old = LabelEntry::from_bytes(*entry);
                let new = LabelEntry::new(self.out_label, old.ttl().saturating_sub(1));
                let new = new.with_exp(old.exp()).with_bottom(old.is_bottom());
                *entry = new.to_bytes();
                adjacency.rewrite(frame, new)?;
                Ok(frame.len())
            },
        );
        match rewritten {
            Ok(len) => cx.out.send(adjacency.port, TxPacket::new(packet, carried, adjacency.port, len)),
            Err(reason) => cx.out.drop_frames(stats, reason, 1, packet.buffer),
        }
    }

    /// Sends one of this PE's own messages on the segment's associated channel.
    pub(crate) fn send_channel<D: Driver>(
        &self,
        message: Packet<D::Buffer>,
        pw_ttl_one: bool,
        cx: &mut Context<D>,
    ) {
        let headers = ChannelHeaders {
            demux: &TxDemux::Label,
            has_control_word: self.has_control_word,
            label: LabelEntry::new(self.out_label, if pw_ttl_one { 1 } else { u8::MAX }).with_bottom(true),
            adjacency: self.adjacency,
        };
        headers.send(message, cx);
    }
}
