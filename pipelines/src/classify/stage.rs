//! Runs the classifier's functions over a vector, with one loop for each kind of frame.

use std::vec::Drain;

use fwd_core::hint::cold_path;
use fwd_core::model::{AddressLength, Id, PortId};

use super::circuit;
use super::cursor::Cursor;
use super::exception::{self, Exception};
use super::l3::{self, IpLookup, LinkLayer};
use super::subport::UdpSubports;
use crate::buffer::Buffer;
use crate::context::Context;
use crate::counters::PortCounters;
use crate::driver::Driver;
use crate::handle::FwdHandle;
use crate::packet::Packet;
use crate::tables::{CircuitKey, Classifier, L3Interface, Protocol};
use crate::vector::{PacketSet, VECTOR_LEN, Vector};

/// A packet's headers are prefetched this many packets before they are read.
const LOOK_AHEAD: usize = 8;

/// Moves `buffers`, which the device of `port` has received, into the vector, and counts and classifies them.
/// There may be as many as the vector holds. Returns those that now have a handle. The others have been
/// dropped or punted. `counters` are this worker's for each port.
pub(crate) fn classify<D: Driver>(
    classifier: &Classifier,
    port: PortId,
    counters: &[PortCounters],
    buffers: Drain<D::Buffer>,
    vector: &mut Vector<D::Buffer>,
    cx: &mut Context<D>,
) -> PacketSet {
    let all = PacketSet::first_n(buffers.len());
    let mut stage =
        Stage { classifier, port, counters, buffers: Some(buffers), vector, cx, ended: PacketSet::EMPTY };
    match &classifier.ports[port].l3 {
        Some(l3) => stage.classify_l3(l3, all),
        None => stage.classify_circuits(all),
    }
    all - stage.ended
}

struct Stage<'a, 'burst, D: Driver> {
    classifier: &'a Classifier,
    port: PortId,
    counters: &'a [PortCounters],
    /// The first loop moves these into the vector as it classifies them.
    buffers: Option<Drain<'burst, D::Buffer>>,
    vector: &'a mut Vector<D::Buffer>,
    cx: &'a mut Context<D>,
    /// The packets that have been dropped or punted so far.
    ended: PacketSet,
}

impl<'a, D: Driver> Stage<'a, '_, D> {
    fn classify_circuits(&mut self, set: PacketSet) {
        let circuits = &self.classifier.ports[self.port].circuits;
        // The two commonest keys get loops of their own.
        macro_rules! find_by {
            ($key:expr) => {
                self.each(
                    set,
                    #[inline(always)]
                    move |packet| circuit::find(circuits, $key, packet.bytes()),
                )
            };
        }
        match circuits.key {
            CircuitKey::Dlci(AddressLength::Two) => find_by!(CircuitKey::Dlci(AddressLength::Two)),
            CircuitKey::Tags => find_by!(CircuitKey::Tags),
            key => find_by!(key),
        };
    }

    /// Sorts the packets by protocol, and classifies those of each protocol together. A port that is
    /// configured for only one protocol skips the sorting for the packets that have it.
    fn classify_l3(&mut self, l3: &'a L3Interface, set: PacketSet) {
        let mut unsorted = match l3.sole_protocol {
            Some(protocol) => self.classify_as(protocol, l3, set),
            None => self.try_each(set, |_| Err(Exception::NotHandled)),
        };
        for position in unsorted {
            let Some(packet) = &mut self.vector.packets[position] else { continue };
            let protocol = l3::protocol_of(LinkLayer::of(l3), packet.bytes())
                .map_or(Protocol::Other, |(protocol, _)| protocol);
            self.vector.next[position] = protocol as u16;
        }
        while let Some((next, group)) = self.vector.take_next_group(&mut unsorted) {
            let left = self.classify_as(Protocol::ALL[usize::from(next)], l3, group);
            debug_assert!(left.is_empty());
        }
    }

    /// Classifies those packets of `set` that are of `protocol`, and returns the others.
    fn classify_as(&mut self, protocol: Protocol, l3: &'a L3Interface, set: PacketSet) -> PacketSet {
        let (classifier, counters, link) = (self.classifier, self.counters, LinkLayer::of(l3));
        // An untagged port gets a loop of its own, in which the Ethernet header has a constant length.
        macro_rules! after_ethernet {
            ($run:ident($set:expr), $protocol:expr, |$packet:ident| $classify:expr) => {
                match link.vlan {
                    None => after_ethernet!(
                        @in LinkLayer { vlan: None, ..link }, $run($set), $protocol, |$packet| $classify
                    ),
                    Some(_) => after_ethernet!(@in link, $run($set), $protocol, |$packet| $classify),
                }
            };
            (@in $link:expr, $run:ident($set:expr), $protocol:expr, |$packet:ident| $classify:expr) => {
                self.$run(
                    $set,
                    #[inline(always)]
                    move |$packet| {
                        let (protocol, header_len) = l3::protocol_of($link, $packet.bytes())?;
                        if protocol != $protocol {
                            return Err(Exception::NotHandled);
                        }
                        $packet.skip(if $protocol == Protocol::Other { 0 } else { header_len });
                        $classify
                    },
                )
            };
        }
        match protocol {
            Protocol::Mpls => {
                let labels = classifier.labels.view();
                let mut set = set;
                if link.is_core {
                    set = after_ethernet!(try_each(set), Protocol::Mpls, |packet| l3::short_label_stack(
                        labels, packet
                    ));
                    if set.is_empty() {
                        return set;
                    }
                }
                after_ethernet!(each(set), Protocol::Mpls, |packet| l3::mpls(labels, link, packet))
            }
            Protocol::Ipv4 => {
                let mut set = set;
                if l3.has_udp_subports {
                    let mut subports = UdpSubports::new(self.port, classifier, &l3.v4, counters);
                    set = after_ethernet!(try_each(set), Protocol::Ipv4, |packet| subports.classify(packet));
                    if set.is_empty() {
                        return set;
                    }
                }
                let mut lookup = IpLookup::new(classifier, &l3.v4, counters);
                after_ethernet!(each(set), Protocol::Ipv4, |packet| l3::ipv4(&mut lookup, packet))
            }
            Protocol::Ipv6 => {
                let mut lookup = IpLookup::new(classifier, &l3.v6, counters);
                after_ethernet!(each(set), Protocol::Ipv6, |packet| l3::ipv6(&mut lookup, packet))
            }
            Protocol::Other => {
                let circuits = &classifier.ports[self.port].circuits;
                after_ethernet!(each(set), Protocol::Other, |packet| l3::other(circuits, l3, packet.bytes()))
            }
        }
    }

    /// Calls `find` for each packet of `set`, and stores the handle or ends the packet. Returns the packets
    /// that are of another protocol than `find` is for.
    #[inline(always)]
    fn each(&mut self, set: PacketSet, find: impl Find<'a>) -> PacketSet {
        let (missed, find) = self.find_handles(set, find);
        if missed.is_empty() { missed } else { self.handle_misses(missed, find) }
    }

    /// Does the same as [`each`](Self::each), but ends no packet. It returns all that `find` has no handle
    /// for.
    #[inline(always)]
    fn try_each(&mut self, set: PacketSet, find: impl Find<'a>) -> PacketSet {
        self.find_handles(set, find).0
    }

    /// Stores the handle of each packet of `set` that has one. Returns the other packets, and gives `find`
    /// back.
    #[inline(always)]
    fn find_handles<F: Find<'a>>(&mut self, set: PacketSet, find: F) -> (PacketSet, F) {
        match self.buffers.take() {
            Some(buffers) => find_in_buffers(buffers, &self.counters[self.port.index()], self.vector, find),
            None => find_in_vector(set, self.vector, find),
        }
    }

    /// Calls `find` again for the packets that it found no handle for, this time to learn why, and ends them.
    #[inline(never)]
    fn handle_misses(&mut self, missed: PacketSet, mut find: impl Find<'a>) -> PacketSet {
        let mut left = PacketSet::EMPTY;
        for position in missed {
            let Some(packet) = &mut self.vector.packets[position] else { continue };
            let defect = packet.buffer.defect();
            let mut cursor = Cursor::new(packet.bytes());
            let found = defect.map_or_else(|| find(&mut cursor), |reason| Err(reason.into()));
            if matches!(found, Err(Exception::NotHandled)) {
                left |= PacketSet::only(position);
                continue;
            }
            let (port, read) = (cursor.subport.map_or(self.port, |(port, _)| port), cursor.commit());
            read.apply_to(packet);
            match found {
                // Another worker has entered the packet's label since the first call.
                Ok(handle) => self.vector.handles[position] = handle,
                Err(exception) => {
                    self.ended |= PacketSet::only(position);
                    let packet = self.vector.packets[position].take();
                    packet.into_iter().for_each(|packet| {
                        exception::handle(self.classifier, port, packet, exception, self.cx)
                    });
                }
            }
        }
        left
    }
}

/// A function that reads a frame's headers and returns its handle. It changes nothing but the cursor and its
/// caches.
trait Find<'a>: FnMut(&mut Cursor<'_, 'a>) -> Result<FwdHandle, Exception> {}

impl<'a, F: FnMut(&mut Cursor<'_, 'a>) -> Result<FwdHandle, Exception>> Find<'a> for F {}

/// Moves `buffers` into the vector, counts them in `counters`, and stores the handles of those that have one.
#[inline(never)]
fn find_in_buffers<'a, B: Buffer, F: Find<'a>>(
    buffers: Drain<B>,
    counters: &PortCounters,
    vector: &mut Vector<B>,
    find: F,
) -> (PacketSet, F) {
    // Local copies can stay in registers, which arguments of this size cannot.
    let (mut find, mut buffers, mut bytes) = (find, buffers, 0);
    let count = buffers.len().min(VECTOR_LEN);
    buffers.as_slice().iter().take(LOOK_AHEAD).for_each(Buffer::prefetch);
    for position in 0..count {
        buffers.as_slice().get(LOOK_AHEAD).inspect(|ahead| ahead.prefetch());
        let Some(buffer) = buffers.next() else { break };
        let mut packet = Packet::new(buffer);
        bytes += packet.len();
        vector.set_handle(position, find_handle(&mut packet, &mut find));
        vector.put(position, packet);
    }
    counters.rx.add(count, bytes);
    (vector.without_handle(PacketSet::first_n(count)), find)
}

/// Stores the handle of each packet of `set` that has one.
#[inline(never)]
fn find_in_vector<'a, B: Buffer, F: Find<'a>>(
    set: PacketSet,
    vector: &mut Vector<B>,
    find: F,
) -> (PacketSet, F) {
    let mut find = find;
    for position in set {
        if let Some(packet) = &mut vector.packets[position] {
            let handle = find_handle(packet, &mut find);
            vector.set_handle(position, handle);
        }
    }
    (vector.without_handle(set), find)
}

/// Returns the handle of `packet`, and narrows the packet. If there is none, it returns [`FwdHandle::NONE`]
/// and changes nothing. It ignores why there is none, so the compiler leaves that work out of the loops.
#[inline(always)]
fn find_handle<'a, B: Buffer>(packet: &mut Packet<B>, find: &mut impl Find<'a>) -> FwdHandle {
    if packet.buffer.defect().is_none()
        && let Some(frame) = packet.checked_bytes()
    {
        let mut cursor = Cursor::new(frame);
        if let Ok(handle) = find(&mut cursor) {
            cursor.commit().apply_to(packet);
            return handle;
        }
    }
    cold_path();
    FwdHandle::NONE
}
