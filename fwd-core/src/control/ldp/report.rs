//! A snapshot of one peer's session, from which `pwfwd show ldp` and the metrics are made.

use std::fmt;
use std::net::Ipv4Addr;
use std::time::Duration;

use super::output::HelloPath;

/// Which end opens the TCP connection of a session (RFC 5036 §2.5.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// We have the higher transport address, and connect.
    Active,
    /// The peer connects to us.
    Passive,
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(match self {
            Self::Active => "active",
            Self::Passive => "passive",
        })
    }
}

/// The session states of RFC 5036 §2.5.4. The first three are all "non existent" there.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SessionState {
    /// There is no hello adjacency with the peer.
    NoHello,
    /// Hellos arrive, and we are waiting to try again or for the peer to connect.
    Discovered,
    /// Our TCP connection is not established yet.
    Connecting,
    Initialized,
    OpenSent,
    OpenReceived,
    Operational,
}

impl fmt::Display for SessionState {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(match self {
            Self::NoHello => "no hello",
            Self::Discovered => "discovered",
            Self::Connecting => "connecting",
            Self::Initialized => "initialized",
            Self::OpenSent => "open sent",
            Self::OpenReceived => "open received",
            Self::Operational => "operational",
        })
    }
}

/// A configured or discovered peer. The counts of messages and sessions are totals over all its sessions.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PeerReport {
    /// The peer's router id.
    pub address: Ipv4Addr,
    /// The address of the peer's end of the TCP connection, which its hellos give.
    pub transport_address: Option<Ipv4Addr>,
    pub state: SessionState,
    pub role: Option<Role>,
    /// The paths on which the peer's hellos arrive.
    pub adjacencies: Vec<HelloPath>,
    /// How long the session has been operational.
    pub uptime: Option<Duration>,
    pub sessions_established: u64,
    pub messages_sent: u64,
    pub messages_received: u64,
    /// The number of labels for /32 prefixes that we hold from the peer.
    pub prefix_mappings: usize,
    /// The number of pseudowire mappings that we hold from the peer.
    pub pw_mappings: usize,
    /// The number of pseudowires that are configured towards the peer.
    pub pseudowires: usize,
    /// Whether there is a TCP MD5 key for the peer's address.
    pub md5: bool,
    pub last_error: Option<String>,
}
