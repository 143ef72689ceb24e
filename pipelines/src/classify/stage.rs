//! Classifies the frames of one vector, and later ends those that got no handle.

use fwd_core::model::{Id, PortId};

use super::exception::{self, Exception};
use super::fast;
use super::generic::Generic;
use super::input::Input;
use crate::buffer::Buffer;
use crate::context::Context;
use crate::driver::Driver;
use crate::packet::{Packet, UNTAGGED};
use crate::packet_set::{PacketSet, VECTOR_LEN};
use crate::simd::{Column, Simd};
use crate::tables::{CircuitKey, Classifier};
use crate::vector::Vector;
use crate::window::Windows;
use fwd_core::wire::ethernet::ADDRESSES_LEN;

/// One worker's memory for classifying.
pub(crate) struct Classification {
    columns: [Column; 8],
    /// Why each frame that has no handle got none, with the port or subport that it arrived on.
    exceptions: [(PortId, Exception); VECTOR_LEN],
}

impl Classification {
    pub(crate) fn new() -> Box<Self> {
        Box::new(Self {
            columns: [Column::ZEROES; 8],
            exceptions: [(PortId::new(0), Exception::ForHost); VECTOR_LEN],
        })
    }

    /// Opens the `windows` of `frames`, of which there may be as many as the vector holds, and counts them.
    /// Classifies those of the common kinds, and returns them.
    #[inline(always)]
    pub(crate) fn run_fast<'a, S: Simd>(
        &mut self,
        input: Input,
        frames: &'a mut [impl Buffer],
        windows: &mut Windows<'a>,
        vector: &mut Vector,
    ) -> PacketSet {
        let (count, key) = (frames.len(), input.classifier.ports[input.port].circuits.key);
        let word_at = if key == CircuitKey::Tags { ADDRESSES_LEN as u8 } else { 0 };
        S::run(
            #[inline(always)]
            move || {
                windows.open::<true>(frames, word_at, vector);
                vector.priorities = Column::filled(UNTAGGED.into());
                input.counters[input.port.index()]
                    .rx
                    .add(count, S::sum(PacketSet::first_n(count), &vector.lens) as usize);
                fast::classify::<S>(input, windows, &mut self.columns, vector)
            },
        )
    }

    /// Classifies the frames of `set`, and returns those that now have a handle. Each of the others must be
    /// passed to [`end`](Self::end).
    pub(crate) fn run_generic(
        &mut self,
        input: Input,
        set: PacketSet,
        frames: &mut [impl Buffer],
        vector: &mut Vector,
    ) -> PacketSet {
        let (mut generic, mut classified) = (Generic::new(input), PacketSet::EMPTY);
        for position in set {
            match generic.classify(&mut frames[position], position, vector) {
                Ok(()) => classified |= PacketSet::only(position),
                Err(exception) => self.exceptions[position] = exception,
            }
        }
        classified
    }

    /// Drops or punts the packet at `position`, which has no handle.
    pub(crate) fn end<D: Driver>(
        &self,
        position: usize,
        packet: Packet<D::Buffer>,
        classifier: &Classifier,
        cx: &mut Context<D>,
    ) {
        let (port, exception) = self.exceptions[position];
        exception::handle(classifier, port, packet, exception, cx);
    }
}
