//! Judges from a single packet whether the far PE has put a word in front of the payload.
//!
//! A *word* is a control word, or on L2TPv3 the default sublayer. A `packet` here starts after its labels or
//! its session header, where the word would be.

use crate::lanes::{Lanes, Mask, Word};
use crate::model::{Dialect, LengthCounts, Link};
use crate::payload::{Assembly, Spec};
use crate::wire::ach::{self, Marker};
use crate::wire::bfd::BfdPacket;
use crate::wire::control_word::{self, LEN, Part};
use crate::wire::pw_status::StatusMessage;
use crate::wire::{ethernet, ip, l2tp, lsp_ping};

/// The flags of a control word, and the unused bits of a sublayer, in a big-endian word.
const FLAGS: u32 = 0x0f00_0000;
/// An Ethernet core pads its payload to this length. No Ethernet frame of a customer is as short.
const PADDED_LEN: usize = ethernet::MIN_FRAME_LEN - ethernet::HEADER_LEN;
/// A packet up to this length may end in padding, since some PEs pad the payload itself to 64 octets.
const MAX_PADDED_LEN: usize = 64 + LEN;
/// Two sequence numbers follow each other if the second is ahead by at most this much.
const MAX_ADVANCE: u8 = 32;

/// The EtherTypes that show where an Ethernet frame starts: IPv4, ARP, IPv6, VLAN tags, MPLS, PPPoE, the slow
/// protocols, EAPOL, LLDP, MACsec, PTP, CFM, Ethernet loopback and the two experimental types.
const COMMON_TYPES: [u16; 18] = [
    0x0800, 0x0806, 0x86dd, 0x8100, 0x88a8, 0x9100, 0x8847, 0x8863, 0x8864, 0x8809, 0x888e, 0x88cc, 0x88e5,
    0x88f7, 0x8902, 0x9000, 0x88b5, 0x88b6,
];

/// Returns whether a packet that starts with the big-endian `first` may come from a PE that disagrees on the
/// word. `has_flags` says whether the payload type uses the flags of the control word.
///
/// Where a word is expected, a packet is suspect if it sets a bit that senders leave zero. Where none is, it
/// is suspect if it starts like a channel header, or like a word with no sequence number or an early one.
/// Hardly any MAC address in use starts like that.
#[inline(always)]
pub fn is_suspect<L: Lanes>(
    first: Word<L>,
    [has_word, is_l2tp, is_ethernet, has_flags]: [Mask<L>; 4],
) -> Mask<L> {
    // These bits are zero in a channel header of either form, and in a word whose number is below 256.
    const ZERO_IN_HEADERS: u32 = 0x2fff_ff00;
    // Ethernet payloads leave the control word's Length zero, and other payloads may not.
    const LENGTH: u32 = 0x003f_0000;
    // These bits are zero in a numbered sublayer whose number is below 65,536.
    const ZERO_IN_SUBLAYERS: u32 = 0xbfff_0000;

    let is_numbered = l2tp::read_sublayer(first).is_numbered;
    let in_word = is_l2tp.select(is_numbered.select(FLAGS, u32::MAX), (!has_flags).then(FLAGS));
    let in_headers = is_ethernet.select(ZERO_IN_HEADERS, ZERO_IN_HEADERS & !LENGTH);
    let in_headers = (is_l2tp & is_numbered).select(ZERO_IN_SUBLAYERS, in_headers);
    let are_zero = (first & has_word.select(in_word, in_headers)).eq(0);
    has_word & !are_zero | !has_word & are_zero
}

/// Returns whether `packet` is a status, BFD or ping message behind its channel header, and nothing else.
///
/// Every field must be valid, and the message must fill the packet but for the padding of an Ethernet core.
/// An Ethernet frame that merely starts like a status or BFD message is too long for that.
pub fn is_channel_message(packet: &[u8], is_l2tp: bool) -> bool {
    let marker = if is_l2tp { Marker::L2tp } else { Marker::Mpls };
    let body_len = match ach::parse(marker, packet) {
        Ok((ach::PW_STATUS, body @ &[_, _, tlvs_len, ..])) if StatusMessage::parse(body).is_ok() => {
            Some(4 + usize::from(tlvs_len))
        }
        Ok((ach::BFD, body @ &[_, _, _, len, ..])) if BfdPacket::parse(body).is_ok() => Some(len.into()),
        Ok((ach::IPV4, body)) => {
            ip::parse_v4(body).filter(is_vccv).map(|packet| packet.header_len + packet.payload.len())
        }
        _ => None,
    };
    body_len.is_some_and(|len| packet.len() <= PADDED_LEN.max(LEN + len))
}

/// Returns whether an IP packet holds ICMP or LSP ping (RFC 5085 §5.2), or BFD (RFC 5885 §3.2).
fn is_vccv(packet: &ip::Packet<8>) -> bool {
    const ICMP: u8 = 1;
    const BFD_PORT: u16 = 3784;
    let mut ports = packet.payload.as_chunks().0.iter().take(2).map(|&port| u16::from_be_bytes(port));
    packet.protocol == ICMP
        || packet.protocol == ip::UDP && ports.any(|port| port == lsp_ping::UDP_PORT || port == BFD_PORT)
}

/// What one packet says about whether the two ends agree on the word.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Evidence {
    Agreement,
    Inconclusive,
    /// The packet suggests a mismatch, but an unusual frame or a damaged packet could look the same.
    Hint,
    Proof,
}

/// Where the payload starts, as far as its own structure shows.
#[derive(Clone, Copy, PartialEq, Eq)]
enum PayloadStart {
    AtOnce,
    AfterWord,
    Unknown,
}

/// How a word's sequence number compares with that of the packet before it.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Numbering {
    Unnumbered,
    Advances,
    /// The number is the same, as the octets of an address would be.
    Repeats,
    Jumps,
}

/// The format in which a pseudowire expects its packets.
#[derive(Clone, Copy)]
pub struct Expected {
    pub spec: &'static Spec,
    pub dialect: Dialect,
    pub has_word: bool,
    pub is_l2tp: bool,
    pub is_sequenced: bool,
    pub reassembles: bool,
}

impl Expected {
    /// Returns whether the payload type uses the control word's flags, which is why a type requires the word.
    #[inline(always)]
    fn has_flags(self) -> bool {
        self.spec.requires_control_word && !self.is_l2tp
    }

    #[inline(always)]
    fn read(self, first: [u8; LEN]) -> control_word::Read<u32> {
        let word = Word(u32::from_be_bytes(first));
        if self.is_l2tp { l2tp::read_sublayer(word) } else { control_word::read(word) }
    }

    /// Returns whether an inactive detector must see `packet`. The fast path forwards none of these.
    #[inline(always)]
    pub fn must_inspect(self, packet: &[u8]) -> bool {
        let Some(&first) = packet.first_chunk() else { return false };
        let word = self.read(first);
        let format = [self.has_word, self.is_l2tp, self.spec.link == Link::Ethernet, self.has_flags()];
        is_suspect(Word(u32::from_be_bytes(first)), format.map(Mask)).0
            || self.has_word && (!word.is_whole.0 || word.is_numbered.0 && !self.is_sequenced)
    }

    /// Returns whether `packet` holds a fragment, rather than a word that merely has the fragment bits set.
    /// `next_fragment` has the low bits of the number that would continue the last fragmented frame.
    ///
    /// RFC 4448 §4.6 and RFC 4717 reserve those bits, and draft-martini-01 counts them to its Length. A
    /// fragment differs from both in being numbered (RFC 4623 §1), and in having every other field valid.
    pub fn is_fragment(self, packet: &[u8], next_fragment: Option<u16>) -> bool {
        let Some(&first) = packet.first_chunk() else { return false };
        let is_next = next_fragment == Some(self.read(first).number.0 as u16);
        !matches!(self.spec.assembly, Assembly::Packed(_))
            && self.part(first).is_some_and(|part| part != Part::Whole)
            && self.is_valid_word(first, packet.len())
            && (is_next || !self.has_martini_length(packet))
    }

    /// Returns whether `packet` has a Length of eight bits that RFC 4385's six bits cannot hold.
    pub(super) fn has_martini_length(self, packet: &[u8]) -> bool {
        !self.is_l2tp && packet.len() >= 64 && usize::from(packet[1]) == packet.len()
    }

    /// Returns the part of a frame that follows `word`, or `None` if it is not the word of a data packet.
    fn part(self, word: [u8; LEN]) -> Option<Part> {
        let format = control_word::Format::new(self.dialect, LengthCounts::Packet);
        let fields = if self.is_l2tp { l2tp::parse_sublayer(word) } else { format.parse(word).ok()? };
        fields.map(|fields| fields.part)
    }

    /// Returns whether a sender that follows the RFCs could start a data packet of `len` octets with `word`.
    fn is_valid_word(self, word: [u8; LEN], len: usize) -> bool {
        let (bits, is_numbered) = (u32::from_be_bytes(word), self.read(word).is_numbered.0);
        let stated_len = usize::from(word[1] & control_word::LENGTH_MASK);
        let has_valid_rest = match self.is_l2tp {
            true => is_numbered || bits == 0,
            false => stated_len == 0 || (stated_len..=MAX_PADDED_LEN).contains(&len),
        };
        self.part(word).is_some_and(|part| part == Part::Whole || is_numbered)
            && (self.has_flags() || bits & FLAGS == 0)
            && has_valid_rest
    }

    fn payload_start(self, packet: &[u8]) -> PayloadStart {
        let starts_at = |at: usize| match self.spec.assembly {
            Assembly::Packed(cell_len) => packet.len() % cell_len == at,
            _ if self.spec.link == Link::Ethernet => packet
                .get(at + ethernet::ADDRESSES_LEN..)
                .and_then(<[u8]>::first_chunk)
                .is_some_and(|&kind| COMMON_TYPES.contains(&u16::from_be_bytes(kind))),
            _ => false,
        };
        // A tagged frame without a word has a common type in both places.
        match (starts_at(0), starts_at(LEN)) {
            (true, _) => PayloadStart::AtOnce,
            (false, true) => PayloadStart::AfterWord,
            (false, false) => PayloadStart::Unknown,
        }
    }

    /// Returns whether the payload itself shows that `packet` has no word.
    pub(super) fn starts_with_payload(self, packet: &[u8]) -> bool {
        self.payload_start(packet) == PayloadStart::AtOnce
    }

    /// Returns whether `packet` has the first bits of a channel header.
    pub(super) fn is_for_channel(self, packet: &[u8]) -> bool {
        packet.first().is_some_and(|&first| match self.is_l2tp {
            true => first & l2tp::VCCV != 0,
            false => first & ach::FIRST_NIBBLE == Marker::Mpls as u8,
        })
    }

    /// Judges a packet that is not a [channel message](is_channel_message). `last_octet` is the fourth octet
    /// of the packet before it, which is the lowest of a sequence number.
    pub(super) fn judge(self, packet: &[u8], last_octet: u8) -> Evidence {
        let Some(&first) = packet.first_chunk() else { return Evidence::Inconclusive };
        let numbering = match first[3].wrapping_sub(last_octet) {
            _ if !self.read(first).is_numbered.0 => Numbering::Unnumbered,
            0 => Numbering::Repeats,
            1..=MAX_ADVANCE => Numbering::Advances,
            _ => Numbering::Jumps,
        };
        let start = self.payload_start(packet);
        let is_data = self.part(first).is_some();
        let is_valid = self.is_valid_word(first, packet.len()) || is_data && self.has_martini_length(packet);

        if !self.has_word {
            return match (start, numbering) {
                _ if !is_valid => Evidence::Agreement,
                (PayloadStart::AtOnce, _) | (PayloadStart::Unknown, Numbering::Repeats) => {
                    Evidence::Agreement
                }
                (PayloadStart::Unknown, Numbering::Jumps) => Evidence::Inconclusive,
                _ => Evidence::Hint,
            };
        }
        if !is_data {
            // A valid channel header may announce a type of message that this PE does not know.
            let has_header =
                self.is_for_channel(packet) && first[0] & ach::VERSION_MASK == 0 && first[1] == 0;
            let may_be_message = has_header && start != PayloadStart::AtOnce;
            return if may_be_message { Evidence::Inconclusive } else { Evidence::Hint };
        }
        match (start, numbering) {
            (PayloadStart::AfterWord, _) => Evidence::Agreement,
            _ if !is_valid => Evidence::Hint,
            (_, Numbering::Repeats) => Evidence::Hint,
            (_, Numbering::Unnumbered) | (PayloadStart::Unknown, Numbering::Advances) => Evidence::Agreement,
            _ => Evidence::Inconclusive,
        }
    }
}
