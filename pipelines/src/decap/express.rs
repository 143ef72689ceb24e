//! Decapsulation in the [express lane](crate::express).

use fwd_core::config::Link;
use fwd_core::payload::Payload;
use fwd_core::wire::control_word::{self, Fields, Format};
use fwd_core::wire::ethernet::{HEADER_LEN, TAG_LEN};
use fwd_core::wire::ip::UdpV4Finisher;
use fwd_core::wire::mpls::{ENTRY_LEN, LabelEntry};
use fwd_core::{DropReason, Frame};

use super::DecapSlot;
use crate::counters::Account;
use crate::express::{Converted, Slot, Window, pad};
use crate::output::Receipt;
use crate::stages::Context;
use crate::stages::control_word::Layout;
use crate::tables::Wrapping;
use crate::{Buffer, Direction, Io};

impl<B> DecapSlot<B> {
    /// The longest payload that surely needs nothing but what the lane does, or 0.
    pub(super) fn express_limit(&self) -> u16 {
        let header = if self.basics.is_ethernet { HEADER_LEN as u16 } else { 0 };
        if self.basics.is_open && self.extras.is_none() { self.basics.mtu + header } else { 0 }
    }
}

impl<B: Buffer> Slot<B> for DecapSlot<B> {
    const DIRECTION: Direction = Direction::Decap;

    fn width(&self) -> u8 {
        self.basics.circuit.width()
    }

    #[inline(always)]
    fn convert<P: Payload, const WIDTH: u8, I: Io<Buffer = B>>(
        &mut self,
        window: &mut Window,
        (at, len): (usize, usize),
        account: Account,
        cx: &Context<I>,
    ) -> Option<Result<Converted, DropReason>> {
        let basics = &mut self.basics;
        let circuit = basics.circuit.of_width::<WIDTH>()?;
        let &[a, b, c, d, word @ ..] = window[at..].first_chunk::<8>()?;
        if !LabelEntry::from_bytes([a, b, c, d]).is_bottom() {
            return None;
        }
        let (mut start, mut len, mut fields) = (at + ENTRY_LEN, len - ENTRY_LEN, Fields::ABSENT);
        if P::SPEC.requires_control_word || basics.has_control_word {
            (start, len, fields) =
                (start + control_word::LEN, len - control_word::LEN, control_word::parse_whole(word)?);
            if P::SPEC.needs_length {
                len = Format::RFC.payload_len(word, len).ok()?;
            }
        }
        // A payload type sees only this much of the payload, a constant, which holds all that it reads.
        let seen = if P::SPEC.link == Link::Ethernet { HEADER_LEN + 2 * TAG_LEN } else { 1 };
        let exit = cx.exits.ports.get(usize::from(basics.port))?;
        if len < seen || len > basics.express_limit.into() || len > exit.express_limit.into() {
            return None;
        }

        if let Err(reason) = basics.checker.check(Layout::USUAL.space(), fields, || cx.out.incidents(account))
        {
            return Some(Err(reason));
        }
        let mut frame = Frame::new(window, start..start + seen);
        let marks = match P::restore(&mut frame, circuit, P::marks(fields.flags)) {
            Ok(marks) => marks,
            Err(reason) => return Some(Err(reason)),
        };
        let (mut first, end) = (frame.span().start, start + len);
        let (port_len, device_len) = match &exit.wrapping {
            Wrapping::UdpV4 { block, finisher, link_len } if P::SPEC.link != Link::Ethernet => {
                let (port_len, ip_at) = (end - first, first - UdpV4Finisher::HEADERS_LEN);
                window[first - block.len()..first].copy_from_slice(block);
                finisher.finish(window[ip_at..].first_chunk_mut()?, (end - ip_at) as u16);
                first = ip_at - usize::from(*link_len) % 32;
                (port_len, pad(window, first, end))
            }
            _ if P::SPEC.link == Link::Ethernet => {
                let len = pad(window, first, end);
                (len, len)
            }
            _ => (end - first, end - first),
        };
        let receipt = Receipt::new(account, 1, len, marks).leaving(basics.port, port_len, device_len);
        Some(Ok(Converted { start: first, receipt, device: exit.device }))
    }
}
