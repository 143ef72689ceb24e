//! The lane's first loop: finds each packet's pseudowire, and starts loading its slot.
//!
//! One loop for both steps would wait for the buffer, the packet and the slot, each after the other.

use std::ops::Range;

use fwd_core::payload::Payload;

use super::Ledger;
use super::convert::Holder;
use crate::stages::classify::{Arrived, Found, Kind, LOOK_AHEAD, Shortcut};
use crate::tables::Route;
use crate::{BURST, Buffer, MARGIN, Routed, Window, prefetch};

/// Where the lane's packets come from.
pub(crate) trait Source<B> {
    type Packet: Holder<B>;

    const FOR_ETHERNET: bool;

    fn route(&mut self, packet: &mut Self::Packet) -> Option<Route>;

    /// Enters the packets at `positions` in the ledger, as far as they share the `lane`. Returns where it stopped.
    fn survey<P: Payload, const WIDTH: u8, S>(
        &mut self,
        lane: Route,
        slots: &[S],
        packets: &mut [Self::Packet],
        positions: Range<usize>,
        ledger: &mut Ledger,
    ) -> usize;
}

/// Frames from a device.
impl<B: Buffer, C: Shortcut> Source<B> for C {
    type Packet = B;

    const FOR_ETHERNET: bool = !C::IS_VIA;

    #[inline(always)]
    fn route(&mut self, buffer: &mut B) -> Option<Route> {
        Some(self.find(arrived(buffer)?, None)?.route).filter(|&route| C::admits(route))
    }

    #[inline(never)]
    fn survey<P: Payload, const WIDTH: u8, S>(
        &mut self,
        lane: Route,
        slots: &[S],
        burst: &mut [B],
        positions: Range<usize>,
        ledger: &mut Ledger,
    ) -> usize {
        let kind = Some(Kind { link: P::SPEC.link, width: WIDTH });
        let (mut position, end) = (positions.start, positions.end.min(burst.len()).min(BURST));
        while position < end {
            if let Some(ahead) = burst.get(position + LOOK_AHEAD) {
                ahead.prefetch();
            }
            let mut row = ledger.row(position);
            let Some(frame) = arrived(&mut burst[position]) else { break };
            row.arrives(frame.len());
            let Some(Found { route, offset, len }) = self.find(frame, kind) else { break };
            let index = route.slot_in_lane(lane);
            let Some(slot) = slots.get(index) else { break };
            prefetch(slot);
            row.belongs_to(index, offset, len);
            if C::IS_VIA {
                row.comes_by(self.via_port());
            }
            position += 1;
        }
        position
    }
}

#[inline(always)]
fn arrived(buffer: &mut impl Buffer) -> Option<Arrived<'_>> {
    let (room, len) = buffer.window()?;
    let window: &Window = room.first_chunk()?;
    Arrived::new(window[MARGIN..].first_chunk()?, &room[MARGIN..], len)
}

/// Packets that were classified the long way, by this worker or another.
pub(crate) struct Classified;

impl<B: Buffer> Source<B> for Classified {
    type Packet = Routed<B>;

    const FOR_ETHERNET: bool = true;

    #[inline(always)]
    fn route(&mut self, packet: &mut Routed<B>) -> Option<Route> {
        Some(packet.route)
    }

    #[inline(always)]
    fn survey<P: Payload, const WIDTH: u8, S>(
        &mut self,
        lane: Route,
        slots: &[S],
        packets: &mut [Routed<B>],
        positions: Range<usize>,
        ledger: &mut Ledger,
    ) -> usize {
        enter(lane, slots, packets, positions, ledger)
    }
}

#[inline(never)]
fn enter<B: Buffer, S>(
    lane: Route,
    slots: &[S],
    packets: &[Routed<B>],
    positions: Range<usize>,
    ledger: &mut Ledger,
) -> usize {
    for (position, packet) in positions.clone().zip(&packets[positions.clone()]) {
        packet.buffer.prefetch();
        let (index, span) = (packet.route.slot_in_lane(lane), packet.span());
        let offset = span.start.wrapping_sub(packet.buffer.span().start);
        let Some(slot) = slots.get(index).filter(|_| offset < Ledger::OFFSETS) else { return position };
        prefetch(slot);
        ledger.row(position).belongs_to(index, offset, span.len());
    }
    positions.end
}
