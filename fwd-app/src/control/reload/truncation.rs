//! Decides whether a file that has lost its last line end is too risky to put in force.
//!
//! A block-style file that is cut short is often still valid: `out_label: 1023` becomes `out_label: 102`,
//! which may be another customer's. Some editors also save whole files without a last line end, so the reload
//! is refused only if it has a change that [`risky_change`] finds.

use fwd_core::model::Model;

use super::disturbances::removes_a_local_label;
use crate::control::reload_job::Change;

/// The keys of each kind of entry that decide whose frames go where. `a` and `b` are listed for a connection
/// whose end changes between a circuit and a segment.
const CROSS_CONNECT_KEYS: &[&str] = &["labels", "circuit", "port", "tunnel", "a", "b"];
const TUNNEL_KEYS: &[&str] = &["labels", "next_hop", "port", "encap", "peer"];
const PORT_KEYS: &[&str] = &["device", "vlan"];

/// Returns the first of `changes` that removes a circuit, or changes the labels that one has or relies on.
pub(super) fn risky_change<'a>(changes: &'a [Change], running: &Model, new: &Model) -> Option<&'a Change> {
    changes.iter().find(|change| {
        let has_any = |keys: &[&str]| change.keys.iter().any(|key| keys.contains(&key.as_str()));
        match (&*change.kind, &*change.name) {
            ("pseudowire" | "connection", _) => change.verb == "remove" || has_any(CROSS_CONNECT_KEYS),
            ("tunnel", _) => has_any(TUNNEL_KEYS),
            ("port", _) => has_any(PORT_KEYS),
            ("setting", "local_labels") => removes_a_local_label(running, new),
            _ => false,
        }
    })
}
