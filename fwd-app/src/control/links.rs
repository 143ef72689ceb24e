//! Follows each port's link and each next hop's MAC address.

use std::collections::HashMap;
use std::net::IpAddr;

use anyhow::Result;
use fwd_core::config::{Config, NextHop};
use fwd_core::wire::ethernet::MacAddr;
use pipelines::Neighbour;
use tokio::sync::mpsc;

use crate::linux::{Event, Follower};
use crate::metrics::Readings;
use crate::ports::LinuxSide;

pub(super) struct Links {
    /// By port.
    linux: Vec<Option<LinuxSide>>,
    is_up: Vec<bool>,
    /// Who sends to each address on each interface.
    neighbours: HashMap<(u32, IpAddr), Vec<Neighbour>>,
    resolved: HashMap<(u32, IpAddr), MacAddr>,
    events: mpsc::UnboundedReceiver<Event>,
    _follower: Option<Follower>,
}

/// What Linux has told.
pub(super) enum News {
    NextHop {
        address: IpAddr,
        mac: Option<MacAddr>,
        users: Vec<Neighbour>,
    },
    /// Some link has changed, so it is time to [`poll`](Links::poll).
    Link,
}

impl Links {
    pub(super) fn start(config: &Config, linux: Vec<Option<LinuxSide>>) -> Result<Self> {
        let of_tunnels =
            config.tunnels.iter().enumerate().filter_map(|(index, tunnel)| match tunnel.next_hop {
                NextHop::Address(address) => Some((tunnel.port, address, Neighbour::OfTunnel(index))),
                NextHop::Mac(_) => None,
            });
        let of_ports = config.ports.iter().enumerate().filter_map(|(index, port)| {
            port.via()
                .filter(|via| via.remote_mac.is_none())
                .map(|via| (via.port, via.ends.remote, Neighbour::OfPort(index)))
        });
        let mut neighbours = HashMap::<_, Vec<_>>::new();
        for (port, address, user) in of_tunnels.chain(of_ports) {
            match &linux[port] {
                Some(side) => neighbours.entry((side.ifindex, address)).or_default().push(user),
                None => {
                    tracing::warn!(port = ?config.ports[port].name, "no Linux interface can resolve {address}; give the port an `address`")
                }
            }
        }

        let (sender, events) = mpsc::unbounded_channel();
        let is_needed = linux.iter().any(Option::is_some);
        let follower = is_needed.then(|| Follower::start(move |event| _ = sender.send(event))).transpose()?;
        if let Some(follower) = &follower {
            linux.iter().flatten().for_each(|side| follower.watch_link(side.ifindex));
            neighbours.keys().for_each(|&(ifindex, address)| follower.watch_neighbour(ifindex, address));
        }
        Ok(Self {
            is_up: vec![true; linux.len()],
            linux,
            neighbours,
            resolved: HashMap::new(),
            events,
            _follower: follower,
        })
    }

    pub(super) async fn news(&mut self) -> News {
        match self.events.recv().await {
            Some(Event::Neighbour { ifindex, address, mac }) => {
                let key = (ifindex, address);
                match mac {
                    Some(mac) => self.resolved.insert(key, mac),
                    None => self.resolved.remove(&key),
                };
                News::NextHop { address, mac, users: self.neighbours.get(&key).cloned().unwrap_or_default() }
            }
            Some(Event::Link { .. }) => News::Link,
            None => std::future::pending().await,
        }
    }

    pub(super) fn mac_of(&self, port: usize, address: IpAddr) -> Option<MacAddr> {
        self.resolved.get(&(self.linux[port].as_ref()?.ifindex, address)).copied()
    }

    /// Calls `changed` for each port whose link has come or gone, and tells its twin.
    pub(super) fn poll(&mut self, readings: &Readings, mut changed: impl FnMut(usize, bool)) {
        let attachments = readings.live.iter().flat_map(|live| &live.attachments);
        for (port, is_up) in attachments.map(|attachment| attachment.is_up()).enumerate() {
            if std::mem::replace(&mut self.is_up[port], is_up) == is_up {
                continue;
            }
            let name = &readings.config.ports[port].name;
            tracing::info!(port = ?name, "link {}", if is_up { "up" } else { "down" });
            if let Some(Err(error)) =
                self.linux[port].as_ref().and_then(|side| Some(side.carrier.as_ref()?.set_carrier(is_up)))
            {
                tracing::warn!(port = ?name, "cannot tell Linux of the link: {error}");
            }
            changed(port, is_up);
        }
    }
}
