//! The Notification message and its status codes (RFC 5036 §3.5.1, §3.9; RFC 8077 §6.3.2, §8.2).

use std::fmt;

use super::tlv::{self, Reader, Tlvs};
use super::{Fec, RawMessage};

const E_BIT: u32 = 1 << 31;
const F_BIT: u32 = 1 << 30;

/// The 30 bits of status data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct StatusCode(pub(crate) u32);

macro_rules! status_codes {
    ($($code:literal $fatal:literal $words:literal $($name:ident)?;)*) => {
        impl StatusCode {
            $($(pub(crate) const $name: Self = Self($code);)?)*

            /// Whether the RFC sets the E bit with this code.
            pub(crate) fn is_fatal(self) -> bool {
                match self.0 {
                    $($code => $fatal,)*
                    _ => false,
                }
            }
        }

        impl fmt::Display for StatusCode {
            fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
                match self.0 {
                    $($code => f.write_str($words),)*
                    other => write!(f, "status {other:#x}"),
                }
            }
        }
    };
}

status_codes! {
    0x01 true "bad LDP identifier" BAD_LDP_IDENTIFIER;
    0x02 true "bad protocol version" BAD_PROTOCOL_VERSION;
    0x03 true "bad PDU length" BAD_PDU_LENGTH;
    0x04 false "unknown message type" UNKNOWN_MESSAGE_TYPE;
    0x05 true "bad message length" BAD_MESSAGE_LENGTH;
    0x06 false "unknown TLV" UNKNOWN_TLV;
    0x07 true "bad TLV length" BAD_TLV_LENGTH;
    0x08 true "malformed TLV value" MALFORMED_TLV_VALUE;
    0x09 true "hold timer expired" HOLD_TIMER_EXPIRED;
    0x0a true "shutdown" SHUTDOWN;
    0x0b false "loop detected";
    0x0c false "unknown FEC" UNKNOWN_FEC;
    0x0d false "no route" NO_ROUTE;
    0x0e false "no label resources";
    0x0f false "label resources available";
    0x10 true "session rejected: no hello" NO_HELLO;
    0x11 true "session rejected: advertisement mode";
    0x12 true "session rejected: maximum PDU length";
    0x13 true "session rejected: label range";
    0x14 true "keepalive timer expired" KEEPALIVE_EXPIRED;
    0x15 false "label request aborted";
    0x16 false "missing message parameters" MISSING_PARAMETERS;
    0x17 false "unsupported address family" UNSUPPORTED_ADDRESS_FAMILY;
    0x18 true "session rejected: bad keepalive time" BAD_KEEPALIVE_TIME;
    0x19 true "internal error";
    0x24 false "illegal C-bit" ILLEGAL_C_BIT;
    0x25 false "wrong C-bit" WRONG_C_BIT;
    0x28 false "PW status" PW_STATUS;
    0x2a false "generic misconfiguration error";
    0x2b false "label withdraw PW status method not supported";
}

/// The Status TLV.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Status {
    pub(crate) code: StatusCode,
    pub(crate) fatal: bool,
    /// With `message_type`, the peer's message that this is about; 0 for none.
    pub(crate) message_id: u32,
    pub(crate) message_type: u16,
}

impl Status {
    pub(crate) fn new(code: StatusCode) -> Self {
        Self { code, fatal: code.is_fatal(), message_id: 0, message_type: 0 }
    }

    pub(crate) fn about(code: StatusCode, message: &RawMessage) -> Self {
        Self { message_id: message.id, message_type: message.kind, ..Self::new(code) }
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
    /// With the code PW status: the status word, and whose it is.
    pub(crate) pw_status: Option<(u32, Vec<Fec>)>,
}

impl From<Status> for Notification {
    fn from(status: Status) -> Self {
        Self { status, pw_status: None }
    }
}

impl Notification {
    pub(super) fn read(tlvs: &Tlvs) -> Result<Self, StatusCode> {
        let status = tlvs.required(tlv::STATUS, Status::read)?;
        if status.code != StatusCode::PW_STATUS {
            return Ok(status.into());
        }
        let word = tlvs.required(tlv::PW_STATUS, Reader::u32)?;
        Ok(Self { status, pw_status: Some((word, tlvs.required(tlv::FEC, Fec::read_list)?)) })
    }

    pub(super) fn write(&self, out: &mut Vec<u8>) {
        self.status.write(out);
        if let Some((word, fecs)) = &self.pw_status {
            tlv::write_word(out, tlv::U_BIT | tlv::PW_STATUS, Some(*word));
            Fec::write_list(fecs, out);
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
            }),
        );
    }
}
