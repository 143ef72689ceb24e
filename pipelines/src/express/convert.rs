//! The lane's second loop: gives each packet its new headers.

use std::ops::Range;

use fwd_core::DropReason;
use fwd_core::payload::Payload;
use fwd_core::wire::ethernet::{HEADER_LEN, MIN_FRAME_LEN};

use super::{Ledger, Row};
use crate::stages::Context;
use crate::{BURST, Buffer, Direction, Io, Routed, Window};

/// One direction of a pseudowire.
pub(crate) trait Slot<B>: Sized {
    const DIRECTION: Direction;

    /// Its [`Circuit::width`](fwd_core::payload::Circuit::width).
    fn width(&self) -> u8;

    /// Makes the packet of `row` ready for its device, and returns its new start and length. `None` leaves
    /// everything as it was.
    fn convert<P: Payload, const WIDTH: u8, I: Io<Buffer = B>>(
        &mut self,
        window: &mut Window,
        row: &mut Row,
        cx: &Context<I>,
    ) -> Option<Result<(usize, usize), DropReason>>;
}

/// A buffer, or a packet in one.
pub(crate) trait Holder<B> {
    fn buffer(&mut self) -> &mut B;
}

impl<B: Buffer> Holder<B> for B {
    #[inline(always)]
    fn buffer(&mut self) -> &mut B {
        self
    }
}

impl<B> Holder<B> for Routed<B> {
    #[inline(always)]
    fn buffer(&mut self) -> &mut B {
        &mut self.buffer
    }
}

/// Converts the surveyed packets at `positions`. Returns where it stopped.
#[inline(never)]
pub(super) fn run<P: Payload, const WIDTH: u8, H: Holder<I::Buffer>, S: Slot<I::Buffer>, I: Io>(
    slots: &mut [S],
    packets: &mut [H],
    positions: Range<usize>,
    ledger: &mut Ledger,
    cx: &Context<I>,
) -> usize {
    let (mut position, end) = (positions.start, positions.end.min(packets.len()).min(BURST));
    while position < end {
        let (buffer, mut row) = (packets[position].buffer(), ledger.row(position));
        let Some(slot) = slots.get_mut(row.slot()).filter(|slot| slot.width() == WIDTH) else { break };
        let Some((room, _)) = buffer.window() else { break };
        let Some(window) = room.first_chunk_mut() else { break };
        match slot.convert::<P, WIDTH, I>(window, &mut row, cx) {
            None => break,
            Some(Ok((start, len))) => {
                buffer.reframe(start, len);
                row.is_sent(len);
            }
            Some(Err(reason)) => row.is_dropped(reason),
        }
        position += 1;
    }
    position
}

/// Fills a packet up to the shortest Ethernet frame, and returns its start and length.
#[inline(always)]
pub(crate) fn pad(window: &mut Window, start: usize, end: usize) -> (usize, usize) {
    const ZEROES: [u8; 48] = [0; (MIN_FRAME_LEN - HEADER_LEN).next_multiple_of(16)];
    if end - start >= MIN_FRAME_LEN {
        return (start, end - start);
    }
    // It fits: no packet starts more than a label and a control word beyond the ledger's last offset.
    window[end..end + ZEROES.len()].copy_from_slice(&ZEROES);
    (start, MIN_FRAME_LEN)
}
