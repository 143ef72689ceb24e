//! UDP headers (RFC 768).

use crate::wire::checksum::Sum;
use crate::wire::ip;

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
    fn a_checksum_of_zero_is_sent_as_all_ones() {
        let mut datagram = [0xff, 0xde, 0, 0, 0, 8, 0, 0];
        set_checksum(&[0; 32], &mut datagram);
        assert_eq!(datagram[6..], [0xff, 0xff]);
    }
}
