//! The UDP header (RFC 768), as tunnels, `via` circuits and LSP ping use it.
//!
//! ```text
//!  0               8               16              24           31
//! +-------------------------------+-------------------------------+
//! |          source port          |        destination port       |
//! +-------------------------------+-------------------------------+
//! |             length            |            checksum           |
//! +-------------------------------+-------------------------------+
//! ```
//!
//! The length includes the header. The checksum covers the datagram and a pseudo-header, which holds the IP
//! addresses, the protocol and the length. A checksum of zero means that the sender computed none.
//!
//! To receive, parse the IP header, and then call [`ports`] and [`payload_len`]. To send, build a
//! [`template`], which a [`Fixup`](super::fixup::Fixup) completes for each packet.

use crate::lanes::{Lanes, Mask, Word};
use crate::wire::checksum::Sum;
use crate::wire::ip::{self, UDP, V4_HEADER_LEN};

pub const HEADER_LEN: usize = 8;
/// The destination port of MPLS in UDP (RFC 7510 §3).
pub const MPLS_PORT: u16 = 6635;
/// The port of L2TP over UDP (RFC 3931 §4.1.2.2).
pub const L2TP_PORT: u16 = 1701;

// These are the offsets of fields, in octets from the start of the header.
const LENGTH_AT: usize = 4;
const CHECKSUM_AT: usize = 6;
/// The length of the two addresses in an IPv4 header, which is the `N` of its [`ip::Packet`].
const V4_ADDRESSES_LEN: usize = 8;

/// Returns a header whose length and checksum are zero.
pub fn template(source_port: u16, destination_port: u16) -> [u8; HEADER_LEN] {
    (u64::from(source_port) << 48 | u64::from(destination_port) << 32).to_be_bytes()
}

/// Returns the source port and the destination port, or `None` if the header is truncated.
#[inline(always)]
pub fn ports(datagram: &[u8]) -> Option<[u16; 2]> {
    let &[a, b, c, d, ..] = datagram.first_chunk::<HEADER_LEN>()?;
    Some([u16::from_be_bytes([a, b]), u16::from_be_bytes([c, d])])
}

/// Returns the length of the UDP payload in `packet`, or `None` if the UDP length or checksum is wrong. A
/// checksum of zero is accepted over IPv4 only.
#[inline(always)]
pub fn payload_len<const N: usize>(packet: &ip::Packet<N>) -> Option<usize> {
    let &[.., high, low, sum_high, sum_low] = packet.payload.first_chunk::<HEADER_LEN>()?;
    let datagram = packet.payload.get(..usize::from(u16::from_be_bytes([high, low])))?;
    let is_intact = if [sum_high, sum_low] == [0, 0] {
        N == V4_ADDRESSES_LEN
    } else {
        sum(packet.addresses, datagram).verifies()
    };
    datagram.len().checked_sub(HEADER_LEN).filter(|_| is_intact)
}

/// Sums the pseudo-header and the datagram.
#[inline(always)]
fn sum(addresses: &[u8], datagram: &[u8]) -> Sum {
    Sum::default().over(addresses).plus(ip::UDP.into()).plus(datagram.len() as u16).over(datagram)
}

#[inline(always)]
pub(crate) fn set_length(datagram: &mut [u8], len: u16) {
    if let Some(field) = datagram.get_mut(LENGTH_AT..).and_then(<[u8]>::first_chunk_mut) {
        *field = len.to_be_bytes();
    }
}

/// Computes and stores the checksum of `datagram`, whose checksum field must be zero. `addresses` holds the
/// IP source and destination.
pub(crate) fn set_checksum(addresses: &[u8], datagram: &mut [u8]) {
    let checksum = sum(addresses, datagram).finish();
    if let Some(field) = datagram.get_mut(CHECKSUM_AT..CHECKSUM_AT + 2) {
        // Zero would mean "no checksum", so it is sent as all ones, which is also zero in one's complement.
        field.copy_from_slice(&if checksum == [0, 0] { [0xff; 2] } else { checksum });
    }
}

/// The fields of an IPv4 and a UDP header that [`parse_plain_v4`] has checked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PlainDatagram {
    /// The source address, followed by the destination address.
    pub addresses: [u8; 8],
    /// The source port, followed by the destination port, in network order.
    pub ports: [u8; 4],
    pub payload_len: usize,
    /// Whether the datagram has a UDP checksum. If it does, the caller must still verify it.
    pub has_checksum: bool,
}

/// Parses the common case quickly: an IPv4 packet that has no options, is not a fragment, and holds exactly
/// one UDP datagram. `available` is the number of octets received, counted from the start of `headers`.
///
/// `None` means that the packet is invalid or merely unusual, so the caller tries [`ip::parse_v4`] and
/// [`payload_len`]. Apart from the UDP checksum, which this does not verify, it accepts nothing that they
/// reject.
#[inline(always)]
pub fn parse_plain_v4(headers: &[u8; V4_HEADER_LEN + HEADER_LEN], available: usize) -> Option<PlainDatagram> {
    let [header @ .., _, length_and_checksum] = super::words::<7>(headers);
    let packet = ip::parse_plain_v4(header, Word(available.min(u16::MAX.into()) as u32));
    fills(packet, length_and_checksum).0.then_some(PlainDatagram {
        addresses: *headers[ip::V4_ADDRESSES_AT..].first_chunk()?,
        ports: *headers[V4_HEADER_LEN..].first_chunk()?,
        payload_len: (packet.payload_len.0 as usize).wrapping_sub(HEADER_LEN),
        has_checksum: has_checksum(length_and_checksum).0,
    })
}

/// Returns whether `packet` is plain and holds exactly one UDP datagram, whose header ends in the word
/// `length_and_checksum`. It does not verify the checksum.
#[doc(hidden)]
#[inline(always)]
pub fn fills<L: Lanes>(packet: ip::PlainV4<L>, length_and_checksum: Word<L>) -> Mask<L> {
    let len = length_and_checksum >> 16;
    packet.is_plain
        & packet.protocol.eq(u32::from(UDP))
        & len.eq(packet.payload_len)
        & len.ge(HEADER_LEN as u32)
}

/// Returns whether the datagram whose header ends in the word `length_and_checksum` has a checksum.
#[doc(hidden)]
#[inline(always)]
pub fn has_checksum<L: Lanes>(length_and_checksum: Word<L>) -> Mask<L> {
    length_and_checksum.has(0xffff)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn checked<const N: usize>(payload: &[u8]) -> Option<usize> {
        let addresses = &[0; N];
        payload_len(&ip::Packet {
            addresses,
            protocol: ip::UDP,
            dscp: 0,
            is_fragment: false,
            header_len: 0,
            payload,
        })
    }

    #[test]
    fn a_checksum_is_verified_and_only_ipv4_may_omit_it() {
        // 17 + 9 + 1 + 2 + 9 + 0x0100 = 0x0126, whose complement is 0xfed9.
        assert_eq!(checked::<32>(&[0, 1, 0, 2, 0, 9, 0xfe, 0xd9, 1]), Some(1));
        assert_eq!(checked::<8>(&[0, 1, 0, 2, 0, 9, 0xfe, 0xd8, 1]), None);
        assert_eq!(checked::<8>(&[0, 1, 0, 2, 0, 9, 0, 0, 1]), Some(1));
        assert_eq!(checked::<32>(&[0, 1, 0, 2, 0, 9, 0, 0, 1]), None);
    }

    #[test]
    fn the_length_must_cover_the_header_and_fit_the_packet() {
        assert_eq!([7, 8, 10].map(|len| checked::<8>(&[0, 1, 0, 2, 0, len, 0, 0, 1])), [None, Some(0), None]);
    }

    #[test]
    fn the_fast_parser_accepts_only_what_the_general_one_does() {
        let valid = [
            0x45, 0, 0, 31, 0, 0, 0x40, 0, 64, 17, 0, 0, 1, 2, 3, 4, 5, 6, 7, 8, 0, 1, 0, 2, 0, 11, 0, 0, 7,
            8, 9,
        ];
        let mut accepted = 0;
        for (at, value, fixes_checksum) in
            (0..26).flat_map(|at| (0..512).map(move |n| (at, n as u8, n > 255)))
        {
            let mut packet = valid;
            let sum = |packet: &[u8]| Sum::default().over(&packet[..10]).over(&packet[12..20]).finish();
            packet[at] = value;
            let checksum = sum(if fixes_checksum { &packet } else { &valid });
            packet[10..12].copy_from_slice(&checksum);
            let Some(fast) = parse_plain_v4(packet.first_chunk().unwrap(), packet.len()) else { continue };
            let full = ip::parse_v4(&packet).unwrap();
            assert_eq!((full.protocol, full.is_fragment, *full.addresses), (UDP, false, fast.addresses));
            assert_eq!((payload_len(&full), &full.payload[..4]), (Some(fast.payload_len), &fast.ports[..]));
            accepted += 1;
        }
        // Sixteen of the octets may have any value, so the loop must have accepted at least that many
        // packets.
        assert!(accepted > 16 * 256);
    }

    #[test]
    fn a_checksum_of_zero_is_sent_as_all_ones() {
        let mut datagram = [0xff, 0xde, 0, 0, 0, 8, 0, 0];
        set_checksum(&[0; 32], &mut datagram);
        assert_eq!(datagram[6..], [0xff, 0xff]);
    }
}
