//! The Initialization message (RFC 5036 §3.5.3).

use super::tlv::{self, Tlvs};
use super::{DEFAULT_MAX_PDU, LdpId, StatusCode, VERSION};

/// We always propose unsolicited advertisement, which wins on every link but label-controlled ATM and Frame
/// Relay, and no loop detection, which need not match. So the peer's proposals for them are not kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Initialization {
    /// Seconds.
    pub(crate) keepalive_time: u16,
    pub(crate) max_pdu_length: u16,
    pub(crate) receiver: LdpId,
}

impl Initialization {
    /// The session's largest PDU Length, given that we propose the default.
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
