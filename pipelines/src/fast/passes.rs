//! The passes of the fast path, in their order.
//!
//! 1. Each packet's parameters and first words are transposed into columns.
//! 2. The receiving halves find the payloads, and the adjacencies say whether those can be sent. Nothing has
//!    changed so far, and the irregular packets are left here.
//! 3. Sequence numbers, policers and shapers are brought up to date. They may drop or hold a packet.
//! 4. The transmitting halves make their headers, which are then written with those of the adjacencies.

use fwd_core::lanes::Word;

use super::columns::{Columns, Outcome};
use super::egress::Templates;
use crate::adjacency::{PortAdjacency, TunnelAdjacency};
use crate::context::Context;
use crate::driver::Driver;
use crate::handle::FwdHandle;
use crate::packet_set::PacketSet;
use crate::params::flag::*;
use crate::prefetch::prefetch;
use crate::simd::Simd;
use crate::slot::{HotFields, Slots};
use crate::vector::Vector;
use crate::window::Windows;

/// Up to this many slots stay in the cache with their counters, so prefetching them would only cost time.
const CACHED_SLOTS: usize = 2048;

impl Columns {
    /// Rewrites those packets of `set` that it can. This worker must own their slots.
    #[inline(always)]
    pub(crate) fn rewrite<S: Simd, D: Driver>(
        &mut self,
        set: PacketSet,
        windows: &mut Windows,
        vector: &Vector,
        slots: &mut Slots<D::Buffer>,
        cx: &mut Context<D>,
    ) -> Outcome {
        S::run(
            #[inline(always)]
            move || self.run_passes::<S, D>(set, windows, vector, slots, cx),
        )
    }

    #[inline(always)]
    fn run_passes<S: Simd, D: Driver>(
        &mut self,
        set: PacketSet,
        windows: &mut Windows,
        vector: &Vector,
        slots: &mut Slots<D::Buffer>,
        cx: &mut Context<D>,
    ) -> Outcome {
        // The tables lead only to slots that exist, so this should leave no packet out.
        let slot_count = slots.hot().len() as u32;
        let set = S::filter(
            set,
            #[inline(always)]
            |block| !FwdHandle::slots_of(block.load(&vector.handles)).ge(slot_count),
        );
        if set.is_empty() {
            return Outcome::default();
        }
        self.load_params::<S>(set, vector, slots.hot());
        let (from_circuits, from_pseudowires) =
            (self.having::<S>(set, FROM_CIRCUIT), self.having::<S>(set, FROM_PSEUDOWIRE));
        let served = from_circuits | from_pseudowires;
        if served.is_empty() {
            return Outcome::default();
        }
        if slots.hot().len() > CACHED_SLOTS {
            let counters = cx.out.forward_counters().as_ptr();
            served.visit(
                #[inline(always)]
                |position| prefetch(counters.wrapping_add(self.params_at(position).stats.0 as usize)),
            );
        }
        self.load_words::<S>(served, windows, vector);

        let mut regular = self.receive_from_circuits::<S>(from_circuits, vector);
        regular |= self.receive_from_pseudowires::<S>(from_pseudowires, vector);
        let (to_tunnels, to_subports) =
            (self.having::<S>(served, TO_PSEUDOWIRE), self.having::<S>(served, SUBPORT));
        let mut templates = Templates::new();
        let (tunnels, ports) = (cx.tunnel_adjacencies.as_slice(), cx.port_adjacencies.as_slice());
        self.load_adjacencies::<S, _, _>(
            to_tunnels,
            tunnels,
            &mut templates.tunnels,
            TunnelAdjacency::for_fast_path,
        );
        self.load_adjacencies::<S, _, _>(
            to_subports,
            ports,
            &mut templates.subports,
            PortAdjacency::for_fast_path,
        );
        regular = self.plan_egress::<S>(regular & windows.open, vector);
        let accepted = self.without_later_packets::<S>(regular, served - regular);

        let mut live = accepted
            - self.check_sequences::<S>(
                accepted & from_pseudowires,
                slots.hot_mut(),
                cx.out.error_counters(),
            );
        live = live - self.monitor_loss(self.having::<S>(live, MONITORED), slots, &mut cx.timers, cx.now);
        self.pop_tags(self.having::<S>(live, POPS_TAGS), windows);
        if self.uses(FEEDBACK) && !cx.flags.is_all_quiet(cx.now) {
            live = live - self.apply_feedback(self.having::<S>(live, FEEDBACK), &cx.flags, cx.now);
        }
        live = live - self.police(self.having::<S>(live, POLICED), slots, cx.out.forward_counters(), cx.now);
        self.mark_payloads(
            self.having::<S>(self.having::<S>(live, FEEDBACK | POLICED), TAGGED | L2TP),
            windows,
        );
        let shaped = self.pass_shapers(self.having::<S>(live, SHAPED), &mut cx.shapers, cx.now);

        let finished = live - shaped;
        self.transmit_on_pseudowires::<S>(finished & to_tunnels, windows, slots.hot_mut());
        self.transmit_on_circuits::<S>(finished - to_tunnels, to_subports, windows);
        self.write_tunnel_headers::<S>(finished & to_tunnels, &templates, windows);
        self.write_subport_headers::<S>(finished & to_subports, &templates, windows);
        Outcome { finished, dropped: accepted - live, shaped }
    }

    #[inline(always)]
    fn load_params<S: Simd>(&mut self, set: PacketSet, vector: &Vector, hot: &[HotFields]) {
        // Any other position is given the slot of the first packet, so it brings no further flag.
        let first = vector.handles[{ set }.next().unwrap_or(0)];
        S::for_blocks(
            set,
            #[inline(always)]
            |block| {
                let handles = block.in_set(set).select(block.load(&vector.handles), first);
                block.store(&mut self.slots, FwdHandle::slots_of(handles));
            },
        );
        let slots = &self.slots;
        if hot.len() > CACHED_SLOTS {
            set.visit(
                #[inline(always)]
                |position| prefetch(hot.as_ptr().wrapping_add(slots[position] as usize)),
            );
        }
        S::transpose::<8, false>(
            set,
            &mut self.params,
            #[inline(always)]
            |position| &hot[slots[position] as usize].params,
        );
        let (mut any, mut common) = (Word::from(0), Word::from(u32::MAX));
        S::for_blocks(
            set,
            #[inline(always)]
            |block| {
                let flags = self.params_of(block).flags;
                (any, common) = (any | flags, common & flags);
            },
        );
        (self.any_flags, self.common_flags) = (S::reduce(any, |a, b| a | b), S::reduce(common, |a, b| a & b));
    }

    #[inline(always)]
    fn load_words<S: Simd>(&mut self, set: PacketSet, windows: &Windows, vector: &Vector) {
        self.has_only_first_words = vector.has_first_words && !self.uses(FROM_PSEUDOWIRE | POPS_TAGS);
        if self.has_only_first_words {
            return;
        }
        let row = |position| windows.get(position, vector.offsets[position]);
        // Only the type of an Ethernet payload may lie beyond the fourth word.
        match self.uses(POPS_TAGS) || self.uses(ETHERNET) && self.uses(FROM_PSEUDOWIRE) {
            true => S::transpose::<8, true>(set, &mut self.words, row),
            false => S::transpose::<4, true>(set, &mut self.words, row),
        }
    }

    /// Returns `regular` without the packets that come after an `irregular` one of the same slot. They must
    /// not overtake it.
    #[inline(always)]
    fn without_later_packets<S: Simd>(&self, mut regular: PacketSet, mut irregular: PacketSet) -> PacketSet {
        while let Some(position) = irregular.next() {
            let later = S::equal(
                (regular | irregular) - PacketSet::first_n(position),
                &self.slots,
                self.slots[position],
            );
            (regular, irregular) = (regular - later, irregular - later);
        }
        regular
    }
}
