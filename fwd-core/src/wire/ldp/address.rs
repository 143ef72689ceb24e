//! The Address and Address Withdraw messages (RFC 5036 §3.5.5, §3.5.6), which list a router's interface
//! addresses.
//!
//! The receiver uses them to tell which LDP peer is the next hop of a route. Both messages hold one Address
//! List TLV (§3.4.3), which [`read`] and [`write()`] handle:
//!
//! ```text
//!  0               8               16              24           31
//! +-+-+---------------------------+-------------------------------+
//! |0|0|       type = 0x0101       |             length            |
//! +-+-+---------------------------+-------------------------------+
//! |       address family = 1      |       first address ...       |
//! +-------------------------------+-------------------------------+
//! :                 IPv4 addresses, 4 octets each                 :
//! +---------------------------------------------------------------+
//! ```

use std::net::Ipv4Addr;

use super::tlv::{self, Tlvs};
use super::{FAMILY_IPV4, StatusCode};

pub(super) fn read(tlvs: &Tlvs) -> Result<Vec<Ipv4Addr>, StatusCode> {
    tlvs.required(tlv::ADDRESS_LIST, |value| {
        if value.u16()? != FAMILY_IPV4 {
            return Err(StatusCode::UNSUPPORTED_ADDRESS_FAMILY);
        }
        Ok(std::iter::from_fn(|| value.address().ok()).collect())
    })
}

pub(super) fn write(addresses: &[Ipv4Addr], out: &mut Vec<u8>) {
    tlv::write(out, tlv::ADDRESS_LIST, |out| {
        out.extend(FAMILY_IPV4.to_be_bytes());
        out.extend(addresses.iter().flat_map(Ipv4Addr::octets));
    });
}

#[cfg(test)]
mod tests {
    use crate::wire::ldp::{Message, assert_pair};

    #[test]
    fn address_and_its_withdrawal() {
        let list = vec![[192, 0, 2, 1].into(), [198, 51, 100, 1].into()];
        assert_pair("0300 0012 00000001  0101 000a 0001 c0000201 c6336401", Message::Address(list.clone()));
        assert_pair("0301 0012 00000001  0101 000a 0001 c0000201 c6336401", Message::AddressWithdraw(list));
    }
}
