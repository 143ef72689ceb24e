//! Circuit transmit: turns a payload into a customer's frame or cells, and passes them to the port or its
//! shaper.

use fwd_core::model::{Id, PortId};
use fwd_core::payload::framing::{Framing, PPP_HEADER};
use fwd_core::payload::{Assembly, Circuit, Payload};
use fwd_core::wire::ethernet::TAG_LEN;
use fwd_core::{DropReason, Frame, Marks};

use super::receive::fits_mtu;
use crate::context::Context;
use crate::counters::StatsIndex;
use crate::driver::Driver;
use crate::packet::{Packet, UNTAGGED};
use crate::params::{Params, flag};
use crate::qos::FrameClass;
use crate::tables::SubQueueId;
use crate::tx_packet::{Carried, TxPacket, frames_in};

#[derive(Clone, Copy, Debug)]
pub(crate) struct AcTx {
    pub(crate) circuit: Circuit,
    pub(crate) mtu: u16,
    pub(crate) port: PortId,
    /// The circuit's subqueue in the shaper of its port. It has no meaning unless `is_shaped`.
    pub(crate) subqueue: SubQueueId,
    pub(crate) is_shaped: bool,
    /// If the port has a device of its own, this is the longest frame that it takes, and its adjacency need
    /// not be read. For a subport it is 0.
    pub(crate) max_direct_len: u16,
    /// Whether the VLAN tags that this circuit pushes get the priority and DEI that the frame arrived with.
    /// They do in local switching. After a pseudowire they are zero.
    pub(crate) keeps_priority: bool,
}

impl AcTx {
    /// Adds this half to the fast path's description of its slot. Returns `None` if that cannot serve it.
    pub(crate) fn describe(&self, framing: Framing, params: &mut Params) -> Option<()> {
        let (bits, len) = self.circuit.bits_and_len();
        (params.header, params.header_len) = match framing {
            Framing::Ppp => (PPP_HEADER, 2),
            Framing::TaggedEthernet => (bits, (len == TAG_LEN).then_some(0)?),
            Framing::Whole | Framing::Q922 { .. } | Framing::RawEthernet => (bits, len as u32),
        };
        (params.adjacency, params.max_direct_len) = (self.port.index() as u32, self.max_direct_len.into());
        params.limit_payload(self.mtu);
        params.set(flag::TO_CIRCUIT, true);
        params.set(flag::SUBPORT, self.max_direct_len == 0);
        params.set(flag::SHAPED, self.is_shaped);
        Some(())
    }

    /// Returns whether the circuit's MTU allows `payload`.
    #[inline(always)]
    pub(crate) fn fits<P: Payload>(&self, payload: &Frame, marks: Marks) -> bool {
        fits_mtu::<P>(payload, marks, self.mtu)
    }

    fn subqueue(&self) -> Option<SubQueueId> {
        self.is_shaped.then_some(self.subqueue)
    }

    /// Checks a payload against the MTU, and gives it this circuit's header with `marks`. If there is
    /// a `priority`, the VLAN tags that it pushes get that priority and the DEI. Otherwise both are zero.
    #[inline(always)]
    fn restore<P: Payload>(
        &self,
        payload: &mut Frame,
        stats: StatsIndex,
        marks: Marks,
        priority: Option<u8>,
    ) -> Result<Carried, DropReason> {
        if !self.fits::<P>(payload, marks) {
            return Err(DropReason::Mtu);
        }
        let payload_len = payload.len();
        let mut sent_marks = P::restore(payload, self.circuit, marks)?;
        if let Some(priority) = priority {
            sent_marks |= P::set_priority(payload, self.circuit, priority % UNTAGGED, marks);
        }
        Ok(Carried::new(stats, 1, payload_len, sent_marks))
    }

    /// Transmits a payload, through the port's shaper if it has one.
    #[inline(always)]
    pub(crate) fn transmit<P: Payload, D: Driver>(
        &self,
        mut packet: Packet<D::Buffer>,
        stats: StatsIndex,
        cx: &mut Context<D>,
    ) {
        // A filling queue is signalled forwards on this frame, and backwards on those of the other direction.
        let shaper = self.subqueue().zip(cx.shapers.get(self.port));
        if let Some(until) = shaper.and_then(|(subqueue, shaper)| shaper.congested_until(subqueue, cx.now)) {
            cx.flags.set_becn_until(stats.direction().reverse(), until);
            packet.meta.marks |= Marks::FECN & P::SPEC.congestion_marks;
        }
        let (marks, priority, payload_len) = (packet.meta.marks, packet.meta.priority, packet.len());
        let frame = match packet
            .edit(|payload| self.restore::<P>(payload, stats, marks, self.keeps_priority.then_some(priority)))
        {
            Ok(carried) => carried,
            Err(reason) => {
                return cx.out.drop_frames(stats, reason, frames_in::<P>(payload_len), packet.buffer);
            }
        };
        if P::SPEC.assembly != Assembly::Framed {
            self.send_cells::<P, D>(packet.bytes(), frame, priority, cx);
            return cx.out.free(packet.buffer);
        }
        match packet.edit(|frame| cx.port_adjacencies[self.port].rewrite(frame)) {
            Ok(len) => self.send(TxPacket::new(packet, frame, self.port, len), frame.marks, priority, cx),
            Err(reason) => cx.out.drop_frames(stats, reason, 1, packet.buffer),
        }
    }

    /// Cuts a restored payload into cells. Each relayed cell is a frame of its own, but the cells of an AAL5
    /// frame leave or are lost together.
    fn send_cells<P: Payload, D: Driver>(
        &self,
        restored: &[u8],
        frame: Carried,
        priority: u8,
        cx: &mut Context<D>,
    ) {
        let count = P::cell_count(restored, frame.marks);
        for index in 0..count {
            let Some((cell, marks)) = P::cell(restored, index, self.circuit, frame.marks) else { break };
            let (carried, ends_frame) = match P::SPEC.assembly {
                Assembly::Packed(cell_len) => (Carried::new(frame.stats, 1, cell_len, marks), true),
                _ => (frame.for_piece(index + 1 == count), index + 1 == count),
            };
            match self.copy_cell(&cell, carried, cx) {
                Ok(piece) if count == 1 || P::SPEC.assembly != Assembly::Segmented => {
                    self.send(piece, marks, priority, cx)
                }
                Ok(piece) => {
                    cx.pieces.push(piece);
                    if ends_frame {
                        self.send_pieces(marks, priority, cx);
                    }
                }
                Err(reason) => {
                    cx.free_pieces();
                    cx.out.count_lost_assembly(frame.stats, reason, 1);
                    if P::SPEC.assembly == Assembly::Segmented {
                        break;
                    }
                }
            }
        }
    }

    /// Returns a copy of `cell` that is ready for the device.
    #[inline(always)]
    fn copy_cell<D: Driver, const N: usize>(
        &self,
        cell: &[u8; N],
        carried: Carried,
        cx: &mut Context<D>,
    ) -> Result<TxPacket<D::Buffer>, DropReason> {
        let adjacency = &cx.port_adjacencies[self.port];
        let (piece, len) = cx.out.new_packet(
            #[inline(always)]
            |frame| {
                frame.append(cell)?;
                adjacency.rewrite(frame)
            },
        )?;
        Ok(TxPacket::new(piece, carried, self.port, len))
    }

    /// Sends a frame that is one packet.
    #[inline(always)]
    fn send<D: Driver>(&self, packet: TxPacket<D::Buffer>, marks: Marks, priority: u8, cx: &mut Context<D>) {
        if self.is_shaped {
            cx.pieces.push(packet);
            self.send_pieces(marks, priority, cx);
        } else {
            cx.out.send(cx.port_adjacencies[self.port].device, packet);
        }
    }

    /// Sends the frame in `cx.pieces`. Its class in a shaper is its EXP, or in local switching its 802.1Q
    /// priority.
    fn send_pieces<D: Driver>(&self, marks: Marks, priority: u8, cx: &mut Context<D>) {
        match self.subqueue().zip(cx.shapers.get_mut(self.port)) {
            Some((subqueue, shaper)) => {
                let class = FrameClass { subqueue, exp: priority % UNTAGGED, is_de: marks.has(Marks::DE) };
                shaper.enqueue(class, &mut cx.pieces, cx.now, &mut cx.out, &mut cx.timers);
            }
            None => cx.out.send_pieces(cx.port_adjacencies[self.port].device, &mut cx.pieces),
        }
    }
}
