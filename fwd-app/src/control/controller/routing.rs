//! Puts a tunnel's route and the MAC address of its next hop in force, in the workers and in OAM.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;

use fwd_core::control::Routing;
use fwd_core::model::{Gateway, Id, MacAddr, Path, PortId, Role, TunnelId};
use pipelines::Op;

use super::Controller;
use crate::control::ldp::TunnelPath;
use crate::control::links::NextHopUser;
use crate::control::routes::TunnelRoute;
use crate::dpdk::Mbuf;

impl Controller {
    /// Moves the routed tunnels of `peer` to the route and the label that LDP has reported.
    pub(super) fn reroute(&mut self, peer: Ipv4Addr, path: TunnelPath) {
        let ports = &self.state.model.ports;
        let route = path.route.and_then(|route| {
            let is_core = |&port: &PortId| ports.get(port).is_some_and(|port| port.role == Role::Core);
            let port = self.links.port_of(route.interface).filter(is_core)?;
            Some(TunnelRoute { port, next_hop: route.next_hop, label: path.label })
        });
        self.route_log.record(self.started.elapsed(), peer, route);

        for tunnel in self.routes.tunnels_to(peer) {
            let user = NextHopUser::Tunnel(tunnel);
            // The outer `Option` says whether the outcome is known yet, and the inner one holds the MAC
            // address if there is one. Without a route, it is known that there is none.
            let known =
                route.map_or(Some(None), |route| self.links.watch(route.port, route.next_hop.into(), user));
            // A tunnel that works keeps its old path until Linux has resolved the new next hop, or has failed
            // to.
            let has_label = |route: Option<TunnelRoute>| route.is_some_and(|route| route.label.is_some());
            let can_wait = has_label(self.routes.get(tunnel)) && has_label(route);
            self.routes.replace(tunnel, route, &mut self.links);
            if known.is_some() || !can_wait {
                self.update_tunnel(tunnel, known.flatten());
            }
        }
    }

    /// Gives the routed ones among `tunnels` the routes that LDP already has for their peers.
    pub(super) fn route_tunnels(&mut self, tunnels: impl Iterator<Item = TunnelId>) {
        let tunnels = tunnels.map(|id| &self.state.model.tunnels[id]);
        let peers: BTreeSet<_> =
            tunnels.filter(|tunnel| tunnel.is_routed()).filter_map(|tunnel| tunnel.peer).collect();
        for peer in peers {
            if let Some(path) = self.signaller.as_ref().and_then(|signaller| signaller.ldp.tunnel(peer)) {
                self.reroute(peer, path);
            }
        }
    }

    /// Returns the path that a tunnel has now: the configured one, or that of its route.
    pub(crate) fn present_path(&self, tunnel: TunnelId) -> Option<Path> {
        let routed =
            self.routes.get(tunnel).map(|route| route.to_path(Gateway::Address(route.next_hop.into())));
        routed.or_else(|| self.state.model.tunnels[tunnel].paths.first().cloned())
    }

    /// Returns the MAC address of the next hop of `path`, if it is known.
    pub(crate) fn next_hop_mac(&self, path: &Path) -> Option<MacAddr> {
        match path.gateway {
            Gateway::Address(address) => self.links.mac_of(path.port, address),
            Gateway::Mac(mac) => Some(mac),
        }
    }

    /// Puts the present path of a tunnel in force. `mac` is the address of its next hop, if that is resolved.
    pub(super) fn update_tunnel(&mut self, tunnel: TunnelId, mac: Option<MacAddr>) {
        for worker in self.state.tables.placement().worker_ids() {
            self.workers.change(worker, self.path_op(tunnel, mac));
        }
        self.report_tunnel_to_oam(tunnel, mac);
    }

    /// Returns the op that gives one worker the present path of a tunnel.
    pub(super) fn path_op(&self, tunnel: TunnelId, mac: Option<MacAddr>) -> Op<Mbuf> {
        match self.routes.get(tunnel).filter(|route| route.label.is_some()).zip(mac) {
            Some((route, mac)) => self.state.tables.set_paths(tunnel, &[route.to_path(Gateway::Mac(mac))]),
            // A routed tunnel without a route or a label must not send, even if its next hop is resolved.
            None => Op::SetTunnelNextHop {
                tunnel,
                mac: mac.filter(|_| !self.state.model.tunnels[tunnel].is_routed()),
            },
        }
    }

    pub(super) fn report_tunnel_to_oam(&mut self, tunnel: TunnelId, mac: Option<MacAddr>) {
        if self.state.model.tunnels[tunnel].is_routed() {
            let routing = match self.routes.get(tunnel) {
                None => Routing::NoRoute,
                Some(TunnelRoute { label: None, .. }) => Routing::NoLabel,
                Some(route) => Routing::Through(route.port.index()),
            };
            self.oam.set_routing(tunnel, routing);
        }
        self.oam.set_next_hop(tunnel, mac.is_some());
    }
}
