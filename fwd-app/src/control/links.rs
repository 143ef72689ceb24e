//! Monitors the link state of each port, and the MAC address of each next hop.
//!
//! Link state is polled from the devices. Linux resolves the next hops, on each port's host interface, and
//! reports them through netlink.
//!
//! [`crate::ports`] defines *subport* and *host interface*.

use std::collections::{BTreeMap, HashMap};
use std::net::IpAddr;
use std::time::Duration;

use anyhow::Result;
use fwd_core::model::{Gateway, IdVec, MacAddr, Model, PortId, Role, TunnelId};
use fwd_core::reload::{Diff, ReloadPlan};
use tokio::sync::mpsc;

use crate::linux::{self, Event, NetlinkMonitor};
use crate::ports::{HostInterface, KERNEL_LINK_CHANGED, PortDevice};
use crate::state::RuntimeState;

/// How often a Linux interface that has been deleted is looked for again.
const RECOVERY_INTERVAL: Duration = Duration::from_millis(250);

pub(crate) struct Links {
    host_interfaces: IdVec<PortId, Option<HostInterface>>,
    /// The link state of each port at the last poll.
    is_up: IdVec<PortId, bool>,
    /// The next hops that are being watched, by the index of their Linux interface and their address.
    next_hops: HashMap<(u32, IpAddr), WatchedNextHop>,
    events: mpsc::UnboundedReceiver<Event>,
    /// This is `None` if no port has a host interface.
    monitor: Option<NetlinkMonitor>,
    next_recovery: Duration,
}

/// What needs the MAC address of a next hop.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum NextHopUser {
    Tunnel(TunnelId),
    /// The next hop of a subport is its customer.
    Subport(PortId),
}

#[derive(Default)]
struct WatchedNextHop {
    /// Each user, with the number of its calls of [`Links::watch`] that have not been undone.
    users: BTreeMap<NextHopUser, usize>,
    /// This is `None` until Linux has first reported, and `Some(None)` while the next hop is unresolved.
    mac: Option<Option<MacAddr>>,
}

pub(super) enum LinkEvent {
    /// A next hop has a new MAC address, or has become unresolved.
    NextHop { address: IpAddr, mac: Option<MacAddr>, users: Vec<NextHopUser> },
    /// Some link has changed its state, so it is time to [`poll`](Links::poll).
    Link,
}

impl Links {
    pub(super) fn start(
        model: &Model,
        host_interfaces: IdVec<PortId, Option<HostInterface>>,
    ) -> Result<Self> {
        let (sender, events) = mpsc::unbounded_channel();
        let is_needed = host_interfaces.iter().any(Option::is_some);
        let monitor =
            is_needed.then(|| NetlinkMonitor::start(move |event| _ = sender.send(event))).transpose()?;
        if let Some(monitor) = &monitor {
            host_interfaces.iter().flatten().for_each(|interface| monitor.watch_link(interface.ifindex));
        }
        let mut links = Self {
            is_up: vec![true; host_interfaces.len()].into(),
            host_interfaces,
            next_hops: HashMap::new(),
            events,
            monitor,
            next_recovery: Duration::ZERO,
        };
        links.watch_configured(model, |_| true);
        Ok(links)
    }

    /// Monitors the ports and next hops of the plan's model in place of those of `running`.
    pub(super) fn reconfigure(&mut self, running: &Model, plan: &ReloadPlan) {
        self.host_interfaces.resize_with(plan.ports.len(), || None);
        self.is_up.resize(plan.ports.len(), true);
        plan.ports.select(|diff| !diff.stays()).for_each(|port| self.is_up[port] = true);
        let has_changed = |user| match user {
            NextHopUser::Tunnel(tunnel) => plan.tunnels[tunnel] != Diff::Kept,
            NextHopUser::Subport(port) => !plan.ports[port].stays(),
        };
        // The new users are added first, so that a next hop that both models have keeps its MAC address.
        self.watch_configured(&plan.model, has_changed);
        for (port, address, user) in configured_next_hops(running).filter(|&(.., user)| has_changed(user)) {
            self.unwatch(port, address, user);
        }
    }

    fn watch_configured(&mut self, model: &Model, is_wanted: impl Fn(NextHopUser) -> bool) {
        for (port, address, user) in configured_next_hops(model).filter(|&(.., user)| is_wanted(user)) {
            if self.ifindex(port).is_none() {
                let port = &model.ports[port].name;
                tracing::warn!(?port, "no Linux interface can resolve {address}; give the port an `address`");
            }
            self.watch(port, address, user);
        }
    }

    /// Returns the index of the host interface of `port`.
    fn ifindex(&self, port: PortId) -> Option<u32> {
        Some(self.host_interfaces[port].as_ref()?.ifindex)
    }

    pub(super) fn host_interface_names(&self) -> IdVec<PortId, Option<String>> {
        self.host_interfaces.iter().map(|interface| Some(interface.as_ref()?.name.clone())).collect()
    }

    /// Returns the port whose host interface has the index `ifindex`.
    pub(crate) fn port_of(&self, ifindex: u32) -> Option<PortId> {
        self.host_interfaces.ids().find(|&port| self.ifindex(port) == Some(ifindex))
    }

    /// Adds `user` to the events about a next hop. Returns Linux's last report on it, if there has been one.
    pub(super) fn watch(
        &mut self,
        port: PortId,
        address: IpAddr,
        user: NextHopUser,
    ) -> Option<Option<MacAddr>> {
        let ifindex = self.ifindex(port)?;
        let monitor = self.monitor.as_ref()?;
        let next_hop = self.next_hops.entry((ifindex, address)).or_default();
        if next_hop.users.is_empty() {
            monitor.watch_neighbour(ifindex, address);
        }
        *next_hop.users.entry(user).or_default() += 1;
        next_hop.mac
    }

    /// Undoes one call of [`watch`](Self::watch).
    pub(super) fn unwatch(&mut self, port: PortId, address: IpAddr, user: NextHopUser) {
        let (Some(ifindex), Some(monitor)) = (self.ifindex(port), &self.monitor) else { return };
        let Some(WatchedNextHop { users, .. }) = self.next_hops.get_mut(&(ifindex, address)) else { return };
        if let Some(count @ 2..) = users.remove(&user) {
            users.insert(user, count - 1);
        }
        if users.is_empty() {
            self.next_hops.remove(&(ifindex, address));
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
                    let Some(next_hop) = self.next_hops.get_mut(&(ifindex, address)) else { continue };
                    next_hop.mac = Some(mac);
                    return LinkEvent::NextHop {
                        address,
                        mac,
                        users: next_hop.users.keys().copied().collect(),
                    };
                }
                Event::Link { .. } => return LinkEvent::Link,
            }
        }
    }

    /// Returns the MAC address of a next hop that is being watched, if it is resolved.
    pub(super) fn mac_of(&self, port: PortId, address: IpAddr) -> Option<MacAddr> {
        self.next_hops.get(&(self.ifindex(port)?, address))?.mac?
    }

    /// Looks for Linux interfaces that have been deleted and created again, and attaches their ports to them.
    /// Returns whether any port has a new host interface.
    pub(super) fn recover(&mut self, state: &RuntimeState, now: Duration) -> bool {
        if now < self.next_recovery {
            return false;
        }
        self.next_recovery = now + RECOVERY_INTERVAL;
        let ports = &state.model.ports;
        for (id, port) in ports.iter().filter(|&(id, _)| !self.is_up[id]) {
            if let Some(PortDevice::Polled(device)) = state.own_device(id) {
                let has_subports = ports.values().any(|other| other.parent() == Some(id));
                device.recover(has_subports || port.role == Role::Core);
            }
        }
        self.host_interfaces.ids().fold(false, |has_moved, port| self.move_to_new_interface(port) | has_moved)
    }

    /// If the host interface of `port` has been replaced by another of the same name, watches the port's next
    /// hops on the new one. Returns whether it has been.
    fn move_to_new_interface(&mut self, port: PortId) -> bool {
        let (Some(interface @ HostInterface { carrier: None, .. }), Some(monitor)) =
            (&mut self.host_interfaces[port], &self.monitor)
        else {
            return false;
        };
        let Some(new) = linux::replacement_of(&interface.name, interface.ifindex) else { return false };
        let old = std::mem::replace(&mut interface.ifindex, new);
        monitor.forget_link(old);
        monitor.watch_link(new);
        let moving: Vec<_> = self.next_hops.extract_if(|&(ifindex, _), _| ifindex == old).collect();
        for ((_, address), next_hop) in moving {
            monitor.forget_neighbour(old, address);
            monitor.watch_neighbour(new, address);
            self.next_hops.insert((new, address), next_hop);
        }
        true
    }

    /// Calls `changed` for each port whose link has gone up or down, and sets the carrier of its TAP to
    /// match.
    pub(super) fn poll(&mut self, state: &RuntimeState, mut changed: impl FnMut(PortId, bool)) {
        for (id, port) in state.model.ports.iter() {
            let is_up = state.own_device(id).is_none_or(PortDevice::is_up);
            if std::mem::replace(&mut self.is_up[id], is_up) == is_up {
                continue;
            }
            tracing::info!(port = ?port.name, "link {}", if is_up { "up" } else { "down" });
            let carrier = self.host_interfaces[id].as_ref().and_then(|interface| interface.carrier.as_ref());
            if let Some(Err(error)) = carrier.map(|carrier| carrier.set_carrier(is_up)) {
                tracing::warn!(port = ?port.name, "cannot tell Linux of the link: {error}");
            }
            changed(id, is_up);
        }
    }
}

/// Returns each address in `model` that must be resolved, with its port and its user.
fn configured_next_hops(model: &Model) -> impl Iterator<Item = (PortId, IpAddr, NextHopUser)> {
    let of_tunnels = model.tunnels.iter().flat_map(|(id, tunnel)| {
        tunnel.paths.iter().filter_map(move |path| match path.gateway {
            Gateway::Address(address) => Some((path.port, address, NextHopUser::Tunnel(id))),
            Gateway::Mac(_) => None,
        })
    });
    let of_subports = model.ports.iter().filter_map(|(id, port)| {
        let via = port.via().filter(|via| via.remote_mac.is_none())?;
        Some((via.parent(), via.ends.remote, NextHopUser::Subport(id)))
    });
    of_tunnels.chain(of_subports)
}
