//! Packets built from the figures of the RFCs, with none of the product's code.

use std::net::IpAddr;

pub(crate) type Bytes = Vec<u8>;

macro_rules! cat {
    ($($part:expr),* $(,)?) => { [$(&$part[..]),*].concat() };
}

pub(crate) const NEAR_MAC: [u8; 6] = [2, 0, 0, 0, 0, 1];
pub(crate) const FAR_MAC: [u8; 6] = [2, 0, 0, 0, 0, 2];
pub(crate) const MPLS: u16 = 0x8847;

/// Frame Relay's bits, where RFC 4619 §7.3 has them.
pub(crate) const FECN: u8 = 8;
pub(crate) const BECN: u8 = 4;
pub(crate) const DE: u8 = 2;
pub(crate) const CR: u8 = 1;

/// RFC 4623's B and E bits, in the control word's second octet.
pub(crate) const FIRST: u8 = 0x40;
pub(crate) const MIDDLE: u8 = 0xc0;
pub(crate) const LAST: u8 = 0x80;

/// The last four bits of a cell header.
pub(crate) const OAM: u8 = 8;
pub(crate) const EFCI: u8 = 4;
pub(crate) const END: u8 = 2;
pub(crate) const CLP: u8 = 1;

pub(crate) fn hex(text: &str) -> Bytes {
    let digits: Vec<_> = text.chars().filter_map(|digit| digit.to_digit(16)).collect();
    digits.chunks(2).map(|pair| (pair[0] << 4 | pair[1]) as u8).collect()
}

/// Octets that are neither padding nor a buffer's stale contents.
pub(crate) fn octets(len: usize) -> Bytes {
    (0..len).map(|index| (index % 101 + 1) as u8).collect()
}

pub(crate) fn padded(mut frame: Bytes) -> Bytes {
    frame.resize(frame.len().max(60), 0);
    frame
}

pub(crate) fn changed(frame: &[u8], at: usize, value: u8) -> Bytes {
    cat![frame[..at], [value], frame[at + 1..]]
}

pub(crate) fn arriving(ether_type: u16, payload: &[u8]) -> Bytes {
    padded(cat![NEAR_MAC, FAR_MAC, ether_type.to_be_bytes(), payload])
}

pub(crate) fn leaving(ether_type: u16, payload: &[u8]) -> Bytes {
    padded(cat![FAR_MAC, NEAR_MAC, ether_type.to_be_bytes(), payload])
}

pub(crate) fn tagged(frame: &[u8], tags: &str) -> Bytes {
    cat![frame[..12], hex(tags), frame[12..]]
}

/// A customer's Ethernet frame with `len` octets after its tags and type.
pub(crate) fn ethernet(tags: &str, len: usize) -> Bytes {
    cat![hex("0c0000000001 0c0000000002"), hex(tags), hex("88b5"), octets(len)]
}

pub(crate) fn label(label: u32, exp: u8, is_bottom: bool, ttl: u8) -> [u8; 4] {
    (label << 12 | u32::from(exp) << 9 | u32::from(is_bottom) << 8 | u32::from(ttl)).to_be_bytes()
}

/// The EXP of a packet's first label.
pub(crate) fn exp_of(packet: &[u8]) -> u8 {
    packet[16] >> 1 & 7
}

/// A control word whose Length follows RFC 4385 §3, and its payload.
pub(crate) fn worded(flags: u8, part: u8, number: u16, payload: &[u8]) -> Bytes {
    let length = if payload.len() < 60 { payload.len() as u8 + 4 } else { 0 };
    cat![[flags, part | length], number.to_be_bytes(), payload]
}

/// A packet for the first pseudowire.
pub(crate) fn pw_in(rest: &[u8]) -> Bytes {
    arriving(MPLS, &cat![label(22, 0, true, 255), rest])
}

/// A packet from the first pseudowire.
pub(crate) fn pw_out(rest: &[u8]) -> Bytes {
    leaving(MPLS, &cat![label(23, 0, true, 255), rest])
}

pub(crate) fn fr(dlci: u16, flags: u8, payload: &[u8]) -> Bytes {
    cat![[(dlci >> 4 << 2) as u8 | (flags & CR) << 1, (dlci << 4) as u8 | flags & 0xe | 1], payload]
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

/// An IP header, to be varied by struct update.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ip {
    pub(crate) source: IpAddr,
    pub(crate) destination: IpAddr,
    pub(crate) dscp: u8,
    pub(crate) ttl: u8,
    /// IPv4's flags and offset, and its options.
    pub(crate) fragment: u16,
    pub(crate) options: &'static [u8],
}

impl Ip {
    /// From the far end to the near one.
    pub(crate) fn inward(is_v6: bool) -> Self {
        let ends = if is_v6 { ["2001:db8::2", "2001:db8::1"] } else { ["192.0.2.2", "192.0.2.1"] };
        let [source, destination] = ends.map(|address| address.parse().unwrap());
        Self { source, destination, dscp: 0, ttl: 255, fragment: 0x4000, options: &[] }
    }

    pub(crate) fn outward(is_v6: bool) -> Self {
        let inward = Self::inward(is_v6);
        Self { source: inward.destination, destination: inward.source, ..inward }
    }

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

    /// A UDP datagram with a checksum.
    pub(crate) fn summed_udp(self, ports: [u16; 2], payload: &[u8]) -> Bytes {
        let mut datagram = bare_udp(ports, payload);
        let sum = checksum(&cat![self.addresses(), [0, 17], datagram[4..6], datagram]);
        datagram[6..8].copy_from_slice(&if sum == [0, 0] { [0xff; 2] } else { sum });
        datagram
    }

    /// A UDP datagram with a checksum over IPv6 only, as RFC 7510 §3 recommends.
    pub(crate) fn udp(self, ports: [u16; 2], payload: &[u8]) -> Bytes {
        if self.source.is_ipv6() { self.summed_udp(ports, payload) } else { bare_udp(ports, payload) }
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

pub(crate) fn bare_udp([source, destination]: [u16; 2], payload: &[u8]) -> Bytes {
    let len = payload.len() as u16 + 8;
    cat![source.to_be_bytes(), destination.to_be_bytes(), len.to_be_bytes(), [0, 0], payload]
}

/// Divides bit by bit, highest first. A polynomial of under 32 bits lies at the top.
fn crc(polynomial: u32, start: u32, bytes: &[u8]) -> u32 {
    bytes.iter().fold(start, |crc, &byte| {
        (0..8).fold(crc ^ u32::from(byte) << 24, |crc, _| crc << 1 ^ ((crc >> 31) * polynomial))
    })
}

/// A cell on a circuit. Its HEC is the remainder by x⁸ + x² + x + 1, plus 0x55.
pub(crate) fn cell(vpi: u16, vci: u16, bits: u8, body: &[u8]) -> Bytes {
    let header = (u32::from(vpi) << 20 | u32::from(vci) << 4 | u32::from(bits)).to_be_bytes();
    cat![header, [(crc(0x07 << 24, 0, &header) >> 24) as u8 ^ 0x55], body]
}

pub(crate) fn without_hec(cell: &[u8]) -> Bytes {
    cat![cell[..4], cell[5..]]
}

/// An AAL5 PDU whose trailer says `stated_len`.
pub(crate) fn pdu(sdu: &[u8], user_to_user: u8, stated_len: usize) -> Bytes {
    let padding = vec![0; (48 - (sdu.len() + 8) % 48) % 48];
    let covered = cat![sdu, padding, [user_to_user, 0], (stated_len as u16).to_be_bytes()];
    cat![covered, (!crc(0x04c1_1db7, u32::MAX, &covered)).to_be_bytes()]
}

/// The cells of a PDU in VP 1, each with `bits`.
pub(crate) fn segments(vci: u16, bits: u8, pdu: &[u8]) -> Vec<Bytes> {
    let end = |index| if index + 1 == pdu.len() / 48 { END } else { 0 };
    pdu.chunks(48).enumerate().map(|(index, body)| cell(1, vci, bits | end(index), body)).collect()
}

pub(crate) fn aal5(vci: u16, bits: u8, sdu: &[u8]) -> Vec<Bytes> {
    segments(vci, bits, &pdu(sdu, 0, sdu.len()))
}
