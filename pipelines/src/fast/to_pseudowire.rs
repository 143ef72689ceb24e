//! Pseudowire transmit on the fast path: numbers each payload, and makes its word and its demultiplexer.
//!
//! It is the column form of `pw::PwTx`. It leaves the two innermost words in columns, and `egress` writes
//! them with the tunnel's headers. If a pseudowire has only one, the tunnel's headers cover the other. An
//! L2TPv3 cookie lies between the two words, so a session that has one gets a further pass.

use fwd_core::payload::framing;
use fwd_core::pw_state::sequence::Space;
use fwd_core::wire::control_word::{self, Format};
use fwd_core::wire::{l2tp, mpls};

use super::columns::{Columns, DE};
use crate::packet_set::PacketSet;
use crate::params::flag::*;
use crate::simd::Simd;
use crate::slot::HotFields;
use crate::tx_columns::pack_marks;
use crate::window::{Windows, octets_mut};

const TWO_WORDS: u32 = 8;

impl Columns {
    #[inline(always)]
    pub(super) fn transmit_on_pseudowires<S: Simd>(
        &mut self,
        set: PacketSet,
        windows: &mut Windows,
        hot: &mut [HotFields],
    ) {
        let (sequenced, over_l2tp) = (self.having::<S>(set, SEQUENCED), self.having::<S>(set, L2TP));
        self.take_numbers(Space::ControlWord, sequenced - over_l2tp, hot);
        self.take_numbers(Space::L2tp, sequenced & over_l2tp, hot);
        match (self.uses(L2TP), self.uses(Q922 | HAS_LENGTH)) {
            (true, _) => self.make_words::<S, { u32::MAX }>(set),
            (false, true) => self.make_words::<S, { !L2TP }>(set),
            (false, false) => self.make_words::<S, { !(L2TP | Q922 | HAS_LENGTH) }>(set),
        }
        self.add_flow_labels::<S>(self.having::<S>(set, FLOW_LABEL), windows);
        self.write_cookies(self.having::<S>(over_l2tp, COOKIE), windows, hot);
    }

    #[inline(always)]
    fn take_numbers(&mut self, space: Space, set: PacketSet, hot: &mut [HotFields]) {
        set.visit(
            #[inline(always)]
            |position| {
                let next = &mut hot[self.slots[position] as usize].next_sequence;
                self.numbers[position] = std::mem::replace(next, space.after(*next));
            },
        );
    }

    /// Makes each packet's label and control word, or its session id and sublayer. The slots may have only
    /// the flags in `FLAGS`.
    #[inline(always)]
    fn make_words<S: Simd, const FLAGS: u32>(&mut self, set: PacketSet) {
        S::for_blocks(
            set,
            #[inline(always)]
            |block| {
                let (params, marks) = (self.params_of(block).with_only(FLAGS), block.load(&self.marks));
                let exp = params.exp_map.exp(block.load(&self.priorities), marks.has(DE));
                let flags = params.has(Q922).then(framing::reorder_flags(marks, params.has(MARTINI)));
                let length =
                    params.has(HAS_LENGTH).then(Format::RFC.length_field(block.load(&self.payload_lens)));
                let (is_l2tp, number) =
                    (params.has(L2TP), params.has(SEQUENCED).then(block.load(&self.numbers)));
                let word = is_l2tp.select(
                    l2tp::compose_sublayer(params.has(SEQUENCED), number),
                    control_word::compose(flags, length, number),
                );
                let demux = is_l2tp.select(params.header, mpls::with_exp(params.header, exp));
                let end = block.load(&self.payload_offsets) - is_l2tp.then(params.kept_len);
                block.store(&mut self.headers[0], demux);
                block.store(&mut self.headers[1], params.has(HAS_WORD).select(word, demux));
                block.store(&mut self.header_offsets, end - TWO_WORDS);
                block.store(&mut self.exps, exp);
                block.store(&mut self.tx.marks, pack_marks(1, marks));
            },
        );
    }

    /// Writes the sublayer and the cookie of each packet that has a cookie, and leaves its session id as its
    /// inner word. What is written but not wanted is covered by the next header.
    #[inline(always)]
    fn write_cookies(&mut self, set: PacketSet, windows: &mut Windows, hot: &[HotFields]) {
        const WORD: u32 = control_word::LEN as u32;
        for position in set {
            let (params, cookie) = (self.params_at(position), hot[self.slots[position] as usize].cookie);
            let (window, end) = (windows.window(position), self.header_offsets[position] + TWO_WORDS);
            *octets_mut(window, end - WORD) = self.headers[1][position].to_be_bytes();
            *octets_mut(window, end - params.has(HAS_WORD).then(WORD).0 - cookie.len() as u32) = cookie;
            (self.headers[1][position], self.header_offsets[position]) =
                (params.header.0, self.inner_offsets[position] - WORD);
        }
    }
}
