//! What one pass of the fast path leaves for the next.
//!
//! An offset is one into the packet's window. The passes over whole columns also compute values for positions
//! that hold no packet, or an irregular one. Those values may be anything, and are never used.

use std::ops::Range;

use fwd_core::lanes::Word;
use fwd_core::{DropReason, Marks};

use crate::packet::{Metadata, Packet};
use crate::packet_set::{PacketSet, VECTOR_LEN};
use crate::params::Params;
use crate::simd::{Block, Column, Simd};
use crate::tx_columns::TxColumns;
use crate::vector::Vector;

#[repr(C)]
pub(crate) struct Columns {
    /// The index of each packet's slot, and that slot's [packed](Params::pack) parameters.
    pub(super) slots: Column,
    pub(super) params: [Column; 8],
    /// The first words of each packet, from where classification has left it.
    pub(super) words: [Column; 8],

    /// The receiving halves write this and the next five.
    pub(super) payload_offsets: Column,
    pub(super) payload_lens: Column,
    pub(super) marks: Column,
    /// The 802.1Q priority of a frame from a circuit, or the EXP of a packet from a pseudowire.
    pub(super) priorities: Column,
    /// The word after the addresses of an Ethernet payload.
    pub(super) type_words: Column,
    /// The sequence number that a packet came with, or [`UNNUMBERED`]. Later it is the one to send.
    pub(super) numbers: Column,
    /// How many packets are missing before one from a pseudowire.
    pub(super) losses: Column,

    /// The two words of each packet's [`AdjacencyFacts`](crate::adjacency::AdjacencyFacts).
    pub(super) facts: [Column; 2],
    /// Where the transmitting half's own headers start, and the length of the packet from there on.
    pub(super) inner_offsets: Column,
    pub(super) inner_lens: Column,
    /// Where zeroes are written to pad the packet. For a long packet it is a place that headers then cover.
    pub(super) pad_offsets: Column,
    /// Where the finished packet starts in its buffer.
    pub(super) starts: Column,

    /// The two words that the transmitting half writes, from the outside in, and their offset.
    pub(super) headers: [Column; 2],
    pub(super) header_offsets: Column,
    pub(super) exps: Column,

    /// The index of the port whose device is to transmit each packet.
    pub(crate) devices: Column,
    pub(crate) tx: TxColumns<VECTOR_LEN>,
    /// Why each dropped packet is dropped.
    pub(crate) drop_reasons: [DropReason; VECTOR_LEN],

    /// The flags that any slot of the vector has, and those that all have.
    pub(super) any_flags: u32,
    pub(super) common_flags: u32,
    /// Whether `words` have not been loaded, because the vector's `first_words` are all that is needed.
    pub(super) has_only_first_words: bool,
}

pub(super) const UNNUMBERED: u32 = u32::MAX;
pub(super) const DE: u32 = Marks::DE.bits() as u32;

/// What has become of the packets of a vector. Those in none of these sets are unchanged.
#[derive(Clone, Copy, Default)]
pub(crate) struct Outcome {
    /// These are ready for their devices, once they have their new [spans](Columns::span).
    pub(crate) finished: PacketSet,
    pub(crate) dropped: PacketSet,
    /// These have become [payloads](Columns::payload), and must wait in the shapers of their circuits.
    pub(crate) shaped: PacketSet,
}

impl Columns {
    pub(crate) fn new() -> Box<Self> {
        const ZEROES: Column = Column::ZEROES;
        Box::new(Self {
            slots: ZEROES,
            params: [ZEROES; 8],
            words: [ZEROES; 8],
            has_only_first_words: false,
            payload_offsets: ZEROES,
            payload_lens: ZEROES,
            marks: ZEROES,
            priorities: ZEROES,
            type_words: ZEROES,
            numbers: ZEROES,
            losses: ZEROES,
            facts: [ZEROES; 2],
            inner_offsets: ZEROES,
            inner_lens: ZEROES,
            pad_offsets: ZEROES,
            starts: ZEROES,
            headers: [ZEROES; 2],
            header_offsets: ZEROES,
            exps: ZEROES,
            devices: ZEROES,
            tx: TxColumns::new(),
            drop_reasons: [DropReason::Policed; VECTOR_LEN],
            any_flags: 0,
            common_flags: 0,
        })
    }

    #[inline(always)]
    pub(super) fn params_of<S: Simd>(&self, block: Block<S>) -> Params<Word<S>> {
        Params::unpack(
            #[inline(always)]
            |word| block.load(&self.params[word]),
        )
    }

    #[inline(always)]
    pub(super) fn params_at(&self, position: usize) -> Params<Word<u32>> {
        Params::unpack(
            #[inline(always)]
            |word| Word(self.params[word][position]),
        )
    }

    /// Returns whether any slot of the vector has any of `flags`.
    #[inline(always)]
    pub(super) fn uses(&self, flags: u32) -> bool {
        self.any_flags & flags != 0
    }

    /// Returns the packets of `set` whose slots have any of `flags`. Most passes are for an option that all
    /// slots of a vector have or none has, and then this takes no time.
    #[inline(always)]
    pub(super) fn having<S: Simd>(&self, set: PacketSet, flags: u32) -> PacketSet {
        if !self.uses(flags) {
            PacketSet::EMPTY
        } else if self.common_flags & flags != 0 {
            set
        } else {
            S::filter(
                set,
                #[inline(always)]
                |block| self.params_of(block).has(flags),
            )
        }
    }

    /// Returns where a finished packet lies in its buffer.
    #[inline(always)]
    pub(crate) fn span(&self, position: usize) -> Range<usize> {
        let start = usize::from(self.starts[position] as u16);
        start..start + (self.tx.lens[position] >> 16) as usize
    }

    /// Joins `buffer` to what the receiving half has made of the packet at `position`.
    pub(crate) fn payload<B>(&self, position: usize, vector: &Vector, buffer: B) -> Packet<B> {
        let (marks, priority) =
            (Marks::from_bits(self.marks[position] as u8), self.priorities[position] as u8);
        let start = vector.origins[position].wrapping_add(self.payload_offsets[position]) as u16;
        Packet { buffer, start, len: self.payload_lens[position] as u16, meta: Metadata { marks, priority } }
    }
}
