//! What the passes for IPv4 share. `subports` has those for subports in UDP, and `tunnels` those for IP
//! tunnels.
//!
//! The IP and UDP headers are transposed into columns, so that checking and hashing them takes a few vector
//! instructions for each packet. Only the table lookups go packet by packet. A packet with IP options or a
//! UDP checksum is left to the generic classifier.

use std::marker::PhantomData;

use fwd_core::wire::ip;

use crate::classify::input::Input;
use crate::packet_set::PacketSet;
use crate::simd::{Block, Column, Simd};
use crate::tables::{FlowKey, L3Interface};
use crate::vector::Vector;
use crate::window::{FRAME_AT, Windows};

pub(super) const IP_LEN: u32 = ip::V4_HEADER_LEN as u32;

pub(super) struct Ipv4<'a, 'buffers, S> {
    pub(super) input: Input<'a>,
    pub(super) l3: &'a L3Interface,
    pub(super) windows: &'a Windows<'buffers>,
    /// The offset of the IP header in each window.
    pub(super) ip_at: u32,
    /// The five words of each IP header, and the three words after it.
    pub(super) words: &'a [Column; 8],
    pub(super) hashes: Column,
    /// The octets after the IP header, or for subports after the UDP header.
    pub(super) payload_lens: Column,
    /// For subports these are the circuit's key on a serial subport and on an Ethernet one. For tunnels the
    /// first is the selector.
    pub(super) keys: [Column; 2],
    register: PhantomData<S>,
}

impl<S: Simd> Ipv4<'_, '_, S> {
    /// Classifies those packets of `set` that it can, and returns them. Their IP headers start at `ip_at`.
    #[inline(always)]
    pub(super) fn classify(
        input: Input,
        l3: &L3Interface,
        (ip_at, set): (u32, PacketSet),
        windows: &Windows,
        words: &mut [Column; 8],
        vector: &mut Vector,
    ) -> PacketSet {
        S::transpose::<8, true>(
            set,
            words,
            #[inline(always)]
            |position| windows.get(position, ip_at),
        );
        let (hashes, payload_lens, keys) = (Column::ZEROES, Column::ZEROES, [Column::ZEROES; 2]);
        let mut passes =
            Ipv4::<S> { input, l3, windows, ip_at, words, hashes, payload_lens, keys, register: PhantomData };
        let mut found = PacketSet::EMPTY;
        if !l3.udp_subports.is_empty() {
            found |= passes.find_subports(set, vector);
        }
        if !l3.tunnels.is_empty() && found != set {
            found |= passes.find_in_tunnels(set - found, vector);
        }
        found
    }

    #[inline(always)]
    pub(super) fn parse_header(&self, block: Block<S>, vector: &Vector) -> ip::PlainV4<S> {
        let ([a, b, c, d, e, ..], len) = (self.words, block.load(&vector.lens));
        let header = [block.load(a), block.load(b), block.load(c), block.load(d), block.load(e)];
        ip::parse_plain_v4(header, len - len.min(self.ip_at - FRAME_AT))
    }

    #[inline(always)]
    pub(super) fn key(&self, position: usize, selector: u32) -> FlowKey {
        FlowKey { source: self.words[3][position], destination: self.words[4][position], selector }
    }
}
