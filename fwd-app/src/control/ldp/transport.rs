//! The constants that LDP's UDP and TCP sockets share.

/// The UDP port for hellos and the TCP port for sessions (RFC 5036 §3.10.1).
pub(super) const PORT: u16 = 646;
/// The TOS octet of all LDP packets, which is DSCP CS6.
pub(super) const NETWORK_CONTROL: u32 = 0xc0;
