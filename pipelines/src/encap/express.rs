//! Encapsulation in the [express lane](crate::express).

use fwd_core::config::Link;
use fwd_core::payload::Payload;
use fwd_core::wire::control_word::Part;
use fwd_core::wire::ethernet::{HEADER_LEN, MIN_FRAME_LEN, TAG_LEN};
use fwd_core::{DropReason, Frame, Marks};

use super::EncapSlot;
use crate::express::{Row, Slot, pad};
use crate::stages::control_word::Layout;
use crate::stages::{Context, mark};
use crate::{Buffer, Direction, Io, Window};

impl<B> EncapSlot<B> {
    /// The longest frame that surely needs nothing but what the lane does, or 0.
    pub(super) fn express_limit(&self) -> u16 {
        let basics = &self.basics;
        let header =
            if basics.is_ethernet { HEADER_LEN + TAG_LEN * usize::from(basics.circuit.width()) } else { 0 };
        if basics.is_open && self.extras.is_none() { basics.room.min(basics.mtu + header as u16) } else { 0 }
    }
}

impl<B: Buffer> Slot<B> for EncapSlot<B> {
    const DIRECTION: Direction = Direction::Encap;

    #[inline(always)]
    fn width(&self) -> u8 {
        self.basics.circuit.width()
    }

    #[inline(always)]
    fn convert<P: Payload, const WIDTH: u8, I: Io<Buffer = B>>(
        &mut self,
        window: &mut Window,
        row: &mut Row,
        cx: &Context<I>,
    ) -> Option<Result<(usize, usize), DropReason>> {
        let (basics, (at, len)) = (&mut self.basics, row.part());
        // A payload type sees only this much of the frame, a constant, which holds all that it reads.
        let seen = if P::SPEC.link == Link::Ethernet { MIN_FRAME_LEN } else { 8 };
        if len < seen || len > basics.express_limit.into() {
            return None;
        }
        let path = cx.exits.paths.get(basics.path as usize)?;
        let header_len = Some(usize::from(path.short_len)).filter(|&len| len > 0)?;
        row.leaves_by(path.port);

        let mut frame = Frame::new(window, at..at + seen);
        let native = match P::strip(&mut frame, basics.circuit.with_width(WIDTH)) {
            Ok(native) => native,
            Err(reason) => return Some(Err(reason)),
        };
        let (start, end, mut marks) = (frame.span().start, at + len, native.marks);
        if let Some(meter) = &mut basics.meter {
            match mark::police(
                meter,
                end - start,
                marks,
                cx.now,
                cx.out.shared.forwarded(Direction::Encap).get(row.slot())?,
            ) {
                Ok(Marks::NONE) => {}
                Ok(added) => {
                    marks |= added;
                    P::mark(&mut frame, marks);
                }
                Err(reason) => return Some(Err(reason)),
            }
        }

        row.carries(end - start, marks);
        let exp = basics.classes.exp(marks, native.priority);
        let label = basics.label.with_exp(exp).to_bytes();
        let mut top = start - label.len();
        if P::SPEC.requires_control_word || basics.has_control_word {
            let sequence = basics.numberer.number(Layout::USUAL.space(), Part::Whole);
            window[top..start].copy_from_slice(&Layout::USUAL.word::<P>(
                end - start,
                marks,
                Part::Whole,
                sequence,
            ));
            top -= label.len();
        }
        window[top..top + label.len()].copy_from_slice(&label);
        let block = &path.short_by_exp.0[usize::from(exp)];
        window[top - block.len()..top].copy_from_slice(block);

        let first = top - header_len;
        Some(Ok(pad(window, first, end)))
    }
}
