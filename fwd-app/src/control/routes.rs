//! The present route of each routed tunnel.
//!
//! A *routed* tunnel is configured with only a peer. It leaves by the core port of Linux's route to that
//! peer, under the label that the route's next hop has advertised with LDP.

use std::collections::HashMap;
use std::net::Ipv4Addr;

use fwd_core::control::ldp::TunnelLabel;
use fwd_core::model::{Gateway, Model, Path, PortId, Table, TunnelId};
use fwd_core::reload::ReloadPlan;

use super::links::{Links, NextHopUser};

/// A route that leaves by a core port.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct TunnelRoute {
    pub(super) port: PortId,
    pub(super) next_hop: Ipv4Addr,
    /// This is `None` until the next hop has advertised a label for the peer.
    pub(super) label: Option<TunnelLabel>,
}

impl TunnelRoute {
    pub(super) fn to_path(self, gateway: Gateway) -> Path {
        Path::new(self.port, gateway, self.label.and_then(TunnelLabel::pushed).into_iter().collect())
    }
}

pub(super) struct Routes {
    /// The routed tunnels that lead to each peer.
    tunnels: HashMap<Ipv4Addr, Vec<TunnelId>>,
    routes: Table<TunnelId, TunnelRoute>,
}

impl Routes {
    pub(super) fn new(model: &Model) -> Self {
        let mut tunnels = HashMap::<_, Vec<_>>::new();
        for (id, tunnel) in model.tunnels.iter() {
            if let Some(peer) = tunnel.peer.filter(|_| tunnel.is_routed()) {
                tunnels.entry(peer).or_default().push(id);
            }
        }
        Self { tunnels, routes: Table::default() }
    }

    pub(super) fn get(&self, tunnel: TunnelId) -> Option<TunnelRoute> {
        self.routes.get(tunnel).copied()
    }

    pub(super) fn tunnels_to(&self, peer: Ipv4Addr) -> Vec<TunnelId> {
        self.tunnels.get(&peer).cloned().unwrap_or_default()
    }

    /// Sets the route of `tunnel`, and makes `links` stop monitoring the old route's next hop for it.
    pub(super) fn replace(&mut self, tunnel: TunnelId, mut route: Option<TunnelRoute>, links: &mut Links) {
        self.routes.swap(tunnel, &mut route);
        if let Some(old) = route {
            links.unwatch(old.port, old.next_hop.into(), NextHopUser::Tunnel(tunnel));
        }
    }

    /// Takes the tunnels of the new model. Those that run on through the reload keep their routes.
    pub(super) fn reconfigure(&mut self, plan: &ReloadPlan, links: &mut Links) {
        self.tunnels = Self::new(&plan.model).tunnels;
        plan.tunnels.select(|diff| !diff.stays()).for_each(|tunnel| self.replace(tunnel, None, links));
    }
}
