//! The LDP identifier (RFC 5036 §2.2.2), which names a router and one of its label spaces.
//!
//! Every PDU has its sender's identifier, and an Initialization message has its receiver's.
//!
//! ```text
//!  0               8               16              24           31
//! +---------------------------------------------------------------+
//! |                           router id                           |
//! +-------------------------------+-------------------------------+
//! |          label space          |
//! +-------------------------------+
//! ```

use std::net::Ipv4Addr;

use super::StatusCode;
use super::tlv::Reader;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct LdpId {
    pub(crate) router_id: Ipv4Addr,
    pub(crate) label_space: u16,
}

impl LdpId {
    /// Returns the identifier of a router's platform-wide label space, whose labels are valid on every
    /// interface.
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
