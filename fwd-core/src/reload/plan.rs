//! Decides which entries can change while they run, and which must stop and start again.
//!
//! The rule is that no frame may reach the wrong customer. An entry changes in place only if every mixture of
//! its old and new settings is harmless, because the workers do not all change at the same instant.
//!
//! A *connection* is a cross-connect between two circuits or between two pseudowires (see [`crate::model`]).

use std::sync::Arc;

use super::capacity::Capacity;
use super::diff::Diff;
use super::{ids, keys, restart};
use crate::model::{Id, IdVec, Model, Port, PortId, PwId, Role, Table, Tunnel, TunnelId, XcId};
use crate::pw_settings::PwSettings;

/// The keys of a cross-connect and its ends that can change while it forwards.
#[rustfmt::skip]
const KEYS_CHANGED_IN_PLACE: [&str; 13] = [
    "tunnel", "mtu", "resync_after", "unexpected_sequence", "ttl", "pw_ttl", "qos", "max_cells", "cell_timeout",
    "police", "congestion", "status", "bfd",
];

/// A new model with the ids of the running one, and what the reload does to each id.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ReloadPlan {
    pub model: Arc<Model>,
    pub ports: IdVec<PortId, Diff>,
    pub tunnels: IdVec<TunnelId, Diff>,
    pub cross_connects: IdVec<XcId, Diff>,
}

impl ReloadPlan {
    /// Plans the change from `running` to `new`, or lists every difference that needs a restart.
    pub fn new(running: &Model, new: Model, capacity: Capacity) -> Result<Self, Vec<String>> {
        let mut refusals = restart::beyond_capacity(&new, capacity);
        let mut model = ids::renumber(running, new, capacity);

        let mut ports = diffs(
            &running.ports,
            &model.ports,
            |old, new| old.name == new.name,
            |_, old, new| port_diff(old, new),
        );
        for (id, port) in model.ports.iter() {
            if ports[id].stays() && port.parent().is_some_and(|parent| !ports[parent].stays()) {
                ports[id] = Diff::Rebuilt;
            }
        }
        keep_home_ports(running, &mut model, &ports);
        let tunnels = diffs(
            &running.tunnels,
            &model.tunnels,
            |old, new| old.name == new.name,
            |_, old, new| tunnel_diff(old, new, &ports),
        );

        let mut plan = Self { model: Arc::new(model), ports, tunnels, cross_connects: IdVec::default() };
        plan.cross_connects = diffs(
            &running.cross_connects,
            &plan.model.cross_connects,
            // A pseudowire and a connection have different metrics, so one does not inherit the other's
            // counts.
            |old, new| old.name == new.name && old.as_pseudowire().is_some() == new.as_pseudowire().is_some(),
            |xc, _, _| plan.cross_connect_diff(running, xc),
        );
        refusals.extend(restart::fixed_at_start(running, &plan.model, &plan.ports));
        if refusals.is_empty() { Ok(plan) } else { Err(refusals) }
    }

    /// Returns whether the reload stops any port or cross-connect.
    pub fn stops_any(&self) -> bool {
        self.ports.iter().chain(self.cross_connects.iter()).any(|diff| diff.stops())
    }

    fn cross_connect_diff(&self, running: &Model, xc: XcId) -> Diff {
        let (old, keys) = (&running.cross_connects[xc], keys::of_cross_connect(running, &self.model, xc));
        let signals_alike = |pw| PwSettings::for_pw(running, pw) == PwSettings::for_pw(&self.model, pw);
        // Once the keys allow a change in place, both versions are known to have the same endpoint ids.
        let can_stay = keys.iter().all(|key| KEYS_CHANGED_IN_PLACE.contains(key))
            && old.acs().all(|ac| self.ports[running.acs[ac].port].stays())
            && old
                .pws()
                .all(|pw| self.keeps_a_safe_path(running, pw) && (keys.is_empty() || signals_alike(pw)));
        if !can_stay {
            Diff::Rebuilt
        } else if keys.is_empty() && old.pws().all(|pw| self.tunnels[running.pws[pw].tunnel] == Diff::Kept) {
            Diff::Kept
        } else {
            Diff::Changed
        }
    }

    /// Returns whether `pw` can send throughout the reload. Tunnels change before pseudowires do, so for a
    /// moment it sends into its old tunnel as that is after the reload, which must still lead to the same PE.
    fn keeps_a_safe_path(&self, running: &Model, pw: PwId) -> bool {
        let (old, new) = (running.pws[pw].tunnel, self.model.pws[pw].tunnel);
        if old == new {
            return self.tunnels[new].stays();
        }
        let (before, after) = (&running.tunnels[old], &self.model.tunnels[new]);
        matches!(self.tunnels[old], Diff::Kept | Diff::Removed)
            && self.ports[before.home_port].stays()
            && (before.kind, before.ends) == (after.kind, after.ends)
    }
}

/// Returns the diff of every id of `new`. `compare` decides for the ids at which `is_same_entry` holds.
fn diffs<I: Id, T>(
    old: &Table<I, T>,
    new: &Table<I, T>,
    is_same_entry: fn(&T, &T) -> bool,
    compare: impl Fn(I, &T, &T) -> Diff,
) -> IdVec<I, Diff> {
    IdVec::from_fn(new.id_count(), |id| match (old.get(id), new.get(id)) {
        (None, None) => Diff::Vacant,
        (None, Some(_)) => Diff::Added,
        (Some(_), None) => Diff::Removed,
        (Some(old), Some(new)) if is_same_entry(old, new) => compare(id, old, new),
        (Some(_), Some(_)) => Diff::Reassigned,
    })
}

fn port_diff(old: &Port, new: &Port) -> Diff {
    match keys::of_port(old, new)[..] {
        [] => Diff::Kept,
        ["lmi"] | ["shape"] | ["lmi", "shape"] => Diff::Changed,
        _ => Diff::Rebuilt,
    }
}

/// The reader takes a routed tunnel's home port from the order of the file. Reordering the file is not a
/// change, so such a tunnel keeps the home port that it has.
fn keep_home_ports(running: &Model, new: &mut Model, ports: &IdVec<PortId, Diff>) {
    for (id, old) in running.tunnels.iter().filter(|(_, old)| old.is_routed()) {
        let is_still_core = ports[old.home_port].stays() && running.ports[old.home_port].role == Role::Core;
        if let Some(new) = new.tunnels.get_mut(id).filter(|new| new.is_routed() && is_still_core) {
            new.home_port = old.home_port;
        }
    }
}

fn tunnel_diff(old: &Tunnel, new: &Tunnel, ports: &IdVec<PortId, Diff>) -> Diff {
    let far_end = |tunnel: &Tunnel| (tunnel.kind, tunnel.ends, tunnel.peer, tunnel.is_routed());
    if far_end(old) != far_end(new) || !ports[old.home_port].stays() {
        Diff::Rebuilt
    } else if old == new {
        Diff::Kept
    } else {
        Diff::Changed
    }
}
