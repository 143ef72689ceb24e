//! The constants that LDP's UDP and TCP sockets share.

pub(super) const PORT: u16 = 646;
/// DSCP CS6, as a TOS octet.
pub(super) const NETWORK_CONTROL: u32 = 0xc0;
