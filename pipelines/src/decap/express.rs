//! Decapsulation in the [express lane](crate::express).

use fwd_core::config::Link;
use fwd_core::payload::Payload;
use fwd_core::wire::control_word::{self, Fields, Format};
use fwd_core::wire::ethernet::{HEADER_LEN, TAG_LEN};
use fwd_core::wire::mpls::{ENTRY_LEN, LabelEntry};
use fwd_core::{DropReason, Frame};

use super::DecapSlot;
use crate::counters::Account;
use crate::express::{Row, Slot, pad};
use crate::stages::Context;
use crate::stages::control_word::Layout;
use crate::{Buffer, Direction, Io, Window};

impl<B> DecapSlot<B> {
    /// The longest payload that surely needs nothing but what the lane does, or 0.
    pub(super) fn express_limit(&self) -> u16 {
        let header = if self.basics.is_ethernet { HEADER_LEN as u16 } else { 0 };
        let is_plain = self.extras.is_none() && !(self.basics.is_ethernet && self.basics.is_via);
        if self.basics.is_open && is_plain { self.basics.mtu + header } else { 0 }
    }
}

impl<B: Buffer> Slot<B> for DecapSlot<B> {
    const DIRECTION: Direction = Direction::Decap;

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
        let &[a, b, c, d, word @ ..] = window[at..].first_chunk::<8>()?;
        if !LabelEntry::from_bytes([a, b, c, d]).is_bottom() {
            return None;
        }
        let (mut start, mut len, mut fields) = (
            at + ENTRY_LEN,
            len.checked_sub(ENTRY_LEN + control_word::LEN)? + control_word::LEN,
            Fields::ABSENT,
        );
        if P::SPEC.requires_control_word || basics.has_control_word {
            (start, len, fields) =
                (start + control_word::LEN, len - control_word::LEN, control_word::parse_whole(word)?);
            if P::SPEC.needs_length {
                len = Format::RFC.payload_len(word, len).ok()?;
            }
        }
        // A payload type sees only this much of the payload, a constant, which holds all that it reads.
        let seen = if P::SPEC.link == Link::Ethernet { HEADER_LEN + 2 * TAG_LEN } else { 1 };
        if len < seen || len > basics.express_limit.into() {
            return None;
        }
        let in_udp = match P::SPEC.link != Link::Ethernet && basics.is_via {
            true => Some(cx.exits.ports.get(usize::from(basics.port))?.in_udp.taking(len)?),
            false => None,
        };
        row.leaves_by(basics.port);

        let incidents = || cx.out.incidents(Account::new(row.slot(), Direction::Decap));
        if let Err(reason) = basics.checker.check(Layout::USUAL.space(), fields, incidents) {
            return Some(Err(reason));
        }
        let mut frame = Frame::new(window, start..start + seen);
        match P::restore(&mut frame, basics.circuit.with_width(WIDTH), P::marks(fields.flags)) {
            Ok(marks) => row.carries(len, marks),
            Err(reason) => return Some(Err(reason)),
        }
        let (first, end) = (frame.span().start, start + len);
        Some(Ok(match in_udp {
            Some(headers) => {
                row.is_carried(end - first);
                let first = headers.push(window, first, end);
                pad(window, first, end)
            }
            None if P::SPEC.link == Link::Ethernet => pad(window, first, end),
            None => (first, end - first),
        }))
    }
}
