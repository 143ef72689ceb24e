//! Circuit transmit on the fast path: gives each payload its circuit's address or tags.
//!
//! It is the column form of `ac::AcTx`. Most circuits need one word: a serial header that ends in front of
//! the payload, or the tag that the payload keeps. For a subport, `egress` writes that word with the outer
//! headers.

use fwd_core::wire::ethernet::{self, ADDRESSES_LEN, TAG_LEN, TYPE_CUSTOMER_TAG, TYPE_SERVICE_TAG};
use fwd_core::wire::q922;

use super::columns::{Columns, DE};
use crate::packet::UNTAGGED;
use crate::packet_set::PacketSet;
use crate::params::flag::*;
use crate::simd::Simd;
use crate::tx_columns::pack_marks;
use crate::window::{Windows, octets, octets_mut};

const WORD_LEN: u32 = 4;

impl Columns {
    #[inline(always)]
    pub(super) fn transmit_on_circuits<S: Simd>(
        &mut self,
        set: PacketSet,
        to_subports: PacketSet,
        windows: &mut Windows,
    ) {
        match (self.uses(ETHERNET), self.uses(TO_PSEUDOWIRE)) {
            (false, false) => self.make_headers::<S, { !(ETHERNET | TAGGED | TO_PSEUDOWIRE) }>(set),
            _ => self.make_headers::<S, { u32::MAX }>(set),
        }
        let ethernet = self.having::<S>(set, ETHERNET);
        let raw = ethernet - self.having::<S>(ethernet, TAGGED);
        self.push_tags(raw, windows);
        (set - raw - to_subports).visit(
            #[inline(always)]
            |position| {
                *octets_mut(windows.window(position), self.header_offsets[position]) =
                    self.headers[1][position].to_be_bytes();
            },
        );
        self.pad_direct_frames::<S>(ethernet - to_subports, windows);
    }

    /// Makes each payload's serial header, or its two VLAN tags. The slots may have only the flags in
    /// `FLAGS`.
    #[inline(always)]
    fn make_headers<S: Simd, const FLAGS: u32>(&mut self, set: PacketSet) {
        S::for_blocks(
            set,
            #[inline(always)]
            |block| {
                let params = self.params_of(block).with_only(FLAGS);
                let (marks, type_word) = (block.load(&self.marks), block.load(&self.type_words));
                let address =
                    q922::with_marks(params.header, params.header_len, params.has(Q922).then(marks));

                // After a pseudowire, the tags that are pushed have priority 0 and no DEI. A tag that is kept
                // has its own.
                let (is_local, is_tagged) = (params.has(FROM_CIRCUIT), params.has(TAGGED));
                let priority = block.load(&self.priorities) & u32::from(UNTAGGED - 1);
                let bits = is_local.then(ethernet::tag_bits(priority, marks.has(DE)));
                let kept = type_word ^ ethernet::vlan_id(type_word);
                let inner_tag = is_tagged.select(kept, bits | u32::from(TYPE_CUSTOMER_TAG) << 16)
                    | params.header & 0xffff;
                let inner_tag = inner_tag | is_local.then(ethernet::tag_bits(0.into(), marks.has(DE)));
                let outer_tag = bits | u32::from(TYPE_SERVICE_TAG) << 16 | params.header >> 16;

                // An Ethernet frame counts as DE if its outermost tag says so.
                let outermost = (is_tagged | params.header_len.gt(0)).select(inner_tag, type_word);
                let has_dei =
                    params.has(ETHERNET) & ethernet::is_tag(outermost) & ethernet::has_dei(outermost);
                let counted = params.has(Q922).then(marks) | has_dei.then(DE);

                // The word of a frame whose tags are pushed goes where the outer headers of a subport cover
                // it.
                let payload_at = block.load(&self.payload_offsets);
                let before =
                    params.has(ETHERNET).select(block.load(&self.inner_offsets), payload_at) - WORD_LEN;
                let lanes = !params.has(TO_PSEUDOWIRE);
                block.store_where(lanes, &mut self.headers[0], outer_tag);
                block.store_where(
                    lanes,
                    &mut self.headers[1],
                    params.has(ETHERNET).select(inner_tag, address),
                );
                block.store_where(
                    lanes,
                    &mut self.header_offsets,
                    is_tagged.select(payload_at + ADDRESSES_LEN as u32, before),
                );
                block.store_where(lanes, &mut self.tx.marks, pack_marks(1, counted));
            },
        );
    }

    /// Writes two tags over the end of each frame's addresses, and the addresses again before the tags that
    /// the circuit has. They cover the tags that it lacks.
    #[inline(always)]
    fn push_tags(&self, set: PacketSet, windows: &mut Windows) {
        set.visit(
            #[inline(always)]
            |position| {
                let tags = u64::from(self.headers[0][position]) << 32 | u64::from(self.headers[1][position]);
                let (payload_at, frame_at) = (self.payload_offsets[position], self.inner_offsets[position]);
                let window = windows.window(position);
                let addresses: [u8; ADDRESSES_LEN] = *octets(window, payload_at);
                *octets_mut(window, payload_at + (ADDRESSES_LEN - 2 * TAG_LEN) as u32) = tags.to_be_bytes();
                *octets_mut(window, frame_at) = addresses;
            },
        );
    }
}
