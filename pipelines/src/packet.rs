//! A buffer on its way through the stages.

use std::ops::Range;

use fwd_core::Frame;

use crate::Buffer;
use crate::tables::Route;

/// A buffer and the part of it that matters now. The buffer learns of it only when it leaves.
pub(crate) struct Packet<B> {
    pub(crate) buffer: B,
    pub(crate) span: Range<usize>,
}

impl<B: Buffer> Packet<B> {
    #[inline(always)]
    pub(crate) fn new(buffer: B) -> Self {
        Self { span: buffer.span(), buffer }
    }

    #[inline(always)]
    pub(crate) fn len(&self) -> usize {
        self.span.end - self.span.start
    }

    #[inline(always)]
    pub(crate) fn bytes(&mut self) -> &[u8] {
        self.buffer.room().get(self.span.clone()).unwrap_or_default()
    }

    #[inline(always)]
    pub(crate) fn edit<T>(&mut self, edit: impl FnOnce(&mut Frame) -> T) -> T {
        let mut frame = Frame::new(self.buffer.room(), self.span.clone());
        let result = edit(&mut frame);
        self.span = frame.span();
        result
    }

    #[inline(always)]
    pub(crate) fn into_buffer(mut self) -> B {
        self.buffer.set_span(self.span);
        self.buffer
    }

    #[inline(always)]
    pub(crate) fn routed(self, route: Route) -> Routed<B> {
        Routed { buffer: self.buffer, route, start: self.span.start as u16, end: self.span.end as u16 }
    }
}

/// A classified packet: a circuit's frame, or a core packet from its pseudowire label on.
#[derive(Debug)]
pub struct Routed<B> {
    pub(crate) buffer: B,
    pub(crate) route: Route,
    start: u16,
    end: u16,
}

impl<B> Routed<B> {
    /// In `start`, which headers never bring near it: a capture wants this packet.
    const MARK: u16 = 1 << 15;

    pub(crate) fn mark(&mut self) {
        self.start |= Self::MARK;
    }

    pub(crate) fn is_marked(&self) -> bool {
        self.start & Self::MARK != 0
    }

    #[inline(always)]
    pub(crate) fn span(&self) -> Range<usize> {
        (self.start & !Self::MARK).into()..self.end.into()
    }

    #[inline(always)]
    pub(crate) fn into_packet(self) -> Packet<B> {
        Packet { span: self.span(), buffer: self.buffer }
    }
}

/// Classified packets, taken in runs that share a direction, a payload type and an owner.
pub(crate) struct Run<'a, 'b, B> {
    pub(crate) packets: &'a mut std::vec::Drain<'b, Routed<B>>,
    pub(crate) first: Route,
}

impl<B> Iterator for Run<'_, '_, B> {
    type Item = Routed<B>;

    #[inline(always)]
    fn next(&mut self) -> Option<Routed<B>> {
        self.packets.as_slice().first().filter(|next| next.route.shares_lane(self.first))?;
        self.packets.next()
    }
}
