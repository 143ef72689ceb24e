//! Moves the tunnels that have only a peer to where Linux's routes and LDP's labels lead.

use std::collections::HashMap;
use std::net::Ipv4Addr;

use fwd_core::config::{Config, NextHop, Role, Tunnel};
use fwd_core::control::Routing;
use fwd_core::control::ldp::TunnelLabel;
use fwd_core::wire::ethernet::MacAddr;
use pipelines::{Neighbour, Update};

use super::Controller;
use super::ldp::TunnelPath;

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
}

impl Controller {
    pub(super) fn reroute(&mut self, peer: Ipv4Addr, path: TunnelPath) {
        let Some(signaller) = &mut self.signaller else { return };
        let (routes, ports) = (&mut signaller.routes, &self.readings.config.ports);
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
            // Until Linux has answered for a new next hop, the tunnel keeps its old path.
            let known = way.map_or(Some(None), |way| self.links.follow(way.port, way.next_hop.into(), user));
            moves.extend(known.map(|mac| (tunnel, mac)));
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
    pub(super) fn tunnel_port(&self, index: usize) -> Option<usize> {
        let tunnel = &self.readings.config.tunnels[index];
        if tunnel.is_routed() { Some(self.way(index)?.port) } else { Some(tunnel.port) }
    }

    /// A tunnel as if its present route had been configured.
    pub(super) fn tunnel_as_routed(&self, index: usize) -> Tunnel {
        let config = &self.readings.config;
        let mut tunnel = config.tunnels[index].clone();
        if let Some(Way { port, next_hop, label }) = self.way(index) {
            (tunnel.port, tunnel.next_hop) = (port, NextHop::Address(next_hop.into()));
            tunnel.mtu = tunnel.mtu.min(config.ports[port].mtu);
            tunnel.labels.extend(label.and_then(TunnelLabel::pushed));
        }
        tunnel
    }

    /// Puts a routed tunnel's way in force, given the MAC address of its next hop.
    pub(super) fn move_tunnel(&mut self, tunnel: usize, mac: Option<MacAddr>) {
        let (config, dataplane) = (&self.readings.config, &self.readings.dataplane);
        let way = self.way(tunnel);
        self.workers.change_all(|| match (way, mac) {
            (Some(Way { port, label: Some(label), .. }), Some(mac)) => {
                Update::Replace(dataplane.reroute(config, tunnel, (port, mac), label.pushed()))
            }
            _ => Update::NextHop { of: Neighbour::OfTunnel(tunnel), mac: None },
        });
        let routing = way.map_or(Routing::NoRoute, |way| {
            way.label.map_or(Routing::NoLabel, |_| Routing::Through(way.port))
        });
        self.supervisor.set_routing(tunnel, routing);
        self.supervisor.set_next_hop(tunnel, mac.is_some());
    }
}
