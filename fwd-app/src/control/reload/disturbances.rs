//! Finds the disturbances that depend on what the PE is doing at the moment.
//!
//! A plan knows only the two models. Removing a circuit disturbs a customer if that circuit is up, and so
//! does removing what it relies on. [`mark`] adds those disturbances to the plan's list of changes.

use std::collections::{HashMap, HashSet};
use std::net::Ipv4Addr;

use fwd_core::control::LmiLink;
use fwd_core::control::ldp::SessionState;
use fwd_core::model::{Demux, Gateway, Model, Tunnel};
use fwd_core::reload::{Diff, ReloadPlan};

use crate::control::reload_job::Change;
use crate::state::RuntimeState;

/// The disturbance of each entry of the running model that has one, by the entry's kind and name.
type Disturbances<'a> = HashMap<(&'a str, &'a str), &'static str>;

/// Gives a disturbance to each of `changes` that has none yet, and that ends something which is in use.
pub(super) fn mark(changes: &mut [Change], running: &RuntimeState, plan: &ReloadPlan) {
    let mut found = Disturbances::new();
    of_stopped_entries(&mut found, running, plan);
    of_moved_pseudowires(&mut found, running, plan);
    if removes_a_label_in_use(running, &plan.model) {
        found.insert(("setting", "local_labels"), "packets that arrive with a removed label are dropped");
    }
    if may_end_a_session(running, &plan.model) {
        found.insert(("setting", "ldp"), "LDP sessions that rely on a removed interface or neighbour end");
    }
    for change in changes.iter_mut().filter(|change| change.verb != "add" && change.disturbance.is_none()) {
        change.disturbance = found.get(&(&*change.kind, &*change.name)).map(|&text| text.into());
    }
}

/// Finds the cross-connects that are up and stop, the ports and tunnels that stop beneath them, and the ports
/// that are removed while their LMI is up.
fn of_stopped_entries<'a>(found: &mut Disturbances<'a>, running: &'a RuntimeState, plan: &ReloadPlan) {
    let model = &*running.model;
    for port in plan.ports.select(Diff::removes) {
        if running.lmi(port).is_some_and(|(link, _)| link == LmiLink::Up) {
            found.insert(("port", &model.ports[port].name), "its LMI is up, and stops");
        }
    }
    for xc in plan.cross_connects.select(Diff::stops).filter(|&xc| running.is_up(xc)) {
        let xc = &model.cross_connects[xc];
        found.insert((xc.noun(), &xc.name), "it is up, and stops");
        for port in xc.acs().map(|ac| model.acs[ac].port).filter(|&port| plan.ports[port].stops()) {
            found.insert(("port", &model.ports[port].name), "circuits that are up on it stop");
        }
        for id in xc.pws().map(|pw| model.pws[pw].tunnel) {
            let tunnel = &model.tunnels[id];
            if plan.tunnels[id].stops() {
                found.insert(("tunnel", &tunnel.name), "pseudowires that are up in it stop");
            }
            if plan.ports[tunnel.home_port].stops() {
                let port = &model.ports[tunnel.home_port];
                found.insert(("port", &port.name), "pseudowires that are up on it stop");
            }
        }
    }
}

/// Finds the cross-connects that are up, and move to a tunnel whose next hop or route the PE has yet to find.
fn of_moved_pseudowires<'a>(found: &mut Disturbances<'a>, running: &'a RuntimeState, plan: &ReloadPlan) {
    let (old, new) = (&*running.model, &*plan.model);
    // A tunnel waits for the MAC address of a next hop on a port, or for the route to a peer.
    let awaited = |tunnel: &Tunnel| match tunnel.paths.first().map(|path| (path.port, path.gateway)) {
        Some((_, Gateway::Mac(_))) => None,
        Some((port, Gateway::Address(address))) => Some((Some(port), address)),
        None => tunnel.peer.map(|peer| (None, peer.into())),
    };
    let known: HashSet<_> = old.tunnels.values().filter_map(awaited).collect();
    for xc in plan.cross_connects.select(|diff| diff == Diff::Changed).filter(|&xc| running.is_up(xc)) {
        let xc = &old.cross_connects[xc];
        let moved = xc.pws().filter(|&pw| old.pws[pw].tunnel != new.pws[pw].tunnel);
        if moved.filter_map(|pw| awaited(&new.tunnels[new.pws[pw].tunnel])).any(|it| !known.contains(&it)) {
            found.insert((xc.noun(), &xc.name), "it is down until its new tunnel is up");
        }
    }
}

/// The file does not say which far PE sends a local label, so any pseudowire that is up may rely on it.
fn removes_a_label_in_use(running: &RuntimeState, new: &Model) -> bool {
    let old = &*running.model;
    removes_a_local_label(old, new) && old.pws.values().any(|pw| running.is_up(pw.inbound.xc))
}

/// Returns whether `new` lacks one of the `local_labels` of `old`.
pub(super) fn removes_a_local_label(old: &Model, new: &Model) -> bool {
    old.local_labels.iter().any(|label| new.local_labels.binary_search(label).is_err())
}

/// Returns whether an operational LDP session may lose its hellos or its password.
fn may_end_a_session(running: &RuntimeState, new: &Model) -> bool {
    let (Some(before), Some(after), Some(report)) = (&running.model.ldp, &new.ldp, running.ldp()) else {
        return false;
    };
    let operational = report.peers.values().filter(|peer| peer.state == SessionState::Operational);
    let sessions: HashSet<Ipv4Addr> = operational.map(|peer| peer.address).collect();
    let ports: HashSet<_> = after.ports().collect();
    if !sessions.is_empty() && before.ports().any(|port| !ports.contains(&port)) {
        return true;
    }
    let listed: HashSet<_> = after.neighbors.iter().map(|&(address, _)| address).collect();
    // The peer of a signalled pseudowire gets targeted hellos without being listed.
    let peer_of = |demux: &Demux| if let Demux::Signalled { peer, .. } = *demux { Some(peer) } else { None };
    let signalled: HashSet<_> = new.pws.values().filter_map(|pw| peer_of(&pw.demux)).collect();
    before.neighbors.iter().any(|(address, password_file)| {
        let is_removed = sessions.contains(address) && !listed.contains(address);
        is_removed && (password_file.is_some() || !signalled.contains(address))
    })
}
