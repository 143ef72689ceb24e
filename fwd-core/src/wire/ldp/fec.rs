//! The FEC TLV (RFC 5036 §3.4.1), which says what a label stands for.
//!
//! Its value is a list of elements, and the first octet of each gives its type. The Wildcard element is the
//! single octet 0x01. The Prefix element names an IPv4 route, with as many octets of prefix as its length in
//! bits needs:
//!
//! ```text
//!  0               8               16              24           31
//! +---------------+-------------------------------+---------------+
//! |  type = 0x02  |       address family = 1      | prefix length |
//! +---------------+-------------------------------+---------------+
//! :                     prefix (0 to 4 octets)                    :
//! +---------------------------------------------------------------+
//! ```
//!
//! The PWid element (RFC 8077 §6.1), also called FEC 128, names a pseudowire:
//!
//! ```text
//!  0               8               16              24           31
//! +---------------+-+-----------------------------+---------------+
//! |  type = 0x80  |C|           PW type           | PW info length|
//! +---------------+-+-----------------------------+---------------+
//! |                            group id                           |
//! +---------------------------------------------------------------+
//! |                             PW id                             |
//! +---------------------------------------------------------------+
//! :                      interface parameters                     :
//! +---------------------------------------------------------------+
//! ```
//!
//! C says that the sender uses a control word. The info length counts the PW id and the [`Parameters`]. If it
//! is 0, both are absent, and the element stands for every pseudowire of the group.

use std::net::Ipv4Addr;

use ipnet::Ipv4Net;

use super::tlv::{self, Reader};
use super::{FAMILY_IPV4, Parameters, StatusCode};

const WILDCARD: u8 = 0x01;
const PREFIX: u8 = 0x02;
const PW_ID: u8 = 0x80;
const C_BIT: u16 = 0x8000;

/// One element of a FEC TLV.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Fec {
    Wildcard,
    Prefix(Ipv4Net),
    Pw(PwFec),
}

/// The PWid element.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct PwFec {
    pub(crate) control_word: bool,
    pub(crate) pw_type: u16,
    pub(crate) group: u32,
    /// The pseudowire's id. `None` stands for every pseudowire of the group, and the element then has no
    /// parameters.
    pub(crate) pw_id: Option<u32>,
    pub(crate) parameters: Parameters,
}

impl Fec {
    /// Returns whether the element stands for every FEC, or for a whole group of pseudowires.
    pub(crate) fn is_wildcard(&self) -> bool {
        matches!(self, Self::Wildcard | Self::Pw(PwFec { pw_id: None, .. }))
    }

    /// Returns the element without its interface parameters, as a Label Withdraw or Label Release must carry
    /// it.
    pub(crate) fn without_parameters(&self) -> Self {
        match self {
            Self::Pw(pw) => Self::Pw(PwFec { parameters: Parameters::default(), ..*pw }),
            other => other.clone(),
        }
    }

    /// Parses the value of a FEC TLV. It has at least one element, and a wildcard must be the only one.
    pub(super) fn read_list(value: &mut Reader) -> Result<Vec<Self>, StatusCode> {
        let mut list = vec![Self::read(value)?];
        while !value.is_empty() {
            list.push(Self::read(value)?);
        }
        if list.len() > 1 && list.iter().any(Self::is_wildcard) {
            return Err(StatusCode::MALFORMED_TLV_VALUE);
        }
        Ok(list)
    }

    /// Appends a whole FEC TLV, or nothing if `list` is empty.
    pub(super) fn write_list(list: &[Self], out: &mut Vec<u8>) {
        if !list.is_empty() {
            tlv::write(out, tlv::FEC, |out| list.iter().for_each(|element| element.write(out)));
        }
    }

    fn read(value: &mut Reader) -> Result<Self, StatusCode> {
        match value.u8()? {
            WILDCARD => Ok(Self::Wildcard),
            PREFIX => read_prefix(value).map(Self::Prefix),
            PW_ID => PwFec::read(value).map(Self::Pw),
            _ => Err(StatusCode::UNKNOWN_FEC),
        }
    }

    pub(crate) fn write(&self, out: &mut Vec<u8>) {
        match self {
            Self::Wildcard => out.push(WILDCARD),
            Self::Prefix(prefix) => {
                out.push(PREFIX);
                out.extend(FAMILY_IPV4.to_be_bytes());
                out.push(prefix.prefix_len());
                out.extend(&prefix.addr().octets()[..prefix.prefix_len().div_ceil(8).into()]);
            }
            Self::Pw(pw) => pw.write(out),
        }
    }
}

fn read_prefix(value: &mut Reader) -> Result<Ipv4Net, StatusCode> {
    if value.u16()? != FAMILY_IPV4 {
        return Err(StatusCode::UNSUPPORTED_ADDRESS_FAMILY);
    }
    let bits = value.u8()?;
    let given = value.take(bits.div_ceil(8).into())?.rest();
    let octets: [u8; 4] = std::array::from_fn(|i| given.get(i).copied().unwrap_or(0));
    Ipv4Net::new(Ipv4Addr::from(octets), bits).map_err(|_| StatusCode::MALFORMED_TLV_VALUE)
}

impl PwFec {
    fn read(value: &mut Reader) -> Result<Self, StatusCode> {
        let word = value.u16()?;
        let info_length = value.u8()?;
        let group = value.u32()?;
        let mut info = value.take(info_length.into())?;
        Ok(Self {
            control_word: word & C_BIT != 0,
            pw_type: word & !C_BIT,
            group,
            pw_id: if info.is_empty() { None } else { Some(info.u32()?) },
            parameters: Parameters::read(info)?,
        })
    }

    fn write(&self, out: &mut Vec<u8>) {
        out.push(PW_ID);
        out.extend((u16::from(self.control_word) * C_BIT + (self.pw_type & !C_BIT)).to_be_bytes());
        let length_at = out.len();
        out.push(0);
        out.extend(self.group.to_be_bytes());
        if let Some(pw_id) = self.pw_id {
            let start = out.len();
            out.extend(pw_id.to_be_bytes());
            self.parameters.write(out);
            out[length_at] = (out.len() - start) as u8;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::ldp::hex;

    #[test]
    fn elements() {
        let group = PwFec {
            control_word: false,
            pw_type: 5,
            group: 9,
            pw_id: None,
            parameters: Parameters::default(),
        };
        let one = PwFec { control_word: true, pw_type: 0x19, pw_id: Some(100), ..group.clone() };
        for (text, element) in [
            ("01", Fec::Wildcard),
            ("02 0001 00", Fec::Prefix("0.0.0.0/0".parse().unwrap())),
            ("02 0001 11 0a0180", Fec::Prefix("10.1.128.0/17".parse().unwrap())),
            ("80 0005 00 00000009", Fec::Pw(group)),
            ("80 8019 04 00000009 00000064", Fec::Pw(one)),
        ] {
            let mut written = Vec::new();
            element.write(&mut written);
            assert_eq!(written, hex(text));
            assert_eq!(Fec::read_list(&mut Reader::new(&written)), Ok(vec![element]));
        }
    }

    #[test]
    fn malformed_elements() {
        for text in ["", "01 01", "02 0001 21 0000000000", "02 0001 20 c000", "80 0005 02 00000000 0001"] {
            let read = Fec::read_list(&mut Reader::new(&hex(text)));
            assert_eq!(read, Err(StatusCode::MALFORMED_TLV_VALUE), "{text}");
        }
    }
}
