//! The Notification message (RFC 5036 §3.5.1), which reports an error or a change of status to the peer.
//!
//! It has this Status TLV (§3.4.6), which a label message may also carry:
//!
//! ```text
//!  0               8               16              24           31
//! +-+-+---------------------------+-------------------------------+
//! |U|F|       type = 0x0300       |          length = 10          |
//! +-+-+---------------------------+-------------------------------+
//! |E|F|                        status code                        |
//! +-+-+-----------------------------------------------------------+
//! |                           message id                          |
//! +-------------------------------+-------------------------------+
//! |          message type         |
//! +-------------------------------+
//! ```
//!
//! E marks a fatal error, which ends the session. F asks for the notification to be forwarded, and is
//! ignored. A notification with the code "PW status" also has a PW Status TLV and a FEC TLV (RFC 8077
//! §6.3.2).

use super::tlv::{self, Reader, Tlvs};
use super::{Fec, StatusCode, SwitchingPoints};

const E_BIT: u32 = 1 << 31;
const F_BIT: u32 = 1 << 30;

/// The value of a Status TLV.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Status {
    pub(crate) code: StatusCode,
    pub(crate) fatal: bool,
    /// The id of the peer's message that the status refers to, or 0 if it refers to none.
    pub(crate) message_id: u32,
    /// The type of the message that the status refers to, or 0 if it refers to none.
    pub(crate) message_type: u16,
}

impl Status {
    /// Returns a status that refers to no message, and is fatal if the RFC makes `code` so.
    pub(crate) fn new(code: StatusCode) -> Self {
        Self { code, fatal: code.is_fatal(), message_id: 0, message_type: 0 }
    }

    pub(super) fn read(value: &mut Reader) -> Result<Self, StatusCode> {
        let word = value.u32()?;
        Ok(Self {
            code: StatusCode(word & !(E_BIT | F_BIT)),
            fatal: word & E_BIT != 0,
            message_id: value.u32()?,
            message_type: value.u16()?,
        })
    }

    pub(super) fn write(self, out: &mut Vec<u8>) {
        tlv::write(out, tlv::STATUS, |out| {
            out.extend((self.code.0 + u32::from(self.fatal) * E_BIT).to_be_bytes());
            out.extend(self.message_id.to_be_bytes());
            out.extend(self.message_type.to_be_bytes());
        });
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Notification {
    pub(crate) status: Status,
    /// The pseudowire status word and the FECs that it applies to. Only the code "PW status" has them.
    pub(crate) pw_status: Option<(u32, Vec<Fec>)>,
    /// The one switching PE at which a pseudowire's status changed. It is empty if a terminating PE did that.
    pub(crate) origin: SwitchingPoints,
}

impl From<Status> for Notification {
    fn from(status: Status) -> Self {
        Self { status, pw_status: None, origin: SwitchingPoints::default() }
    }
}

impl Notification {
    pub(super) fn read(tlvs: &Tlvs) -> Result<Self, StatusCode> {
        let status = tlvs.required(tlv::STATUS, Status::read)?;
        if status.code != StatusCode::PW_STATUS {
            return Ok(status.into());
        }
        let word = tlvs.required(tlv::PW_STATUS, Reader::u32)?;
        let fecs = tlvs.required(tlv::FEC, Fec::read_list)?;
        Ok(Self { status, pw_status: Some((word, fecs)), origin: SwitchingPoints::read(tlvs, 1) })
    }

    pub(super) fn write(&self, out: &mut Vec<u8>) {
        self.status.write(out);
        if let Some((word, fecs)) = &self.pw_status {
            tlv::write_word(out, tlv::U_BIT | tlv::PW_STATUS, Some(*word));
            Fec::write_list(fecs, out);
            out.extend(self.origin.octets());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::ldp::{Message, Parameters, PwFec, assert_pair};

    #[test]
    fn fatal_error() {
        let status =
            Status { message_id: 7, message_type: 0x0400, ..Status::new(StatusCode::BAD_TLV_LENGTH) };
        assert_pair(
            "0001 0012 00000001  0300 000a 80000007 00000007 0400",
            Message::Notification(status.into()),
        );
    }

    #[test]
    fn pseudowire_status() {
        let parameters = Parameters::default();
        let fec = Fec::Pw(PwFec { control_word: true, pw_type: 5, group: 0, pw_id: Some(100), parameters });
        assert_pair(
            "0001 002a 00000001  0300 000a 00000028 00000000 0000  896a 0004 00000001
             0100 000c 80 8005 04 00000000 00000064",
            Message::Notification(Notification {
                status: Status::new(StatusCode::PW_STATUS),
                pw_status: Some((1, vec![fec])),
                origin: SwitchingPoints::default(),
            }),
        );
    }
}
