//! A request for a reload, and the lines in which the reload reports its problems and changes.

use std::sync::mpsc;

use fwd_core::reload::Verb;
use serde::{Deserialize, Serialize};

use super::refusal::Refusal;

#[derive(Clone, Copy, Default)]
pub(crate) struct ReloadOptions {
    pub(crate) dry_run: bool,
    /// Whether to accept a file that looks incomplete.
    pub(crate) force: bool,
}

/// The default is the job that SIGHUP asks for.
#[derive(Default)]
pub(crate) struct Job {
    pub(crate) options: ReloadOptions,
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
    /// What this pseudowire or connection takes over from others. A PE of an earlier release leaves it out.
    #[serde(default)]
    pub(crate) transfers: Vec<Transfer>,
}

/// A label, session, `pw_id` or circuit that was another cross-connect's before the reload.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Transfer {
    pub(crate) key: String,
    pub(crate) what: String,
    pub(crate) from_kind: String,
    pub(crate) from: String,
}

impl Change {
    /// Returns a change to an entry that keeps its name, without keys, disturbance or transfers.
    pub(crate) fn to_entry(kind: &str, name: String) -> Self {
        let (verb, kind) = (Verb::Change.name().into(), kind.into());
        Self { verb, kind, name, keys: Vec::new(), disturbance: None, transfers: Vec::new() }
    }

    /// Returns a sentence for each of the transfers.
    pub(crate) fn transfer_lines(&self) -> impl Iterator<Item = String> {
        self.transfers.iter().map(|Transfer { what, from_kind, from, .. }| {
            format!("{what} passes from {from_kind} {from:?} to {} {:?}", self.kind, self.name)
        })
    }
}

impl From<fwd_core::reload::Change> for Change {
    fn from(change: fwd_core::reload::Change) -> Self {
        Self {
            verb: change.verb.name().into(),
            kind: change.kind.into(),
            name: change.name,
            keys: change.keys.into_iter().map(Into::into).collect(),
            disturbance: change.disturbance.map(Into::into),
            transfers: Vec::new(),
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
