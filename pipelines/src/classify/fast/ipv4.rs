//! The passes for IPv4: subports in UDP, and IP tunnels.
//!
//! The IP and UDP headers are transposed into columns, so that checking and hashing them takes a few vector
//! instructions for each packet. Only the table lookups go packet by packet. A packet with IP options or a
//! UDP checksum is left to the generic classifier.

use std::marker::PhantomData;

use fwd_core::hint::cold_path;
use fwd_core::lanes::Word;
use fwd_core::model::Id;
use fwd_core::wire::ethernet::ADDRESSES_LEN;
use fwd_core::wire::{ip, udp};

use crate::classify::cursor::Cursor;
use crate::classify::input::Input;
use crate::classify::l3;
use crate::packet_set::PacketSet;
use crate::simd::{Block, Column, Simd};
use crate::tables::{FlowKey, L3Interface, ethernet_key, serial_key};
use crate::vector::Vector;
use crate::window::{FRAME_AT, Windows};

const IP_LEN: u32 = ip::V4_HEADER_LEN as u32;
const UDP_LEN: u32 = udp::HEADER_LEN as u32;

pub(super) struct Ipv4<'a, 'buffers, S> {
    input: Input<'a>,
    l3: &'a L3Interface,
    windows: &'a Windows<'buffers>,
    /// The offset of the IP header in each window.
    ip_at: u32,
    /// The five words of each IP header, and the three words after it.
    words: &'a [Column; 8],
    hashes: Column,
    /// The octets after the IP header, or for subports after the UDP header.
    payload_lens: Column,
    /// For subports these are the circuit's key on a serial subport and on an Ethernet one. For tunnels the first
    /// is the selector.
    keys: [Column; 2],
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
            found |= passes.find_tunnels(set - found, vector);
        }
        found
    }

    #[inline(always)]
    fn parse_header(&self, block: Block<S>, vector: &Vector) -> ip::PlainV4<S> {
        let ([a, b, c, d, e, ..], len) = (self.words, block.load(&vector.lens));
        let header = [block.load(a), block.load(b), block.load(c), block.load(d), block.load(e)];
        ip::parse_plain_v4(header, len - len.min(self.ip_at - FRAME_AT))
    }

    #[inline(always)]
    fn key(&self, position: usize, selector: u32) -> FlowKey {
        FlowKey { source: self.words[3][position], destination: self.words[4][position], selector }
    }

    #[inline(always)]
    fn find_subports(&mut self, set: PacketSet, vector: &mut Vector) -> PacketSet {
        let [.., sources, destinations, ports, length_words, first_words] = self.words;
        let frame_at = self.ip_at + IP_LEN + UDP_LEN;
        let valid = S::filter(
            set,
            #[inline(always)]
            |block| {
                let (header, length_word) = (self.parse_header(block, vector), block.load(length_words));
                let len = header.payload_len - UDP_LEN;
                block.store(&mut self.payload_lens, len);
                block.store(&mut self.keys[0], serial_key(block.load(first_words), len));
                udp::fills(header, length_word) & !udp::has_checksum(length_word)
            },
        );
        let Some(first) = { valid }.next() else { return valid };
        if self.l3.has_ethernet_subports {
            let type_at = frame_at + ADDRESSES_LEN as u32;
            valid.visit(
                #[inline(always)]
                |position| self.keys[1][position] = self.windows.word(position, type_at),
            );
            S::for_blocks(
                valid,
                #[inline(always)]
                |block| {
                    let key = ethernet_key(block.load(&self.keys[1]), block.load(&self.payload_lens));
                    block.store(&mut self.keys[1], key);
                },
            );
        }

        let key = self.key(first, ports[first]);
        let of_first_flow = S::filter(
            valid,
            #[inline(always)]
            |block| {
                let (source, destination, ports) =
                    (block.load(sources), block.load(destinations), block.load(ports));
                block.store(&mut self.hashes, FlowKey::hash(source, destination, ports));
                source.eq(key.source) & destination.eq(key.destination) & ports.eq(key.selector)
            },
        );
        let found = match self.l3.has_ethernet_subports {
            _ if of_first_flow == valid => self.find_on_one_subport(valid, first, vector),
            true => self.find_on_each_subport::<true>(valid, vector),
            false => self.find_on_each_subport::<false>(valid, vector),
        };
        S::for_blocks(
            found,
            #[inline(always)]
            |block| {
                block.store_where(block.in_set(found), &mut vector.offsets, Word::from(frame_at));
                block.store_where(block.in_set(found), &mut vector.lens, block.load(&self.payload_lens));
            },
        );
        found
    }

    /// Finds the circuits of packets that are all of the flow of the packet at `first`, as those of one busy line
    /// are. It counts them on their subport.
    #[inline(always)]
    fn find_on_one_subport(&self, set: PacketSet, first: usize, vector: &mut Vector) -> PacketSet {
        let subports = self.l3.udp_subports.view();
        let Some(subport) = subports.get(self.hashes[first], self.key(first, self.words[5][first])) else {
            return PacketSet::EMPTY;
        };
        let keys = &self.keys[usize::from(subport.is_ethernet)];
        let found = subport.circuits.look_up::<S>(
            set,
            &mut vector.handles,
            #[inline(always)]
            |block| block.load(keys),
        );
        self.input.counters[subport.port.index()]
            .rx
            .add(found.len(), S::sum(found, &self.payload_lens) as usize);
        found
    }

    /// Finds the subport and the circuit of each packet, and counts those that have both.
    #[inline(always)]
    fn find_on_each_subport<const HAS_ETHERNET: bool>(
        &self,
        set: PacketSet,
        vector: &mut Vector,
    ) -> PacketSet {
        let (subports, counters, mut others) =
            (self.l3.udp_subports.view(), self.input.counters, PacketSet::EMPTY);
        set.visit(
            #[inline(always)]
            |position| {
                if let Some(subport) =
                    subports.get(self.hashes[position], self.key(position, self.words[5][position]))
                    && let keys = &self.keys[usize::from(HAS_ETHERNET && subport.is_ethernet)]
                    && let Some(handle) = subport.circuits.get(keys[position])
                    && let Some(counters) = counters.get(subport.port.index())
                {
                    vector.handles[position] = handle.0;
                    counters.rx.add(1, self.payload_lens[position] as usize);
                } else {
                    cold_path();
                    others |= PacketSet::only(position);
                }
            },
        );
        set - others
    }

    #[inline(always)]
    fn find_tunnels(&mut self, set: PacketSet, vector: &mut Vector) -> PacketSet {
        let [first_words, _, _, sources, destinations, transports, length_words, _] = self.words;
        let valid = S::filter(
            set,
            #[inline(always)]
            |block| {
                let (header, length_word) = (self.parse_header(block, vector), block.load(length_words));
                let selector = FlowKey::tunnel_selector(header.protocol, block.load(transports));
                block.store(
                    &mut self.hashes,
                    FlowKey::hash(block.load(sources), block.load(destinations), selector),
                );
                block.store(&mut self.payload_lens, header.payload_len);
                block.store(&mut self.keys[0], selector);
                let is_plain_udp = udp::fills(header, length_word) & !udp::has_checksum(length_word);
                header.is_plain & header.protocol.eq(u32::from(ip::UDP)).implies(is_plain_udp)
            },
        );

        let (tunnels, mut found) = (self.l3.tunnels.view(), PacketSet::EMPTY);
        for position in valid {
            let key = self.key(position, self.keys[0][position]);
            let Some(Some(tunnel)) = tunnels.get(self.hashes[position], key) else { continue };
            let Some(len) = self.payload_lens[position].checked_sub(tunnel.transport_len.into()) else {
                continue;
            };
            // The window may end before the payload does. A header that it cuts off is taken for malformed here.
            let payload_at = self.ip_at + IP_LEN + u32::from(tunnel.transport_len);
            let mut payload = Cursor::new(self.windows.slice(position, payload_at, len));
            let dscp = (first_words[position] >> 18) as u8 % 64;
            if let Ok(handle) =
                l3::in_tunnel(self.input.classifier, (tunnel.kind, tunnel.id), dscp, &mut payload)
            {
                (vector.handles[position], vector.priorities[position]) = (handle.0, payload.priority.into());
                let skipped = payload.offset() as u32;
                (vector.offsets[position], vector.lens[position]) = (payload_at + skipped, len - skipped);
                found |= PacketSet::only(position);
            }
        }
        found
    }
}
