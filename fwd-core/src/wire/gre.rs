//! GRE headers (RFC 2784, RFC 2890).

use crate::wire::checksum::Sum;

/// The protocol type of raw Frame Relay.
pub const FRAME_RELAY: u16 = 0x6559;

const HAS_CHECKSUM: u8 = 0x80;
const HAS_KEY: u8 = 0x20;
const HAS_SEQUENCE: u8 = 0x10;
/// RFC 1701's routing bits, for which RFC 2784 §2.3 has a packet discarded.
const OBSOLETE: u8 = 0x4c;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Header {
    pub protocol: u16,
    pub key: Option<u32>,
    pub len: usize,
}

/// Reads the header of a GRE packet, and verifies its checksum if it has one.
#[inline]
pub fn parse(packet: &[u8]) -> Option<Header> {
    let &[flags, version, high, low] = packet.first_chunk()?;
    let field_len = |flag: u8| if flags & flag == 0 { 0 } else { 4 };
    let key_at = 4 + field_len(HAS_CHECKSUM);
    let len = key_at + field_len(HAS_KEY) + field_len(HAS_SEQUENCE);
    let is_damaged = flags & HAS_CHECKSUM != 0 && !Sum::default().over(packet).verifies();
    if flags & OBSOLETE != 0 || version & 7 != 0 || packet.len() < len || is_damaged {
        return None;
    }
    let key =
        packet[key_at..].first_chunk().filter(|_| flags & HAS_KEY != 0).map(|&key| u32::from_be_bytes(key));
    Some(Header { protocol: u16::from_be_bytes([high, low]), key, len })
}

pub fn header(protocol: u16, key: Option<u32>) -> Vec<u8> {
    let mut header = vec![key.map_or(0, |_| HAS_KEY), 0];
    header.extend(protocol.to_be_bytes());
    header.extend(key.into_iter().flat_map(u32::to_be_bytes));
    header
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_and_writes_a_key() {
        let bytes = [0x20, 0, 0x65, 0x59, 0, 0, 1, 2];
        assert_eq!(header(FRAME_RELAY, Some(258)), bytes);
        assert_eq!(parse(&bytes), Some(Header { protocol: FRAME_RELAY, key: Some(258), len: 8 }));
        assert_eq!(parse(&bytes[..7]), None);
    }

    #[test]
    fn skips_a_sequence_number_and_verifies_a_checksum() {
        // 0x9000 + 0x6559 + 1 = 0xf55a, whose complement is 0x0aa5.
        let packet = |last| [0x90, 0, 0x65, 0x59, 0x0a, 0xa5, 0, 0, 0, 0, 0, last];
        assert_eq!(parse(&packet(1)), Some(Header { protocol: FRAME_RELAY, key: None, len: 12 }));
        assert_eq!(parse(&packet(2)), None);
    }

    #[test]
    fn refuses_routing_and_other_versions() {
        assert_eq!([parse(&[0x40, 0, 0x65, 0x59]), parse(&[0, 1, 0x88, 0x0b])], [None, None]);
    }
}
