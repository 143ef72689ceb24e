//! The receiving halves of the fast path, which find each packet's payload, marks and priority.
//!
//! They are the column forms of `ac::AcRx` and `pw::PwRx`. A packet is regular only if those would accept it
//! just as it is.

use fwd_core::lanes::{Lanes, Mask, Word};
use fwd_core::payload::framing::{self, PPP_HEADER};
use fwd_core::pw_state::format::is_suspect;
use fwd_core::wire::control_word::{self, Format};
use fwd_core::wire::ethernet::{self, ADDRESSES_LEN, HEADER_LEN, MIN_FRAME_LEN, TAG_LEN};
use fwd_core::wire::mpls::{self, ENTRY_LEN};
use fwd_core::wire::{l2tp, q922};

use super::columns::{Columns, DE, UNNUMBERED};
use crate::packet::UNTAGGED;
use crate::packet_set::PacketSet;
use crate::params::Params;
use crate::params::flag::*;
use crate::simd::{Block, Simd};
use crate::vector::Vector;
use crate::window::{Windows, octets, octets_mut};

/// What a receiving half finds out about the packets of one block. Most fields are those of [`Columns`].
struct Received<L: Lanes> {
    is_regular: Mask<L>,
    /// The octets before the payload.
    header_len: Word<L>,
    payload_len: Word<L>,
    marks: Word<L>,
    priority: Word<L>,
    type_word: Word<L>,
    number: Word<L>,
}

impl Columns {
    /// Returns the packets of `set` that are regular. It may overwrite what is known about other packets.
    #[inline(always)]
    pub(super) fn receive_from_circuits<S: Simd>(&mut self, set: PacketSet, vector: &Vector) -> PacketSet {
        // A copy of a pass that is given only some flags leaves out the work for the others.
        match (self.uses(ETHERNET), self.uses(Q922 | PPP)) {
            (true, false) => self.receive_from_circuits_with::<S, ETHERNET>(set, vector),
            (false, _) => self.receive_from_circuits_with::<S, { !ETHERNET }>(set, vector),
            (true, true) => self.receive_from_circuits_with::<S, { u32::MAX }>(set, vector),
        }
    }

    #[inline(always)]
    fn receive_from_circuits_with<S: Simd, const FLAGS: u32>(
        &mut self,
        set: PacketSet,
        vector: &Vector,
    ) -> PacketSet {
        S::filter(
            set,
            #[inline(always)]
            |block| {
                let params = self.params_of(block).with_only(FLAGS);
                let mut words = self.words_of(block);
                if self.has_only_first_words {
                    (words[0], words[3]) = (block.load(&vector.first_words), block.load(&vector.first_words));
                }
                let received = from_circuit(params, words, block.load(&vector.lens));
                self.store(block, None, received, vector)
            },
        )
    }

    /// Returns the packets of `set` that are regular.
    #[inline(always)]
    pub(super) fn receive_from_pseudowires<S: Simd>(&mut self, set: PacketSet, vector: &Vector) -> PacketSet {
        const RARE: u32 = L2TP | FLOW_LABEL | FROM_CIRCUIT;
        match (self.uses(RARE), self.uses(ETHERNET)) {
            (false, false) => {
                self.receive_from_pseudowires_with::<S, { !(RARE | ETHERNET | TAGGED) }>(set, vector)
            }
            (false, true) => self.receive_from_pseudowires_with::<S, { !RARE }>(set, vector),
            (true, _) => self.receive_from_pseudowires_with::<S, { u32::MAX }>(set, vector),
        }
    }

    #[inline(always)]
    fn receive_from_pseudowires_with<S: Simd, const FLAGS: u32>(
        &mut self,
        set: PacketSet,
        vector: &Vector,
    ) -> PacketSet {
        S::filter(
            set,
            #[inline(always)]
            |block| {
                let (len, priority) = (block.load(&vector.lens), block.load(&vector.priorities));
                let received = from_pseudowire(
                    self.params_of(block).with_only(FLAGS),
                    self.words_of(block),
                    len,
                    priority,
                );
                self.store(
                    block,
                    if FLAGS & FROM_CIRCUIT == 0 { None } else { Some(block.in_set(set)) },
                    received,
                    vector,
                )
            },
        )
    }

    #[inline(always)]
    pub(super) fn words_of<S: Simd>(&self, block: Block<S>) -> [Word<S>; 7] {
        let [a, b, c, d, e, f, g, _] = &self.words;
        [
            block.load(a),
            block.load(b),
            block.load(c),
            block.load(d),
            block.load(e),
            block.load(f),
            block.load(g),
        ]
    }

    /// Stores the lanes of `received` that `only` names, or all of them. Returns which are regular.
    #[inline(always)]
    fn store<S: Simd>(
        &mut self,
        block: Block<S>,
        only: Option<Mask<S>>,
        received: Received<S>,
        vector: &Vector,
    ) -> Mask<S> {
        let lanes = only.unwrap_or(block.in_set(PacketSet::ALL));
        block.store_where(
            lanes,
            &mut self.payload_offsets,
            block.load(&vector.offsets) + received.header_len,
        );
        block.store_where(lanes, &mut self.payload_lens, received.payload_len);
        block.store_where(lanes, &mut self.marks, received.marks);
        block.store_where(lanes, &mut self.priorities, received.priority);
        block.store_where(lanes, &mut self.type_words, received.type_word);
        block.store_where(lanes, &mut self.numbers, received.number);
        received.is_regular
    }

    /// Moves the addresses of the Ethernet frames of `set` over their service tags.
    #[inline(always)]
    pub(super) fn pop_tags(&self, set: PacketSet, windows: &mut Windows) {
        set.visit(
            #[inline(always)]
            |position| {
                let (window, payload_at) = (windows.window(position), self.payload_offsets[position]);
                let frame_at = payload_at - self.params_at(position).strip_len.0;
                *octets_mut::<ADDRESSES_LEN>(window, payload_at) = *octets(window, frame_at);
            },
        );
    }
}

/// Reads a circuit's frame of `len` octets, which starts with `words`.
#[inline(always)]
fn from_circuit<L: Lanes>(params: Params<Word<L>>, words: [Word<L>; 7], len: Word<L>) -> Received<L> {
    let [first, _, _, outer, second, third, _] = words;
    let header_len = params.has(PPP).implies((first >> 16).eq(PPP_HEADER)).then(params.strip_len);
    let is_tagged = params.has(ETHERNET) & ethernet::is_tag(outer);
    let (payload_len, type_word) = (len - header_len, pick(header_len, [outer, second, third]));
    // The generic path pads a short Ethernet frame.
    let is_long_enough = len.gt(header_len) & params.has(ETHERNET).implies(len.ge(MIN_FRAME_LEN as u32));
    Received {
        is_regular: is_long_enough & is_good_payload(params, payload_len, type_word),
        header_len,
        payload_len,
        marks: params.has(Q922).then(q922::marks_of(first)) | (is_tagged & ethernet::has_dei(outer)).then(DE),
        priority: is_tagged.select(ethernet::priority_of(outer), u32::from(UNTAGGED)),
        type_word,
        number: Word::from(UNNUMBERED),
    }
}

/// Reads a pseudowire's packet of `len` octets, which starts with `words`. They are from its label on, or on
/// L2TPv3 from after its session header. `priority` is the one that classification has found.
#[inline(always)]
fn from_pseudowire<L: Lanes>(
    params: Params<Word<L>>,
    words: [Word<L>; 7],
    len: Word<L>,
    priority: Word<L>,
) -> Received<L> {
    let [first, second, third, fourth, type_words @ ..] = words;
    let (is_l2tp, has_word, is_bottom) = (params.has(L2TP), params.has(HAS_WORD), mpls::is_bottom(first));
    let is_flow_label = mpls::is_bottom(second) & mpls::label_of(second).ge(mpls::FIRST_UNRESERVED);
    let has_flow_label = params.has(FLOW_LABEL) & !is_bottom & is_flow_label;
    let labels_len = (!is_l2tp).then(ENTRY_LEN as u32) + has_flow_label.then(ENTRY_LEN as u32);
    let after_labels = is_l2tp.select(first, has_flow_label.select(third, second));
    // A packet without a word is read as if it had one of zeroes, which says nothing in either format.
    let word = has_word.then(after_labels);
    let header_len = labels_len + has_word.then(control_word::LEN as u32);

    let available = len - header_len;
    let stated_len = Format::RFC.stated_len(params.has(HAS_LENGTH).then(word), available);
    let (sublayer, fields) = (l2tp::read_sublayer(word), control_word::read(word));
    let is_whole = is_l2tp & sublayer.is_whole | !is_l2tp & fields.is_whole;
    let is_numbered = is_l2tp & sublayer.is_numbered | !is_l2tp & fields.is_numbered;

    // L2TPv3 carries the far circuit's Q.922 address, and has no flags of its own.
    let (has_address, address) = (is_l2tp & params.has(Q922), has_word.select(second, first));
    let address_len = has_address.then(q922::parse(address).0);
    let marks =
        is_l2tp.select(q922::marks_of(address), framing::reorder_flags(fields.flags, params.has(MARTINI)));
    let payload_len = stated_len - address_len;
    let type_word = (is_l2tp & !has_word).select(fourth, pick(header_len - 4, type_words));
    Received {
        is_regular: (is_l2tp | is_bottom & !params.has(FLOW_LABEL) | has_flow_label)
            & !is_suspect(after_labels, [has_word, is_l2tp, params.has(ETHERNET), params.has(Q922)])
            & is_whole
            & is_numbered.implies(params.has(SEQUENCED))
            & len.gt(header_len)
            & stated_len.le(available)
            & stated_len.gt(address_len)
            & has_address.implies(address_len.gt(0))
            & params.has(TAGGED).implies(ethernet::is_tag(type_word))
            & is_good_payload(params, payload_len, type_word),
        header_len: header_len + address_len,
        payload_len,
        marks: params.has(Q922).then(marks),
        priority: is_l2tp.select(priority, mpls::exp_of(first)),
        type_word,
        number: is_numbered.select(is_l2tp.select(sublayer.number, fields.number), UNNUMBERED),
    }
}

/// Returns whether a payload fits the MTUs. An Ethernet payload must also have space for a tag, and must not
/// be a PAUSE frame.
#[inline(always)]
fn is_good_payload<L: Lanes>(params: Params<Word<L>>, len: Word<L>, type_word: Word<L>) -> Mask<L> {
    let tag_len = (params.has(ETHERNET) & ethernet::is_tag(type_word)).then(TAG_LEN as u32);
    let is_good_ethernet = len.ge((HEADER_LEN + TAG_LEN) as u32) & !ethernet::is_control_type(type_word);
    len.le(params.max_payload_len + tag_len) & params.has(ETHERNET).implies(is_good_ethernet)
}

/// Returns the word at `offset` of `words`, which is 0, 4 or 8.
#[inline(always)]
fn pick<L: Lanes>(offset: Word<L>, [first, second, third]: [Word<L>; 3]) -> Word<L> {
    offset.eq(0).select(first, offset.eq(4).select(second, third))
}
