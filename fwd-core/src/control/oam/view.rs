//! Snapshots of the OAM's state, for `pwfwd show` and for metrics.

use super::defects::{Fault, Reason};
use crate::model::{LmiRole, LmiType, Side, XcId};
use crate::wire::bfd::BfdState;
use crate::wire::pw_status::PwStatus;

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct CrossConnectView {
    /// Why the cross-connect is down. With `None`, it is up.
    pub fault: Option<Fault>,
    pub(super) ends: [EndView; 2],
}

impl CrossConnectView {
    pub fn end(&self, side: Side) -> &EndView {
        &self.ends[side as usize]
    }
}

/// One end of a cross-connect. The status words and BFD mean something only if the end is a pseudowire.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct EndView {
    /// The first fault of this end, if it has any.
    pub reason: Option<Reason>,
    /// Whether the frames that this end receives are forwarded.
    pub forwards: bool,
    pub local_status: PwStatus,
    pub remote_status: PwStatus,
    /// Whether the far PE has told its status. If it has not, `remote_status` has no bits set.
    pub is_remote_status_known: bool,
    /// The state of the LMI on a circuit's port, if it has one.
    pub lmi: Option<LmiLink>,
    /// This is `None` where BFD does not run.
    pub bfd: Option<BfdState>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LmiView {
    /// This is `None` while a port that senses the type has heard nothing.
    pub kind: Option<LmiType>,
    pub role: LmiRole,
    pub link: LmiLink,
    pub counters: LmiCounters,
    /// The port's PVCs, in ascending order of DLCI.
    pub pvcs: Vec<PvcView>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LmiLink {
    /// The neighbour has not spoken yet, which counts as a fault only with `lmi.required`.
    Waiting,
    Up,
    Down,
}

impl LmiLink {
    pub const fn name(self) -> &'static str {
        match self {
            Self::Waiting => "waiting",
            Self::Up => "up",
            Self::Down => "down",
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct LmiCounters {
    pub enquiries_received: u64,
    pub enquiries_sent: u64,
    pub statuses_received: u64,
    pub statuses_sent: u64,
    /// The number of times that T391 or T392 expired.
    pub(crate) timeouts: u64,
    pub(crate) sequence_errors: u64,
    /// The number of messages of another LMI type than the port's.
    pub(crate) wrong_type: u64,
    /// The number of messages that show both ends to be DCE, or both to be DTE.
    pub(crate) wrong_role: u64,
    pub(crate) malformed: u64,
    /// The number of full statuses that were not sent because they do not fit in a frame.
    pub(crate) oversize_reports: u64,
}

impl LmiCounters {
    /// Returns each count of errors, with the name that metrics and JSON give it.
    pub fn errors(&self) -> [(&'static str, u64); 6] {
        [
            ("timeouts", self.timeouts),
            ("sequence_errors", self.sequence_errors),
            ("wrong_type", self.wrong_type),
            ("wrong_role", self.wrong_role),
            ("malformed", self.malformed),
            ("oversize_reports", self.oversize_reports),
        ]
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PvcView {
    pub dlci: u32,
    /// The cross-connect that the PVC is an end of.
    pub xc: XcId,
    /// The index of `xc`.
    pub pw: usize,
    /// The Active bit that this PE reports.
    pub active: bool,
    /// The New bit that this PE reports.
    pub new: bool,
    pub peer: PeerPvc,
}

/// What the neighbour says of a PVC. Only a DTE or NNI port is told.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PeerPvc {
    Unknown,
    Active,
    Inactive,
    Missing,
}

impl PeerPvc {
    pub const fn name(self) -> &'static str {
        match self {
            Self::Unknown => "unknown",
            Self::Active => "active",
            Self::Inactive => "inactive",
            Self::Missing => "missing",
        }
    }
}
