//! The changes that a running PE cannot make.

use super::changes::Differences;
use super::{Capacity, Fate, Reload};
use crate::config::{Config, Device, Link, Port};

pub(super) fn overflows(file: &Config, capacity: Capacity) -> Vec<String> {
    let counts = [
        ("ports", file.ports.len(), capacity.ports),
        ("pseudowires", file.pseudowires.len(), capacity.pseudowires),
    ];
    let refusal = |(key, count, room)| format!("{key}: {count} need a restart; this PE has room for {room}");
    counts.into_iter().filter(|(_, count, room)| count > room).map(refusal).collect()
}

pub(super) fn fixtures(running: &Config, reload: &Reload) -> Vec<String> {
    let file = &reload.config;
    let router_id = |config: &Config| config.ldp.as_ref().map(|ldp| ldp.router_id);
    let settings = [
        ("dataplane", running.dataplane != file.dataplane),
        ("metrics.listen", running.metrics_listen != file.metrics_listen),
        ("control_socket", running.control_socket != file.control_socket),
        ("ldp.router_id", router_id(running) != router_id(file)),
    ];
    let changed = settings.into_iter().filter(|&(_, has_changed)| has_changed);
    let mut refusals: Vec<_> = changed.map(|(key, _)| format!("{key}: a change needs a restart")).collect();

    for (index, (new, &fate)) in file.ports.iter().zip(&reload.ports).enumerate() {
        let mut refuse = |port: &Port, what: &str| {
            refusals.push(format!(
                "port {:?}: {what} needs a restart, as it has a DPDK device or an `address`",
                port.name
            ));
        };
        match running.ports.get(index) {
            Some(old) if fate == Fate::Rebuilt && (is_fixed(old) || is_fixed(new)) => {
                refuse(new, &format!("changing its {}", old.differences(new).join(" and ")));
                continue;
            }
            Some(old) if fate.stops() && is_fixed(old) => refuse(old, "removing it"),
            _ => {}
        }
        if fate.starts() && is_fixed(new) {
            refuse(new, "adding it");
        }
    }
    refusals
}

/// Whether DPDK drives the port, or Linux has a twin of it.
fn is_fixed(port: &Port) -> bool {
    match port.device {
        Some(Device::Dpdk(_)) => true,
        Some(Device::Interface { .. }) if port.link == Link::Ethernet => true,
        _ => !port.addresses.is_empty(),
    }
}
