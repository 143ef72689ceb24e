//! IPv4 and IPv6 headers, as tunnels and `via` circuits use them.
//!
//! [`parse_v4`] and [`parse_v6`] check a received packet. [`template`] builds a header to send, which a
//! [`Fixup`](super::fixup::Fixup) completes for each packet.
//!
//! The IPv4 header (RFC 791 §3.1). IHL is the header's length in 32-bit words, D is Don't Fragment, and M is
//! More Fragments.
//!
//! ```text
//!  0               8               16              24           31
//! +-------+-------+-----------+---+-------------------------------+
//! |version|  IHL  |    DSCP   |ECN|          total length         |
//! +-------+-------+-----------+---+-+-+-+-------------------------+
//! |         identification        |0|D|M|     fragment offset     |
//! +---------------+---------------+-+-+-+-------------------------+
//! |      TTL      |    protocol   |        header checksum        |
//! +---------------+---------------+-------------------------------+
//! |                         source address                        |
//! +---------------------------------------------------------------+
//! |                      destination address                      |
//! +---------------------------------------------------------------+
//! :                   options, if IHL is above 5                  :
//! +---------------------------------------------------------------+
//! ```
//!
//! The IPv6 header (RFC 8200 §3):
//!
//! ```text
//!  0               8               16              24           31
//! +-------+-----------+---+---------------------------------------+
//! |version|    DSCP   |ECN|               flow label              |
//! +-------+-----------+---+-------+---------------+---------------+
//! |         payload length        |  next header  |   hop limit   |
//! +-------------------------------+---------------+---------------+
//! :                   source address (16 octets)                  :
//! +---------------------------------------------------------------+
//! :                destination address (16 octets)                :
//! +---------------------------------------------------------------+
//! ```
//!
//! An IPv6 extension header (RFC 8200 §4) starts with the type of the next header. An options header then
//! gives its own length, in units of 8 octets and without the first 8. A fragment header always has 8 octets.

use std::net::IpAddr;

use crate::lanes::{Lanes, Mask, Word};
use crate::model::Endpoints;
use crate::wire::checksum::{self, Sum};

#[allow(deprecated)]
pub use crate::compat::{Finisher, UdpV4Finisher};

// These are values of IPv4's protocol field and of IPv6's next header field.
pub const UDP: u8 = 17;
pub const GRE: u8 = 47;
pub const L2TP: u8 = 115;
pub const MPLS: u8 = 137;
pub const ICMPV6: u8 = 58;

pub const V4_HEADER_LEN: usize = 20;
pub(crate) const V6_HEADER_LEN: usize = 40;

// These are the offsets of fields, in octets from the start of the header.
pub(super) const V4_TOTAL_LENGTH_AT: usize = 2;
pub(super) const V4_FRAGMENT_AT: usize = 6;
pub(super) const V4_PROTOCOL_AT: usize = 9;
pub(super) const V4_CHECKSUM_AT: usize = 10;
pub(super) const V4_ADDRESSES_AT: usize = 12;
pub(super) const V6_PAYLOAD_LENGTH_AT: usize = 4;
pub(super) const V6_NEXT_HEADER_AT: usize = 6;
pub(super) const V6_ADDRESSES_AT: usize = 8;

/// The version, in its place in the first octet.
const VERSION_4: u8 = 4 << 4;
const VERSION_6: u8 = 6 << 4;
/// The first octet of an IPv4 header without options: version 4, and five words of header.
pub(super) const V4_WITHOUT_OPTIONS: u8 = VERSION_4 | 5;
/// More Fragments and the fragment offset, in their 16-bit word. All are zero unless the packet is a
/// fragment.
pub(super) const V4_FRAGMENT_MASK: u16 = 0x3fff;
/// Don't Fragment, in the first octet of that word.
const DONT_FRAGMENT: u8 = 0x40;

/// A received IP packet whose header has been checked. `N` is the length of its two addresses together: 8 for
/// IPv4, and 32 for IPv6.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Packet<'a, const N: usize> {
    /// The source address, followed by the destination address.
    pub addresses: &'a [u8; N],
    /// The protocol of `payload`.
    pub protocol: u8,
    pub dscp: u8,
    pub is_fragment: bool,
    /// The length of the header in octets, including IPv4 options and the skipped IPv6 extension headers.
    pub header_len: usize,
    /// What follows the header, up to the length that the header states. Ethernet padding is left out.
    pub payload: &'a [u8],
}

/// Parses an IPv4 packet, skipping any options. Returns `None` if its version, lengths or checksum are wrong.
#[inline(always)]
pub fn parse_v4(bytes: &[u8]) -> Option<Packet<'_, 8>> {
    parse_v4_start(bytes, bytes.len())
}

/// Does the same as [`parse_v4`] for the first `bytes` of `available` octets. The payload ends where they
/// end.
#[doc(hidden)]
#[inline(always)]
pub fn parse_v4_start(bytes: &[u8], available: usize) -> Option<Packet<'_, 8>> {
    let header: &[u8; V4_HEADER_LEN] = bytes.first_chunk()?;
    let mut sum = Sum::default().over(header);
    let mut header_len = V4_HEADER_LEN;
    if header[0] != V4_WITHOUT_OPTIONS {
        // Subtracting the version leaves IHL, or a value outside 0 to 15 if the version is not 4. The range
        // below is invalid for an IHL under 5.
        header_len = usize::from(header[0].checked_sub(VERSION_4).filter(|&words| words < 16)?) * 4;
        sum = sum.over(bytes.get(V4_HEADER_LEN..header_len)?);
    }
    let total_len = u16::from_be_bytes([header[V4_TOTAL_LENGTH_AT], header[V4_TOTAL_LENGTH_AT + 1]]);
    let payload = bytes.get(header_len..bytes.len().min(total_len.into()))?;
    (sum.verifies() && usize::from(total_len) <= available).then_some(Packet {
        addresses: header.last_chunk()?,
        protocol: header[V4_PROTOCOL_AT],
        dscp: header[1] >> 2,
        is_fragment: u16::from_be_bytes([header[V4_FRAGMENT_AT], header[V4_FRAGMENT_AT + 1]])
            & V4_FRAGMENT_MASK
            != 0,
        header_len,
        payload,
    })
}

/// What [`parse_plain_v4`] has read from an IPv4 header.
#[doc(hidden)]
#[derive(Clone, Copy)]
pub struct PlainV4<L: Lanes> {
    /// Whether the header is correct, has no options and is not that of a fragment. If not, the other fields
    /// mean nothing.
    pub is_plain: Mask<L>,
    pub protocol: Word<L>,
    pub payload_len: Word<L>,
}

/// Parses the common kind of IPv4 header from its five words. `available` is the number of octets received,
/// counted from the start of the header. It takes nothing for plain that [`parse_v4`] rejects.
#[doc(hidden)]
#[inline(always)]
pub fn parse_plain_v4<L: Lanes>(header: [Word<L>; 5], available: Word<L>) -> PlainV4<L> {
    let total_len = header[0] & 0xffff;
    PlainV4 {
        is_plain: (header[0] >> 24).eq(u32::from(V4_WITHOUT_OPTIONS))
            & !header[1].has(V4_FRAGMENT_MASK.into())
            & total_len.ge(V4_HEADER_LEN as u32)
            & total_len.le(available)
            & checksum::verifies_header(header),
        protocol: header[2] >> 16 & 0xff,
        payload_len: total_len - V4_HEADER_LEN as u32,
    }
}

/// Parses an IPv6 packet, skipping hop-by-hop options, destination options and a fragment header. Returns
/// `None` if its version or lengths are wrong.
#[inline]
pub fn parse_v6(bytes: &[u8]) -> Option<Packet<'_, 32>> {
    parse_v6_start(bytes, bytes.len())
}

/// Does the same as [`parse_v6`] for the first `bytes` of `available` octets. The payload ends where they
/// end.
#[doc(hidden)]
#[inline]
pub fn parse_v6_start(bytes: &[u8], available: usize) -> Option<Packet<'_, 32>> {
    const HOP_BY_HOP: u8 = 0;
    const FRAGMENT: u8 = 44;
    const DESTINATION_OPTIONS: u8 = 60;

    let (header, rest) =
        bytes.split_first_chunk::<V6_HEADER_LEN>().filter(|(header, _)| header[0] >> 4 == 6)?;
    let payload_len = u16::from_be_bytes([header[V6_PAYLOAD_LENGTH_AT], header[V6_PAYLOAD_LENGTH_AT + 1]]);
    if V6_HEADER_LEN + usize::from(payload_len) > available {
        return None;
    }
    let mut packet = Packet {
        addresses: header.last_chunk()?,
        protocol: header[V6_NEXT_HEADER_AT],
        dscp: (header[0] << 4 | header[1] >> 4) >> 2,
        is_fragment: false,
        header_len: V6_HEADER_LEN,
        payload: &rest[..rest.len().min(payload_len.into())],
    };
    while matches!(packet.protocol, HOP_BY_HOP | FRAGMENT | DESTINATION_OPTIONS) && !packet.is_fragment {
        let &[next, extra_units] = packet.payload.first_chunk()?;
        packet.is_fragment = packet.protocol == FRAGMENT;
        let len = if packet.is_fragment { 8 } else { 8 + 8 * usize::from(extra_units) };
        packet.payload = packet.payload.get(len..)?;
        packet.header_len += len;
        packet.protocol = next;
    }
    Some(packet)
}

/// Returns the octets of `source` followed by those of `destination`, as a header holds them.
pub fn addresses(source: IpAddr, destination: IpAddr) -> Vec<u8> {
    let octets = |address| match address {
        IpAddr::V4(address) => address.octets().to_vec(),
        IpAddr::V6(address) => address.octets().to_vec(),
    };
    [octets(source), octets(destination)].concat()
}

/// Returns a header from `ends.local` to `ends.remote`, with zero in its length and checksum fields. An IPv4
/// header has Don't Fragment set.
pub fn template(ends: Endpoints, protocol: u8, dscp: u8, ttl: u8) -> Vec<u8> {
    let fixed: &[u8] = match ends.local {
        IpAddr::V4(_) => &[V4_WITHOUT_OPTIONS, dscp << 2, 0, 0, 0, 0, DONT_FRAGMENT, 0, ttl, protocol, 0, 0],
        IpAddr::V6(_) => &[VERSION_6 | dscp >> 2, dscp << 6, 0, 0, 0, 0, protocol, ttl],
    };
    [fixed, &addresses(ends.local, ends.remote)].concat()
}

/// The DSCP for each value of MPLS's EXP field. EXP 0, 2 and 3 stand for DF, AF32 and AF31, the classes that
/// RFC 4619 §9 gives to Frame Relay traffic. Every other value maps to the class selector of the same number.
const DSCP_BY_EXP: [u8; 8] = [0, 8, 28, 26, 32, 40, 48, 56];

/// Returns the DSCP with which an IP tunnel sends a packet of this EXP.
pub fn dscp_of_exp(exp: u8) -> u8 {
    DSCP_BY_EXP[usize::from(exp & 7)]
}

/// Returns the EXP for a received DSCP, which reverses [`dscp_of_exp`]. It is the DSCP's top three bits,
/// except for AF32.
#[inline]
pub fn exp_of_dscp(dscp: u8) -> u8 {
    exp_of(Word(u32::from(dscp))).0 as u8
}

/// Returns the [EXP](exp_of_dscp) of the IPv4 header that starts with the big-endian `word`.
#[doc(hidden)]
#[inline(always)]
pub fn exp_of_v4<L: Lanes>(word: Word<L>) -> Word<L> {
    exp_of(word >> 18 & 0x3f)
}

#[inline(always)]
fn exp_of<L: Lanes>(dscp: Word<L>) -> Word<L> {
    dscp.eq(u32::from(DSCP_BY_EXP[2])).select(2, dscp >> 3)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The header on which RFC 1071's method is commonly shown. Its checksum is 0xb861.
    const HEADER: [u8; 20] =
        [0x45, 0, 0, 0x73, 0, 0, 0x40, 0, 0x40, 0x11, 0xb8, 0x61, 192, 168, 0, 1, 192, 168, 0, 199];

    fn ends(local: &str, remote: &str) -> Endpoints {
        Endpoints { local: local.parse().unwrap(), remote: remote.parse().unwrap() }
    }

    #[test]
    fn an_ipv4_template_lacks_only_its_length_and_checksum() {
        let mut expected = HEADER;
        (expected[3], expected[10], expected[11]) = (0, 0, 0);
        assert_eq!(template(ends("192.168.0.1", "192.168.0.199"), UDP, 0, 64), expected);
    }

    #[test]
    fn ipv4_loses_its_padding_and_is_refused_when_damaged_or_cut() {
        let mut packet = [&HEADER[..], &[0; 100]].concat();
        assert_eq!(parse_v4(&packet).map(|ip| (ip.protocol, ip.payload.len())), Some((UDP, 95)));
        assert_eq!(parse_v4(&packet[..0x72]), None);
        packet[8] -= 1;
        assert_eq!(parse_v4(&packet), None);
    }

    #[test]
    fn ipv4_options_are_skipped_and_a_header_too_short_is_refused() {
        let with_first_octet = |first: u8| {
            let mut packet = [&HEADER[..], &[1; 95]].concat();
            (packet[0], packet[10], packet[11]) = (first, 0, 0);
            let checksum = Sum::default().over(&packet[..usize::from(first & 0xf) * 4]).finish();
            packet[10..12].copy_from_slice(&checksum);
            parse_v4(&packet).map(|ip| ip.header_len)
        };
        assert_eq!([0x46, 0x44, 0x56].map(with_first_octet), [Some(24), None, None]);
    }

    #[test]
    fn ipv6_options_are_skipped_and_fragments_seen() {
        let mut packet = template(ends("2001:db8::1", "2001:db8::2"), 60, 26, 64);
        packet.extend([44, 0, 0, 0, 0, 0, 0, 0, GRE, 0, 0, 1, 0, 0, 0, 0, 9]);
        packet[V6_PAYLOAD_LENGTH_AT + 1] = 17;
        assert_eq!(packet[..2], [0x66, 0x80]);
        let ip = parse_v6(&packet).unwrap();
        assert_eq!((ip.protocol, ip.dscp, ip.is_fragment, ip.payload), (GRE, 26, true, &[9][..]));
    }
}
