//! IPv4 and IPv6 headers.

use std::net::IpAddr;

use crate::model::Endpoints;
use crate::wire::checksum::{Folded, Sum};
use crate::wire::udp;

#[allow(deprecated)]
pub use crate::compat::{Finisher, UdpV4Finisher};

pub const UDP: u8 = 17;
pub const GRE: u8 = 47;
pub const L2TP: u8 = 115;
pub const MPLS: u8 = 137;
pub const ICMPV6: u8 = 58;

pub const V4_HEADER_LEN: usize = 20;
pub(crate) const V6_HEADER_LEN: usize = 40;

/// A checked IP packet. `N` is the length of its two addresses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Packet<'a, const N: usize> {
    /// The source, then the destination.
    pub addresses: &'a [u8; N],
    pub protocol: u8,
    pub dscp: u8,
    pub is_fragment: bool,
    /// With options and extension headers.
    pub header_len: usize,
    /// Without the link's padding.
    pub payload: &'a [u8],
}

/// Checks version, lengths and checksum, and skips options.
#[inline(always)]
pub fn parse_v4(bytes: &[u8]) -> Option<Packet<'_, 8>> {
    let header: &[u8; V4_HEADER_LEN] = bytes.first_chunk()?;
    let mut sum = Sum::default().over(header);
    let mut header_len = V4_HEADER_LEN;
    if header[0] != 0x45 {
        header_len = usize::from(header[0].checked_sub(0x40).filter(|&words| words < 16)?) * 4;
        sum = sum.over(bytes.get(V4_HEADER_LEN..header_len)?);
    }
    let payload = bytes.get(header_len..usize::from(u16::from_be_bytes([header[2], header[3]])))?;
    sum.verifies().then_some(Packet {
        addresses: header.last_chunk()?,
        protocol: header[9],
        dscp: header[1] >> 2,
        is_fragment: u16::from_be_bytes([header[6], header[7]]) & 0x3fff != 0,
        header_len,
        payload,
    })
}

/// Checks version and lengths, and skips option headers.
#[inline]
pub fn parse_v6(bytes: &[u8]) -> Option<Packet<'_, 32>> {
    const HOP_BY_HOP: u8 = 0;
    const FRAGMENT: u8 = 44;
    const DESTINATION_OPTIONS: u8 = 60;

    let (header, rest) =
        bytes.split_first_chunk::<V6_HEADER_LEN>().filter(|(header, _)| header[0] >> 4 == 6)?;
    let mut packet = Packet {
        addresses: header.last_chunk()?,
        protocol: header[6],
        dscp: (header[0] << 4 | header[1] >> 4) >> 2,
        is_fragment: false,
        header_len: V6_HEADER_LEN,
        payload: rest.get(..usize::from(u16::from_be_bytes([header[4], header[5]])))?,
    };
    while matches!(packet.protocol, HOP_BY_HOP | FRAGMENT | DESTINATION_OPTIONS) && !packet.is_fragment {
        let &[next, words] = packet.payload.first_chunk()?;
        packet.is_fragment = packet.protocol == FRAGMENT;
        let len = if packet.is_fragment { 8 } else { 8 + 8 * usize::from(words) };
        packet.payload = packet.payload.get(len..)?;
        packet.header_len += len;
        packet.protocol = next;
    }
    Some(packet)
}

/// `source` and `destination` as they lie in a header.
pub fn addresses(source: IpAddr, destination: IpAddr) -> Vec<u8> {
    let octets = |address| match address {
        IpAddr::V4(address) => address.octets().to_vec(),
        IpAddr::V6(address) => address.octets().to_vec(),
    };
    [octets(source), octets(destination)].concat()
}

/// A header from `ends.local` to `ends.remote` that forbids fragmentation. [`Fixup`] completes it.
pub fn template(ends: Endpoints, protocol: u8, dscp: u8, ttl: u8) -> Vec<u8> {
    let fixed: &[u8] = match ends.local {
        IpAddr::V4(_) => &[0x45, dscp << 2, 0, 0, 0, 0, 0x40, 0, ttl, protocol, 0, 0],
        IpAddr::V6(_) => &[0x60 | dscp >> 2, dscp << 6, 0, 0, 0, 0, protocol, ttl],
    };
    [fixed, &addresses(ends.local, ends.remote)].concat()
}

/// Fills in the lengths and checksums of packets that start with one [`template`], and of their UDP header.
#[derive(Clone, Copy, Debug)]
pub struct Fixup {
    /// Of an IPv4 template.
    header_sum: Option<Folded>,
    is_udp: bool,
}

impl Fixup {
    pub fn new(template: &[u8]) -> Self {
        let is_v4 = template.len() == V4_HEADER_LEN;
        let is_udp = template.get(if is_v4 { 9 } else { 6 }) == Some(&UDP);
        Self { header_sum: is_v4.then(|| Sum::default().over(template).folded()), is_udp }
    }

    #[inline]
    pub fn header_len(self) -> usize {
        if self.header_sum.is_some() { V4_HEADER_LEN } else { V6_HEADER_LEN }
    }

    /// UDP over IPv4 goes without a checksum, as RFC 7510 §3 recommends.
    #[inline]
    pub fn apply(self, packet: &mut [u8]) {
        let Some(sum) = self.header_sum else { return self.apply_v6(packet) };
        let total = packet.len() as u16;
        let Some((header, payload)) = packet.split_first_chunk_mut::<V4_HEADER_LEN>() else { return };
        set_v4_length(header, sum, total);
        if self.is_udp {
            udp::set_length(payload, total - V4_HEADER_LEN as u16);
        }
    }

    /// The quicker form of this fixup, if it is for UDP over IPv4.
    pub fn as_udp_v4(self) -> Option<UdpV4Fixup> {
        self.header_sum.filter(|_| self.is_udp).map(UdpV4Fixup)
    }

    fn apply_v6(self, packet: &mut [u8]) {
        let Some((header, payload)) = packet.split_first_chunk_mut::<V6_HEADER_LEN>() else { return };
        header[4..6].copy_from_slice(&(payload.len() as u16).to_be_bytes());
        if self.is_udp {
            udp::set_length(payload, payload.len() as u16);
            udp::set_checksum(&header[8..], payload);
        }
    }
}

/// A [`Fixup`] that needs to see only the two headers.
#[derive(Clone, Copy, Debug)]
pub struct UdpV4Fixup(Folded);

impl UdpV4Fixup {
    /// Of no template.
    pub const NONE: Self = Self(Folded::ZERO);
    pub const HEADERS_LEN: usize = V4_HEADER_LEN + udp::HEADER_LEN;

    #[inline(always)]
    pub fn apply(self, headers: &mut [u8; Self::HEADERS_LEN], total: u16) {
        let Some((header, datagram)) = headers.split_first_chunk_mut() else { return };
        set_v4_length(header, self.0, total);
        udp::set_length(datagram, total.wrapping_sub(V4_HEADER_LEN as u16));
    }
}

#[inline(always)]
fn set_v4_length(header: &mut [u8; V4_HEADER_LEN], template_sum: Folded, total: u16) {
    header[2..4].copy_from_slice(&total.to_be_bytes());
    header[10..12].copy_from_slice(&template_sum.finish_with(total));
}

/// DSCP by EXP: DF, AF32 and AF31 for 0, 2 and 3, as RFC 4619 §9 uses them, else the class selector.
const DSCP_BY_EXP: [u8; 8] = [0, 8, 28, 26, 32, 40, 48, 56];

pub fn dscp_of_exp(exp: u8) -> u8 {
    DSCP_BY_EXP[usize::from(exp & 7)]
}

#[inline]
pub fn exp_of_dscp(dscp: u8) -> u8 {
    if dscp == DSCP_BY_EXP[2] { 2 } else { dscp >> 3 }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The header that RFC 1071's method is commonly shown on; its checksum is b861.
    const HEADER: [u8; 20] =
        [0x45, 0, 0, 0x73, 0, 0, 0x40, 0, 0x40, 0x11, 0xb8, 0x61, 192, 168, 0, 1, 192, 168, 0, 199];

    fn ends(local: &str, remote: &str) -> Endpoints {
        Endpoints { local: local.parse().unwrap(), remote: remote.parse().unwrap() }
    }

    #[test]
    fn a_fixup_completes_an_ipv4_template() {
        let mut packet = template(ends("192.168.0.1", "192.168.0.199"), UDP, 0, 64);
        let fixup = Fixup::new(&packet);
        packet.resize(0x73, 0);
        fixup.apply(&mut packet);
        assert_eq!((&packet[..20], &packet[24..26]), (&HEADER[..], &[0, 95][..]));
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
        let fixup = Fixup::new(&packet);
        packet.extend([44, 0, 0, 0, 0, 0, 0, 0, GRE, 0, 0, 1, 0, 0, 0, 0, 9]);
        fixup.apply(&mut packet);
        assert_eq!(packet[..2], [0x66, 0x80]);
        let ip = parse_v6(&packet).unwrap();
        assert_eq!((ip.protocol, ip.dscp, ip.is_fragment, ip.payload), (GRE, 26, true, &[9][..]));
    }
}
