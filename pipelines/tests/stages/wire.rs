//! Builds packets from the figures of the RFCs, with none of the product's code.
//!
//! The PE under test is the *near* one, and the PE or customer at the other end of a link is the *far* one.

use std::net::IpAddr;

pub(crate) type Bytes = Vec<u8>;

/// Joins slices, arrays and vectors into one vector.
macro_rules! cat {
    ($($part:expr),* $(,)?) => { [$(&$part[..]),*].concat() };
}

pub(crate) const NEAR_MAC: [u8; 6] = [2, 0, 0, 0, 0, 1];
pub(crate) const FAR_MAC: [u8; 6] = [2, 0, 0, 0, 0, 2];
pub(crate) const MPLS: u16 = 0x8847;

// These are Frame Relay's flags, in their places in the control word (RFC 4619 §7.3).
pub(crate) const FECN: u8 = 8;
pub(crate) const BECN: u8 = 4;
pub(crate) const DE: u8 = 2;
pub(crate) const CR: u8 = 1;

// These are the values of RFC 4623's B and E bits, in the control word's second octet.
pub(crate) const FIRST: u8 = 0x40;
pub(crate) const MIDDLE: u8 = 0xc0;
pub(crate) const LAST: u8 = 0x80;

// These are the last four bits of a cell header: the payload type indicator and CLP.
pub(crate) const OAM: u8 = 8;
pub(crate) const EFCI: u8 = 4;
pub(crate) const END: u8 = 2;
pub(crate) const CLP: u8 = 1;

pub(crate) fn hex(text: &str) -> Bytes {
    let digits: Vec<_> = text.chars().filter_map(|digit| digit.to_digit(16)).collect();
    digits.chunks(2).map(|pair| (pair[0] << 4 | pair[1]) as u8).collect()
}

/// Returns octets that are neither padding nor a buffer's stale contents.
pub(crate) fn octets(len: usize) -> Bytes {
    (0..len).map(|index| (index % 101 + 1) as u8).collect()
}

/// Pads `frame` to the shortest Ethernet frame.
pub(crate) fn padded(mut frame: Bytes) -> Bytes {
    frame.resize(frame.len().max(60), 0);
    frame
}

pub(crate) fn changed(frame: &[u8], at: usize, value: u8) -> Bytes {
    cat![frame[..at], [value], frame[at + 1..]]
}

/// Returns an Ethernet frame from the far end to the near PE.
pub(crate) fn arriving(ether_type: u16, payload: &[u8]) -> Bytes {
    padded(cat![NEAR_MAC, FAR_MAC, ether_type.to_be_bytes(), payload])
}

/// Returns an Ethernet frame from the near PE to the far end.
pub(crate) fn leaving(ether_type: u16, payload: &[u8]) -> Bytes {
    padded(cat![FAR_MAC, NEAR_MAC, ether_type.to_be_bytes(), payload])
}

pub(crate) fn tagged(frame: &[u8], tags: &str) -> Bytes {
    cat![frame[..12], hex(tags), frame[12..]]
}

/// Returns a customer's Ethernet frame with `len` octets after its tags and type.
pub(crate) fn ethernet(tags: &str, len: usize) -> Bytes {
    cat![hex("0c0000000001 0c0000000002"), hex(tags), hex("88b5"), octets(len)]
}

pub(crate) fn label(label: u32, exp: u8, is_bottom: bool, ttl: u8) -> [u8; 4] {
    (label << 12 | u32::from(exp) << 9 | u32::from(is_bottom) << 8 | u32::from(ttl)).to_be_bytes()
}

/// Returns the EXP of a packet's first label.
pub(crate) fn exp_of(packet: &[u8]) -> u8 {
    packet[16] >> 1 & 7
}

/// Returns `payload` behind a control word whose Length follows RFC 4385 §3.
pub(crate) fn with_cw(flags: u8, part: u8, number: u16, payload: &[u8]) -> Bytes {
    let length = if payload.len() < 60 { payload.len() as u8 + 4 } else { 0 };
    cat![[flags, part | length], number.to_be_bytes(), payload]
}

/// Returns a packet that arrives on the first pseudowire of a `Setup`. `rest` follows its label.
pub(crate) fn pw_in(rest: &[u8]) -> Bytes {
    arriving(MPLS, &cat![label(22, 0, true, 255), rest])
}

/// Returns a packet that the first pseudowire of a `Setup` sends. `rest` follows its label.
pub(crate) fn pw_out(rest: &[u8]) -> Bytes {
    leaving(MPLS, &cat![label(23, 0, true, 255), rest])
}

/// Returns a Frame Relay frame with an address of two octets.
pub(crate) fn fr(dlci: u16, flags: u8, payload: &[u8]) -> Bytes {
    cat![[(dlci >> 4 << 2) as u8 | (flags & CR) << 1, (dlci << 4) as u8 | flags & 0xe | 1], payload]
}

/// Returns a Q.922 address of `len` octets.
pub(crate) fn q922(dlci: u32, flags: u8, len: usize) -> Bytes {
    let (top, last) = ((dlci >> [0, 6, 13][len - 2]) as u16, (dlci << 2) as u8 | 1);
    let mut address = fr(top, flags, &[(dlci >> 6 << 1) as u8, last][4 - len..]);
    address[1] &= 0xfe | u8::from(len == 2);
    address
}

pub(crate) fn fr_flags(frame: &[u8]) -> u8 {
    frame[1] & 0xe | frame[0] >> 1 & 1
}

pub(crate) fn dlci_of(frame: &[u8]) -> u16 {
    u16::from(frame[0] >> 2) << 4 | u16::from(frame[1] >> 4)
}

pub(crate) fn checksum(bytes: &[u8]) -> [u8; 2] {
    let words = bytes.chunks(2).map(|pair| u32::from(pair[0]) << 8 | u32::from(*pair.get(1).unwrap_or(&0)));
    let sum = words.fold(0, |sum, word| ((sum + word) & 0xffff) + ((sum + word) >> 16));
    (!(sum as u16)).to_be_bytes()
}

/// The fields of an IP header. Tests vary them with struct update syntax.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ip {
    pub(crate) source: IpAddr,
    pub(crate) destination: IpAddr,
    pub(crate) dscp: u8,
    pub(crate) ttl: u8,
    /// The flags and the fragment offset of IPv4.
    pub(crate) fragment: u16,
    /// The options of IPv4.
    pub(crate) options: &'static [u8],
}

impl Ip {
    /// Returns the header of a packet from the far end to the near PE.
    pub(crate) fn inward(is_v6: bool) -> Self {
        let ends = if is_v6 { ["2001:db8::2", "2001:db8::1"] } else { ["192.0.2.2", "192.0.2.1"] };
        let [source, destination] = ends.map(|address| address.parse().unwrap());
        Self { source, destination, dscp: 0, ttl: 255, fragment: 0x4000, options: &[] }
    }

    pub(crate) fn outward(is_v6: bool) -> Self {
        let inward = Self::inward(is_v6);
        Self { source: inward.destination, destination: inward.source, ..inward }
    }

    /// Returns the header of a packet to the near PE from an address that it does not know.
    pub(crate) fn stranger(is_v6: bool) -> Self {
        Self {
            source: if is_v6 { "2001:db8::9" } else { "192.0.2.9" }.parse().unwrap(),
            ..Self::inward(is_v6)
        }
    }

    fn addresses(self) -> Bytes {
        let octets = |address| match address {
            IpAddr::V4(address) => address.octets().to_vec(),
            IpAddr::V6(address) => address.octets().to_vec(),
        };
        cat![octets(self.source), octets(self.destination)]
    }

    pub(crate) fn packet(self, protocol: u8, payload: &[u8]) -> Bytes {
        if self.source.is_ipv6() {
            let first = (6 << 28 | u32::from(self.dscp) << 22).to_be_bytes();
            let len = (payload.len() as u16).to_be_bytes();
            return cat![first, len, [protocol, self.ttl], self.addresses(), payload];
        }
        let header_len = 20 + self.options.len();
        let len = ((header_len + payload.len()) as u16).to_be_bytes();
        let start = cat![[0x40 | (header_len / 4) as u8, self.dscp << 2], len, [0, 0]];
        let header = |sum: [u8; 2]| {
            cat![
                start,
                self.fragment.to_be_bytes(),
                [self.ttl, protocol],
                sum,
                self.addresses(),
                self.options
            ]
        };
        cat![header(checksum(&header([0, 0]))), payload]
    }

    /// Returns a UDP datagram with a checksum.
    pub(crate) fn summed_udp(self, ports: [u16; 2], payload: &[u8]) -> Bytes {
        let mut datagram = bare_udp(ports, payload);
        let sum = checksum(&cat![self.addresses(), [0, 17], datagram[4..6], datagram]);
        datagram[6..8].copy_from_slice(&if sum == [0, 0] { [0xff; 2] } else { sum });
        datagram
    }

    /// Returns a UDP datagram with a checksum over IPv6 only, as RFC 7510 §3 recommends.
    pub(crate) fn udp(self, ports: [u16; 2], payload: &[u8]) -> Bytes {
        if self.source.is_ipv6() { self.summed_udp(ports, payload) } else { bare_udp(ports, payload) }
    }

    /// Returns the IP protocol and the IP payload that carry `inner` in a tunnel of the type `encap`.
    pub(crate) fn tunnelled(self, encap: &str, source_port: u16, inner: &[u8]) -> (u8, Bytes) {
        match encap {
            "mpls-ip" => (137, inner.to_vec()),
            "mpls-gre" => (47, cat![hex("0000 8847"), inner]),
            "mpls-udp" => (17, self.udp([source_port, 6635], inner)),
            "l2tpv3" => (115, inner.to_vec()),
            _ => (17, self.udp([source_port, 1701], &cat![hex("0003 0000"), inner])),
        }
    }

    fn ether_type(self) -> u16 {
        if self.source.is_ipv6() { 0x86dd } else { 0x0800 }
    }

    pub(crate) fn arriving(self, protocol: u8, payload: &[u8]) -> Bytes {
        arriving(self.ether_type(), &self.packet(protocol, payload))
    }

    pub(crate) fn leaving(self, protocol: u8, payload: &[u8]) -> Bytes {
        leaving(self.ether_type(), &self.packet(protocol, payload))
    }
}

/// Returns the frame in which `inner` arrives through a tunnel of the type `encap`. Plain MPLS ignores `ip`.
pub(crate) fn from_tunnel(encap: &str, ip: Ip, inner: &[u8]) -> Bytes {
    if encap == "mpls" {
        return arriving(MPLS, inner);
    }
    let (protocol, payload) = ip.tunnelled(encap, 50_000, inner);
    ip.arriving(protocol, &payload)
}

/// Returns the frame in which `inner` leaves through a tunnel of the type `encap`. Plain MPLS ignores `ip`.
pub(crate) fn into_tunnel(encap: &str, ip: Ip, source_port: u16, inner: &[u8]) -> Bytes {
    if encap == "mpls" {
        return leaving(MPLS, inner);
    }
    let (protocol, payload) = ip.tunnelled(encap, source_port, inner);
    ip.leaving(protocol, &payload)
}

/// Returns the two octets of an untagged frame that are its source port, if it holds UDP.
pub(crate) fn source_port(packet: &[u8], is_v6: bool) -> u16 {
    u16::from_be_bytes(*packet[if is_v6 { 54 } else { 34 }..].first_chunk().unwrap())
}

/// Returns a UDP datagram without a checksum.
pub(crate) fn bare_udp([source, destination]: [u16; 2], payload: &[u8]) -> Bytes {
    let len = payload.len() as u16 + 8;
    cat![source.to_be_bytes(), destination.to_be_bytes(), len.to_be_bytes(), [0, 0], payload]
}

/// Computes a CRC bit by bit, highest bit first. A polynomial of fewer than 32 bits is given in the top bits.
fn crc(polynomial: u32, start: u32, bytes: &[u8]) -> u32 {
    bytes.iter().fold(start, |crc, &byte| {
        (0..8).fold(crc ^ u32::from(byte) << 24, |crc, _| crc << 1 ^ ((crc >> 31) * polynomial))
    })
}

/// Returns a cell as a circuit carries it. Its HEC is the remainder by x⁸ + x² + x + 1, plus 0x55.
pub(crate) fn cell(vpi: u16, vci: u16, bits: u8, body: &[u8]) -> Bytes {
    let header = (u32::from(vpi) << 20 | u32::from(vci) << 4 | u32::from(bits)).to_be_bytes();
    cat![header, [(crc(0x07 << 24, 0, &header) >> 24) as u8 ^ 0x55], body]
}

pub(crate) fn without_hec(cell: &[u8]) -> Bytes {
    cat![cell[..4], cell[5..]]
}

/// Returns an AAL5 PDU whose trailer says `stated_len`.
pub(crate) fn pdu(sdu: &[u8], user_to_user: u8, stated_len: usize) -> Bytes {
    let padding = vec![0; (48 - (sdu.len() + 8) % 48) % 48];
    let covered = cat![sdu, padding, [user_to_user, 0], (stated_len as u16).to_be_bytes()];
    cat![covered, (!crc(0x04c1_1db7, u32::MAX, &covered)).to_be_bytes()]
}

/// Returns the cells of a PDU in VP 1, each with `bits`.
pub(crate) fn segments(vci: u16, bits: u8, pdu: &[u8]) -> Vec<Bytes> {
    let end = |index| if index + 1 == pdu.len() / 48 { END } else { 0 };
    pdu.chunks(48).enumerate().map(|(index, body)| cell(1, vci, bits | end(index), body)).collect()
}

pub(crate) fn aal5(vci: u16, bits: u8, sdu: &[u8]) -> Vec<Bytes> {
    segments(vci, bits, &pdu(sdu, 0, sdu.len()))
}
