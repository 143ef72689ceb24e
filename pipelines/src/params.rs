//! What the fast path needs to know about a slot, as eight words.
//!
//! The fast path never branches on one packet's payload type or pseudowire format. The two halves of a slot
//! describe themselves in these words, and the passes compute with them, several packets at a time.

use fwd_core::lanes::{Lanes, Mask, Word};
use fwd_core::wire::ethernet;

use crate::qos::ExpMap;

/// The bits of [`Params::flags`]. A slot that has none takes the generic path.
pub(crate) mod flag {
    pub(crate) const FROM_CIRCUIT: u32 = 1 << 0;
    pub(crate) const FROM_PSEUDOWIRE: u32 = 1 << 1;
    pub(crate) const TO_CIRCUIT: u32 = 1 << 2;
    pub(crate) const TO_PSEUDOWIRE: u32 = 1 << 3;

    /// The circuits' frames start with a Q.922 address, whose flags are carried as marks.
    pub(crate) const Q922: u32 = 1 << 4;
    /// The control word has BECN before FECN.
    pub(crate) const MARTINI: u32 = 1 << 5;
    /// A received frame may lack the header that is stripped.
    pub(crate) const PPP: u32 = 1 << 6;
    pub(crate) const ETHERNET: u32 = 1 << 7;
    /// The Ethernet payload keeps its service tag.
    pub(crate) const TAGGED: u32 = 1 << 8;
    /// The receiving circuit's VLAN tags are popped.
    pub(crate) const POPS_TAGS: u32 = 1 << 9;

    /// The pseudowire has a control word, or on L2TPv3 a sublayer.
    pub(crate) const HAS_WORD: u32 = 1 << 10;
    /// The control word's Length is in use.
    pub(crate) const HAS_LENGTH: u32 = 1 << 11;
    pub(crate) const SEQUENCED: u32 = 1 << 12;
    pub(crate) const FLOW_LABEL: u32 = 1 << 13;
    pub(crate) const L2TP: u32 = 1 << 14;
    /// The receiving pseudowire has a loss monitor.
    pub(crate) const MONITORED: u32 = 1 << 15;

    /// The receiving circuit has a policer.
    pub(crate) const POLICED: u32 = 1 << 16;
    /// The other direction may ask this one to set BECN, or to stop.
    pub(crate) const FEEDBACK: u32 = 1 << 17;
    /// The transmitting circuit is on a subport.
    pub(crate) const SUBPORT: u32 = 1 << 18;
    pub(crate) const SHAPED: u32 = 1 << 19;
    /// The transmitting L2TPv3 session has a cookie.
    pub(crate) const COOKIE: u32 = 1 << 20;
}

/// The fields are numbers while a slot is described, and [`Word`]s in the passes.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Params<T = u32> {
    pub(crate) flags: T,
    /// The index of the direction's counters.
    pub(crate) stats: T,
    /// The index of the tunnel's adjacency, or of the transmitting circuit's port.
    pub(crate) adjacency: T,
    /// The outgoing label with its TTL, the L2TPv3 session id, or the bits that name the transmitting
    /// circuit.
    pub(crate) header: T,
    pub(crate) exp_map: ExpMap<T>,
    /// The longest payload that the MTUs allow if it has no VLAN tag. It has 16 bits.
    pub(crate) max_payload_len: T,
    /// The longest frame that the transmitting port takes, if that has a device of its own. It has 16 bits.
    pub(crate) max_direct_len: T,
    /// The octets that the receiving circuit removes. It has 8 bits, as have the next two.
    pub(crate) strip_len: T,
    /// The octets that the transmitting half adds, not counting the adjacency's headers.
    pub(crate) header_len: T,
    /// Those of them that are the receiving circuit's own Q.922 address, which L2TPv3 carries.
    pub(crate) kept_len: T,
}

impl Params {
    pub(crate) fn has(self, flag: u32) -> bool {
        self.flags & flag != 0
    }

    /// Sets `flag` if `is_wanted`.
    pub(crate) fn set(&mut self, flag: u32, is_wanted: bool) {
        self.flags |= if is_wanted { flag } else { 0 };
    }

    /// Lowers the longest payload to what `mtu` allows. The flags of the payload type must have been set.
    pub(crate) fn limit_payload(&mut self, mtu: u16) {
        let uncounted = if self.has(flag::ETHERNET) { ethernet::HEADER_LEN as u32 } else { 0 };
        self.max_payload_len = self.max_payload_len.min(u32::from(mtu) + uncounted);
    }

    /// Packs the fields into little-endian words.
    pub(crate) fn pack(self) -> [u8; 32] {
        let [exp, exp_de] = self.exp_map.0;
        let max_lens = self.max_payload_len.min(u16::MAX.into()) | self.max_direct_len << 16;
        let header_lens = self.strip_len | self.header_len << 8 | self.kept_len << 16;
        let words = [self.flags, self.stats, self.adjacency, self.header, exp, exp_de, max_lens, header_lens];
        std::array::from_fn(|index| words[index / 4].to_le_bytes()[index % 4])
    }
}

impl<L: Lanes> Params<Word<L>> {
    /// Does the reverse of [`pack`](Params::pack). `word` returns the word of a given index.
    #[inline(always)]
    pub(crate) fn unpack(word: impl Fn(usize) -> Word<L>) -> Self {
        let (max_lens, header_lens) = (word(6), word(7));
        Self {
            flags: word(0),
            stats: word(1),
            adjacency: word(2),
            header: word(3),
            exp_map: ExpMap([word(4), word(5)]),
            max_payload_len: max_lens & 0xffff,
            max_direct_len: max_lens >> 16,
            strip_len: header_lens & 0xff,
            header_len: header_lens >> 8 & 0xff,
            kept_len: header_lens >> 16,
        }
    }

    /// Returns where the slot has any of `flags`.
    #[inline(always)]
    pub(crate) fn has(&self, flags: u32) -> Mask<L> {
        self.flags.has(flags)
    }

    /// Clears all flags but `flags`. If they are a constant, the compiler leaves out the work for the others.
    #[inline(always)]
    pub(crate) fn with_only(self, flags: u32) -> Self {
        Self { flags: self.flags & flags, ..self }
    }
}
