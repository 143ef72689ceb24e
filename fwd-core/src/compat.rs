//! Deprecated names of public items, which keep code written for an earlier release compiling.
//!
//! Each alias is defined here and re-exported from the module in which it was released. Nothing else in the
//! workspace uses them.

use crate::wire::ip::{Fixup, UdpV4Fixup};

#[deprecated(note = "use `wire::ip::Fixup`")]
pub type Finisher = Fixup;

#[deprecated(note = "use `wire::ip::UdpV4Fixup`")]
pub type UdpV4Finisher = UdpV4Fixup;

impl Fixup {
    #[deprecated(note = "use `apply`")]
    #[inline]
    pub fn finish(self, packet: &mut [u8]) {
        self.apply(packet);
    }

    #[deprecated(note = "use `as_udp_v4`")]
    pub fn of_udp_v4(self) -> Option<UdpV4Fixup> {
        self.as_udp_v4()
    }
}

impl UdpV4Fixup {
    #[deprecated(note = "use `apply`")]
    #[inline(always)]
    pub fn finish(self, headers: &mut [u8; Self::HEADERS_LEN], total: u16) {
        self.apply(headers, total);
    }
}
