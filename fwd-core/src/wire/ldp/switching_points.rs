//! The PW Switching Point PE TLV, or SP-PE TLV (RFC 6073 §7.4), by which a switching PE names itself.
//!
//! Each switching PE appends one to the Label Mapping that it relays, so a mapping lists the PEs that it has
//! passed, starting with the one nearest to its origin. A PW status notification has at most one, which
//! names the PE where the status changed (§10).
//!
//! ```text
//!  0               8               16              24           31
//! +-+-+---------------------------+-------------------------------+
//! |1|0|       type = 0x096d       |    length of all sub-TLVs     |
//! +-+-+-----------+---------------+-------------------------------+
//! |  sub-TLV type | value length  |           value ...           |
//! +---------------+---------------+-------------------------------+
//! :                       further sub-TLVs                        :
//! +---------------------------------------------------------------+
//! ```
//!
//! Unlike the length of an interface parameter, that of a sub-TLV counts the value alone.

use std::net::Ipv4Addr;

use super::StatusCode;
use super::tlv::{self, Reader, Tlvs};

const PW_ID: u8 = 0x01;
const LOCAL_ADDRESS: u8 = 0x03;
const REMOTE_ADDRESS: u8 = 0x04;

/// What the PE reads and writes of one SP-PE TLV. An IPv6 address reads as `None`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct SwitchingPoint {
    /// The PW id of the segment on which the switching PE received the mapping. A static segment has none.
    pub(crate) pw_id: Option<u32>,
    /// The switching PE's own address.
    pub(crate) local: Option<Ipv4Addr>,
    /// The address of the PE that it received the mapping from. It is left out if the TLV before gives it.
    pub(crate) remote: Option<Ipv4Addr>,
}

impl SwitchingPoint {
    fn read(mut sub_tlvs: Reader) -> Result<Self, StatusCode> {
        let mut found = Self::default();
        // The loop reads before it tests, because the TLV must not be empty.
        loop {
            let [kind, length] = sub_tlvs.array()?;
            let word = sub_tlvs.take(length.into())?.read_all(Reader::u32).ok();
            match kind {
                PW_ID => found.pw_id = found.pw_id.or(word),
                LOCAL_ADDRESS => found.local = found.local.or(word.map(Ipv4Addr::from)),
                REMOTE_ADDRESS => found.remote = found.remote.or(word.map(Ipv4Addr::from)),
                _ => {}
            }
            if sub_tlvs.is_empty() {
                return Ok(found);
            }
        }
    }

    fn write(self, out: &mut Vec<u8>) {
        let [local, remote] = [self.local, self.remote].map(|address| address.map(u32::from));
        for (kind, word) in [(PW_ID, self.pw_id), (LOCAL_ADDRESS, local), (REMOTE_ADDRESS, remote)] {
            if let Some(word) = word {
                out.extend([kind, size_of::<u32>() as u8]);
                out.extend(word.to_be_bytes());
            }
        }
    }
}

/// The SP-PE TLVs of one message, in order. They are kept as octets, so that a switching PE also relays the
/// sub-TLVs that it does not understand.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct SwitchingPoints(Box<[u8]>);

impl SwitchingPoints {
    /// Collects the first `most` SP-PE TLVs of a message.
    ///
    /// A malformed one is left out. The TLV is optional, so it is not worth the session, and relaying it
    /// might end the session with the next PE.
    pub(super) fn read(tlvs: &Tlvs, most: usize) -> Self {
        let mut octets = Vec::new();
        for value in tlvs.all(tlv::SP_PE).filter(|&value| SwitchingPoint::read(value).is_ok()).take(most) {
            tlv::write(&mut octets, tlv::U_BIT | tlv::SP_PE, |out| out.extend(value.rest()));
        }
        Self(octets.into())
    }

    /// Returns this list with `point` at its end. At least one field of `point` must be set.
    pub(crate) fn appended(&self, point: SwitchingPoint) -> Self {
        let mut octets = self.0.to_vec();
        tlv::write(&mut octets, tlv::U_BIT | tlv::SP_PE, |out| point.write(out));
        Self(octets.into())
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = SwitchingPoint> {
        let mut rest = Reader::new(&self.0);
        std::iter::from_fn(move || SwitchingPoint::read(rest.item().ok()?.1).ok())
    }

    /// Returns the TLVs as they are sent.
    pub(crate) fn octets(&self) -> &[u8] {
        &self.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::ldp::hex;

    fn read(text: &str) -> SwitchingPoints {
        SwitchingPoints::read(&Tlvs::check(Reader::new(&hex(text))).unwrap(), usize::MAX)
    }

    #[test]
    fn a_tlv_follows_the_figure_of_section_7_4() {
        let text = "896d 0012  0104 00000064  0304 c0000202  0404 c0000201";
        let point = SwitchingPoint {
            pw_id: Some(100),
            local: Some([192, 0, 2, 2].into()),
            remote: Some([192, 0, 2, 1].into()),
        };
        assert_eq!(SwitchingPoints::default().appended(point).octets(), hex(text));
        assert!(read(text).iter().eq([point]));
    }

    #[test]
    fn descriptions_ipv6_addresses_and_unknown_sub_tlvs_are_kept_as_octets() {
        let text = "896d 001f  0203 616263  0310 20010db8000000000000000000000001  7f00  0104 00000007";
        assert_eq!(read(text).octets(), hex(text));
        assert!(read(text).iter().eq([SwitchingPoint { pw_id: Some(7), ..SwitchingPoint::default() }]));
    }

    #[test]
    fn malformed_tlvs_are_left_out_and_a_missing_u_bit_is_added() {
        let found = read("896d 0000  896d 0001 01  896d 0004 0104 0000  096d 0006 0104 00000007");
        assert_eq!(found.octets(), hex("896d 0006 0104 00000007"));
    }
}
