//! The tables that lead from a received frame to its pseudowire. All workers read the same ones.

use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use fwd_core::config::{Binding, Config, Encap, Link, Port, Pseudowire, Role};
use fwd_core::wire::ethernet::MacAddr;
use fwd_core::wire::mpls;
use fwd_core::wire::q922::AddressLength;
use rustc_hash::FxHashMap;

use super::{Circuits, Flows, Route, Selector, Target};
use crate::{Direction, Placement, PortFacts};

#[derive(Debug)]
pub(crate) struct PortEntry {
    pub(crate) link: Link,
    pub(crate) address_length: AddressLength,
    pub(crate) circuits: Circuits,
    pub(crate) network: Option<Box<Network>>,
}

/// The side of an Ethernet port that is addressed to the PE itself.
#[derive(Debug)]
pub(crate) struct Network {
    pub(crate) is_core: bool,
    pub(crate) mac: MacAddr,
    pub(crate) vlan: Option<u16>,
    pub(crate) host: Host,
    pub(crate) v4: Flows<8>,
    pub(crate) v6: Flows<32>,
}

/// Who takes what is neither pseudowire nor circuit traffic.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Host {
    Nobody,
    Twin,
    /// Linux has its own copy already.
    Listening,
}

#[derive(Debug)]
pub(crate) struct Session {
    pub(crate) route: Route,
    pub(crate) cookie: Box<[u8]>,
}

#[derive(Debug)]
pub(crate) struct Classifier {
    pub(crate) ports: Box<[PortEntry]>,
    /// Changed in place, and so handed from one classifier to the next.
    pub(crate) labels: Arc<[AtomicU32]>,
    pub(crate) sessions: FxHashMap<u32, Session>,
    /// By slot: the only IP tunnel that a pseudowire's packets may come through.
    pub(crate) entrances: Box<[Option<u16>]>,
}

impl Classifier {
    pub(crate) fn new(
        config: &Config,
        placement: &Placement,
        facts: &[PortFacts],
        labels: Arc<[AtomicU32]>,
    ) -> Self {
        let mut ports: Box<[_]> =
            config.ports.iter().zip(facts).map(|(port, facts)| port_entry(port, facts)).collect();
        let tunnel_entrances = add_flows(config, facts, &mut ports);

        let (mut circuits, mut sessions) = (vec![Vec::new(); ports.len()], FxHashMap::default());
        for (slot, pw) in config.pseudowires.iter().enumerate().filter(|(_, pw)| !pw.is_vacant()) {
            circuits[pw.port].push((pw.circuit, Route::new(config, placement, slot, Direction::Encap)));
            if let Binding::L2tp(l2tp) = &pw.binding {
                let route = Route::new(config, placement, slot, Direction::Decap);
                sessions.insert(l2tp.local_session, Session { route, cookie: l2tp.local_cookie[..].into() });
            }
        }
        ports.iter_mut().zip(circuits).for_each(|(port, circuits)| port.circuits = Circuits::new(&circuits));
        let entrance = |pw: &Pseudowire| tunnel_entrances[pw.tunnel].filter(|_| !pw.is_vacant());
        Self { ports, labels, sessions, entrances: config.pseudowires.iter().map(entrance).collect() }
    }

    /// The label table at the start. It cannot grow under the workers, so it covers every label if LDP or a
    /// reload may bring new ones.
    pub(crate) fn labels(config: &Config, placement: &Placement, may_reload: bool) -> Arc<[AtomicU32]> {
        let mut labels = vec![Route::NONE; if may_reload || config.ldp.is_some() { mpls::LABELS } else { 0 }];
        let mut set_label = |label: u32, route: Route| {
            labels.resize(labels.len().max(label as usize + 1), Route::NONE);
            labels[label as usize] = route;
        };
        mpls::EXPLICIT_NULLS
            .iter()
            .chain(&config.local_labels)
            .for_each(|&label| set_label(label, Route::LOCAL_LABEL));
        for (slot, pw) in config.pseudowires.iter().enumerate() {
            if let Binding::Labels { in_label, .. } = pw.binding {
                set_label(in_label, Route::new(config, placement, slot, Direction::Decap));
            }
        }
        labels.into_iter().map(|route| AtomicU32::new(route.0)).collect()
    }

    pub(crate) fn set_label(&self, label: u32, route: Route) {
        self.labels[label as usize].store(route.0, Relaxed);
    }

    /// Has `label` lead nowhere, if it leads to `slot`.
    pub(crate) fn unlabel(&self, label: u32, slot: usize) {
        let route = self.label(label);
        if route.direction() == Direction::Decap && route.slot() == slot {
            self.relabel(route, [Some(label), None]);
        }
    }

    #[inline(always)]
    pub(crate) fn label(&self, label: u32) -> Route {
        self.labels.get(label as usize).map_or(Route::NONE, Route::load)
    }

    /// Has `new` lead to `route` in place of `old`.
    pub(crate) fn relabel(&self, route: Route, [old, new]: [Option<u32>; 2]) {
        let entry = |label: Option<u32>| self.labels.get(label? as usize);
        if let Some(entry) = entry(new) {
            entry.store(route.0, Relaxed);
        }
        if let Some(entry) = entry(old).filter(|_| old != new) {
            // It fails if another pseudowire has taken the label since.
            let _ = entry.compare_exchange(route.0, Route::NONE.0, Relaxed, Relaxed);
        }
    }
}

fn port_entry(port: &Port, facts: &PortFacts) -> PortEntry {
    let is_addressed = port.role == Role::Core || !port.addresses.is_empty();
    PortEntry {
        link: port.link,
        address_length: port.address_length,
        circuits: Circuits::default(),
        network: is_addressed.then(|| network(port, facts)),
    }
}

fn network(port: &Port, facts: &PortFacts) -> Box<Network> {
    let without_twin = if facts.linux_listens { Host::Listening } else { Host::Nobody };
    Box::new(Network {
        is_core: port.role == Role::Core,
        mac: facts.mac,
        vlan: port.vlan,
        host: if port.addresses.is_empty() { without_twin } else { Host::Twin },
        v4: Flows::default(),
        v6: Flows::default(),
    })
}

/// Enters `via` circuits on their ports and IP tunnels on every core port. Returns each tunnel's entrance.
fn add_flows(config: &Config, facts: &[PortFacts], ports: &mut [PortEntry]) -> Vec<Option<u16>> {
    let mut add = |port: usize, ends, selector, target| {
        let network = ports[port].network.get_or_insert_with(|| network(&config.ports[port], &facts[port]));
        network.v4.insert(ends, selector, target);
        network.v6.insert(ends, selector, target);
    };
    for (port, via) in config.ports.iter().enumerate().filter_map(|(index, port)| Some((index, port.via()?)))
    {
        add(via.port, via.ends, Selector::of_carrier(via.carrier), Target::Circuit { port: port as u16 });
    }

    let cores: Vec<_> =
        (0..config.ports.len()).filter(|&port| config.ports[port].role == Role::Core).collect();
    let mut entrances = FxHashMap::default();
    let entrance_of = |encap| {
        let Encap::Ip(encap, ends) = encap else { return None };
        let next = entrances.len() as u16;
        let entrance = *entrances.entry((encap, ends)).or_insert(next);
        cores.iter().for_each(|&port| {
            add(port, ends, Selector::of_tunnel(encap), Target::Tunnel { encap, entrance })
        });
        Some(entrance)
    };
    config.tunnels.iter().map(|tunnel| tunnel.encap).map(entrance_of).collect()
}
