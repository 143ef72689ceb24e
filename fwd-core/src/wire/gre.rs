//! The GRE header (RFC 2784 §2.1), with the key and sequence number of RFC 2890 §2.
//!
//! GRE carries MPLS tunnels and Frame Relay circuits over IP. [`parse`] reads a received header, and
//! [`header`] builds one to send.
//!
//! ```text
//!  0               8               16              24           31
//! +-+-+-+-+-----------------+-----+-------------------------------+
//! |C|0|K|S|     reserved    | ver |         protocol type         |
//! +-+-+-+-+-----------------+-----+-------------------------------+
//! |            checksum           |            reserved           |  only if C is set
//! +-------------------------------+-------------------------------+
//! |                              key                              |  only if K is set
//! +---------------------------------------------------------------+
//! |                        sequence number                        |  only if S is set
//! +---------------------------------------------------------------+
//! ```
//!
//! The version is 0, and the protocol type is an EtherType. The checksum covers the header and the payload.
//! The PE sends neither a checksum nor a sequence number, and ignores a received sequence number.

use crate::wire::checksum::Sum;

/// The protocol type of raw Frame Relay.
pub const FRAME_RELAY: u16 = 0x6559;

const HAS_CHECKSUM: u8 = 0x80;
const HAS_KEY: u8 = 0x20;
const HAS_SEQUENCE: u8 = 0x10;
/// Bits 1, 4 and 5, which RFC 1701 used for source routing and recursion. RFC 2784 §2.3 requires a packet
/// that sets any of them to be discarded.
const OBSOLETE: u8 = 0x4c;
/// The version field, in the second octet.
const VERSION_MASK: u8 = 0x07;
/// The length of the fixed part of the header, and of each optional field.
const WORD_LEN: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Header {
    pub protocol: u16,
    pub key: Option<u32>,
    /// The length of the header in octets, including its optional fields.
    pub len: usize,
}

/// Parses the header of `packet`, which must be the whole GRE packet so that a checksum can be verified.
/// Returns `None` if the header is truncated or unsupported, or if the checksum is wrong.
#[inline]
pub fn parse(packet: &[u8]) -> Option<Header> {
    let &[flags, version, high, low] = packet.first_chunk()?;
    let field_len = |flag: u8| if flags & flag == 0 { 0 } else { WORD_LEN };
    let key_at = WORD_LEN + field_len(HAS_CHECKSUM);
    let len = key_at + field_len(HAS_KEY) + field_len(HAS_SEQUENCE);
    let is_damaged = flags & HAS_CHECKSUM != 0 && !Sum::default().over(packet).verifies();
    if flags & OBSOLETE != 0 || version & VERSION_MASK != 0 || packet.len() < len || is_damaged {
        return None;
    }
    let key =
        packet[key_at..].first_chunk().filter(|_| flags & HAS_KEY != 0).map(|&key| u32::from_be_bytes(key));
    Some(Header { protocol: u16::from_be_bytes([high, low]), key, len })
}

/// Returns a header to send, with a key if one is given.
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
