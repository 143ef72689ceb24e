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
    pub(super) fn passwords(&self) -> BTreeMap<Ipv4Addr, Password> {
        self.neighbors.iter().filter_map(|(&peer, password)| Some((peer, password.clone()?))).collect()
    }
}

/// The configured neighbours, with what their password files hold.
#[derive(Default)]
pub(crate) struct Neighbors(pub(crate) BTreeMap<Ipv4Addr, Option<Password>>);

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
