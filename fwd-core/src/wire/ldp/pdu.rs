//! The LDP PDU (RFC 5036 §3.1), which is a header followed by one or more messages.
//!
//! [`Pdu`] takes PDUs from received octets, and [`PduQueue`] packs messages into PDUs to send.
//!
//! ```text
//!  0               8               16              24           31
//! +-------------------------------+-------------------------------+
//! |          version = 1          |           PDU length          |
//! +-------------------------------+-------------------------------+
//! |                       sender's router id                      |
//! +-------------------------------+-------------------------------+
//! |          label space          |       first message ...       |
//! +-------------------------------+-------------------------------+
//! ```
//!
//! The PDU length counts the octets that follow it.

use std::collections::VecDeque;

use super::tlv::Reader;
use super::{DEFAULT_MAX_PDU, LdpId, Message, RawMessage, StatusCode, VERSION};

/// The smallest PDU length: an LDP identifier of 6 octets, and a message header of 8.
const MIN_PDU_LENGTH: usize = 14;
/// The octets of the version and PDU length fields, which the PDU length does not count.
const PREAMBLE_LEN: usize = 4;

/// A received PDU. It iterates over its messages, and stops after one whose length is wrong.
#[derive(Debug)]
pub(crate) struct Pdu<'a> {
    pub(crate) sender: LdpId,
    messages: Reader<'a>,
}

impl<'a> Pdu<'a> {
    /// Removes the first PDU from `stream`. Returns `None`, and leaves `stream` alone, if the PDU has not
    /// fully arrived. `max_length` is the largest PDU length that the session allows.
    pub(crate) fn take(stream: &mut &'a [u8], max_length: usize) -> Result<Option<Self>, StatusCode> {
        let mut reader = Reader::new(stream);
        let (Ok(version), Ok(length)) = (reader.u16(), reader.u16()) else { return Ok(None) };
        if version != VERSION {
            return Err(StatusCode::BAD_PROTOCOL_VERSION);
        }
        if !(MIN_PDU_LENGTH..=max_length).contains(&length.into()) {
            return Err(StatusCode::BAD_PDU_LENGTH);
        }
        let Ok(mut messages) = reader.take(length.into()) else { return Ok(None) };
        *stream = reader.rest();
        Ok(Some(Self { sender: LdpId::read(&mut messages)?, messages }))
    }
}

impl<'a> Iterator for Pdu<'a> {
    type Item = Result<RawMessage<'a>, StatusCode>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.messages.is_empty() {
            return None;
        }
        Some(RawMessage::read(&mut self.messages).inspect_err(|_| self.messages = Reader::new(&[])))
    }
}

/// The messages that wait to be sent to one peer. The queue gives each its id, and packs them in order into
/// as few PDUs as possible.
#[derive(Debug)]
pub(crate) struct PduQueue {
    sender: LdpId,
    /// The most octets in one PDU, as the session has agreed.
    pub(crate) max_length: usize,
    last_id: u32,
    pdus: VecDeque<Vec<u8>>,
    octets: usize,
}

impl PduQueue {
    pub(crate) fn new(sender: LdpId) -> Self {
        Self { sender, max_length: DEFAULT_MAX_PDU, last_id: 0, pdus: VecDeque::new(), octets: 0 }
    }

    /// Returns the total length of the queued PDUs.
    pub(crate) fn octets(&self) -> usize {
        self.octets
    }

    /// Returns the id of the message that was pushed last.
    pub(crate) fn last_id(&self) -> u32 {
        self.last_id
    }

    pub(crate) fn push(&mut self, message: &Message) {
        // Ids skip 0 when they wrap, because a Status TLV uses 0 for "no message".
        self.last_id = self.last_id.checked_add(1).unwrap_or(1);
        let mut bytes = Vec::with_capacity(64);
        message.write(self.last_id, &mut bytes);
        // Some peers count the version and length fields towards the maximum, so they are counted here too.
        let mut pdu = match self.pdus.back() {
            Some(last) if last.len() + bytes.len() <= self.max_length => self.pdus.pop_back(),
            _ => None,
        }
        .unwrap_or_else(|| self.start_pdu());
        self.octets += bytes.len();
        pdu.extend(bytes);
        let length = (pdu.len() - PREAMBLE_LEN) as u16;
        pdu[2..PREAMBLE_LEN].copy_from_slice(&length.to_be_bytes());
        self.pdus.push_back(pdu);
    }

    fn start_pdu(&mut self) -> Vec<u8> {
        let mut pdu = Vec::new();
        // A PDU starts like a TLV, with the version in place of the type.
        super::tlv::write(&mut pdu, VERSION, |out| self.sender.write(out));
        self.octets += pdu.len();
        pdu
    }

    pub(crate) fn pop(&mut self) -> Option<Vec<u8>> {
        self.pdus.pop_front().inspect(|pdu| self.octets -= pdu.len())
    }

    pub(crate) fn clear(&mut self) {
        self.pdus.clear();
        self.octets = 0;
    }
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;

    use super::*;
    use crate::wire::ldp::hex;

    const TWO_KEEPALIVES: &str = "0001 0016 c0000201 0000  0201 0004 00000001  0201 0004 00000002";
    const SENDER: LdpId = LdpId { router_id: Ipv4Addr::new(192, 0, 2, 1), label_space: 0 };

    #[test]
    fn messages_share_a_pdu() {
        let mut queue = PduQueue::new(SENDER);
        queue.push(&Message::KeepAlive);
        queue.push(&Message::KeepAlive);
        let bytes = hex(TWO_KEEPALIVES);
        assert_eq!((queue.octets(), queue.pop(), queue.octets()), (26, Some(bytes.clone()), 0));

        let mut stream = &bytes[..];
        let pdu = Pdu::take(&mut stream, DEFAULT_MAX_PDU).unwrap().unwrap();
        assert_eq!((pdu.sender, stream.len()), (SENDER, 0));
        assert_eq!(pdu.map(|message| message.unwrap().id).collect::<Vec<_>>(), [1, 2]);
    }

    #[test]
    fn a_full_pdu_starts_another() {
        let mut queue = PduQueue::new(SENDER);
        queue.max_length = 256;
        (0..31).for_each(|_| queue.push(&Message::KeepAlive));
        let lengths: Vec<_> = std::iter::from_fn(|| queue.pop()).map(|pdu| pdu.len()).collect();
        assert_eq!(lengths, [10 + 30 * 8, 10 + 8]);
    }

    #[test]
    fn part_of_a_pdu_waits_for_the_rest() {
        let bytes = hex(TWO_KEEPALIVES);
        for length in 0..bytes.len() {
            let mut stream = &bytes[..length];
            assert!(matches!(Pdu::take(&mut stream, DEFAULT_MAX_PDU), Ok(None)));
            assert_eq!(stream.len(), length);
        }
    }
}
