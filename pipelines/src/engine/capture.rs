//! The path of a burst while a capture watches its port.
//!
//! A captured packet takes the generic path, on which it is alone, so that a drop can be
//! attributed to it. The worker that owns the packet's slot records it, because only that worker learns
//! whether it is dropped.

use std::ops::Range;

use fwd_core::model::{Id, PortId, Side};

use super::Engine;
use crate::buffer::Buffer;
use crate::capture::CaptureTarget;
use crate::io::Io;
use crate::packet_set::{PacketSet, VECTOR_LEN};
use crate::simd::{Portable, Simd};

impl<I: Io> Engine<I> {
    /// Forwards all of `burst`, which `port` has received, and records those that belong to the capture.
    #[cold]
    pub(super) fn receive_captured(&mut self, port: PortId, burst: &mut Vec<I::Buffer>) {
        while let Some(capture) = self.cx.out.capture.as_ref().filter(|_| !burst.is_empty()) {
            match capture.target {
                CaptureTarget::Port(target) => self.receive_for_port_capture(port, burst, target),
                CaptureTarget::CrossConnect(xc) => {
                    let count = burst.len().min(VECTOR_LEN);
                    let classified = self.classify::<Portable>(port, &mut burst[..count]);
                    let captured = classified
                        .filter(|&position| {
                            self.cx
                                .layout
                                .direction_of(self.vector.handle(position))
                                .is_some_and(|direction| direction.xc == xc)
                        })
                        .collect();
                    self.forward::<Portable>(port, (burst, count), classified, captured);
                }
            }
        }
    }

    /// Forwards the first frame of `burst`, and records it if it is a frame of `target`. That may be a
    /// subport of `port`, which is only known once the frame has been classified.
    fn receive_for_port_capture(&mut self, port: PortId, burst: &mut Vec<I::Buffer>, target: PortId) {
        let (origin, counted) = (burst[0].span().start, self.port_counters[target.index()].rx.packets());
        self.cx.out.capture.iter_mut().for_each(|capture| capture.copy_received(&mut burst[0]));
        let classified = self.classify::<Portable>(port, &mut burst[..1]);
        let is_target = self.port_counters[target.index()].rx.packets() != counted;
        self.forward::<Portable>(
            port,
            (burst, 1),
            classified,
            if is_target { classified } else { PacketSet::EMPTY },
        );
        if let Some(capture) = self.cx.out.capture.as_mut().filter(|_| is_target)
            && let Some(span) = capture.unclassified.take()
        {
            capture.record_received(Side::A, relative_to(origin, span));
        }
    }

    /// Returns the packets of `set` that share no slot with any of `captured`.
    #[cold]
    pub(super) fn without_captured_slots(&self, set: PacketSet, captured: PacketSet) -> PacketSet {
        let handles = &self.vector.handles;
        captured.fold(set, |set, position| set - Portable::equal(set, handles, handles[position]))
    }

    /// Forwards the packets of `set` in their order, and records those that are also in `captured`. Those
    /// that are `shaped` have been through their receiving halves.
    #[cold]
    pub(super) fn forward_captured(
        &mut self,
        port: PortId,
        set: PacketSet,
        shaped: PacketSet,
        captured: PacketSet,
    ) {
        for position in set {
            let alone = PacketSet::only(position);
            match (captured.contains(position), self.vector.handle(position).is_owned_by(self.worker)) {
                (true, _) => self.forward_and_record(port, position),
                (false, true) => self.run_generic_path(alone, shaped),
                (false, false) => self.hand_off::<Portable>(port, alone, false),
            }
        }
    }

    fn forward_and_record(&mut self, port: PortId, position: usize) {
        let (handle, alone) = (self.vector.handle(position), PacketSet::only(position));
        let Some(buffer) = &mut self.buffers[position] else { return };
        let (start, len) = (usize::from(self.vector.start(position)), self.vector.lens[position] as usize);
        let inner = relative_to(buffer.span().start, start..start + len);
        self.cx.out.capture.iter_mut().for_each(|capture| capture.copy_received(buffer));

        let is_ours = handle.is_owned_by(self.worker);
        if is_ours {
            self.run_generic_path(alone, PacketSet::EMPTY);
        } else {
            self.hand_off::<Portable>(port, alone, true);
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
