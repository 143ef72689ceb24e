//! PDUs: the header in front of one or more messages (RFC 5036 §3.1).

use std::collections::VecDeque;
use std::net::Ipv4Addr;

use super::tlv::Reader;
use super::{Message, RawMessage, StatusCode, VERSION};

/// The largest PDU Length, unless a session agrees on less.
pub(crate) const DEFAULT_MAX_PDU: usize = 4096;
const MIN_PDU: usize = 14;
/// Version and PDU Length, which the length does not count.
const PREAMBLE: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct LdpId {
    pub(crate) router_id: Ipv4Addr,
    pub(crate) label_space: u16,
}

impl LdpId {
    /// The identifier of a router's platform-wide label space.
    pub(crate) fn platform(router_id: Ipv4Addr) -> Self {
        Self { router_id, label_space: 0 }
    }

    pub(super) fn read(value: &mut Reader) -> Result<Self, StatusCode> {
        Ok(Self { router_id: value.address()?, label_space: value.u16()? })
    }

    pub(super) fn write(self, out: &mut Vec<u8>) {
        out.extend(self.router_id.octets());
        out.extend(self.label_space.to_be_bytes());
    }
}

/// A received PDU, and an iterator over its messages.
#[derive(Debug)]
pub(crate) struct Pdu<'a> {
    pub(crate) sender: LdpId,
    messages: Reader<'a>,
}

impl<'a> Pdu<'a> {
    /// Takes the first PDU off `stream`, or nothing if it has not all arrived.
    pub(crate) fn take(stream: &mut &'a [u8], max_length: usize) -> Result<Option<Self>, StatusCode> {
        let mut reader = Reader::new(stream);
        let (Ok(version), Ok(length)) = (reader.u16(), reader.u16()) else { return Ok(None) };
        if version != VERSION {
            return Err(StatusCode::BAD_PROTOCOL_VERSION);
        }
        if !(MIN_PDU..=max_length).contains(&length.into()) {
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

/// Messages waiting to be sent, numbered and packed into as few PDUs as will hold them.
#[derive(Debug)]
pub(crate) struct PduQueue {
    sender: LdpId,
    pub(crate) max_length: usize,
    last_id: u32,
    pdus: VecDeque<Vec<u8>>,
    octets: usize,
}

impl PduQueue {
    pub(crate) fn new(sender: LdpId) -> Self {
        Self { sender, max_length: DEFAULT_MAX_PDU, last_id: 0, pdus: VecDeque::new(), octets: 0 }
    }

    pub(crate) fn octets(&self) -> usize {
        self.octets
    }

    /// The id that the latest message got.
    pub(crate) fn last_id(&self) -> u32 {
        self.last_id
    }

    pub(crate) fn push(&mut self, message: &Message) {
        self.last_id = self.last_id.checked_add(1).unwrap_or(1);
        let mut bytes = Vec::with_capacity(64);
        message.write(self.last_id, &mut bytes);
        // Some peers count the preamble towards the maximum, so it is counted here too.
        let mut pdu = match self.pdus.back() {
            Some(last) if last.len() + bytes.len() <= self.max_length => self.pdus.pop_back(),
            _ => None,
        }
        .unwrap_or_else(|| self.start_pdu());
        self.octets += bytes.len();
        pdu.extend(bytes);
        let length = (pdu.len() - PREAMBLE) as u16;
        pdu[2..PREAMBLE].copy_from_slice(&length.to_be_bytes());
        self.pdus.push_back(pdu);
    }

    fn start_pdu(&mut self) -> Vec<u8> {
        let mut pdu = Vec::new();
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
