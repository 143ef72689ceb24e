//! Gives packets their flow labels. Plain IPv4 under at most one tag is hashed in columns, and any other
//! frame alone.

use fwd_core::wire::control_word;
use fwd_core::wire::ethernet::{self, HEADER_LEN, TAG_LEN};
use fwd_core::wire::{ip, udp};

use super::columns::Columns;
use crate::packet_set::PacketSet;
use crate::params::flag::ETHERNET;
use crate::pw::{FlowHash, flow_label_entry};
use crate::simd::{Column, Simd};
use crate::window::{Windows, octets_mut};

impl Columns {
    /// Writes each packet's control word, if it has one, and leaves its label and flow label as its two
    /// words.
    #[inline(always)]
    pub(super) fn add_flow_labels<S: Simd>(&mut self, set: PacketSet, windows: &mut Windows) {
        if set.is_empty() {
            return;
        }
        let mut entries = Column::ZEROES;
        for position in set - self.hash_ipv4::<S>(self.having::<S>(set, ETHERNET), windows, &mut entries) {
            let len = self.params_at(position).has(ETHERNET).then(self.payload_lens[position]).0;
            let entry =
                flow_label_entry(windows.slice(position, self.payload_offsets[position], len), len as usize);
            entries[position] = u32::from_be_bytes(entry.to_bytes());
        }
        set.visit(
            #[inline(always)]
            |position| {
                let word_at = self.payload_offsets[position] - control_word::LEN as u32;
                *octets_mut(windows.window(position), word_at) = self.headers[1][position].to_be_bytes();
            },
        );
        S::for_blocks(
            set,
            #[inline(always)]
            |block| {
                block.store_where(block.in_set(set), &mut self.headers[1], block.load(&entries));
                block.store_where(
                    block.in_set(set),
                    &mut self.header_offsets,
                    block.load(&self.inner_offsets),
                );
            },
        );
    }

    /// Stores the flow label `entries` of those Ethernet frames of `set` that hold plain IPv4, and returns
    /// them.
    #[inline(always)]
    fn hash_ipv4<S: Simd>(&mut self, set: PacketSet, windows: &Windows, entries: &mut Column) -> PacketSet {
        let (mut addresses, mut header_lens) = ([Column::ZEROES; 4], Column::ZEROES);
        S::transpose::<4, true>(
            set,
            &mut addresses,
            #[inline(always)]
            |position| windows.get(position, self.payload_offsets[position]),
        );
        S::for_blocks(
            set,
            #[inline(always)]
            |block| {
                block.store(
                    &mut header_lens,
                    ethernet::is_tag(block.load(&addresses[3])).then(TAG_LEN as u32) + HEADER_LEN as u32,
                );
            },
        );
        // The first of these words ends in the EtherType.
        let row = |position| {
            windows.get(
                position,
                self.payload_offsets[position].wrapping_add(header_lens[position]).wrapping_sub(4),
            )
        };
        S::transpose::<8, true>(set, &mut self.words, row);
        S::filter(
            set,
            #[inline(always)]
            |block| {
                let [types, a, b, c, source, destination, ports] = self.words_of(block);
                let available = block.load(&self.payload_lens) - block.load(&header_lens);
                let packet = ip::parse_plain_v4([a, b, c, source, destination], available);
                let mut hash = FlowHash::new();
                for word in [
                    block.load(&addresses[0]),
                    block.load(&addresses[1]),
                    block.load(&addresses[2]),
                    source,
                    destination,
                ] {
                    hash = hash.with(word);
                }
                block.store(
                    entries,
                    hash.with_transport(
                        packet.protocol,
                        ports,
                        packet.payload_len.ge(udp::HEADER_LEN as u32),
                    )
                    .entry(),
                );
                packet.is_plain & (types & 0xffff).eq(u32::from(ethernet::TYPE_IPV4))
            },
        )
    }
}
