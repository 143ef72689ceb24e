//! What the supervisor shows of itself.

use super::state::{Gates, Reason};
use crate::config::{LmiRole, LmiType};
use crate::wire::bfd::BfdState;
use crate::wire::pw_status::PwStatus;

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PwView {
    /// Why it is down; `None` is up.
    pub reason: Option<Reason>,
    pub gates: Gates,
    pub local_status: PwStatus,
    pub remote_status: PwStatus,
    /// `None` where BFD does not run.
    pub bfd: Option<BfdState>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LmiView {
    /// `None` until it has been sensed.
    pub kind: Option<LmiType>,
    pub role: LmiRole,
    pub link: LmiLink,
    pub counters: LmiCounters,
    /// By ascending DLCI.
    pub pvcs: Vec<PvcView>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LmiLink {
    /// The neighbour has not spoken yet, which is no fault.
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
    /// T391 or T392 ran out.
    pub(crate) timeouts: u64,
    pub(crate) sequence_errors: u64,
    /// Messages of another LMI type than the port's.
    pub(crate) wrong_type: u64,
    /// Messages that only the port's own role sends: both ends are DCE, or both DTE.
    pub(crate) wrong_role: u64,
    pub(crate) malformed: u64,
    /// Full statuses withheld because they do not fit in a frame.
    pub(crate) oversize_reports: u64,
}

impl LmiCounters {
    /// The counts of what went wrong, under names that never change.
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
    /// Index into the configuration's pseudowires.
    pub pw: usize,
    /// Our Active bit.
    pub active: bool,
    /// Our New bit.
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
