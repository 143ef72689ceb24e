//! A pseudowire's interface parameters (RFC 8077 §6.4), by which each PE tells the other what its end
//! supports.
//!
//! They are a list of sub-TLVs at the end of a PWid FEC element. RFC 4446 §3.3 lists most of the types, and
//! an unknown type is kept as octets, for a switching PE to relay.
//!
//! ```text
//!  0               8               16              24           31
//! +---------------+---------------+-------------------------------+
//! |      type     |     length    |           value ...           |
//! +---------------+---------------+-------------------------------+
//! ```
//!
//! Unlike in an LDP TLV, the length includes the type and length fields. Every value that the PE sends has
//! two octets, except the description.

use super::StatusCode;
use super::tlv::Reader;

const MTU: u8 = 0x01;
const MAX_CELLS: u8 = 0x02;
const DESCRIPTION: u8 = 0x03;
const REQUESTED_VLAN: u8 = 0x06;
const FR_HEADER_LENGTH: u8 = 0x08;
const FRAGMENTATION: u8 = 0x09;
const VCCV: u8 = 0x0c;
const FLOW_LABEL: u8 = 0x17;

/// The octets of a sub-TLV's type and length fields.
const HEADER_LEN: u8 = 2;
/// The most octets in a description. A longer one is truncated between characters when it is sent.
const MAX_DESCRIPTION: usize = 80;
/// The T bit of the flow label sub-TLV (RFC 6391 §4.1). The R bit follows it.
const FLOW_TRANSMIT: u16 = 0x8000;
const FLOW_RECEIVE: u16 = 0x4000;

/// The parameters of one end of a pseudowire. `None` or `false` means that the sub-TLV or its bit is absent.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Parameters {
    pub(crate) mtu: Option<u16>,
    /// The most ATM cells that the sender can receive in one packet.
    pub(crate) max_cells: Option<u16>,
    pub(crate) description: Option<Box<str>>,
    /// The VLAN id that the sender asks its peer to write into the frames, because it cannot rewrite tags
    /// itself.
    pub(crate) requested_vlan: Option<u16>,
    /// The length of the sender's Frame Relay addresses, in octets.
    pub(crate) fr_header_length: Option<u16>,
    /// Whether the sender can reassemble fragments (RFC 4623).
    pub(crate) reassembles: bool,
    /// The VCCV capabilities (RFC 5085 §5.3.1): a bit mask of control channel types, and one of connectivity
    /// verification types.
    pub(crate) vccv: Option<[u8; 2]>,
    pub(crate) sends_flow_label: bool,
    pub(crate) receives_flow_label: bool,
    /// The sub-TLVs of other types, whole and in the order in which they arrived.
    pub(crate) unknown: Box<[u8]>,
}

impl Parameters {
    /// The most octets of sub-TLVs in a FEC element, whose one length octet also counts the PW id.
    pub(crate) const MAX_LEN: usize = u8::MAX as usize - size_of::<u32>();

    /// Returns how many octets the sub-TLVs take when they are sent.
    pub(crate) fn encoded_len(&self) -> usize {
        let mut octets = Vec::new();
        self.write(&mut octets);
        octets.len()
    }

    pub(super) fn read(mut list: Reader) -> Result<Self, StatusCode> {
        let (mut found, mut unknown) = (Self::default(), Vec::new());
        while !list.is_empty() {
            let kind = list.u8()?;
            let length = list.u8()?.checked_sub(HEADER_LEN).ok_or(StatusCode::MALFORMED_TLV_VALUE)?;
            let mut value = list.take(length.into())?;
            let number = move || value.read_all(Reader::u16);
            match kind {
                MTU => found.mtu = Some(number()?),
                MAX_CELLS => found.max_cells = Some(number()?),
                DESCRIPTION => found.description = Some(String::from_utf8_lossy(value.rest()).into()),
                REQUESTED_VLAN => found.requested_vlan = Some(number()?),
                FR_HEADER_LENGTH => found.fr_header_length = Some(number()?),
                FRAGMENTATION => found.reassembles = true,
                VCCV => found.vccv = Some(value.array()?),
                FLOW_LABEL => {
                    let flags = number()?;
                    found.sends_flow_label = flags & FLOW_TRANSMIT != 0;
                    found.receives_flow_label = flags & FLOW_RECEIVE != 0;
                }
                _ => unknown.extend([kind, HEADER_LEN + length].iter().chain(value.rest())),
            }
        }
        Ok(Self { unknown: unknown.into(), ..found })
    }

    pub(super) fn write(&self, out: &mut Vec<u8>) {
        let flow = u16::from(self.sends_flow_label) * FLOW_TRANSMIT
            + u16::from(self.receives_flow_label) * FLOW_RECEIVE;
        for (kind, number) in [
            (MTU, self.mtu),
            (MAX_CELLS, self.max_cells),
            (REQUESTED_VLAN, self.requested_vlan),
            (FR_HEADER_LENGTH, self.fr_header_length),
            (FRAGMENTATION, self.reassembles.then_some(0)),
            (VCCV, self.vccv.map(u16::from_be_bytes)),
            (FLOW_LABEL, (flow != 0).then_some(flow)),
        ] {
            if let Some(number) = number {
                out.extend([kind, HEADER_LEN + 2]);
                out.extend(number.to_be_bytes());
            }
        }
        out.extend(&self.unknown);
        if let Some(text) = &self.description {
            let length = (0..=MAX_DESCRIPTION).rfind(|&end| text.is_char_boundary(end)).unwrap_or(0);
            out.extend([DESCRIPTION, HEADER_LEN + length as u8]);
            out.extend(&text.as_bytes()[..length]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::ldp::hex;

    fn read(text: &str) -> Result<Parameters, StatusCode> {
        Parameters::read(Reader::new(&hex(text)))
    }

    fn written(parameters: &Parameters) -> Vec<u8> {
        let mut out = Vec::new();
        parameters.write(&mut out);
        out
    }

    #[test]
    fn every_parameter() {
        let text = "01040640 0204001c 06040064 08040004 09040000 0c040112 17048000 0306 61636d65";
        let parameters = Parameters {
            mtu: Some(1600),
            max_cells: Some(28),
            description: Some("acme".into()),
            requested_vlan: Some(100),
            fr_header_length: Some(4),
            reassembles: true,
            vccv: Some([0x01, 0x12]),
            sends_flow_label: true,
            receives_flow_label: false,
            unknown: Box::default(),
        };
        assert_eq!(written(&parameters), hex(text));
        assert_eq!(read(text), Ok(parameters));
    }

    #[test]
    fn unknown_ones_are_kept_and_bad_lengths_refused() {
        let unknown = hex("fd03ff 0402").into();
        let parameters = Parameters { mtu: Some(1500), unknown, ..Parameters::default() };
        assert_eq!(written(&parameters), hex("010405dc fd03ff 0402"));
        assert_eq!(read("fd03ff 010405dc 0402"), Ok(parameters));
        for text in ["fd00", "fd01", "010305", "010505dc00", "010405", "01"] {
            assert_eq!(read(text), Err(StatusCode::MALFORMED_TLV_VALUE), "{text}");
        }
    }

    #[test]
    fn a_long_description_is_cut_between_characters() {
        let out =
            written(&Parameters { description: Some("€".repeat(100).into()), ..Parameters::default() });
        assert_eq!(out, [&[DESCRIPTION, 80], "€".repeat(26).as_bytes()].concat());
    }
}
