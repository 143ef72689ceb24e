//! UDP headers (RFC 768).

use crate::wire::checksum::{self, Sum};
use crate::wire::ip::{self, UDP, V4_HEADER_LEN};

pub const HEADER_LEN: usize = 8;
pub const MPLS_PORT: u16 = 6635;
pub const L2TP_PORT: u16 = 1701;

/// A header with neither length nor checksum.
pub fn template(source_port: u16, destination_port: u16) -> [u8; HEADER_LEN] {
    (u64::from(source_port) << 48 | u64::from(destination_port) << 32).to_be_bytes()
}

/// The source port and the destination port.
#[inline(always)]
pub fn ports(datagram: &[u8]) -> Option<[u16; 2]> {
    let &[a, b, c, d, ..] = datagram.first_chunk::<HEADER_LEN>()?;
    Some([u16::from_be_bytes([a, b]), u16::from_be_bytes([c, d])])
}

/// The length of the payload, if length and checksum are right. Only IPv4 may go without a checksum.
#[inline(always)]
pub fn payload_len<const N: usize>(packet: &ip::Packet<N>) -> Option<usize> {
    let &[.., high, low, sum_high, sum_low] = packet.payload.first_chunk::<HEADER_LEN>()?;
    let datagram = packet.payload.get(..usize::from(u16::from_be_bytes([high, low])))?;
    let is_intact =
        if [sum_high, sum_low] == [0, 0] { N == 8 } else { sum(packet.addresses, datagram).verifies() };
    datagram.len().checked_sub(HEADER_LEN).filter(|_| is_intact)
}

#[inline(always)]
fn sum(addresses: &[u8], datagram: &[u8]) -> Sum {
    Sum::default().over(addresses).plus(ip::UDP.into()).plus(datagram.len() as u16).over(datagram)
}

#[inline(always)]
pub(crate) fn set_length(datagram: &mut [u8], len: u16) {
    if let Some(field) = datagram.get_mut(4..6) {
        field.copy_from_slice(&len.to_be_bytes());
    }
}

/// Fills in a checksum field that is zero.
pub(crate) fn set_checksum(addresses: &[u8], datagram: &mut [u8]) {
    let checksum = sum(addresses, datagram).finish();
    if let Some(field) = datagram.get_mut(6..8) {
        // Zero would mean "no checksum"; all ones is the same number.
        field.copy_from_slice(&if checksum == [0, 0] { [0xff; 2] } else { checksum });
    }
}

/// What [`parse_plain_v4`] reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PlainDatagram {
    /// The source, then the destination.
    pub addresses: [u8; 8],
    pub ports: [u8; 4],
    pub payload_len: usize,
    /// If so, it is still to be verified.
    pub has_checksum: bool,
}

/// Checks the headers of a whole datagram that fills an IPv4 packet without options, of which `available`
/// octets have arrived. It accepts nothing that [`parse_v4`](super::ip::parse_v4) and [`payload_len`] refuse, and is quicker.
#[inline(always)]
pub fn parse_plain_v4(headers: &[u8; V4_HEADER_LEN + HEADER_LEN], available: usize) -> Option<PlainDatagram> {
    /// More Fragments, the fragment's offset, and the protocol.
    const MASK: u32 = u32::from_ne_bytes([0x3f, 0xff, 0, 0xff]);
    let field = |at: usize| usize::from(u16::from_be_bytes([headers[at], headers[at + 1]]));
    let (ip_len, udp_len) = (field(2), field(24));
    let payload_len = udp_len.checked_sub(HEADER_LEN)?;
    let is_sound = headers[0] == 0x45
        && u32::from_ne_bytes(*headers[6..].first_chunk()?) & MASK == u32::from_ne_bytes([0, 0, 0, UDP])
        && ip_len == udp_len + V4_HEADER_LEN
        && ip_len <= available
        && checksum::verifies_header(headers.first_chunk()?);
    is_sound.then_some(PlainDatagram {
        addresses: *headers[12..].first_chunk()?,
        ports: *headers[V4_HEADER_LEN..].first_chunk()?,
        payload_len,
        has_checksum: field(26) != 0,
    })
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
    fn the_quick_reading_accepts_only_what_the_full_one_does() {
        let sound = [
            0x45, 0, 0, 31, 0, 0, 0x40, 0, 64, 17, 0, 0, 1, 2, 3, 4, 5, 6, 7, 8, 0, 1, 0, 2, 0, 11, 0, 0, 7,
            8, 9,
        ];
        let mut accepted = 0;
        for (at, value, mends) in (0..26).flat_map(|at| (0..512).map(move |n| (at, n as u8, n > 255))) {
            let mut packet = sound;
            let sum = |packet: &[u8]| Sum::default().over(&packet[..10]).over(&packet[12..20]).finish();
            packet[at] = value;
            let checksum = sum(if mends { &packet } else { &sound });
            packet[10..12].copy_from_slice(&checksum);
            let Some(quick) = parse_plain_v4(packet.first_chunk().unwrap(), packet.len()) else { continue };
            let full = ip::parse_v4(&packet).unwrap();
            assert_eq!((full.protocol, full.is_fragment, *full.addresses), (UDP, false, quick.addresses));
            assert_eq!((payload_len(&full), &full.payload[..4]), (Some(quick.payload_len), &quick.ports[..]));
            accepted += 1;
        }
        // Any value will do in 16 of the octets.
        assert!(accepted > 16 * 256);
    }

    #[test]
    fn a_checksum_of_zero_is_sent_as_all_ones() {
        let mut datagram = [0xff, 0xde, 0, 0, 0, 8, 0, 0];
        set_checksum(&[0; 32], &mut datagram);
        assert_eq!(datagram[6..], [0xff, 0xff]);
    }
}
