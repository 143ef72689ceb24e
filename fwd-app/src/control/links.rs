//! Follows each port's link and each next hop's MAC address.

use std::collections::HashMap;
use std::net::IpAddr;
use std::time::Duration;

use anyhow::Result;
use fwd_core::config::{Config, NextHop, Role};
use fwd_core::reload::{Fate, Reload};
use fwd_core::wire::ethernet::MacAddr;
use pipelines::Neighbour;
use tokio::sync::mpsc;

use crate::linux::{self, Event, NetlinkMonitor};
use crate::ports::{HostInterface, KERNEL_LINK_CHANGED, PortDevice};
use crate::state::RuntimeState;

/// How often a removed Linux interface is looked for.
const RECOVERY_INTERVAL: Duration = Duration::from_millis(250);

pub(crate) struct Links {
    /// By port.
    linux: Vec<Option<HostInterface>>,
    is_up: Vec<bool>,
    /// By interface and address.
    neighbours: HashMap<(u32, IpAddr), Followed>,
    events: mpsc::UnboundedReceiver<Event>,
    monitor: Option<NetlinkMonitor>,
    next_recovery: Duration,
}

#[derive(Default)]
struct Followed {
    users: Vec<Neighbour>,
    /// `None` until Linux has said whether it has one.
    mac: Option<Option<MacAddr>>,
}

/// What Linux has told.
pub(super) enum LinkEvent {
    NextHop {
        address: IpAddr,
        mac: Option<MacAddr>,
        users: Vec<Neighbour>,
    },
    /// Some link has changed, so it is time to [`poll`](Links::poll).
    Link,
}

impl Links {
    pub(super) fn start(config: &Config, linux: Vec<Option<HostInterface>>) -> Result<Self> {
        let (sender, events) = mpsc::unbounded_channel();
        let is_needed = linux.iter().any(Option::is_some);
        let monitor =
            is_needed.then(|| NetlinkMonitor::start(move |event| _ = sender.send(event))).transpose()?;
        if let Some(monitor) = &monitor {
            linux.iter().flatten().for_each(|side| monitor.watch_link(side.ifindex));
        }
        let mut links = Self {
            is_up: vec![true; linux.len()],
            linux,
            neighbours: HashMap::new(),
            events,
            monitor,
            next_recovery: Duration::ZERO,
        };
        links.follow_all(config, |_| true);
        Ok(links)
    }

    /// Follows the ports and next hops of `reload` in place of those of `running`.
    pub(super) fn reconfigure(&mut self, running: &Config, reload: &Reload) {
        self.linux.resize_with(reload.ports.len(), || None);
        self.is_up.resize(reload.ports.len(), true);
        self.is_up.iter_mut().zip(&reload.ports).for_each(|(is_up, fate)| *is_up |= !fate.stays());
        let has_changed = |user| match user {
            Neighbour::OfTunnel(tunnel) => reload.tunnels[tunnel] != Fate::Kept,
            Neighbour::OfPort(port) => !reload.ports[port].stays(),
        };
        // In this order, what is known of a next hop in both is not forgotten.
        self.follow_all(&reload.config, has_changed);
        for (port, address, user) in next_hops(running).filter(|&(.., user)| has_changed(user)) {
            self.unfollow(port, address, user);
        }
    }

    fn follow_all(&mut self, config: &Config, is_wanted: impl Fn(Neighbour) -> bool) {
        for (port, address, user) in next_hops(config).filter(|&(.., user)| is_wanted(user)) {
            if self.ifindex(port).is_none() {
                tracing::warn!(port = ?config.ports[port].name, "no Linux interface can resolve {address}; give the port an `address`")
            }
            self.follow(port, address, user);
        }
    }

    /// Of the Linux interface that speaks for `port`.
    pub(super) fn ifindex(&self, port: usize) -> Option<u32> {
        Some(self.linux[port].as_ref()?.ifindex)
    }

    /// By port: the name of the Linux interface that speaks for it.
    pub(super) fn linux_names(&self) -> Vec<Option<String>> {
        self.linux.iter().map(|side| Some(side.as_ref()?.name.clone())).collect()
    }

    pub(crate) fn port_of(&self, ifindex: u32) -> Option<usize> {
        (0..self.linux.len()).find(|&port| self.ifindex(port) == Some(ifindex))
    }

    /// Has `user` told of a neighbour's MAC address. Returns what Linux last said of it, if it has said anything.
    pub(super) fn follow(
        &mut self,
        port: usize,
        address: IpAddr,
        user: Neighbour,
    ) -> Option<Option<MacAddr>> {
        let ifindex = self.ifindex(port)?;
        self.monitor.as_ref()?.watch_neighbour(ifindex, address);
        let followed = self.neighbours.entry((ifindex, address)).or_default();
        followed.users.push(user);
        followed.mac
    }

    /// Undoes one [`follow`](Self::follow).
    pub(super) fn unfollow(&mut self, port: usize, address: IpAddr, user: Neighbour) {
        let (Some(ifindex), Some(monitor)) = (self.ifindex(port), &self.monitor) else { return };
        let Some(Followed { users, .. }) = self.neighbours.get_mut(&(ifindex, address)) else { return };
        if let Some(position) = users.iter().position(|&other| other == user) {
            users.swap_remove(position);
        }
        if users.is_empty() {
            self.neighbours.remove(&(ifindex, address));
            monitor.forget_neighbour(ifindex, address);
        }
    }

    pub(super) async fn next_event(&mut self) -> LinkEvent {
        loop {
            let event = tokio::select! {
                Some(event) = self.events.recv() => event,
                () = KERNEL_LINK_CHANGED.notified() => return LinkEvent::Link,
            };
            match event {
                Event::Neighbour { ifindex, address, mac } => {
                    let Some(followed) = self.neighbours.get_mut(&(ifindex, address)) else { continue };
                    followed.mac = Some(mac);
                    return LinkEvent::NextHop { address, mac, users: followed.users.clone() };
                }
                Event::Link { .. } => return LinkEvent::Link,
            }
        }
    }

    pub(crate) fn mac_of(&self, port: usize, address: IpAddr) -> Option<MacAddr> {
        self.neighbours.get(&(self.ifindex(port)?, address))?.mac?
    }

    /// Has the ports look for their removed interfaces. Returns whether a new Linux interface now speaks for one.
    pub(super) fn recover(&mut self, state: &RuntimeState, now: Duration) -> bool {
        if now < self.next_recovery {
            return false;
        }
        self.next_recovery = now + RECOVERY_INTERVAL;
        let ports = &state.config.ports;
        for (port, device) in state.devices().iter().enumerate() {
            if let (PortDevice::Polled(device), false) = (&**device, self.is_up[port]) {
                let is_carrier = ports.iter().any(|other| other.via().is_some_and(|via| via.port == port));
                device.recover(is_carrier || ports[port].role == Role::Core);
            }
        }
        (0..self.linux.len()).fold(false, |has_moved, port| self.follow_successor(port) | has_moved)
    }

    /// Asks for a port's neighbours on the interface that has taken the place of its deleted one, if any has.
    fn follow_successor(&mut self, port: usize) -> bool {
        let (Some(side @ HostInterface { carrier: None, .. }), Some(monitor)) =
            (&mut self.linux[port], &self.monitor)
        else {
            return false;
        };
        let Some(new) = linux::replacement_of(&side.name, side.ifindex) else { return false };
        let old = std::mem::replace(&mut side.ifindex, new);
        monitor.forget_link(old);
        monitor.watch_link(new);
        let moving: Vec<_> = self.neighbours.extract_if(|&(ifindex, _), _| ifindex == old).collect();
        for ((_, address), followed) in moving {
            monitor.forget_neighbour(old, address);
            monitor.watch_neighbour(new, address);
            self.neighbours.insert((new, address), followed);
        }
        true
    }

    /// Calls `changed` for each port whose link has come or gone, and tells its twin.
    pub(super) fn poll(&mut self, state: &RuntimeState, mut changed: impl FnMut(usize, bool)) {
        for (port, is_up) in state.devices().iter().map(|device| device.is_up()).enumerate() {
            if std::mem::replace(&mut self.is_up[port], is_up) == is_up {
                continue;
            }
            let name = &state.config.ports[port].name;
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

/// Each configured address that must be resolved, with its port and its user.
fn next_hops(config: &Config) -> impl Iterator<Item = (usize, IpAddr, Neighbour)> {
    let of_tunnels = config.tunnels.iter().enumerate().filter_map(|(index, tunnel)| match tunnel.next_hop {
        NextHop::Address(address) => Some((tunnel.port, address, Neighbour::OfTunnel(index))),
        NextHop::Mac(_) | NextHop::Routed => None,
    });
    let of_ports = config.ports.iter().enumerate().filter_map(|(index, port)| {
        port.via()
            .filter(|via| via.remote_mac.is_none())
            .map(|via| (via.port, via.ends.remote, Neighbour::OfPort(index)))
    });
    of_tunnels.chain(of_ports)
}
