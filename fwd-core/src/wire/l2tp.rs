//! L2TPv3 data messages (RFC 3931 §4).

use crate::DropReason;
use crate::wire::control_word::{Fields, Part};

pub const SESSION_ID_LEN: usize = 4;
/// What precedes the session id over UDP: a data message of version 3.
pub const UDP_PREAMBLE: [u8; 4] = [0, 3, 0, 0];
/// The first octet of a sublayer that announces VCCV (RFC 5085 §6.1).
pub(crate) const VCCV: u8 = 0x80;
const SEQUENCED: u8 = 0x40;

/// Whether a message over UDP is a data message. `Ok(false)` is a control message.
#[inline]
pub fn is_data(preamble: [u8; 4]) -> Result<bool, DropReason> {
    if preamble[1] & 0xf == 3 { Ok(preamble[0] & 0x80 == 0) } else { Err(DropReason::Malformed) }
}

/// Writes the default sublayer, with RFC 4623's fragment bits.
#[inline]
pub fn emit_sublayer(fields: Fields) -> [u8; 4] {
    let [_, high, middle, low] = fields.sequence.unwrap_or(0).to_be_bytes();
    [fields.sequence.map_or(0, |_| SEQUENCED) | (fields.part as u8) << 4, high, middle, low]
}

/// Reads the default sublayer. `None` is a packet for the control plane.
#[inline]
pub fn parse_sublayer([first, high, middle, low]: [u8; 4]) -> Option<Fields> {
    (first & VCCV == 0).then(|| Fields {
        flags: 0,
        part: Part::from_bits(first >> 4),
        sequence: (first & SEQUENCED != 0).then(|| u32::from_be_bytes([0, high, middle, low])),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn zero_is_a_number_only_with_the_s_bit() {
        let first = Fields { flags: 0, part: Part::First, sequence: Some(0) };
        assert_eq!(emit_sublayer(first), [0x50, 0, 0, 0]);
        assert_eq!(parse_sublayer([0x50, 0, 0, 0]), Some(first));
        assert_eq!(parse_sublayer([0x0f, 1, 2, 3]), Some(Fields::ABSENT));
        assert_eq!(parse_sublayer([0x80, 0, 0, 7]), None);
    }

    #[test]
    fn only_version_3_is_read() {
        assert_eq!([is_data(UDP_PREAMBLE), is_data([0xc8, 3, 0, 12])], [Ok(true), Ok(false)]);
        assert_eq!(is_data([0, 2, 0, 0]), Err(DropReason::Malformed));
    }
}
