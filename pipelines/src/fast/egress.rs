//! The adjacencies' part of the fast path: whether and where a packet can be sent, and its outer headers.

use fwd_core::hint::cold_path;
use fwd_core::lanes::Word;
use fwd_core::wire::ethernet::MIN_FRAME_LEN;
use fwd_core::wire::mpls;

use super::columns::Columns;
use crate::adjacency::{AdjacencyFacts, TunnelHeaders, entropy_port};
use crate::header::{Header, Method};
use crate::packet_set::{PacketSet, VECTOR_LEN};
use crate::params::flag::*;
use crate::simd::{Block, Simd};
use crate::vector::Vector;
use crate::window::{FRAME_AT, Window, Windows, octets_mut};

/// A short packet is padded by one store of this many zeroes. One that needs more is irregular.
const PAD_LEN: usize = 32;
/// A window has space for a rewrite only if the payload starts at no later offset.
const MAX_PAYLOAD_AT: u32 = FRAME_AT + 96;

/// The templates of the packets that go into a tunnel, and of those that go to a subport.
pub(super) struct Templates<'a> {
    pub(super) tunnels: [&'a TunnelHeaders; VECTOR_LEN],
    pub(super) subports: [&'a Header; VECTOR_LEN],
}

impl Templates<'_> {
    #[inline(always)]
    pub(super) fn new() -> Self {
        Self { tunnels: [&TunnelHeaders::EMPTY; VECTOR_LEN], subports: [&Header::EMPTY; VECTOR_LEN] }
    }
}

impl Columns {
    /// Stores the facts and the template that `parts` returns for the adjacency of each packet of `set`.
    #[inline(always)]
    pub(super) fn load_adjacencies<'a, S: Simd, A, T>(
        &mut self,
        set: PacketSet,
        table: &'a [Option<Box<A>>],
        templates: &mut [&'a T; VECTOR_LEN],
        parts: impl Fn(&'a A) -> (&'a T, &'a [u32; 2]),
    ) {
        let Some(first) = { set }.next().map(|position| self.params_at(position).adjacency.0) else { return };
        if let Some(Some(adjacency)) = table.get(first as usize)
            && S::filter(
                set,
                #[inline(always)]
                |block| self.params_of(block).adjacency.eq(first),
            ) == set
        {
            let (template, &[first, second]) = parts(adjacency);
            *templates = [template; VECTOR_LEN];
            return S::for_blocks(
                set,
                #[inline(always)]
                |block| {
                    block.store_where(block.in_set(set), &mut self.facts[0], Word::from(first));
                    block.store_where(block.in_set(set), &mut self.facts[1], Word::from(second));
                },
            );
        }
        set.visit(
            #[inline(always)]
            |position| match table.get(self.params_at(position).adjacency.0 as usize) {
                Some(Some(adjacency)) => {
                    let (template, facts) = parts(adjacency);
                    (templates[position], self.facts[0][position], self.facts[1][position]) =
                        (template, facts[0], facts[1]);
                }
                _ => {
                    // A missing adjacency gets a maximum length of zero, so its packets take the generic
                    // path.
                    cold_path();
                    self.facts[0][position] = 0;
                }
            },
        );
    }

    #[inline(always)]
    fn facts_of<S: Simd>(&self, block: Block<S>) -> AdjacencyFacts<S> {
        AdjacencyFacts::unpack([block.load(&self.facts[0]), block.load(&self.facts[1])])
    }

    /// Works out where each packet's headers go, how long it becomes, and what it adds to the counters.
    /// Returns the packets of `set` that can be sent.
    #[inline(always)]
    pub(super) fn plan_egress<S: Simd>(&mut self, set: PacketSet, vector: &Vector) -> PacketSet {
        S::filter(
            set,
            #[inline(always)]
            |block| {
                let (params, facts) = (self.params_of(block), self.facts_of(block));
                let (is_direct, is_subport) = (!params.has(TO_PSEUDOWIRE | SUBPORT), params.has(SUBPORT));
                let (device, outer_len) =
                    (is_direct.select(params.adjacency, facts.device), (!is_direct).then(facts.header_len));

                let (payload_at, payload_len) =
                    (block.load(&self.payload_offsets), block.load(&self.payload_lens));
                let (inner_at, inner_len) = (payload_at - params.header_len, payload_len + params.header_len);
                let len = inner_len + outer_len;
                let is_padded =
                    params.has(TO_PSEUDOWIRE | SUBPORT | ETHERNET) & len.le(MIN_FRAME_LEN as u32 - 1);
                let padded_len = is_padded.select(MIN_FRAME_LEN as u32, len);
                block.store(&mut self.inner_offsets, inner_at);
                block.store(&mut self.inner_lens, inner_len);
                block.store(
                    &mut self.pad_offsets,
                    is_padded.select(inner_at + inner_len, inner_at - PAD_LEN as u32),
                );
                block.store(&mut self.starts, block.load(&vector.origins) + inner_at - outer_len);

                block.store(&mut self.devices, device);
                block.store(&mut self.tx.stats, params.stats);
                block.store(&mut self.tx.lens, padded_len << 16 | payload_len);
                block.store(
                    &mut self.tx.ports,
                    is_subport.select(inner_len << 16 | params.adjacency, padded_len << 16 | device),
                );

                let fits = inner_len.le(is_direct.select(params.max_direct_len, facts.max_len));
                fits & (padded_len - len).le(PAD_LEN as u32) & payload_at.le(MAX_PAYLOAD_AT)
            },
        )
    }

    /// Pads the packets that go into tunnels, and writes their pseudowires' words and their tunnels' headers.
    #[inline(always)]
    pub(super) fn write_tunnel_headers<S: Simd>(
        &self,
        set: PacketSet,
        templates: &Templates,
        windows: &mut Windows,
    ) {
        self.write_by_method::<S>(
            set,
            windows,
            #[inline(always)]
            |position, window| {
                let (outer, inner) = (self.headers[0][position], self.headers[1][position]);
                let words = octets_mut::<8>(window, self.header_offsets[position]).as_chunks_mut().0;
                (words[0], words[1]) = (outer.to_be_bytes(), inner.to_be_bytes());
                let label = mpls::label_of(self.params_at(position).header).0;
                (templates.tunnels[position].with_exp(self.exps[position] as u8), Some(entropy_port(label)))
            },
        );
    }

    /// Pads the packets that go to subports, and writes their subports' headers. A serial frame also gets its
    /// own header here.
    #[inline(always)]
    pub(super) fn write_subport_headers<S: Simd>(
        &self,
        set: PacketSet,
        templates: &Templates,
        windows: &mut Windows,
    ) {
        self.write_by_method::<S>(
            set,
            windows,
            #[inline(always)]
            |position, window| {
                *octets_mut(window, self.header_offsets[position]) = self.headers[1][position].to_be_bytes();
                (templates.subports[position], None)
            },
        );
    }

    /// Sorts `set` by the methods of its templates, and writes each group in a loop of its own. `write_inner`
    /// returns a packet's template, and its UDP source port if the template may want one.
    #[inline(always)]
    fn write_by_method<'a, S: Simd>(
        &self,
        mut set: PacketSet,
        windows: &mut Windows,
        write_inner: impl Fn(usize, &mut Window) -> (&'a Header, Option<u16>),
    ) {
        while let Some(first) = { set }.next() {
            let method = AdjacencyFacts::unpack([Word(0), Word(self.facts[1][first])]).method.0;
            let group = S::filter(
                set,
                #[inline(always)]
                |block| self.facts_of(block).method.eq(method),
            );
            if method == Method::Labels as u32 && self.common_flags & ETHERNET != 0 {
                // A circuit's Ethernet frame is regular only if it is too long to need padding under labels.
                self.write_group::<{ Header::LABELS_LEN }, false>(
                    group,
                    windows,
                    &write_inner,
                    Header::write_labels,
                );
            } else if method == Method::Labels as u32 {
                self.write_group::<{ Header::LABELS_LEN }, true>(
                    group,
                    windows,
                    &write_inner,
                    Header::write_labels,
                );
            } else if method == Method::Udp as u32 {
                self.write_group::<{ Header::UDP_LEN }, true>(
                    group,
                    windows,
                    &write_inner,
                    Header::write_udp,
                );
            } else if method == Method::Ip as u32 {
                self.write_group::<{ Header::UDP_LEN }, true>(group, windows, &write_inner, Header::write_ip);
            } else {
                self.write_group::<{ Header::LONG_LEN }, true>(
                    group,
                    windows,
                    &write_inner,
                    Header::write_long,
                );
            }
            set = set - group;
        }
    }

    /// Each store may cover a part of the one before it, so their order matters.
    #[inline(always)]
    fn write_group<'a, const N: usize, const PADS: bool>(
        &self,
        set: PacketSet,
        windows: &mut Windows,
        write_inner: &impl Fn(usize, &mut Window) -> (&'a Header, Option<u16>),
        write_outer: impl Fn(&Header, &mut [u8; N], u16, Option<u16>),
    ) {
        set.visit(
            #[inline(always)]
            |position| {
                let window = windows.window(position);
                if PADS {
                    *octets_mut(window, self.pad_offsets[position]) = [0; PAD_LEN];
                }
                let (template, entropy) = write_inner(position, window);
                let block = octets_mut(window, self.inner_offsets[position] - N as u32);
                write_outer(template, block, self.inner_lens[position] as u16, entropy);
            },
        );
    }

    /// Pads those Ethernet frames of `set` that are short. They leave on a port's own device.
    #[inline(always)]
    pub(super) fn pad_direct_frames<S: Simd>(&self, set: PacketSet, windows: &mut Windows) {
        for position in S::filter(
            set,
            #[inline(always)]
            |block| block.load(&self.inner_lens).le(MIN_FRAME_LEN as u32 - 1),
        ) {
            *octets_mut(windows.window(position), self.pad_offsets[position]) = [0; PAD_LEN];
        }
    }
}
