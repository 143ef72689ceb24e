//! Finds the changes that a running PE cannot make. Each function returns one message for each such change.
//!
//! A port's *host interface* is the Linux interface on which the kernel does ARP, ND and routing for it.

use super::capacity::Capacity;
use super::diff::Diff;
use super::keys;
use crate::model::{Device, IdVec, Link, Model, Port, PortId};

pub(super) fn beyond_capacity(new: &Model, capacity: Capacity) -> Vec<String> {
    let has_connections = new.cross_connects.values().any(|xc| xc.as_pseudowire().is_none());
    let cross_connects = if has_connections { "pseudowires and connections" } else { "pseudowires" };
    let counts = [
        ("ports", new.ports.values().count(), capacity.ports),
        (cross_connects, new.cross_connects.values().count(), capacity.pseudowires),
    ];
    let refusal = |(key, count, most)| format!("{key}: {count} need a restart; this PE has room for {most}");
    counts.into_iter().filter(|(_, count, most)| count > most).map(refusal).collect()
}

/// Finds changes to the settings and the ports that only the start of a PE sets up.
pub(super) fn fixed_at_start(running: &Model, new: &Model, ports: &IdVec<PortId, Diff>) -> Vec<String> {
    let router_id = |model: &Model| model.ldp.as_ref().map(|ldp| ldp.router_id);
    let settings = [
        ("dataplane", running.dataplane != new.dataplane),
        ("metrics.listen", running.metrics_listen != new.metrics_listen),
        ("control_socket", running.control_socket != new.control_socket),
        ("state_dir", running.state_dir != new.state_dir),
        ("ldp.router_id", router_id(running) != router_id(new)),
    ];
    let changed = settings.into_iter().filter(|&(_, has_changed)| has_changed);
    let mut refusals: Vec<_> = changed.map(|(key, _)| format!("{key}: a change needs a restart")).collect();

    let mut refuse = |port: &Port, what: &str| {
        let name = &port.name;
        refusals
            .push(format!("port {name:?}: {what} needs a restart, as it has a DPDK device or an `address`"));
    };
    for (id, &diff) in ports.entries() {
        match (running.ports.get(id), new.ports.get(id)) {
            (Some(old), Some(new)) if diff == Diff::Rebuilt && (is_fixed(old) || is_fixed(new)) => {
                refuse(new, &format!("changing its {}", keys::of_port(old, new).join(" and ")));
            }
            (old, new) => {
                if let Some(old) = old.filter(|old| diff.removes() && is_fixed(old)) {
                    refuse(old, "removing it");
                }
                if let Some(new) = new.filter(|new| diff.adds() && is_fixed(new)) {
                    refuse(new, "adding it");
                }
            }
        }
    }
    refusals
}

/// Returns whether the port is opened only at the start: DPDK drives it, or it has a host interface in Linux.
fn is_fixed(port: &Port) -> bool {
    match port.device {
        Some(Device::Dpdk(_)) => true,
        Some(Device::Interface { .. }) if port.link == Link::Ethernet => true,
        _ => !port.addresses.is_empty(),
    }
}
