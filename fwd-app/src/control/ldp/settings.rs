//! The settings of the LDP speaker as a whole, which are gathered from the configuration and the password
//! files. A reload compares the old and the new value to see whether LDP must be reconfigured.
//!
//! [`crate::ports`] defines *host interface*.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::net::Ipv4Addr;

use anyhow::{Context, Result};
use fwd_core::model::{Demux, IdVec, Model, PortId};

use super::password::Password;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Settings {
    pub(crate) router_id: Ipv4Addr,
    /// The names of the Linux interfaces for link hellos. They need not exist at all times.
    pub(crate) interfaces: BTreeSet<String>,
    /// The configured neighbours with their passwords. They get targeted hellos, as pseudowires' peers do.
    pub(crate) neighbors: BTreeMap<Ipv4Addr, Option<Password>>,
    /// The peers of the tunnels whose path comes from Linux's routing table.
    pub(crate) routed_peers: BTreeSet<Ipv4Addr>,
    /// The configured incoming labels, which LDP must not allocate.
    pub(crate) static_labels: HashSet<u32>,
}

impl Settings {
    /// Returns the settings, or `None` if LDP is not configured. `linux_names` has the name of each port's
    /// host interface.
    pub(crate) fn of(
        model: &Model,
        neighbors: Neighbors,
        linux_names: &IdVec<PortId, Option<String>>,
    ) -> Option<Self> {
        let own = model.ldp.as_ref()?;
        let linux_name = |port: PortId| {
            let name = linux_names.get(port).cloned().flatten();
            if name.is_none() {
                tracing::warn!(
                    port = ?model.ports[port].name,
                    "no Linux interface can send LDP hellos; give the port an `address`"
                );
            }
            name
        };
        let routed = model.tunnels.values().filter(|tunnel| tunnel.is_routed());
        Some(Self {
            router_id: own.router_id,
            interfaces: own.ports().filter_map(linux_name).collect(),
            neighbors: neighbors.0,
            routed_peers: routed.filter_map(|tunnel| tunnel.peer).collect(),
            static_labels: static_labels(model).collect(),
        })
    }

    pub(super) fn passwords(&self) -> BTreeMap<Ipv4Addr, Password> {
        self.neighbors.iter().filter_map(|(&peer, password)| Some((peer, password.clone()?))).collect()
    }
}

/// The configured neighbours, each with the password from its file if it has one.
#[derive(Default)]
pub(crate) struct Neighbors(BTreeMap<Ipv4Addr, Option<Password>>);

impl Neighbors {
    pub(crate) fn read(model: &Model) -> Result<Self> {
        let neighbors = model.ldp.iter().flat_map(|ldp| &ldp.neighbors).map(|(address, file)| {
            let password = file.as_deref().map(Password::read).transpose();
            Ok((*address, password.with_context(|| format!("LDP neighbour {address}"))?))
        });
        neighbors.collect::<Result<_>>().map(Self)
    }
}

/// Returns every `in_label` and every entry of `local_labels`.
pub(crate) fn static_labels(model: &Model) -> impl Iterator<Item = u32> {
    let in_labels = model.pws.values().filter_map(|pw| match pw.demux {
        Demux::Labels { in_label, .. } => Some(in_label),
        _ => None,
    });
    in_labels.chain(model.local_labels.iter().copied())
}
