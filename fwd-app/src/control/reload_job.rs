//! A request for a reload, and the lines in which the reload reports its problems and changes.

use std::sync::mpsc;

use serde::{Deserialize, Serialize};

use super::refusal::Refusal;

pub(crate) struct Job {
    pub(crate) dry_run: bool,
    /// The channel for the outcome. A reload on SIGHUP has none, and its outcome is only logged.
    pub(crate) answer: Option<mpsc::Sender<Outcome>>,
}

pub(crate) type Outcome = (Vec<ReloadLine>, Result<(), Refusal>);

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum ReloadLine {
    /// A warning or an error, with its place in the file.
    Problem(String),
    Change(Change),
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Change {
    pub(crate) verb: String,
    pub(crate) kind: String,
    pub(crate) name: String,
    pub(crate) keys: Vec<String>,
    pub(crate) disturbance: Option<String>,
}

impl From<fwd_core::reload::Change> for Change {
    fn from(change: fwd_core::reload::Change) -> Self {
        Self {
            verb: change.verb.name().into(),
            kind: change.kind.into(),
            name: change.name,
            keys: change.keys.into_iter().map(Into::into).collect(),
            disturbance: change.disturbance.map(Into::into),
        }
    }
}

impl std::fmt::Display for Change {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "{} {} {:?}", self.verb, self.kind, self.name)?;
        if !self.keys.is_empty() {
            write!(f, " ({})", self.keys.join(", "))?;
        }
        self.disturbance.iter().try_for_each(|disturbance| write!(f, ": {disturbance}"))
    }
}
