//! Completes the IP and UDP headers of an outgoing packet, after they have been copied from a template.
//!
//! A tunnel's headers are the same for every packet, except for their lengths and checksums. So they are
//! built once, by [`ip::template`] and [`udp::template`], with those fields zero. Make a [`Fixup`] from the
//! IP template at the same time. For each packet, copy the templates in front of the payload, and then call
//! [`Fixup::apply`]. [`ip`] and [`udp`] have the diagrams.

use crate::wire::checksum::{Folded, Sum};
use crate::wire::ip::{self, UDP, V4_HEADER_LEN, V6_HEADER_LEN};
use crate::wire::{put, udp};

/// Fills in the lengths and checksums of the packets that start with one IP template. If the template's
/// protocol is UDP, it also completes the UDP header that follows.
#[derive(Clone, Copy, Debug)]
pub struct Fixup {
    /// The sum of an IPv4 template, to which only the total length remains to be added. It is `None` for
    /// IPv6.
    header_sum: Option<Folded>,
    is_udp: bool,
}

impl Fixup {
    /// `template` is exactly one IP header without options, whose length tells its version.
    pub fn new(template: &[u8]) -> Self {
        let is_v4 = template.len() == V4_HEADER_LEN;
        let is_udp =
            template.get(if is_v4 { ip::V4_PROTOCOL_AT } else { ip::V6_NEXT_HEADER_AT }) == Some(&UDP);
        Self { header_sum: is_v4.then(|| Sum::default().over(template).folded()), is_udp }
    }

    /// Returns the length of the IP header in octets.
    #[inline]
    pub fn header_len(self) -> usize {
        if self.header_sum.is_some() { V4_HEADER_LEN } else { V6_HEADER_LEN }
    }

    /// Completes `packet`, which runs from the IP header to the end of the payload. The UDP checksum is left
    /// zero over IPv4, as RFC 7510 §3 recommends, and is computed over IPv6.
    #[inline]
    pub fn apply(self, packet: &mut [u8]) {
        match self.header_sum {
            Some(_) => self.apply_to_v4_headers(packet, packet.len() as u16),
            None => self.apply_v6(packet),
        }
    }

    /// Does the same as [`apply`](Self::apply) for an IPv4 packet of `total` octets, of which it needs only
    /// the first. It leaves an IPv6 packet as it is.
    #[doc(hidden)]
    #[inline(always)]
    pub fn apply_to_v4_headers(self, headers: &mut [u8], total: u16) {
        if let (Some(sum), Some((header, rest))) = (self.header_sum, headers.split_first_chunk_mut()) {
            set_v4_length(header, sum, total);
            if self.is_udp {
                udp::set_length(rest, total.wrapping_sub(V4_HEADER_LEN as u16));
            }
        }
    }

    /// Returns the specialised form of this fixup if its template is for UDP over IPv4.
    pub fn as_udp_v4(self) -> Option<UdpV4Fixup> {
        self.header_sum.filter(|_| self.is_udp).map(UdpV4Fixup)
    }

    fn apply_v6(self, packet: &mut [u8]) {
        let Some((header, payload)) = packet.split_first_chunk_mut::<V6_HEADER_LEN>() else { return };
        header[ip::V6_PAYLOAD_LENGTH_AT..][..2].copy_from_slice(&(payload.len() as u16).to_be_bytes());
        if self.is_udp {
            udp::set_length(payload, payload.len() as u16);
            udp::set_checksum(&header[ip::V6_ADDRESSES_AT..], payload);
        }
    }
}

/// A [`Fixup`] for UDP over IPv4. It has no branches, and does not read the payload.
#[derive(Clone, Copy, Debug)]
pub struct UdpV4Fixup(Folded);

impl UdpV4Fixup {
    /// A placeholder for an unused table entry. It belongs to no template, so its checksums are wrong.
    pub const NONE: Self = Self(Folded::ZERO);
    pub const HEADERS_LEN: usize = V4_HEADER_LEN + udp::HEADER_LEN;

    /// Completes the IPv4 and UDP `headers` of a packet that has `total` octets, including those headers.
    #[inline(always)]
    pub fn apply(self, headers: &mut [u8; Self::HEADERS_LEN], total: u16) {
        let Some((header, datagram)) = headers.split_first_chunk_mut() else { return };
        set_v4_length(header, self.0, total);
        udp::set_length(datagram, total.wrapping_sub(V4_HEADER_LEN as u16));
    }
}

#[inline(always)]
fn set_v4_length(header: &mut [u8; V4_HEADER_LEN], template_sum: Folded, total: u16) {
    put(header, ip::V4_TOTAL_LENGTH_AT, total.to_be_bytes());
    put(header, ip::V4_CHECKSUM_AT, template_sum.finish_with(total));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn udp_over_ipv4_gets_both_lengths_and_the_header_checksum() {
        // This is the header on which RFC 1071's method is commonly shown. Its checksum is 0xb861.
        let header = |len, [high, low]: [u8; 2]| {
            [0x45, 0, 0, len, 0, 0, 0x40, 0, 0x40, UDP, high, low, 192, 168, 0, 1, 192, 168, 0, 199]
        };
        let template = header(0, [0, 0]);
        let mut packet = [&template[..], &[0; 95]].concat();
        Fixup::new(&template).apply(&mut packet);
        assert_eq!(packet[..20], header(0x73, [0xb8, 0x61]));
        assert_eq!(packet[24..28], [0, 95, 0, 0]);
    }

    #[test]
    fn udp_over_ipv6_gets_both_lengths_and_the_udp_checksum() {
        let mut template = [0; V6_HEADER_LEN];
        (template[0], template[6], template[23], template[39]) = (0x60, UDP, 1, 2);
        let mut packet = [&template[..], &udp::template(1, 2), &[1]].concat();
        Fixup::new(&template).apply(&mut packet);
        assert_eq!(packet[4..6], [0, 9]);
        // The pseudo-header gives 1 + 2 + 17 + 9, and the datagram 1 + 2 + 9 + 0x0100. The total is 0x0129.
        assert_eq!(packet[44..48], [0, 9, 0xfe, 0xd6]);
    }
}
