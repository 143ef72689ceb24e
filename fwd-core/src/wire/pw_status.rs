//! The pseudowire status word (RFC 4446 §3.5), and the message that carries it without LDP (RFC 6478 §5.1).
//!
//! The word has one bit for each fault that a PE can report to the far PE, and is zero when all is well. LDP
//! sends it in a TLV. A static pseudowire sends a [`StatusMessage`] on its associated channel, where this
//! follows the channel header:
//!
//! ```text
//!  0               8               16              24           31
//! +-------------------------------+---------------+-+-------------+
//! |         refresh timer         | length of TLVs|A|   reserved  |
//! +---+---------------------------+---------------+-+-------------+
//! |res|     TLV type = 0x096a     |           length = 4          |
//! +---+---------------------------+-------------------------------+
//! |                          status word                          |
//! +---------------------------------------------------------------+
//! ```
//!
//! The A bit marks an acknowledgement. A received message may hold other TLVs too, which are skipped.

use std::fmt;
use std::ops::BitOr;

const STATUS_TLV: u16 = 0x096a;
const TLV_TYPE_BITS: u16 = 0x3fff;
/// The A bit, in the fourth octet.
const ACKNOWLEDGES: u8 = 0x80;
const WORD_LEN: u8 = 4;
/// The length of the status TLV, including its type and length fields.
const STATUS_TLV_LEN: u8 = 4 + WORD_LEN;

/// A set of faults, named from the point of view of the PE that sends the word. It displays as a list of
/// their names.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PwStatus(pub u32);

impl PwStatus {
    pub(crate) const FORWARDING: Self = Self(0);
    pub(crate) const NOT_FORWARDING: Self = Self(0x01);
    pub(crate) const CIRCUIT_RECEIVE: Self = Self(0x02);
    pub(crate) const CIRCUIT_TRANSMIT: Self = Self(0x04);
    pub(crate) const PSN_RECEIVE: Self = Self(0x08);
    pub(crate) const PSN_TRANSMIT: Self = Self(0x10);
    pub(crate) const STANDBY: Self = Self(0x20);

    const NAMES: [(Self, &str); 7] = [
        (Self::NOT_FORWARDING, "not forwarding"),
        (Self::CIRCUIT_RECEIVE, "attachment circuit receive fault"),
        (Self::CIRCUIT_TRANSMIT, "attachment circuit transmit fault"),
        (Self::PSN_RECEIVE, "PSN-facing receive fault"),
        (Self::PSN_TRANSMIT, "PSN-facing transmit fault"),
        (Self::STANDBY, "standby"),
        (Self(0x40), "switchover requested"),
    ];

    pub(crate) fn intersects(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }
}

impl BitOr for PwStatus {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl fmt::Display for PwStatus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if *self == Self::FORWARDING {
            return f.write_str("forwarding");
        }
        let (mut separator, mut unnamed) = ("", self.0);
        for (bit, name) in Self::NAMES.into_iter().filter(|(bit, _)| self.intersects(*bit)) {
            write!(f, "{separator}{name}")?;
            separator = ", ";
            unnamed &= !bit.0;
        }
        if unnamed != 0 {
            write!(f, "{separator}{unnamed:#x}")?;
        }
        Ok(())
    }
}

/// The PW OAM message of RFC 6478, with its status TLV.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct StatusMessage {
    /// The seconds until the sender repeats the status, or 0 if it will not. In an acknowledgement, this is
    /// the interval that the receiver of the status asks for.
    pub(crate) refresh: u16,
    pub(crate) acknowledges: bool,
    pub(crate) status: PwStatus,
}

impl StatusMessage {
    /// Parses what follows the associated channel header. Padding after the TLVs is ignored.
    pub(crate) fn parse(body: &[u8]) -> Result<Self, &'static str> {
        let &[high, low, length, flags, ref rest @ ..] = body else {
            return Err("status message cut short");
        };
        let mut tlvs = rest.get(..usize::from(length)).ok_or("status message cut short")?;
        while let &[t0, t1, l0, l1, ref rest @ ..] = tlvs {
            let length = usize::from(u16::from_be_bytes([l0, l1]));
            let (value, rest) = rest.split_at_checked(length).ok_or("TLV longer than its status message")?;
            if u16::from_be_bytes([t0, t1]) & TLV_TYPE_BITS == STATUS_TLV {
                let word = value.try_into().map_err(|_| "status word of a wrong length")?;
                return Ok(Self {
                    refresh: u16::from_be_bytes([high, low]),
                    acknowledges: flags & ACKNOWLEDGES != 0,
                    status: PwStatus(u32::from_be_bytes(word)),
                });
            }
            tlvs = rest;
        }
        Err("status message without a status")
    }

    pub(crate) fn to_bytes(self) -> [u8; 12] {
        let [r0, r1] = self.refresh.to_be_bytes();
        let [t0, t1] = STATUS_TLV.to_be_bytes();
        let [s0, s1, s2, s3] = self.status.0.to_be_bytes();
        let flags = if self.acknowledges { ACKNOWLEDGES } else { 0 };
        [r0, r1, STATUS_TLV_LEN, flags, t0, t1, 0, WORD_LEN, s0, s1, s2, s3]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ACK: [u8; 12] = [0x02, 0x58, 8, 0x80, 0x09, 0x6a, 0, 4, 0, 0, 0, 6];

    #[test]
    fn follows_figures_1_and_2() {
        let message = StatusMessage { refresh: 600, acknowledges: true, status: PwStatus(6) };
        assert_eq!(message.to_bytes(), ACK);
        assert_eq!(StatusMessage::parse(&ACK), Ok(message));
    }

    #[test]
    fn unknown_tlvs_reserved_bits_and_padding_are_ignored() {
        let bytes = [0, 30, 13, 0x7f, 0x01, 0x23, 0, 1, 9, 0xc9, 0x6a, 0, 4, 0, 0, 0, 1, 0, 0];
        let message = StatusMessage { refresh: 30, acknowledges: false, status: PwStatus(1) };
        assert_eq!(StatusMessage::parse(&bytes), Ok(message));
    }

    #[test]
    fn every_truncation_is_refused() {
        assert!((0..ACK.len()).all(|length| StatusMessage::parse(&ACK[..length]).is_err()));
    }

    #[test]
    fn words_name_each_bit() {
        assert_eq!(PwStatus(0).to_string(), "forwarding");
        assert_eq!(PwStatus(0x109).to_string(), "not forwarding, PSN-facing receive fault, 0x100");
    }
}
