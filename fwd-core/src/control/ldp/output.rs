//! What the speaker asks of its sockets, and tells the rest of the PE.

use std::fmt;
use std::net::Ipv4Addr;

use super::PwState;

/// Names a TCP connection. None is used twice, and input for one that has ended is ignored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ConnectionId(pub(super) u64);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum HelloPath {
    /// To 224.0.0.2, on the interface with this index.
    Link(u32),
    /// From our router id to this one.
    Targeted(Ipv4Addr),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Action {
    SendHello {
        path: HelloPath,
        datagram: Vec<u8>,
    },
    /// Connect from the router id, then call `handle_connected` or `handle_closed`.
    Connect {
        connection: ConnectionId,
        address: Ipv4Addr,
    },
    /// Finish what is being written, write `last_words` if the peer will take them, and close.
    Close {
        connection: ConnectionId,
        last_words: Vec<u8>,
    },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    /// A pseudowire's latest state. States that it has already left are not reported.
    Pseudowire {
        slot: usize,
        state: PwState,
    },
    /// `tunnel_label` may give other answers now.
    TunnelLabels,
    SessionUp {
        peer: Ipv4Addr,
    },
    /// A session ended, or an attempt at one failed.
    SessionDown {
        peer: Ipv4Addr,
        reason: String,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TunnelLabel {
    /// The next hop wants no label pushed.
    ImplicitNull,
    /// A label to push; 0 is explicit null.
    Label(u32),
}

impl TunnelLabel {
    pub fn pushed(self) -> Option<u32> {
        match self {
            Self::ImplicitNull => None,
            Self::Label(label) => Some(label),
        }
    }
}

impl fmt::Display for TunnelLabel {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::ImplicitNull => f.write_str("implicit null"),
            Self::Label(label) => write!(f, "label {label}"),
        }
    }
}
