//! The Initialization message (RFC 5036 §3.5.3), in which each side proposes the parameters of a new session.
//!
//! It has this Common Session Parameters TLV:
//!
//! ```text
//!  0               8               16              24           31
//! +-+-+---------------------------+-------------------------------+
//! |0|0|       type = 0x0500       |          length = 14          |
//! +-+-+---------------------------+-------------------------------+
//! |          version = 1          |         keepalive time        |
//! +-+-+-----------+---------------+-------------------------------+
//! |A|D|  reserved |   path limit  |       maximum PDU length      |
//! +-+-+-----------+---------------+-------------------------------+
//! |                      receiver's router id                     |
//! +-------------------------------+-------------------------------+
//! |          label space          |
//! +-------------------------------+
//! ```
//!
//! The A bit proposes label advertisement on demand. The D bit turns loop detection on, for which the path
//! limit is the longest path vector. The PE sends all three as zero, and ignores the peer's values.
//! Unsolicited advertisement wins a disagreement on every link except label-controlled ATM and Frame Relay,
//! and loop detection need not match.

use super::tlv::{self, Tlvs};
use super::{LdpId, StatusCode, VERSION};

/// The largest PDU length, unless a session agrees on a smaller one.
pub(crate) const DEFAULT_MAX_PDU: usize = 4096;

/// One side's proposal for a session.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Initialization {
    /// The seconds of silence after which the session is to end.
    pub(crate) keepalive_time: u16,
    /// The largest PDU length that the sender allows. A value of 255 or less means the default.
    pub(crate) max_pdu_length: u16,
    pub(crate) receiver: LdpId,
}

impl Initialization {
    /// Returns the session's largest PDU length, given that this is the peer's proposal and the PE proposes
    /// the default.
    pub(crate) fn agreed_max_pdu(&self) -> usize {
        match self.max_pdu_length {
            0..=255 => DEFAULT_MAX_PDU,
            proposed => DEFAULT_MAX_PDU.min(proposed.into()),
        }
    }

    pub(super) fn read(tlvs: &Tlvs) -> Result<Self, StatusCode> {
        tlvs.required(tlv::SESSION_PARAMETERS, |value| {
            if value.u16()? != VERSION {
                return Err(StatusCode::BAD_PROTOCOL_VERSION);
            }
            let keepalive_time = value.u16()?;
            let _discipline_and_loop_detection = value.u16()?;
            Ok(Self { keepalive_time, max_pdu_length: value.u16()?, receiver: LdpId::read(value)? })
        })
    }

    pub(super) fn write(&self, out: &mut Vec<u8>) {
        tlv::write(out, tlv::SESSION_PARAMETERS, |out| {
            out.extend([VERSION, self.keepalive_time, 0, self.max_pdu_length].map(u16::to_be_bytes).concat());
            self.receiver.write(out);
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::ldp::{Message, assert_pair};

    #[test]
    fn session_parameters() {
        let receiver = LdpId::platform([192, 0, 2, 2].into());
        let proposal = |max_pdu_length| Initialization { keepalive_time: 30, max_pdu_length, receiver };
        assert_pair(
            "0200 0016 00000001  0500 000e 0001 001e 00 00 0400 c0000202 0000",
            Message::Initialization(proposal(1024)),
        );
        assert_eq!([0, 255, 256, 9000].map(|max| proposal(max).agreed_max_pdu()), [4096, 4096, 256, 4096]);
    }
}
