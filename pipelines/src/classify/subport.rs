//! Classifies the frames of subports, which arrive inside UDP or GRE on their parent port.

use fwd_core::hint::cold_path;
use fwd_core::model::{AddressLength, Id, PortId};
use fwd_core::wire::{ip, udp};

use super::circuit;
use super::cursor::Cursor;
use super::exception::Exception;
use crate::counters::PortCounters;
use crate::handle::FwdHandle;
use crate::tables::{CircuitKey, CircuitTable, Classifier, Selector, Termination, TerminationTable};

/// What classifying the frames of one subport needs.
#[derive(Clone, Copy)]
pub(super) struct Subport<'a> {
    port: PortId,
    circuits: &'a CircuitTable,
    counters: &'a PortCounters,
    /// Whether its circuits have two-octet DLCIs, as most have.
    has_short_dlcis: bool,
}

impl<'a> Subport<'a> {
    /// `counters` are this worker's for each port.
    #[inline(always)]
    pub(super) fn new(port: PortId, classifier: &'a Classifier, counters: &'a [PortCounters]) -> Self {
        let circuits = &classifier.ports[port].circuits;
        let has_short_dlcis = circuits.key == CircuitKey::Dlci(AddressLength::Two);
        Self { port, circuits, counters: &counters[port.index()], has_short_dlcis }
    }

    /// Classifies `frame`, which is the subport's own frame.
    #[inline(always)]
    pub(super) fn classify(self, frame: &mut Cursor<'_, 'a>) -> Result<FwdHandle, Exception> {
        frame.subport = Some((self.port, self.counters));
        if self.has_short_dlcis {
            return circuit::find(self.circuits, CircuitKey::Dlci(AddressLength::Two), frame.bytes());
        }
        // A port with thousands of circuits has four-octet addresses, and its lookups miss the cache. They
        // stay off the cold path, so that the misses of several packets can overlap.
        if self.circuits.key == CircuitKey::Dlci(AddressLength::Four) {
            return circuit::find(self.circuits, CircuitKey::Dlci(AddressLength::Four), frame.bytes());
        }
        cold_path();
        circuit::find(self.circuits, self.circuits.key, frame.bytes())
    }
}

/// Finds the subports of UDP packets over IPv4 that have no options. It remembers the last one, since a
/// port's packets often come in runs.
pub(super) struct UdpSubports<'a> {
    classifier: &'a Classifier,
    table: &'a TerminationTable<8>,
    counters: &'a [PortCounters],
    /// The addresses and the ports of the last packet that had a subport. The ports start out as a value that
    /// 32 bits cannot equal.
    key: (u64, u64),
    subport: Subport<'a>,
}

impl<'a> UdpSubports<'a> {
    pub(super) fn new(
        parent: PortId,
        classifier: &'a Classifier,
        table: &'a TerminationTable<8>,
        counters: &'a [PortCounters],
    ) -> Self {
        Self {
            classifier,
            table,
            counters,
            key: (0, u64::MAX),
            subport: Subport::new(parent, classifier, counters),
        }
    }

    /// Classifies an IPv4 packet, from its header on. For a packet of any other kind it returns an error, and
    /// that packet must then be given to [`l3::ipv4`](super::l3::ipv4), which knows every kind.
    #[inline(always)]
    pub(super) fn classify(&mut self, packet: &mut Cursor<'_, 'a>) -> Result<FwdHandle, Exception> {
        let bytes = packet.bytes();
        let datagram = bytes.first_chunk().and_then(|headers| udp::parse_plain_v4(headers, bytes.len()));
        let datagram = datagram.ok_or(Exception::NotHandled)?;
        let (addresses, ports) = (u64::from_ne_bytes(datagram.addresses), u32::from_ne_bytes(datagram.ports));
        if (self.key.0 ^ addresses) | (self.key.1 ^ u64::from(ports)) != 0 {
            let port = look_up(self.table, addresses, ports).ok_or(Exception::NotHandled)?;
            (self.key, self.subport) =
                ((addresses, ports.into()), Subport::new(port, self.classifier, self.counters));
        }
        if datagram.has_checksum && !has_valid_checksum(bytes) {
            return Err(Exception::NotHandled);
        }
        packet.narrow(ip::V4_HEADER_LEN + udp::HEADER_LEN, datagram.payload_len);
        self.subport.classify(packet)
    }
}

#[cold]
#[inline(never)]
fn look_up(table: &TerminationTable<8>, addresses: u64, ports: u32) -> Option<PortId> {
    let ports = u32::from_be(ports);
    match table.find(
        &addresses.to_ne_bytes(),
        Selector::udp((ports >> 16) as u16, ports as u16),
        &mut None,
    )? {
        Termination::Subport(port) => Some(port),
        Termination::Tunnel { .. } => None,
    }
}

#[cold]
#[inline(never)]
fn has_valid_checksum(packet: &[u8]) -> bool {
    ip::parse_v4(packet).is_some_and(|packet| udp::payload_len(&packet).is_some())
}
