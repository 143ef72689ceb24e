//! Describes a reload to the operator, with one [`Change`] for each entry that is added, changed or removed.
//!
//! A *connection* is a cross-connect between two circuits or between two pseudowires (see [`crate::model`]).

use super::diff::Diff;
use super::keys::{self, Keys};
use super::plan::ReloadPlan;
use crate::model::{CrossConnect, Gateway, Id, IdVec, Model, Port, Table, Tunnel, XcId};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verb {
    Add,
    Change,
    Remove,
}

impl Verb {
    pub const fn name(self) -> &'static str {
        match self {
            Self::Add => "add",
            Self::Change => "change",
            Self::Remove => "remove",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Change {
    pub verb: Verb,
    /// This is `setting`, `port`, `tunnel`, `pseudowire` or `connection`.
    pub kind: &'static str,
    pub name: String,
    /// The configuration keys that differ. There are none if the entry restarts only because its port or
    /// tunnel does.
    pub keys: Vec<&'static str>,
    /// What the traffic or a neighbour will notice of the change, if anything.
    pub disturbance: Option<&'static str>,
}

impl ReloadPlan {
    /// Lists the changes to settings, then to ports, to tunnels and to cross-connects. The list is empty if
    /// the new model is the same as `running`.
    pub fn changes(&self, running: &Model) -> Vec<Change> {
        let new = &self.model;
        let settings =
            [("local_labels", running.local_labels != new.local_labels), ("ldp", running.ldp != new.ldp)];
        let setting = |(name, _): (&str, _)| Change {
            verb: Verb::Change,
            kind: "setting",
            name: name.into(),
            keys: Vec::new(),
            disturbance: None,
        };
        let mut changes: Vec<_> = settings.into_iter().filter(|&(_, differs)| differs).map(setting).collect();
        list(
            &mut changes,
            [&running.ports, &new.ports],
            &self.ports,
            |port| ("port", &port.name),
            |_, diff, old, new| (keys::of_port(old, new), port_disturbance(diff, old, new)),
        );
        list(
            &mut changes,
            [&running.tunnels, &new.tunnels],
            &self.tunnels,
            |tunnel| ("tunnel", &tunnel.name),
            |_, _, old, new| (keys::of_tunnel(old, new), tunnel_disturbance(old, new)),
        );
        list(
            &mut changes,
            [&running.cross_connects, &new.cross_connects],
            &self.cross_connects,
            |xc| (kind_of(xc), &xc.name),
            |xc, diff, _, _| describe_cross_connect(running, new, xc, diff),
        );
        changes
    }
}

/// Adds the changes of one table. `identify` returns an entry's kind and name. `describe` returns the keys
/// that differ and the disturbance, for an entry that is changed or rebuilt.
fn list<I: Id, T>(
    changes: &mut Vec<Change>,
    [old, new]: [&Table<I, T>; 2],
    diffs: &IdVec<I, Diff>,
    identify: fn(&T) -> (&'static str, &String),
    describe: impl Fn(I, Diff, &T, &T) -> (Keys, Option<&'static str>),
) {
    let mut add = |verb, entry: &T, keys, disturbance| {
        let (kind, name) = identify(entry);
        changes.push(Change { verb, kind, name: name.clone(), keys, disturbance });
    };
    for (id, &diff) in diffs.entries() {
        if diff.removes() {
            add(Verb::Remove, &old[id], Vec::new(), None);
        }
        if diff.adds() {
            add(Verb::Add, &new[id], Vec::new(), None);
        } else if matches!(diff, Diff::Changed | Diff::Rebuilt) {
            let (keys, disturbance) = describe(id, diff, &old[id], &new[id]);
            if diff == Diff::Rebuilt || !keys.is_empty() {
                add(Verb::Change, &new[id], keys, disturbance);
            }
        }
    }
}

fn kind_of(cross_connect: &CrossConnect) -> &'static str {
    if cross_connect.as_pseudowire().is_some() { "pseudowire" } else { "connection" }
}

fn port_disturbance(diff: Diff, old: &Port, new: &Port) -> Option<&'static str> {
    match diff {
        Diff::Rebuilt => Some("it closes and opens again"),
        _ => (old.lmi != new.lmi).then_some("LMI starts afresh"),
    }
}

fn tunnel_disturbance(old: &Tunnel, new: &Tunnel) -> Option<&'static str> {
    let next_hop = |tunnel: &Tunnel| (tunnel.home_port, tunnel.paths.first().map(|path| path.gateway));
    let needs_resolving = !matches!(next_hop(new), (_, Some(Gateway::Mac(_))));
    (next_hop(old) != next_hop(new) && needs_resolving).then_some("it is down until its next hop is resolved")
}

fn describe_cross_connect(old: &Model, new: &Model, xc: XcId, diff: Diff) -> (Keys, Option<&'static str>) {
    let keys = keys::of_cross_connect(old, new, xc);
    let disturbance = match diff {
        Diff::Rebuilt => Some("it stops and starts afresh"),
        _ => keys.contains(&"bfd").then_some("BFD starts afresh"),
    };
    (keys, disturbance)
}
