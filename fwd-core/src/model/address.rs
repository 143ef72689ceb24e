//! The addresses that ports, tunnels and circuits are configured with.

use std::fmt;
use std::net::IpAddr;

/// An Ethernet address, in the order of its octets on the wire.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct MacAddr(pub [u8; 6]);

impl MacAddr {
    /// Returns whether this is a multicast or the broadcast address.
    #[inline]
    pub fn is_group(self) -> bool {
        self.0[0] & 1 != 0
    }
}

impl fmt::Display for MacAddr {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [a, b, c, d, e, f] = self.0;
        write!(out, "{a:02x}:{b:02x}:{c:02x}:{d:02x}:{e:02x}:{f:02x}")
    }
}

/// This PE's IP address and that of the far end. Both are of the same IP version.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Endpoints {
    pub local: IpAddr,
    pub remote: IpAddr,
}

/// The number of octets in the Q.922 address that starts each frame on a Frame Relay port.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AddressLength {
    Two = 2,
    Three = 3,
    Four = 4,
}

impl AddressLength {
    #[inline]
    pub const fn octets(self) -> usize {
        self as usize
    }

    /// Returns how many bits the DLCI has in an address of this length.
    #[inline]
    pub(crate) const fn dlci_bits(self) -> u32 {
        match self {
            Self::Two => 10,
            Self::Three => 16,
            Self::Four => 23,
        }
    }
}
