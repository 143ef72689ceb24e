//! What has come of a pseudowire's signalling: a binding, or the reason for none.

use std::fmt;
use std::net::Ipv4Addr;

use super::{ControlWord, PwStatus, Vccv};
use crate::wire::ldp::StatusCode;

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PwState {
    pub binding: Result<PwBinding, Unbound>,
    /// Clear while the peer has no mapping.
    pub remote_status: PwStatus,
}

/// Both labels are known, and the two ends agree.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PwBinding {
    /// When this changes, and only then, the next sequence number to expect is 1.
    pub in_label: u32,
    pub out_label: u32,
    /// When this changes, and only then, the next sequence number to send is 1. The label alone would not
    /// tell, as a peer may withdraw a label and advertise it again.
    pub out_generation: u32,
    pub control_word: bool,
    /// The most cells that the peer takes in one packet.
    pub peer_max_cells: Option<u16>,
    pub(crate) may_send_fragments: bool,
    pub(crate) send_flow_label: bool,
    pub(crate) receive_flow_label: bool,
    /// The control channel and the verification types that both ends have.
    pub(crate) vccv: Option<Vccv>,
    /// The VLAN id to write into frames sent to the peer.
    pub requested_vlan: Option<u16>,
    pub(super) last_segment: LastSegment,
}

/// The segment that reaches the far terminating PE, which is the one that an LSP ping must name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(dead_code)]
pub(super) enum LastSegment {
    /// The peer's mapping names no switching PE, so the peer terminates the pseudowire.
    Own,
    /// LDP signals the last segment between these two PEs.
    Signalled { switching_pe: Ipv4Addr, terminating_pe: Ipv4Addr, pw_id: u32 },
    /// The last segment is static, or the switching PEs have not described it.
    Unknown,
}

/// Why a pseudowire has no binding. It prints in plain words.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Unbound {
    pub(super) peer: Ipv4Addr,
    pub(super) cause: Cause,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Cause {
    NoSession,
    NoMapping,
    Withdrawn,
    Type { here: u16, there: u16 },
    ControlWord { here: ControlWord },
    Mtu { here: u16, there: Option<u16> },
    FrHeader { here: u16, there: u16 },
    ReservedLabel(u32),
    Released(Option<StatusCode>),
    LocalFault(PwStatus),
    NoFreeLabel,
}

impl fmt::Display for Unbound {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let peer = self.peer;
        match self.cause {
            Cause::NoSession => write!(f, "no LDP session with {peer}"),
            Cause::NoMapping => write!(f, "no label from {peer}"),
            Cause::Withdrawn => write!(f, "{peer} withdrew its label"),
            Cause::Type { here, there } => write!(f, "type {here:#06x} here, {there:#06x} at {peer}"),
            Cause::ControlWord { here: ControlWord::Required } => {
                write!(f, "control word required here, off at {peer}")
            }
            Cause::ControlWord { .. } => write!(f, "control word off here, on at {peer}"),
            Cause::Mtu { here, there: Some(there) } => write!(f, "MTU {here} here, {there} at {peer}"),
            Cause::Mtu { here, there: None } => write!(f, "MTU {here} here, none at {peer}"),
            Cause::FrHeader { here, there } => {
                write!(f, "Frame Relay header length {here} here, {there} at {peer}")
            }
            Cause::ReservedLabel(label) => write!(f, "{peer} advertised the reserved label {label}"),
            Cause::Released(Some(code)) => write!(f, "{peer} released our label: {code}"),
            Cause::Released(None) => write!(f, "{peer} released our label"),
            Cause::LocalFault(status) => {
                write!(f, "label withdrawn, as {peer} takes no status messages: {status}")
            }
            Cause::NoFreeLabel => f.write_str("waiting for a free label"),
        }
    }
}
