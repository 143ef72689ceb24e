//! The five label messages: Mapping, Request, Abort Request, Withdraw and Release (RFC 5036 §3.5.7 to
//! §3.5.11).
//!
//! They draw on the same TLVs, so one [`LabelMessage`] holds any of them, and a [`LabelVerb`] says which it
//! is. Each has a FEC TLV. The label is in a Generic Label TLV (§3.4.2.1):
//!
//! ```text
//!  0               8               16              24           31
//! +-+-+---------------------------+-------------------------------+
//! |0|0|       type = 0x0200       |           length = 4          |
//! +-+-+-------------------+-------+-------------------------------+
//! |          zero         |                 label                 |
//! +-----------------------+---------------------------------------+
//! ```
//!
//! The Label Request Message ID TLV (0x0600) and the PW Status TLV (0x096a, RFC 8077 §6.3.2) have the same
//! form, with a 32-bit value.

use super::tlv::{self, Reader, Tlvs};
use super::{Fec, Status, StatusCode, SwitchingPoints};
use crate::wire::mpls::UNRESERVED_LABELS;

/// The kind of a label message. The values are the message types.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum LabelVerb {
    Mapping = 0x0400,
    Request = 0x0401,
    Withdraw = 0x0402,
    Release = 0x0403,
    AbortRequest = 0x0404,
}

impl LabelVerb {
    pub(super) fn from_kind(kind: u16) -> Option<Self> {
        [Self::Mapping, Self::Request, Self::Withdraw, Self::Release, Self::AbortRequest]
            .into_iter()
            .find(|&verb| verb as u16 == kind)
    }
}

/// The TLVs of a label message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct LabelMessage {
    pub(crate) fecs: Vec<Fec>,
    /// The label. A mapping always has one. A withdrawal or release without one applies to all labels of its
    /// FECs.
    pub(crate) label: Option<u32>,
    /// The id of the request that this message answers or aborts.
    pub(crate) request_id: Option<u32>,
    /// The reason for a withdrawal or release, such as a wrong C bit.
    pub(crate) status: Option<Status>,
    /// The sender's pseudowire status word. A first mapping that has one also announces that the sender
    /// supports status notifications.
    pub(crate) pw_status: Option<u32>,
    /// The switching PEs that a pseudowire's mapping has passed.
    pub(crate) switching_points: SwitchingPoints,
}

impl LabelMessage {
    pub(crate) fn new(fec: Fec, label: Option<u32>) -> Self {
        let switching_points = SwitchingPoints::default();
        Self { fecs: vec![fec], label, request_id: None, status: None, pw_status: None, switching_points }
    }

    /// Parses the TLVs, and checks that they include what `verb` requires. As a rule, only a withdrawal or a
    /// release may name a wildcard.
    pub(super) fn read(verb: LabelVerb, tlvs: &Tlvs) -> Result<Self, StatusCode> {
        let message = Self {
            fecs: tlvs.required(tlv::FEC, Fec::read_list)?,
            label: tlvs.optional(tlv::GENERIC_LABEL, Reader::u32)?,
            request_id: tlvs.optional(tlv::REQUEST_ID, Reader::u32)?,
            status: tlvs.optional(tlv::STATUS, Status::read)?,
            pw_status: tlvs.optional(tlv::PW_STATUS, Reader::u32)?,
            switching_points: SwitchingPoints::read(tlvs, usize::MAX),
        };
        if message.label.is_some_and(|label| label > *UNRESERVED_LABELS.end()) {
            return Err(StatusCode::MALFORMED_TLV_VALUE);
        }
        match verb {
            LabelVerb::Withdraw | LabelVerb::Release => Ok(message),
            LabelVerb::Mapping if message.label.is_none() => Err(StatusCode::MISSING_PARAMETERS),
            // FRR 8.4 leaves the PW ID out of its answer to a request, which then looks like a wildcard.
            LabelVerb::Mapping if message.request_id.is_some() => Ok(message),
            _ if message.fecs.iter().any(Fec::is_wildcard) => Err(StatusCode::UNKNOWN_FEC),
            LabelVerb::AbortRequest if message.request_id.is_none() => Err(StatusCode::MISSING_PARAMETERS),
            _ => Ok(message),
        }
    }

    pub(super) fn write(&self, out: &mut Vec<u8>) {
        Fec::write_list(&self.fecs, out);
        tlv::write_word(out, tlv::GENERIC_LABEL, self.label);
        tlv::write_word(out, tlv::REQUEST_ID, self.request_id);
        if let Some(status) = self.status {
            status.write(out);
        }
        // The U bit makes a peer that does not support the PW Status TLV ignore it.
        tlv::write_word(out, tlv::U_BIT | tlv::PW_STATUS, self.pw_status);
        out.extend(self.switching_points.octets());
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::ldp::{Message, Parameters, PwFec, assert_pair, parse_hex};

    const PW: &str = "0100 000c 80 8019 04 00000000 00000064";

    fn pw(label: Option<u32>) -> LabelMessage {
        let parameters = Parameters::default();
        let fec = PwFec { control_word: true, pw_type: 0x19, group: 0, pw_id: Some(100), parameters };
        LabelMessage::new(Fec::Pw(fec), label)
    }

    #[test]
    fn every_verb() {
        let wrong_c_bit = Some(Status::new(StatusCode::WRONG_C_BIT));
        for (text, verb, message) in [
            (
                format!("0400 0024 00000001 {PW} 0200 0004 00000010  896a 0004 00000006"),
                LabelVerb::Mapping,
                LabelMessage { pw_status: Some(6), ..pw(Some(16)) },
            ),
            (format!("0401 0014 00000001 {PW}"), LabelVerb::Request, pw(None)),
            (
                format!("0402 002a 00000001 {PW} 0200 0004 000fffff  0300 000a 00000025 00000000 0000"),
                LabelVerb::Withdraw,
                LabelMessage { status: wrong_c_bit, ..pw(Some(0xf_ffff)) },
            ),
            (
                "0403 0009 00000001 0100 0001 01".into(),
                LabelVerb::Release,
                LabelMessage::new(Fec::Wildcard, None),
            ),
            (
                format!("0404 001c 00000001 {PW} 0600 0004 00000009"),
                LabelVerb::AbortRequest,
                LabelMessage { request_id: Some(9), ..pw(None) },
            ),
        ] {
            assert_pair(&text, Message::Label(verb, message));
        }
    }

    #[test]
    fn pw_status_is_understood_without_its_u_bit() {
        let expected =
            Message::Label(LabelVerb::Mapping, LabelMessage { pw_status: Some(1), ..pw(Some(16)) });
        let text = format!("0400 0024 00000001 {PW} 0200 0004 00000010  096a 0004 00000001");
        assert_eq!(parse_hex(&text), Ok(Some(expected)));
    }
}
