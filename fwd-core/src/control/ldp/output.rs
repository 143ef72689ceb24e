//! The speaker's outputs: an [`Action`] is for the code that owns its sockets, and an [`Event`] is for the
//! rest of the PE.

use std::fmt;
use std::net::Ipv4Addr;

use super::binding::PwState;

/// Identifies a TCP connection. No id is used twice, and input for a connection that has ended is ignored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ConnectionId(pub(super) u64);

/// Where hellos are exchanged (RFC 5036 §2.4).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum HelloPath {
    /// Link hellos go to 224.0.0.2, on the interface with this index.
    Link(u32),
    /// Targeted hellos go from our router id to this one.
    Targeted(Ipv4Addr),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Action {
    /// Send `datagram` to UDP port 646.
    SendHello { path: HelloPath, datagram: Vec<u8> },
    /// Connect from our router id to TCP port 646 of `address`, and then call `handle_connected` or
    /// `handle_closed`.
    Connect { connection: ConnectionId, address: Ipv4Addr },
    /// Finish writing the current PDU, write `last_words` if the peer reads them, and close the connection.
    /// `last_words` is a PDU with the notification that says why, or is empty.
    Close { connection: ConnectionId, last_words: Vec<u8> },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    /// A pseudowire's state has changed. Only the latest state is reported, however many it has passed.
    Pseudowire {
        slot: usize,
        state: PwState,
    },
    /// A peer's addresses or prefix labels have changed, so `Speaker::tunnel_label` must be asked again.
    /// `Speaker::take_changed_tunnels` says for which tunnels.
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

/// The label that a next hop has advertised for a tunnel's destination.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TunnelLabel {
    /// The next hop wants no label pushed.
    ImplicitNull,
    /// This label must be pushed. It may be 0, the explicit null label.
    Label(u32),
}

impl TunnelLabel {
    /// Returns the label to push, if there is one.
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
