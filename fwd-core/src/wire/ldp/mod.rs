//! LDP messages (RFC 5036) and their pseudowire extensions (RFC 8077), for IPv4.
//!
//! A reader's error is the status code that the RFC has the receiver send back.

mod address;
#[cfg(test)]
pub(crate) mod captures;
mod fec;
mod hello;
mod initialization;
mod label;
mod message;
mod notification;
mod parameters;
mod pdu;
mod tlv;

pub(crate) use fec::{Fec, PwFec};
pub(crate) use hello::Hello;
pub(crate) use initialization::Initialization;
pub(crate) use label::{LabelMessage, LabelVerb};
pub(crate) use message::{Message, RawMessage};
pub(crate) use notification::{Notification, Status, StatusCode};
pub(crate) use parameters::Parameters;
pub(crate) use pdu::{DEFAULT_MAX_PDU, LdpId, Pdu, PduQueue};

const VERSION: u16 = 1;
const FAMILY_IPV4: u16 = 1;

/// Octets from hex digits; anything else in `text` is layout.
#[cfg(test)]
pub(crate) fn hex(text: &str) -> Vec<u8> {
    let digits: Vec<u8> = text.chars().filter_map(|c| c.to_digit(16)).map(|d| d as u8).collect();
    digits.chunks(2).map(|pair| pair[0] << 4 | pair[1]).collect()
}

#[cfg(test)]
fn parse_hex(text: &str) -> Result<Option<Message>, StatusCode> {
    RawMessage::read(&mut tlv::Reader::new(&hex(text)))?.parse()
}

/// Checks that `text` reads as `message`, and that `message` with id 1 is written as `text`.
#[cfg(test)]
#[track_caller]
fn assert_pair(text: &str, message: Message) {
    let mut written = Vec::new();
    message.write(1, &mut written);
    assert_eq!(written, hex(text));
    assert_eq!(parse_hex(text), Ok(Some(message)));
}
