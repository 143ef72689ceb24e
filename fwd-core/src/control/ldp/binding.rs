//! The result of a pseudowire's signalling, as the speaker reports it to the rest of the PE.
//!
//! A pseudowire is *bound* when both PEs have a label and their mappings agree. A [`PwBinding`] then has what
//! the data plane needs. Otherwise an [`Unbound`] tells the operator what is missing or does not match.

use std::fmt;
use std::net::Ipv4Addr;

use super::settings::{ControlWord, Vccv};
use crate::wire::ldp::StatusCode;
use crate::wire::pw_status::PwStatus;

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PwState {
    pub binding: Result<PwBinding, Unbound>,
    /// The status word that the peer has sent. It has no bits set while we hold no label of the peer's.
    pub remote_status: PwStatus,
}

/// The labels of a bound pseudowire, and the options that its two ends have agreed on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PwBinding {
    /// Our label, on which packets arrive. When it changes, and only then, the next sequence number to expect
    /// is 1.
    pub in_label: u32,
    /// The peer's label, with which packets are sent.
    pub out_label: u32,
    /// Counts the peer's new mappings. When it changes, and only then, the next sequence number to send is 1.
    /// `out_label` cannot show that, because a peer may withdraw a label and advertise the same one again.
    pub out_generation: u32,
    pub control_word: bool,
    /// The most ATM cells that the peer accepts in one packet.
    pub peer_max_cells: Option<u16>,
    pub(crate) may_send_fragments: bool,
    pub(crate) send_flow_label: bool,
    pub(crate) receive_flow_label: bool,
    /// The control channels and verification types that both ends support.
    pub(crate) vccv: Option<Vccv>,
    /// The VLAN id to write into the frames that are sent to the peer.
    pub requested_vlan: Option<u16>,
    pub(super) last_segment: LastSegment,
}

/// The segment that reaches the far terminating PE, which is the one that an LSP ping must name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum LastSegment {
    /// The peer's mapping names no switching PE, so the peer terminates the pseudowire.
    Own,
    /// LDP signals the last segment between these two PEs.
    Signalled { switching_pe: Ipv4Addr, terminating_pe: Ipv4Addr, pw_id: u32 },
    /// The last segment is static, or the switching PEs have not described it.
    Unknown,
}

/// The reason why a pseudowire has no binding. It displays as a phrase for the operator.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Unbound {
    /// The peer of the segment on which `cause` lies.
    peer: Ipv4Addr,
    cause: Cause,
    /// Whether `cause` lies on the segment that this one is stitched to.
    is_on_other_segment: bool,
}

impl Unbound {
    pub(super) fn new(peer: Ipv4Addr, cause: Cause) -> Self {
        Self { peer, cause, is_on_other_segment: false }
    }

    pub(super) fn on_other_segment(peer: Ipv4Addr, cause: Cause) -> Self {
        Self { peer, cause, is_on_other_segment: true }
    }
}

/// What keeps a pseudowire unbound. In a mismatch, `here` is this PE's value and `there` is the peer's. At a
/// switching PE, `near` is the value of this segment's peer, and `far` is that of the other segment's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Cause {
    NoSession,
    NoMapping,
    Withdrawn,
    Type { here: u16, there: u16 },
    ControlWord { here: ControlWord },
    Mtu { here: u16, there: Option<u16> },
    FrHeaderLength { here: u16, there: u16 },
    ReservedLabel(u32),
    Released(Option<StatusCode>),
    LocalFault(PwStatus),
    NoFreeLabel,
    Loop,
    NoOtherSegment,
    TooLongToRelay,
    PeersDifferInControlWord { is_on_near: bool, far_peer: Ipv4Addr },
    PeersDiffer { parameter: Parameter, near: u16, far: u16, far_peer: Ipv4Addr },
}

/// An interface parameter that must be equal at the two terminating PEs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Parameter {
    Mtu,
    FrHeaderLength,
}

impl fmt::Display for Unbound {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let peer = self.peer;
        if self.is_on_other_segment {
            f.write_str("waiting for the other segment: ")?;
        }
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
            Cause::FrHeaderLength { here, there } => {
                write!(f, "Frame Relay header length {here} here, {there} at {peer}")
            }
            Cause::ReservedLabel(label) => write!(f, "{peer} advertised the reserved label {label}"),
            Cause::Released(Some(code)) => write!(f, "{peer} released our label: {code}"),
            Cause::Released(None) => write!(f, "{peer} released our label"),
            Cause::LocalFault(status) => {
                write!(f, "label withdrawn, as {peer} takes no status messages: {status}")
            }
            Cause::NoFreeLabel => f.write_str("waiting for a free label"),
            Cause::Loop => write!(f, "loop: the mapping from {peer} has already passed through this PE"),
            Cause::NoOtherSegment => f.write_str("waiting for the other segment to be configured"),
            Cause::TooLongToRelay => write!(f, "the mapping from {peer} is too long to relay"),
            Cause::PeersDifferInControlWord { is_on_near, far_peer } => {
                let [near, far] = if is_on_near { ["on", "off"] } else { ["off", "on"] };
                write!(f, "control word {near} at {peer}, {far} at {far_peer}")
            }
            Cause::PeersDiffer { parameter, near, far, far_peer } => {
                let name = match parameter {
                    Parameter::Mtu => "MTU",
                    Parameter::FrHeaderLength => "Frame Relay header length",
                };
                write!(f, "{name} {near} at {peer}, {far} at {far_peer}")
            }
        }
    }
}
