//! What LDP takes from the configuration.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::net::Ipv4Addr;

use anyhow::{Context, Result};
use fwd_core::config::{Binding, Config};

use super::password::Password;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Settings {
    pub(crate) router_id: Ipv4Addr,
    /// Linux's names of the interfaces for link hellos. They may come and go.
    pub(crate) interfaces: BTreeSet<String>,
    /// These get targeted hellos, as the peers of pseudowires do.
    pub(crate) neighbors: BTreeMap<Ipv4Addr, Option<Password>>,
    /// The peers of the tunnels that follow the routing table.
    pub(crate) routed_peers: BTreeSet<Ipv4Addr>,
    pub(crate) static_labels: HashSet<u32>,
}

impl Settings {
    /// `None` where LDP is off. `linux_names` go by port.
    pub(crate) fn of(config: &Config, neighbors: Neighbors, linux_names: &[Option<String>]) -> Option<Self> {
        let own = config.ldp.as_ref()?;
        let linux_name = |&port: &usize| {
            let name = linux_names.get(port).cloned().flatten();
            if name.is_none() {
                tracing::warn!(port = ?config.ports[port].name, "no Linux interface can send LDP hellos; give the port an `address`");
            }
            name
        };
        let routed = config.tunnels.iter().filter(|tunnel| tunnel.is_routed());
        Some(Self {
            router_id: own.router_id,
            interfaces: own.interfaces.iter().filter_map(linux_name).collect(),
            neighbors: neighbors.0,
            routed_peers: routed.filter_map(|tunnel| tunnel.peer).collect(),
            static_labels: static_labels(config).collect(),
        })
    }

    pub(super) fn passwords(&self) -> BTreeMap<Ipv4Addr, Password> {
        self.neighbors.iter().filter_map(|(&peer, password)| Some((peer, password.clone()?))).collect()
    }
}

/// The configured neighbours, with what their password files hold.
#[derive(Default)]
pub(crate) struct Neighbors(BTreeMap<Ipv4Addr, Option<Password>>);

impl Neighbors {
    pub(crate) fn read(config: &Config) -> Result<Self> {
        let neighbors = config.ldp.iter().flat_map(|ldp| &ldp.neighbors).map(|(address, file)| {
            let password = file.as_deref().map(Password::read).transpose();
            Ok((*address, password.with_context(|| format!("LDP neighbour {address}"))?))
        });
        neighbors.collect::<Result<_>>().map(Self)
    }
}

/// Every `in_label` and `local_labels` entry, which LDP must not give out.
pub(crate) fn static_labels(config: &Config) -> impl Iterator<Item = u32> {
    let in_labels =
        config.pseudowires.iter().filter(|pw| !pw.is_vacant()).filter_map(|pw| match pw.binding {
            Binding::Labels { in_label, .. } => Some(in_label),
            _ => None,
        });
    in_labels.chain(config.local_labels.iter().copied())
}
