//! The header that every LDP message has (RFC 5036 §3.5), and the dispatch on its type.
//!
//! ```text
//!  0               8               16              24           31
//! +-+-----------------------------+-------------------------------+
//! |U|         message type        |         message length        |
//! +-+-----------------------------+-------------------------------+
//! |                           message id                          |
//! +---------------------------------------------------------------+
//! :                              TLVs                             :
//! +---------------------------------------------------------------+
//! ```
//!
//! The length counts the octets that follow it. U tells a receiver that does not know the type to ignore the
//! message silently. A message is read in two steps, first as a [`RawMessage`] and then as a [`Message`], so
//! that an error in its TLVs can be reported with its type and id.

use std::net::Ipv4Addr;

use super::tlv::{self, Reader, Tlvs, U_BIT};
use super::{Hello, Initialization, LabelMessage, LabelVerb, Notification, Status, StatusCode, address};

const NOTIFICATION: u16 = 0x0001;
const HELLO: u16 = 0x0100;
const INITIALIZATION: u16 = 0x0200;
const KEEPALIVE: u16 = 0x0201;
const ADDRESS: u16 = 0x0300;
const ADDRESS_WITHDRAW: u16 = 0x0301;

/// A parsed message, without its id.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Message {
    Notification(Notification),
    Hello(Hello),
    Initialization(Initialization),
    KeepAlive,
    Address(Vec<Ipv4Addr>),
    AddressWithdraw(Vec<Ipv4Addr>),
    Label(LabelVerb, LabelMessage),
}

impl Message {
    /// Appends the whole message, with the message id `id`, to `out`.
    pub(super) fn write(&self, id: u32, out: &mut Vec<u8>) {
        tlv::write(out, self.kind(), |out| {
            out.extend(id.to_be_bytes());
            match self {
                Self::Notification(notification) => notification.write(out),
                Self::Hello(hello) => hello.write(out),
                Self::Initialization(initialization) => initialization.write(out),
                Self::KeepAlive => {}
                Self::Address(list) | Self::AddressWithdraw(list) => address::write(list, out),
                Self::Label(_, message) => message.write(out),
            }
        });
    }

    fn kind(&self) -> u16 {
        match self {
            Self::Notification(_) => NOTIFICATION,
            Self::Hello(_) => HELLO,
            Self::Initialization(_) => INITIALIZATION,
            Self::KeepAlive => KEEPALIVE,
            Self::Address(_) => ADDRESS,
            Self::AddressWithdraw(_) => ADDRESS_WITHDRAW,
            Self::Label(verb, _) => *verb as u16,
        }
    }
}

/// A message of which only the header has been parsed.
#[derive(Clone, Copy, Debug)]
pub(crate) struct RawMessage<'a> {
    /// The message type, including the U bit.
    pub(crate) kind: u16,
    pub(crate) id: u32,
    body: Reader<'a>,
}

impl<'a> RawMessage<'a> {
    pub(super) fn read(pdu: &mut Reader<'a>) -> Result<Self, StatusCode> {
        pdu.item()
            .and_then(|(kind, mut body)| Ok(Self { kind, id: body.u32()?, body }))
            .map_err(|_| StatusCode::BAD_MESSAGE_LENGTH)
    }

    /// Parses the message's TLVs. Returns `None` for a message of an unknown type that has the U bit set.
    pub(crate) fn parse(&self) -> Result<Option<Message>, StatusCode> {
        let tlvs = || Tlvs::check(self.body);
        Ok(Some(match self.kind & !U_BIT {
            NOTIFICATION => Message::Notification(Notification::read(&tlvs()?)?),
            HELLO => Message::Hello(Hello::read(&tlvs()?)?),
            INITIALIZATION => Message::Initialization(Initialization::read(&tlvs()?)?),
            KEEPALIVE => tlvs().map(|_| Message::KeepAlive)?,
            ADDRESS => Message::Address(address::read(&tlvs()?)?),
            ADDRESS_WITHDRAW => Message::AddressWithdraw(address::read(&tlvs()?)?),
            other => match LabelVerb::from_kind(other) {
                Some(verb) => Message::Label(verb, LabelMessage::read(verb, &tlvs()?)?),
                None if self.kind & U_BIT != 0 => return Ok(None),
                None => return Err(StatusCode::UNKNOWN_MESSAGE_TYPE),
            },
        }))
    }
}

impl Status {
    /// Returns a status that reports `code` about the peer's `message`.
    pub(crate) fn about(code: StatusCode, message: &RawMessage) -> Self {
        Self { message_id: message.id, message_type: message.kind, ..Self::new(code) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::ldp::{assert_pair, parse_hex};

    #[test]
    fn keepalive() {
        assert_pair("0201 0004 00000001", Message::KeepAlive);
    }

    #[test]
    fn the_u_bit_decides_what_becomes_of_the_unknown() {
        assert_eq!(parse_hex("3e00 0005 00000001 ff"), Err(StatusCode::UNKNOWN_MESSAGE_TYPE));
        assert_eq!(parse_hex("be00 0005 00000001 ff"), Ok(None));
        for refused in ["3e00", "7e00"] {
            assert_eq!(
                parse_hex(&format!("0201 0008 00000001 {refused} 0000")),
                Err(StatusCode::UNKNOWN_TLV)
            );
        }
        for skipped in ["be00", "fe00"] {
            assert_eq!(
                parse_hex(&format!("0201 0008 00000001 {skipped} 0000")),
                Ok(Some(Message::KeepAlive))
            );
        }
    }
}
