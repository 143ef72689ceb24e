//! The path of a burst while a capture watches its port.
//!
//! The stages are the usual ones, but a captured packet goes through them alone, so that a drop can be
//! attributed to it. The worker that owns the packet's slot records it, because only that worker learns
//! whether it is dropped.

use std::ops::Range;

use fwd_core::model::{Id, PortId, Side};

use super::Engine;
use crate::buffer::Buffer;
use crate::capture::CaptureTarget;
use crate::io::Io;
use crate::vector::{PacketSet, VECTOR_LEN};

impl<I: Io> Engine<I> {
    /// Forwards all of `burst`, which `port` has received, and records those that belong to the capture.
    #[cold]
    pub(super) fn receive_captured(&mut self, port: PortId, burst: &mut Vec<I::Buffer>) {
        while let Some(capture) = self.cx.out.capture.as_ref().filter(|_| !burst.is_empty()) {
            match capture.target {
                CaptureTarget::Port(target) => self.receive_for_port_capture(port, burst, target),
                CaptureTarget::CrossConnect(xc) => {
                    let classified = self.input(port, burst, VECTOR_LEN);
                    let mut captured = PacketSet::EMPTY;
                    for position in classified {
                        if self
                            .cx
                            .layout
                            .direction_of(self.vector.handles[position])
                            .is_some_and(|of| of.xc == xc)
                        {
                            captured |= PacketSet::only(position);
                        }
                    }
                    self.forward_captured(port, classified, captured);
                }
            }
        }
    }

    /// Forwards the first frame of `burst`, and records it if it is a frame of `target`. That may be a
    /// subport of `port`, which is only known once the frame has been classified.
    fn receive_for_port_capture(&mut self, port: PortId, burst: &mut Vec<I::Buffer>, target: PortId) {
        let (origin, counted) = (burst[0].span().start, self.port_counters[target.index()].rx.packets());
        self.cx.out.capture.iter_mut().for_each(|capture| capture.copy_received(&mut burst[0]));
        let classified = self.input(port, burst, 1);
        if self.port_counters[target.index()].rx.packets() == counted {
            return self.forward(port, classified);
        }
        if let Some(capture) = &mut self.cx.out.capture
            && let Some(span) = capture.unclassified.take()
        {
            capture.record_received(Side::A, relative_to(origin, span));
        }
        self.forward_captured(port, classified, classified);
    }

    /// Forwards the packets of `classified` in their order, and records those that are also in `captured`.
    #[cold]
    pub(super) fn forward_captured(&mut self, port: PortId, mut classified: PacketSet, captured: PacketSet) {
        for position in captured {
            self.forward(port, classified & PacketSet::first_n(position));
            classified = classified - PacketSet::first_n(position + 1);
            self.forward_and_record(port, position);
        }
        self.forward(port, classified);
    }

    fn forward_and_record(&mut self, port: PortId, position: usize) {
        let (handle, alone) = (self.vector.handles[position], PacketSet::only(position));
        let (Some(capture), Some(packet)) = (&mut self.cx.out.capture, &mut self.vector.packets[position])
        else {
            return self.forward(port, alone);
        };
        let inner = relative_to(packet.buffer.span().start, packet.span());
        capture.copy_received(&mut packet.buffer);

        let is_ours = handle.owner() == self.worker;
        if is_ours {
            self.forward(port, alone);
        } else {
            self.hand_off(port, handle.owner(), alone, true);
        }
        if let Some(capture) =
            self.cx.out.capture.as_mut().filter(|capture| is_ours || capture.loss.is_some())
        {
            let direction = self
                .cx
                .layout
                .direction_of(handle)
                .filter(|_| matches!(capture.target, CaptureTarget::CrossConnect(_)));
            capture.record_received(direction.map_or(Side::A, |direction| direction.from), inner);
        }
    }
}

/// Returns a span of a buffer as offsets from `origin`, which is where the received frame starts.
fn relative_to(origin: usize, span: Range<usize>) -> Range<usize> {
    span.start.saturating_sub(origin)..span.end.saturating_sub(origin)
}
