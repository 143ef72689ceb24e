//! Runs the classifier's functions over a vector, with one loop for each kind of frame.

use fwd_core::model::{AddressLength, PortId};

use super::l3::{self, IpLookup, Miss};
use super::{circuit, exception};
use crate::context::Context;
use crate::counters::PortCounters;
use crate::driver::Driver;
use crate::handle::FwdHandle;
use crate::packet::Packet;
use crate::tables::{CircuitKey, Classifier, L3Interface, Protocol};
use crate::vector::{PacketSet, Vector};

/// Classifies the packets of `set`, which the device of `port` has received. Returns those that now have a handle.
/// The others have been taken out of the vector. `counters` are this worker's for each port.
pub(crate) fn classify<D: Driver>(
    classifier: &Classifier,
    port: PortId,
    counters: &[PortCounters],
    vector: &mut Vector<D::Buffer>,
    set: PacketSet,
    cx: &mut Context<D>,
) -> PacketSet {
    let mut stage = Stage { classifier, port, counters, vector, cx, ended: PacketSet::EMPTY };
    match &classifier.ports[port].l3 {
        Some(l3) => stage.classify_l3(l3, set),
        None => stage.classify_circuits(set),
    }
    set - stage.ended
}

struct Stage<'a, D: Driver> {
    classifier: &'a Classifier,
    port: PortId,
    counters: &'a [PortCounters],
    vector: &'a mut Vector<D::Buffer>,
    cx: &'a mut Context<D>,
    /// The packets that have been dropped or punted so far.
    ended: PacketSet,
}

impl<D: Driver> Stage<'_, D> {
    fn classify_circuits(&mut self, set: PacketSet) {
        let circuits = &self.classifier.ports[self.port].circuits;
        // The two commonest keys get loops of their own.
        macro_rules! find_by {
            ($key:expr) => {
                self.each(
                    set,
                    #[inline(always)]
                    |packet| Ok(Some(circuit::find(circuits, $key, packet.bytes())?)),
                )
            };
        }
        match circuits.key {
            CircuitKey::Dlci(AddressLength::Two) => find_by!(CircuitKey::Dlci(AddressLength::Two)),
            CircuitKey::Tags => find_by!(CircuitKey::Tags),
            key => find_by!(key),
        };
    }

    /// Sorts the packets by protocol, and classifies those of each protocol together. A port that is configured
    /// for only one protocol skips the sorting for the packets that have it.
    fn classify_l3(&mut self, l3: &L3Interface, set: PacketSet) {
        let mut unsorted = l3.sole_protocol.map_or(set, |protocol| self.classify_as(protocol, l3, set));
        for position in unsorted {
            let Some(packet) = &mut self.vector.packets[position] else { continue };
            let protocol =
                l3::protocol_of(l3, packet.bytes()).map_or(Protocol::Other, |(protocol, _)| protocol);
            self.vector.next[position] = protocol as u8;
        }
        while let Some((next, group)) = self.vector.take_next_group(&mut unsorted) {
            let left = self.classify_as(Protocol::ALL[usize::from(next)], l3, group);
            debug_assert!(left.is_empty());
        }
    }

    /// Classifies those packets of `set` that are of `protocol`, and returns the others.
    fn classify_as(&mut self, protocol: Protocol, l3: &L3Interface, set: PacketSet) -> PacketSet {
        let (classifier, counters) = (self.classifier, self.counters);
        macro_rules! after_ethernet {
            ($protocol:expr, |$packet:ident| $classify:expr) => {
                self.each(
                    set,
                    #[inline(always)]
                    |$packet| {
                        let (protocol, header_len) = l3::protocol_of(l3, $packet.bytes())?;
                        if protocol != $protocol {
                            return Ok(None);
                        }
                        $packet.skip(if $protocol == Protocol::Other { 0 } else { header_len });
                        $classify.map(Some)
                    },
                )
            };
        }
        match protocol {
            Protocol::Mpls => after_ethernet!(Protocol::Mpls, |packet| l3::mpls(classifier, l3, packet)),
            Protocol::Ipv4 => {
                let mut lookup = IpLookup { classifier, table: &l3.v4, last: None, counters };
                after_ethernet!(Protocol::Ipv4, |packet| l3::ipv4(&mut lookup, packet))
            }
            Protocol::Ipv6 => {
                let mut lookup = IpLookup { classifier, table: &l3.v6, last: None, counters };
                after_ethernet!(Protocol::Ipv6, |packet| l3::ipv6(&mut lookup, packet))
            }
            Protocol::Other => {
                let circuits = &classifier.ports[self.port].circuits;
                after_ethernet!(Protocol::Other, |packet| l3::other(circuits, l3, packet.bytes()))
            }
        }
    }

    /// Calls `find` for each packet of `set`, and stores the handle or ends the packet. Returns the packets for
    /// which `find` returned `None`, which means that they are for another loop.
    #[inline(always)]
    fn each(
        &mut self,
        set: PacketSet,
        mut find: impl FnMut(&mut Packet<D::Buffer>) -> Result<Option<FwdHandle>, Miss>,
    ) -> PacketSet {
        let mut left = PacketSet::EMPTY;
        for position in set {
            let Some(packet) = &mut self.vector.packets[position] else { continue };
            match find(packet) {
                Ok(Some(handle)) => self.vector.handles[position] = handle,
                Ok(None) => left |= PacketSet::only(position),
                Err(miss) => self.end(position, miss),
            }
        }
        left
    }

    #[cold]
    #[inline(never)]
    fn end(&mut self, position: usize, miss: Miss) {
        self.ended |= PacketSet::only(position);
        if let Some(packet) = self.vector.packets[position].take() {
            exception::handle(
                self.classifier,
                miss.subport.unwrap_or(self.port),
                packet,
                miss.exception,
                self.cx,
            );
        }
    }
}
