//! LDP messages (RFC 5036) and their pseudowire extensions (RFC 8077), for IPv4.
//!
//! A PDU holds messages, and a message holds TLVs. To receive, take each [`Pdu`] from the TCP stream or UDP
//! datagram, iterate over its [`RawMessage`]s, and parse each into a [`Message`]. To send, push messages into
//! a [`PduQueue`], and pop whole PDUs from it. Sessions and label distribution are in `control`.
//!
//! A parser's error is the [`StatusCode`] that the RFC tells the receiver to send back.

mod address;
#[cfg(test)]
pub(crate) mod captures;
mod fec;
mod hello;
mod identifier;
mod initialization;
mod label;
mod message;
mod notification;
mod parameters;
mod pdu;
mod status_code;
mod switching_points;
mod tlv;

pub(crate) use fec::{Fec, PwFec};
pub(crate) use hello::Hello;
pub(crate) use identifier::LdpId;
pub(crate) use initialization::{DEFAULT_MAX_PDU, Initialization};
pub(crate) use label::{LabelMessage, LabelVerb};
pub(crate) use message::{Message, RawMessage};
pub(crate) use notification::{Notification, Status};
pub(crate) use parameters::Parameters;
pub(crate) use pdu::{Pdu, PduQueue};
pub(crate) use status_code::StatusCode;
pub(crate) use switching_points::{SwitchingPoint, SwitchingPoints};

const VERSION: u16 = 1;
/// IANA's address family number for IPv4.
const FAMILY_IPV4: u16 = 1;

/// Returns the octets that the hexadecimal digits in `text` spell. Other characters are ignored.
#[cfg(test)]
pub(crate) fn hex(text: &str) -> Vec<u8> {
    let digits: Vec<u8> = text.chars().filter_map(|c| c.to_digit(16)).map(|d| d as u8).collect();
    digits.chunks(2).map(|pair| pair[0] << 4 | pair[1]).collect()
}

#[cfg(test)]
fn parse_hex(text: &str) -> Result<Option<Message>, StatusCode> {
    RawMessage::read(&mut tlv::Reader::new(&hex(text)))?.parse()
}

/// Checks that the octets in `text` parse as `message`, and that `message` with id 1 is written as those
/// octets.
#[cfg(test)]
#[track_caller]
fn assert_pair(text: &str, message: Message) {
    let mut written = Vec::new();
    message.write(1, &mut written);
    assert_eq!(written, hex(text));
    assert_eq!(parse_hex(text), Ok(Some(message)));
}
