//! Frame Relay link management (LMI) messages: ANSI T1.617 Annex D, ITU-T Q.933 Annex A, and Cisco's LMI.
//!
//! The user side of a link sends a status enquiry at intervals. The network side answers with a status, which
//! shows that the link works and may list its PVCs. This module parses and writes an [`LmiMessage`] of any of
//! the three types, and `control` runs the protocol. After the Q.922 address, a message has these octets, in
//! hexadecimal:
//!
//! | Field                  | ANSI         | Q.933        | Cisco        |
//! |------------------------|--------------|--------------|--------------|
//! | Control                | `03`         | `03`         | `03`         |
//! | Protocol discriminator | `08`         | `08`         | `09`         |
//! | Call reference         | `00`         | `00`         | `00`         |
//! | Enquiry or status      | `75` or `7d` | `75` or `7d` | `75` or `7d` |
//! | Locking shift          | `95`         | absent       | absent       |
//! | Report type element    | `01 01 t`    | `51 01 t`    | `01 01 t`    |
//! | Link integrity element | `03 02 s r`  | `53 02 s r`  | `03 02 s r`  |
//! | Each PVC's element     | `07 n ...`   | `57 n ...`   | `07 06 ...`  |
//!
//! Each element is an identifier, a length and a value. `t` is a [`Report`], and `s` and `r` are the send and
//! receive numbers of a [`Sequence`]. The value of an ANSI or Q.933 PVC element has `n` = 3, 4 or 5 octets,
//! for addresses of 2, 3 or 4. `ext` is 1 in the last octet of the DLCI, and 0 before it:
//!
//! ```text
//!    8      7      6      5      4      3      2      1
//! +------+------+-----------------------------------------+
//! | ext  |  0   |            DLCI (top 6 bits)            |  always
//! +------+------+--------------------+--------------------+
//! | ext  |     DLCI (next 4 bits)    |         0          |  always
//! +------+---------------------------+--------------------+
//! | ext  |               DLCI (next 7 bits)               |  for a 4-octet address
//! +------+-----------------------------------------+------+
//! | ext  |            DLCI (last 6 bits)           |  0   |  for a 3- or 4-octet address
//! +------+--------------------+------+------+------+------+
//! |  1   |         0          | new  |delete|active|  0   |  always
//! +------+--------------------+------+------+------+------+
//! ```
//!
//! Cisco's value is the DLCI as a 16-bit number, the same status octet without its top bit, and three octets
//! of bandwidth, which are sent as zero.

use super::q922::{self, AddressLength};
use crate::model::LmiType;

const UNNUMBERED_INFORMATION: u8 = 0x03;
const ENQUIRY: u8 = 0x75;
const STATUS: u8 = 0x7d;
const LOCKING_SHIFT: u8 = 0x95;

const REPORT_ELEMENT: u8 = 0x01;
const INTEGRITY_ELEMENT: u8 = 0x03;
const PVC_ELEMENT: u8 = 0x07;

/// The `ext` bit, which marks the last octet of a field in a PVC element.
const LAST: u8 = 0x80;
const NEW: u8 = 0x08;
const DELETED: u8 = 0x04;
const ACTIVE: u8 = 0x02;

/// The length of the control, protocol discriminator, call reference and message type fields together.
const HEADER_LEN: usize = 4;
/// The length of an element's identifier and length fields together.
const ELEMENT_HEADER_LEN: usize = 2;
const REPORT_ELEMENT_LEN: usize = ELEMENT_HEADER_LEN + 1;
const INTEGRITY_ELEMENT_LEN: usize = ELEMENT_HEADER_LEN + 2;
const CISCO_PVC_VALUE_LEN: u8 = 6;

/// What an enquiry asks for, or what a status holds. The values are those of the report type element.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Report {
    /// A full status lists every PVC of the link.
    Full = 0,
    /// A link integrity verification holds only the sequence numbers.
    Integrity = 1,
    /// An asynchronous status reports one PVC without having been asked for.
    Asynchronous = 2,
}

/// The numbers by which each side sees that its messages arrive.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Sequence {
    /// The sender's own number, which it advances for each message.
    pub(crate) send: u8,
    /// The last `send` number that the sender received.
    pub(crate) receive: u8,
}

/// The state of one PVC, as a status message reports it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct PvcStatus {
    pub(crate) dlci: u32,
    pub(crate) new: bool,
    pub(crate) deleted: bool,
    pub(crate) active: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct LmiMessage {
    pub(crate) kind: LmiType,
    pub(crate) is_enquiry: bool,
    pub(crate) report: Report,
    /// The sequence numbers. An asynchronous status has none, so they are zero when it is parsed.
    pub(crate) sequence: Sequence,
    pub(crate) pvcs: Vec<PvcStatus>,
}

impl LmiType {
    /// Returns the DLCI on which this type's messages travel.
    const fn dlci(self) -> u32 {
        match self {
            Self::Ansi | Self::Q933a => 0,
            Self::Cisco => 1023,
        }
    }

    /// Returns how many PVCs a full status can list in a frame of `frame` octets, including its address.
    pub(crate) fn capacity(self, address: AddressLength, frame: usize) -> usize {
        let locking_shift = usize::from(self == Self::Ansi);
        let fixed =
            address.octets() + HEADER_LEN + locking_shift + REPORT_ELEMENT_LEN + INTEGRITY_ELEMENT_LEN;
        // A standard PVC element has as many octets of DLCI as the address has, and one of status.
        let value_len = if self == Self::Cisco { CISCO_PVC_VALUE_LEN.into() } else { address.octets() + 1 };
        frame.saturating_sub(fixed) / (ELEMENT_HEADER_LEN + value_len)
    }

    const fn discriminator(self) -> u8 {
        match self {
            Self::Ansi | Self::Q933a => 0x08,
            Self::Cisco => 0x09,
        }
    }

    /// Returns the number that this type adds to each element's identifier.
    const fn element_base(self) -> u8 {
        match self {
            Self::Ansi | Self::Cisco => 0,
            Self::Q933a => 0x50,
        }
    }
}

impl LmiMessage {
    /// Parses a frame from its Q.922 address on. The DLCI and the locking shift tell the LMI type.
    pub(crate) fn parse(frame: &[u8], address: AddressLength) -> Result<Self, &'static str> {
        let dlci = q922::dlci(frame, address).ok_or("bad Q.922 address")?;
        let Some(&[UNNUMBERED_INFORMATION, discriminator, 0, message_type, ref rest @ ..]) =
            frame.get(address.octets()..)
        else {
            return Err("not an LMI header");
        };
        let (kind, elements) = match rest {
            _ if dlci == LmiType::Cisco.dlci() => (LmiType::Cisco, rest),
            [LOCKING_SHIFT, elements @ ..] => (LmiType::Ansi, elements),
            _ => (LmiType::Q933a, rest),
        };
        if (dlci, discriminator) != (kind.dlci(), kind.discriminator()) {
            return Err("not an LMI header");
        }
        if message_type != ENQUIRY && message_type != STATUS {
            return Err("unknown LMI message type");
        }
        Self::parse_elements(kind, message_type == ENQUIRY, elements)
    }

    fn parse_elements(kind: LmiType, is_enquiry: bool, mut elements: &[u8]) -> Result<Self, &'static str> {
        let (mut report, mut sequence, mut pvcs) = (None, None, Vec::new());
        // Some senders pad their messages, so unknown elements and a single last octet are ignored.
        while let &[identifier, length, ref rest @ ..] = elements {
            let (value, rest) = rest.split_at_checked(length.into()).ok_or("LMI element cut short")?;
            match (identifier.wrapping_sub(kind.element_base()), value) {
                (REPORT_ELEMENT, [0]) => report = Some(Report::Full),
                (REPORT_ELEMENT, [1]) => report = Some(Report::Integrity),
                (REPORT_ELEMENT, [2]) if !is_enquiry => report = Some(Report::Asynchronous),
                (REPORT_ELEMENT, _) => return Err("unknown LMI report type"),
                (INTEGRITY_ELEMENT, &[send, receive]) => sequence = Some(Sequence { send, receive }),
                (PVC_ELEMENT, _) => pvcs.push(PvcStatus::parse(kind, value).ok_or("bad LMI PVC element")?),
                _ => {}
            }
            elements = rest;
        }
        let report = report.ok_or("LMI message without a report type")?;
        if report != Report::Asynchronous && sequence.is_none() {
            return Err("LMI message without sequence numbers");
        }
        Ok(Self { kind, is_enquiry, report, sequence: sequence.unwrap_or_default(), pvcs })
    }

    /// Returns the message as a frame, from its Q.922 address on and without an FCS.
    pub(crate) fn to_frame(&self, address: AddressLength) -> Vec<u8> {
        let (kind, base) = (self.kind, self.kind.element_base());
        let mut frame = q922::address(kind.dlci(), address).to_be_bytes()[4 - address.octets()..].to_vec();
        let message_type = if self.is_enquiry { ENQUIRY } else { STATUS };
        frame.extend([UNNUMBERED_INFORMATION, kind.discriminator(), 0, message_type]);
        if kind == LmiType::Ansi {
            frame.push(LOCKING_SHIFT);
        }
        frame.extend([base + REPORT_ELEMENT, 1, self.report as u8]);
        if self.report != Report::Asynchronous {
            frame.extend([base + INTEGRITY_ELEMENT, 2, self.sequence.send, self.sequence.receive]);
        }
        for pvc in &self.pvcs {
            frame.push(base + PVC_ELEMENT);
            pvc.write(kind, address, &mut frame);
        }
        frame
    }
}

impl PvcStatus {
    /// Parses the value of a PVC element. The value's length tells the width of the DLCI.
    fn parse(kind: LmiType, value: &[u8]) -> Option<Self> {
        let ten_bits = |a: u8, b: u8| u32::from(a & 0x3f) << 4 | u32::from(b >> 3 & 0x0f);
        let six_bits = |octet: u8| u32::from(octet >> 1 & 0x3f);
        let (dlci, bits) = match (kind, value) {
            // The bandwidth after the status octet is optional, and is ignored.
            (LmiType::Cisco, &[a, b, bits, ..]) => (u16::from_be_bytes([a, b]).into(), bits),
            (_, &[a, b, bits]) => (ten_bits(a, b), bits),
            (_, &[a, b, c, bits]) => (ten_bits(a, b) << 6 | six_bits(c), bits),
            (_, &[a, b, c, d, bits]) => (ten_bits(a, b) << 13 | u32::from(c & 0x7f) << 6 | six_bits(d), bits),
            _ => return None,
        };
        Some(Self { dlci, new: bits & NEW != 0, deleted: bits & DELETED != 0, active: bits & ACTIVE != 0 })
    }

    /// Appends the length and the value of a PVC element. The caller has written its identifier.
    fn write(self, kind: LmiType, address: AddressLength, frame: &mut Vec<u8>) {
        let bits = (u8::from(self.new) * NEW)
            | (u8::from(self.deleted) * DELETED)
            | (u8::from(self.active) * ACTIVE);
        let dlci = self.dlci;
        if kind == LmiType::Cisco {
            return frame.extend([CISCO_PVC_VALUE_LEN, (dlci >> 8) as u8, dlci as u8, bits, 0, 0, 0]);
        }
        let top = dlci >> (address.dlci_bits() - 10);
        let (a, b) = ((top >> 4) as u8 & 0x3f, (top as u8 & 0x0f) << 3);
        let low = LAST | (dlci as u8 & 0x3f) << 1;
        match address {
            AddressLength::Two => frame.extend([3, a, LAST | b]),
            AddressLength::Three => frame.extend([4, a, b, low]),
            AddressLength::Four => frame.extend([5, a, b, (dlci >> 6) as u8 & 0x7f, low]),
        }
        frame.push(LAST | bits);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use AddressLength::{Four, Three, Two};
    use LmiType::{Ansi, Cisco, Q933a};

    fn full(kind: LmiType, dlcis: impl IntoIterator<Item = u32>) -> LmiMessage {
        let pvcs = dlcis.into_iter().map(|dlci| PvcStatus { dlci, new: true, deleted: false, active: true });
        let sequence = Sequence { send: 9, receive: 200 };
        LmiMessage { kind, is_enquiry: false, report: Report::Full, sequence, pvcs: pvcs.collect() }
    }

    #[test]
    fn full_status_in_each_type_and_width() {
        let vectors: [(_, _, _, &[u8]); 5] = [
            (Ansi, Two, 500, &[0, 1, 3, 8, 0, 0x7d, 0x95, 1, 1, 0, 3, 2, 9, 200, 7, 3, 0x1f, 0xa0, 0x8a]),
            (Q933a, Two, 500, &[0, 1, 3, 8, 0, 0x7d, 0x51, 1, 0, 0x53, 2, 9, 200, 0x57, 3, 0x1f, 0xa0, 0x8a]),
            (
                Cisco,
                Two,
                500,
                &[0xfc, 0xf1, 3, 9, 0, 0x7d, 1, 1, 0, 3, 2, 9, 200, 7, 6, 1, 0xf4, 0x0a, 0, 0, 0],
            ),
            (
                Ansi,
                Three,
                0xffff,
                b"\0\0\x01\x03\x08\0\x7d\x95\x01\x01\0\x03\x02\x09\xc8\x07\x04\x3f\x78\xfe\x8a",
            ),
            (
                Q933a,
                Four,
                0x7f_ffff,
                b"\0\0\0\x01\x03\x08\0\x7d\x51\x01\0\x53\x02\x09\xc8\x57\x05\x3f\x78\x7f\xfe\x8a",
            ),
        ];
        for (kind, address, dlci, frame) in vectors {
            assert_eq!(full(kind, [dlci]).to_frame(address), frame, "{kind:?} {address:?}");
            assert_eq!(LmiMessage::parse(frame, address), Ok(full(kind, [dlci])));
        }
    }

    #[test]
    fn capacity_is_exactly_what_fits() {
        assert_eq!([Ansi, Q933a, Cisco].map(|kind| kind.capacity(Two, 1600)), [317, 317, 198]);
        for (kind, address) in [(Ansi, Two), (Q933a, Three), (Ansi, Four), (Cisco, Two)] {
            for limit in 1600..1610 {
                let most = kind.capacity(address, limit) as u32;
                assert!(full(kind, 0..most).to_frame(address).len() <= limit);
                assert!(full(kind, 0..=most).to_frame(address).len() > limit);
            }
        }
    }

    #[test]
    fn a_cut_report_is_not_taken_for_a_shorter_one() {
        let frame = full(Ansi, [16, 17]).to_frame(Two);
        assert!(LmiMessage::parse(&frame[..frame.len() - 1], Two).is_err());
        assert!((0..14).all(|length| LmiMessage::parse(&frame[..length], Two).is_err()));
    }
}
