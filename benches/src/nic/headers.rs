//! Builds the headers of the benchmark's frames from their specifications.
//!
//! `traffic` puts them together. Each function names the text that defines its header.

use std::net::{Ipv4Addr, SocketAddrV4};

use crc::{CRC_8_I_432_1, CRC_32_BZIP2, Crc};

pub(super) const ETHERNET_LEN: usize = 14;
pub(super) const IPV4_LEN: usize = 20;
pub(super) const UDP_LEN: usize = 8;
/// The least length of an Ethernet frame, without its FCS.
pub(super) const SHORTEST: usize = 60;
pub(super) const CELL_PAYLOAD: usize = 48;

pub(super) const TYPE_IPV4: u16 = 0x0800;
pub(super) const TYPE_MPLS: u16 = 0x8847;
pub(super) const PROTOCOL_UDP: u8 = 17;
pub(super) const PROTOCOL_L2TP: u8 = 115;

/// The addresses of the PE and of the far PE in an IP core.
pub(super) const CORE_ADDRESSES: [Ipv4Addr; 2] =
    [Ipv4Addr::new(198, 51, 100, 1), Ipv4Addr::new(203, 0, 113, 1)];

/// The two ends of a line's UDP flow. `local` is the PE's.
pub(super) struct Line {
    pub(super) local: SocketAddrV4,
    pub(super) remote: SocketAddrV4,
    pub(super) remote_mac: [u8; 6],
}

impl Line {
    /// Gives each line a gateway of its own, in the addresses that RFC 2544 reserves for benchmarks.
    pub(super) fn new(number: u16) -> Self {
        let [high, low] = number.to_be_bytes();
        Self {
            local: SocketAddrV4::new(Ipv4Addr::new(198, 18, 0, 1), 10_000 + number),
            remote: SocketAddrV4::new(Ipv4Addr::new(198, 19, high, low), 20_000 + number),
            remote_mac: [2, 0, 0, 1, high, low],
        }
    }
}

/// The flags of a frame. ATM's CLP and a VLAN tag's DEI are `de`, and ATM's EFCI is `fecn`.
#[derive(Clone, Copy, Default)]
pub(super) struct Flags {
    pub(super) fecn: bool,
    pub(super) becn: bool,
    pub(super) de: bool,
    /// Frame Relay's C/R bit, which AAL5 carries as the lowest bit of CPCS-UU.
    pub(super) command: bool,
    /// The priority of a VLAN tag.
    pub(super) priority: u8,
}

/// Packs bits into a number, with the first as the most significant.
pub(super) fn bits<const N: usize>(bits: [bool; N]) -> u8 {
    bits.into_iter().fold(0, |number, bit| number << 1 | u8::from(bit))
}

/// Returns the octets of a MAC address that is written with colons.
pub(super) fn mac(text: &str) -> [u8; 6] {
    std::array::from_fn(|at| {
        u8::from_str_radix(&text[3 * at..][..2], 16).expect("the addresses are constants")
    })
}

pub(super) fn ethernet([source, destination]: [[u8; 6]; 2], ether_type: u16) -> Vec<u8> {
    [&destination[..], &source, &ether_type.to_be_bytes()].concat()
}

/// Returns an IEEE 802.1Q tag.
pub(super) fn vlan_tag(id: u32, flags: Flags) -> [u8; 4] {
    (0x8100 << 16 | u32::from(flags.priority) << 13 | u32::from(flags.de) << 12 | id).to_be_bytes()
}

/// Returns an IPv4 packet (RFC 791) with Don't Fragment set and an identification of 0 (RFC 6864 §4.1).
pub(super) fn ipv4(
    [source, destination]: [Ipv4Addr; 2],
    protocol: u8,
    dscp: u8,
    ttl: u8,
    payload: &[u8],
) -> Vec<u8> {
    let [high, low] = ((IPV4_LEN + payload.len()) as u16).to_be_bytes();
    let fields = [0x45, dscp << 2, high, low, 0, 0, 0x40, 0, ttl, protocol, 0, 0];
    let mut packet = [&fields[..], &source.octets(), &destination.octets(), payload].concat();
    let sum: u32 =
        packet[..IPV4_LEN].chunks(2).map(|pair| u32::from(pair[0]) << 8 | u32::from(pair[1])).sum();
    // A ones' complement sum is the remainder by 65535, except that it is never 0.
    let checksum = !((sum - 1) % 0xffff + 1) as u16;
    packet[10..12].copy_from_slice(&checksum.to_be_bytes());
    packet
}

/// Returns a UDP datagram (RFC 768) without a checksum.
pub(super) fn udp([source, destination]: [u16; 2], payload: &[u8]) -> Vec<u8> {
    let header = [source, destination, (UDP_LEN + payload.len()) as u16, 0].map(u16::to_be_bytes);
    [header.as_flattened(), payload].concat()
}

/// Returns a label stack entry (RFC 3032 §2.1).
pub(super) fn label(label: u32, exp: u8, is_bottom: bool, ttl: u8) -> [u8; 4] {
    (label << 12 | u32::from(exp) << 9 | u32::from(is_bottom) << 8 | u32::from(ttl)).to_be_bytes()
}

/// Returns a Q.922 address of two or four octets (RFC 4591 §4.1).
pub(super) fn q922(dlci: u32, flags: Flags, len: usize) -> Vec<u8> {
    let top = if len == 2 { dlci } else { dlci >> 13 };
    let first = ((top >> 4) as u8) << 2 | bits([flags.command, false]);
    let second = (top as u8) << 4 | bits([flags.fecn, flags.becn, flags.de, len == 2]);
    [first, second, ((dlci >> 6) as u8) << 1, (dlci as u8) << 2 | 1][..len].to_vec()
}

/// Returns an ATM cell without its HEC, as RFC 4717 §8.1 carries it. `is_last` ends an AAL5 frame.
pub(super) fn cell([vpi, vci]: [u32; 2], flags: Flags, is_last: bool, payload: &[u8]) -> Vec<u8> {
    let header = vpi << 20 | vci << 4 | u32::from(bits([flags.fecn, is_last, flags.de]));
    [&header.to_be_bytes(), payload].concat()
}

/// Returns a cell as it is on a line, with the HEC of ITU-T I.432.1 after its header.
pub(super) fn with_hec(cell: &[u8]) -> Vec<u8> {
    const HEC: Crc<u8> = Crc::<u8>::new(&CRC_8_I_432_1);
    [&cell[..4], &[HEC.checksum(&cell[..4])], &cell[4..]].concat()
}

/// Returns the AAL5 CPCS-PDU of ITU-T I.363.5: the SDU, padding to whole cells, and the trailer.
pub(super) fn aal5_pdu(sdu: &[u8], user_to_user: u8) -> Vec<u8> {
    static CRC: Crc<u32> = Crc::<u32>::new(&CRC_32_BZIP2);
    let mut pdu = sdu.to_vec();
    pdu.resize((sdu.len() + 8).next_multiple_of(CELL_PAYLOAD) - 8, 0);
    pdu.extend([user_to_user, 0]);
    pdu.extend((sdu.len() as u16).to_be_bytes());
    pdu.extend(CRC.checksum(&pdu).to_be_bytes());
    pdu
}

pub(super) fn padded(mut frame: Vec<u8>) -> Vec<u8> {
    frame.resize(frame.len().max(SHORTEST), 0);
    frame
}
