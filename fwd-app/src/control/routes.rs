//! Moves the tunnels that have only a peer to where Linux's routes and LDP's labels lead.

use std::collections::{BTreeSet, HashMap};
use std::net::Ipv4Addr;

use fwd_core::config::{Config, NextHop, Role, Tunnel};
use fwd_core::control::Routing;
use fwd_core::control::ldp::TunnelLabel;
use fwd_core::reload::Reload;
use fwd_core::wire::ethernet::MacAddr;
use pipelines::{Neighbour, Update};

use super::Controller;
use super::ldp::TunnelPath;
use super::links::Links;
use crate::dpdk::Mbuf;

/// A route that leaves by a core port.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Way {
    port: usize,
    next_hop: Ipv4Addr,
    label: Option<TunnelLabel>,
}

pub(super) struct Routes {
    /// The routed tunnels of each peer.
    tunnels: HashMap<Ipv4Addr, Vec<usize>>,
    /// By tunnel.
    ways: Vec<Option<Way>>,
}

impl Routes {
    pub(super) fn new(config: &Config) -> Self {
        let mut tunnels = HashMap::<_, Vec<_>>::new();
        for (index, tunnel) in config.tunnels.iter().enumerate() {
            if let Some(peer) = tunnel.peer.filter(|_| tunnel.is_routed()) {
                tunnels.entry(peer).or_default().push(index);
            }
        }
        Self { tunnels, ways: vec![None; config.tunnels.len()] }
    }

    /// The tunnels that stay keep their ways.
    pub(super) fn reconfigure(&mut self, reload: &Reload, links: &mut Links) {
        let old = std::mem::replace(self, Self::new(&reload.config));
        for (tunnel, way) in old.ways.into_iter().enumerate() {
            if reload.tunnels[tunnel].stays() {
                self.ways[tunnel] = way;
            } else if let Some(way) = way {
                links.unfollow(way.port, way.next_hop.into(), Neighbour::OfTunnel(tunnel));
            }
        }
    }
}

impl Controller {
    pub(super) fn reroute(&mut self, peer: Ipv4Addr, path: TunnelPath) {
        let Some(signaller) = &mut self.signaller else { return };
        let (routes, ports) = (&mut signaller.routes, &self.state.config.ports);
        let way = path.route.and_then(|route| {
            let port = self.links.port_of(route.interface).filter(|&port| ports[port].role == Role::Core)?;
            Some(Way { port, next_hop: route.next_hop, label: path.label })
        });
        match way {
            Some(Way { port, next_hop, label }) => {
                let label = label.map_or("no label".into(), |label| label.to_string());
                tracing::info!(%peer, port = ?ports[port].name, "routed to {next_hop} with {label}");
            }
            None => tracing::warn!(%peer, "no route through a core port"),
        }

        let mut moves = Vec::new();
        for &tunnel in routes.tunnels.get(&peer).into_iter().flatten() {
            let user = Neighbour::OfTunnel(tunnel);
            let known = way.map_or(Some(None), |way| self.links.follow(way.port, way.next_hop.into(), user));
            // Until a new next hop is resolved, or has failed to be, a tunnel that has a path keeps it.
            let can_wait =
                [routes.ways[tunnel], way].iter().all(|way| way.is_some_and(|way| way.label.is_some()));
            if known.is_some() || !can_wait {
                moves.push((tunnel, known.flatten()));
            }
            if let Some(old) = std::mem::replace(&mut routes.ways[tunnel], way) {
                self.links.unfollow(old.port, old.next_hop.into(), user);
            }
        }
        moves.into_iter().for_each(|(tunnel, mac)| self.move_tunnel(tunnel, mac));
    }

    fn way(&self, tunnel: usize) -> Option<Way> {
        self.signaller.as_ref()?.routes.ways[tunnel]
    }

    /// The port that a tunnel leaves by, unless it has no route.
    pub(crate) fn tunnel_port(&self, index: usize) -> Option<usize> {
        let tunnel = &self.state.config.tunnels[index];
        if tunnel.is_routed() { Some(self.way(index)?.port) } else { Some(tunnel.port) }
    }

    /// A tunnel as if its present route had been configured.
    pub(crate) fn tunnel_as_routed(&self, index: usize) -> Tunnel {
        let config = &self.state.config;
        let mut tunnel = config.tunnels[index].clone();
        if let Some(Way { port, next_hop, label }) = self.way(index) {
            (tunnel.port, tunnel.next_hop) = (port, NextHop::Address(next_hop.into()));
            tunnel.mtu = tunnel.mtu.min(config.ports[port].mtu);
            tunnel.labels.extend(label.and_then(TunnelLabel::pushed));
        }
        tunnel
    }

    /// Gives the routed ones among `tunnels` what LDP already knows of their peers.
    pub(super) fn route_new_tunnels(&mut self, tunnels: impl Iterator<Item = usize>) {
        let tunnels = tunnels.map(|index| &self.state.config.tunnels[index]);
        let peers: BTreeSet<_> =
            tunnels.filter(|tunnel| tunnel.is_routed()).filter_map(|tunnel| tunnel.peer).collect();
        for peer in peers {
            if let Some(path) = self.signaller.as_ref().and_then(|signaller| signaller.ldp.tunnel(peer)) {
                self.reroute(peer, path);
            }
        }
    }

    /// Puts a tunnel's way in force, given the MAC address of its next hop.
    pub(super) fn move_tunnel(&mut self, tunnel: usize, mac: Option<MacAddr>) {
        for worker in 0..self.workers.loads.len() {
            self.workers.change(worker, self.path_update(tunnel, mac));
        }
        self.judge_tunnel(tunnel, mac);
    }

    /// The workers' part of a move.
    pub(super) fn path_update(&self, tunnel: usize, mac: Option<MacAddr>) -> Update<Mbuf> {
        let (config, of) = (&self.state.config, Neighbour::OfTunnel(tunnel));
        match (self.way(tunnel), mac) {
            (Some(Way { port, label: Some(label), .. }), Some(mac)) => {
                Update::Replace(self.state.dataplane.reroute(config, tunnel, (port, mac), label.pushed()))
            }
            _ => Update::NextHop { of, mac: mac.filter(|_| !config.tunnels[tunnel].is_routed()) },
        }
    }

    /// The supervisor's part of a move.
    pub(super) fn judge_tunnel(&mut self, tunnel: usize, mac: Option<MacAddr>) {
        if self.state.config.tunnels[tunnel].is_routed() {
            let routing = self.way(tunnel).map_or(Routing::NoRoute, |way| {
                way.label.map_or(Routing::NoLabel, |_| Routing::Through(way.port))
            });
            self.supervisor.set_routing(tunnel, routing);
        }
        self.supervisor.set_next_hop(tunnel, mac.is_some());
    }
}
