//! Classifies one frame of any kind.
//!
//! A port without an L3 interface carries only its own circuits, and `circuit` finds them. On any other port,
//! the Ethernet header is read first, and `l3` then has one function for each protocol that may follow it.

use fwd_core::model::{Id, PortId};

use super::circuit;
use super::cursor::Cursor;
use super::exception::Exception;
use super::input::Input;
use super::l3::{self, IpLookup, Protocol};
use crate::buffer::Buffer;
use crate::handle::FwdHandle;
use crate::vector::Vector;

pub(super) struct Generic<'a> {
    input: Input<'a>,
    v4: IpLookup<8>,
    v6: IpLookup<32>,
}

impl<'a> Generic<'a> {
    pub(super) fn new(input: Input<'a>) -> Self {
        Self { input, v4: IpLookup::default(), v6: IpLookup::default() }
    }

    /// Classifies the frame in `buffer` into `position` of the vector, and counts it on its subport if it has
    /// one. An error has the port or subport that the frame arrived on.
    #[inline(always)]
    pub(super) fn classify(
        &mut self,
        buffer: &mut impl Buffer,
        position: usize,
        vector: &mut Vector,
    ) -> Result<(), (PortId, Exception)> {
        if let Some(reason) = buffer.defect() {
            return Err((self.input.port, reason.into()));
        }
        let span = buffer.span();
        self.classify_frame(buffer.room().get(span).unwrap_or_default(), position, vector)
    }

    fn classify_frame(
        &mut self,
        frame: &[u8],
        position: usize,
        vector: &mut Vector,
    ) -> Result<(), (PortId, Exception)> {
        let mut cursor = Cursor::new(frame);
        let found = self.find(&mut cursor);
        if let Some(subport) = cursor.subport {
            self.input.counters[subport.index()].rx.add(1, cursor.bytes().len());
        }
        vector.narrow(position, cursor.offset(), cursor.bytes().len());
        vector.priorities[position] = cursor.priority.into();
        vector.handles[position] =
            found.map_err(|exception| (cursor.subport.unwrap_or(self.input.port), exception))?.0;
        Ok(())
    }

    #[inline(always)]
    fn find(&mut self, frame: &mut Cursor) -> Result<FwdHandle, Exception> {
        let classifier = self.input.classifier;
        let port = &classifier.ports[self.input.port];
        let Some(l3) = &port.l3 else { return circuit::find(&port.circuits, frame.bytes()) };
        let (protocol, header_len) = l3::protocol_of(l3, frame.bytes())?;
        frame.skip(if protocol == Protocol::Other { 0 } else { header_len });
        match protocol {
            Protocol::Mpls => l3::mpls(classifier.labels.view(), l3, frame),
            Protocol::Ipv4 => self.v4.ipv4(classifier, &l3.v4, frame),
            Protocol::Ipv6 => self.v6.ipv6(classifier, &l3.v6, frame),
            Protocol::Other => l3::other(&port.circuits, l3, frame.bytes()),
        }
    }
}
