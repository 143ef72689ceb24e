//! The flow label of RFC 6391, which lets the core spread one pseudowire's flows over several paths.

use std::hash::Hasher;

use fwd_core::wire::ethernet::{self, ADDRESSES_LEN};
use fwd_core::wire::mpls::{self, LabelEntry};
use fwd_core::wire::{ip, udp};
use rustc_hash::FxHasher;

/// Only this many octets of a frame are read. The fast path sees no more, and both paths must give a flow the
/// same label.
const HASHED_LEN: usize = 128;

/// Returns the label stack entry for an Ethernet frame of `len` octets, of which `start` has at least the
/// first 128. It is the same for all frames of one flow. A flow is a frame's addresses, with its IP addresses
/// and ports if it has any. An empty frame gives the entry for payloads that must all stay in order.
#[inline(always)]
pub(crate) fn flow_label_entry(start: &[u8], len: usize) -> LabelEntry {
    let (start, mut hasher) = (&start[..start.len().min(HASHED_LEN)], FxHasher::default());
    if let Some((header, inner)) = start.split_at_checked(ethernet::tagged_header_len(start)) {
        add_words(&mut hasher, &header[..ADDRESSES_LEN]);
        let available = len - header.len();
        match header.last_chunk().map(|&octets| u16::from_be_bytes(octets)) {
            Some(ethernet::TYPE_IPV4) => add_ip(&mut hasher, ip::parse_v4_start(inner, available)),
            Some(ethernet::TYPE_IPV6) => add_ip(&mut hasher, ip::parse_v6_start(inner, available)),
            _ => {}
        }
    }
    // Some bits of an FxHash depend on only a part of its last word, so all are mixed into the high half.
    let hash = hasher.finish().wrapping_mul(0x9e37_79b9_7f4a_7c15) >> u32::BITS;
    // The multiplication scales the hash to the range of labels, which is quicker than a division.
    let unreserved = mpls::LABELS as u64 - u64::from(mpls::FIRST_UNRESERVED);
    let label = mpls::FIRST_UNRESERVED + ((hash * unreserved) >> u32::BITS) as u32;
    LabelEntry::new(label, 1).with_bottom(true)
}

#[inline(always)]
fn add_ip<const N: usize>(hasher: &mut FxHasher, packet: Option<ip::Packet<N>>) {
    const TCP: u8 = 6;
    let Some(packet) = packet else { return };
    let has_ports = matches!(packet.protocol, TCP | ip::UDP) && !packet.is_fragment;
    let [source, destination] = udp::ports(packet.payload).filter(|_| has_ports).unwrap_or_default();
    add_words(hasher, packet.addresses);
    hasher.write_u64(u64::from(packet.protocol) << 32 | u64::from(source) << 16 | u64::from(destination));
}

#[inline(always)]
fn add_words(hasher: &mut FxHasher, octets: &[u8]) {
    for &word in octets.as_chunks().0 {
        hasher.write_u32(u32::from_be_bytes(word));
    }
}
