//! The flow label of RFC 6391, which lets the core spread one pseudowire's flows over several paths.
//!
//! A flow is an Ethernet frame's addresses, with its IP addresses and ports if it has any. The fast path
//! hashes the words of a plain IPv4 packet itself, with a [`FlowHash`], and calls [`flow_label_entry`] for
//! the others.

use fwd_core::lanes::{Lanes, Mask, Word};
use fwd_core::wire::ethernet::{self, ADDRESSES_LEN};
use fwd_core::wire::mpls::{self, LabelEntry};
use fwd_core::wire::{ip, udp};

/// Only this many octets of a frame are read. The fast path sees no more, and both paths must give a flow the
/// same label.
const HASHED_LEN: usize = 128;

/// A hash of the big-endian words of a flow: its MAC addresses, its IP addresses, and last its transport.
#[derive(Clone, Copy)]
pub(crate) struct FlowHash<L>(Word<L>);

impl<L: Lanes> FlowHash<L> {
    #[inline(always)]
    pub(crate) fn new() -> Self {
        Self(0.into())
    }

    #[inline(always)]
    pub(crate) fn with(self, word: Word<L>) -> Self {
        // The factor is an arbitrary odd number. The shift brings the well-mixed high bits of the product
        // down.
        let product = (self.0 ^ word) * 0x9e37_79b1;
        Self(product ^ product >> 15)
    }

    /// Adds the IP protocol, and for TCP and UDP the `ports` word, where `has_header` says that the packet
    /// holds it.
    #[inline(always)]
    pub(crate) fn with_transport(self, protocol: Word<L>, ports: Word<L>, has_header: Mask<L>) -> Self {
        const TCP: u32 = 6;
        let has_ports = (protocol.eq(TCP) | protocol.eq(u32::from(ip::UDP))) & has_header;
        self.with(has_ports.then(ports)).with(protocol)
    }

    /// Returns the flow's label stack entry as a big-endian number. Its TTL is 1 (RFC 6391 §3.1).
    #[inline(always)]
    pub(crate) fn entry(self) -> Word<L> {
        let label = mpls::label_of(self.0);
        let label = label | label.le(mpls::FIRST_UNRESERVED - 1).then(mpls::FIRST_UNRESERVED);
        mpls::with_label(u32::from_be_bytes(LabelEntry::new(0, 1).with_bottom(true).to_bytes()).into(), label)
    }
}

/// Returns the label stack entry for an Ethernet frame of `len` octets, of which `start` has at least the
/// first 128. An empty frame gives the entry for payloads that must all stay in order.
#[inline]
pub(crate) fn flow_label_entry(start: &[u8], len: usize) -> LabelEntry {
    let (start, mut hash) = (&start[..start.len().min(HASHED_LEN)], FlowHash::new());
    if let Some((header, inner)) = start.split_at_checked(ethernet::tagged_header_len(start)) {
        hash = with_words(hash, &header[..ADDRESSES_LEN]);
        let available = len - header.len();
        hash = match header.last_chunk().map(|&octets| u16::from_be_bytes(octets)) {
            Some(ethernet::TYPE_IPV4) => with_ip(hash, ip::parse_v4_start(inner, available)),
            Some(ethernet::TYPE_IPV6) => with_ip(hash, ip::parse_v6_start(inner, available)),
            _ => hash,
        };
    }
    LabelEntry::from_bytes(hash.entry().0.to_be_bytes())
}

#[inline(always)]
fn with_ip<const N: usize>(hash: FlowHash<u32>, packet: Option<ip::Packet<N>>) -> FlowHash<u32> {
    let Some(packet) = packet else { return hash };
    let ports = udp::ports(packet.payload)
        .map(|[source, destination]| u32::from(source) << 16 | u32::from(destination));
    let has_header = Mask(ports.is_some() && !packet.is_fragment);
    with_words(hash, packet.addresses).with_transport(
        Word(packet.protocol.into()),
        Word(ports.unwrap_or(0)),
        has_header,
    )
}

#[inline(always)]
fn with_words(hash: FlowHash<u32>, octets: &[u8]) -> FlowHash<u32> {
    octets.as_chunks().0.iter().fold(hash, |hash, &word| hash.with(Word(u32::from_be_bytes(word))))
}
