//! What the speaker shows of a peer.

use std::fmt;
use std::net::Ipv4Addr;
use std::time::Duration;

use super::HelloPath;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// We have the higher transport address, and connect.
    Active,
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

/// The states of RFC 5036 §2.5.4, with its "non existent" told apart into the first three.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SessionState {
    NoHello,
    /// Backing off, or waiting for the peer to connect.
    Discovered,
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

/// A configured or discovered peer. Counts of messages and sessions run on from one session to the next.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PeerReport {
    /// The peer's router id.
    pub address: Ipv4Addr,
    pub transport_address: Option<Ipv4Addr>,
    pub state: SessionState,
    pub role: Option<Role>,
    /// Where its hellos are heard.
    pub adjacencies: Vec<HelloPath>,
    /// How long the session has been operational.
    pub uptime: Option<Duration>,
    pub sessions_established: u64,
    pub messages_sent: u64,
    pub messages_received: u64,
    /// Labels of host routes that we hold from the peer.
    pub prefix_mappings: usize,
    /// Pseudowire labels that we hold from the peer.
    pub pw_mappings: usize,
    /// Pseudowires configured towards the peer.
    pub pseudowires: usize,
    pub md5: bool,
    pub last_error: Option<String>,
}
