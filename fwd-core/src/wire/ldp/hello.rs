//! The Hello message (RFC 5036 §3.5.2), which LDP routers send over UDP to discover each other.
//!
//! It has this Common Hello Parameters TLV, and may have two more TLVs of one word each: the IPv4 transport
//! address and the configuration sequence number.
//!
//! ```text
//!  0               8               16              24           31
//! +-+-+---------------------------+-------------------------------+
//! |0|0|       type = 0x0400       |           length = 4          |
//! +-+-+---------------------------+-+-+---------------------------+
//! |           hold time           |T|R|          reserved         |
//! +-------------------------------+-+-+---------------------------+
//! ```
//!
//! T marks a targeted hello, which is sent to one router rather than to all on a link. R asks the receiver to
//! send targeted hellos back.

use std::net::Ipv4Addr;

use super::StatusCode;
use super::tlv::{self, Reader, Tlvs};

const TARGETED: u16 = 0x8000;
const REQUEST_TARGETED: u16 = 0x4000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Hello {
    /// The seconds for which the hello stays valid. 0 means the default, which is 15 for a link hello and 45
    /// for a targeted one.
    pub(crate) hold_time: u16,
    pub(crate) targeted: bool,
    pub(crate) request_targeted: bool,
    /// The sender's address for the session's TCP connection. `None` means the hello's source address.
    pub(crate) transport_address: Option<Ipv4Addr>,
    /// A number that the sender raises when its configuration changes.
    pub(crate) configuration_sequence: Option<u32>,
}

impl Hello {
    pub(super) fn read(tlvs: &Tlvs) -> Result<Self, StatusCode> {
        let (hold_time, flags) = tlvs.required(tlv::HELLO_PARAMETERS, |v| Ok((v.u16()?, v.u16()?)))?;
        Ok(Self {
            hold_time,
            targeted: flags & TARGETED != 0,
            request_targeted: flags & REQUEST_TARGETED != 0,
            transport_address: tlvs.optional(tlv::TRANSPORT_ADDRESS, Reader::address)?,
            configuration_sequence: tlvs.optional(tlv::CONFIGURATION_SEQUENCE, Reader::u32)?,
        })
    }

    pub(super) fn write(&self, out: &mut Vec<u8>) {
        let flags = u16::from(self.targeted) * TARGETED + u16::from(self.request_targeted) * REQUEST_TARGETED;
        tlv::write(out, tlv::HELLO_PARAMETERS, |out| {
            out.extend(self.hold_time.to_be_bytes());
            out.extend(flags.to_be_bytes());
        });
        tlv::write_word(out, tlv::TRANSPORT_ADDRESS, self.transport_address.map(u32::from));
        tlv::write_word(out, tlv::CONFIGURATION_SEQUENCE, self.configuration_sequence);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::ldp::{Message, assert_pair};

    #[test]
    fn link_and_targeted() {
        let link = Hello {
            hold_time: 15,
            targeted: false,
            request_targeted: false,
            transport_address: None,
            configuration_sequence: None,
        };
        assert_pair("0100 000c 00000001  0400 0004 000f 0000", Message::Hello(link));
        assert_pair(
            "0100 001c 00000001  0400 0004 002d c000  0401 0004 c0000201  0402 0004 00000007",
            Message::Hello(Hello {
                hold_time: 45,
                targeted: true,
                request_targeted: true,
                transport_address: Some(Ipv4Addr::new(192, 0, 2, 1)),
                configuration_sequence: Some(7),
            }),
        );
    }
}
