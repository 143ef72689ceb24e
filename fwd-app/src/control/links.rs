//! Monitors the link state of each port, and the MAC address of each next hop.
//!
//! Other threads notice the changes: those that serve the devices, and the netlink thread, to which Linux
//! reports each port's interfaces and the next hops that it resolves. So the work here is in proportion to
//! what changes.
//!
//! [`crate::ports`] defines *subport* and *host interface*.

use std::collections::{BTreeMap, HashMap};
use std::net::IpAddr;

use anyhow::Result;
use fwd_core::model::{Gateway, IdVec, MacAddr, Model, PortId, TunnelId};
use fwd_core::reload::{Diff, ReloadPlan};
use tokio::sync::mpsc;

use super::next_hop_log::NextHopLog;
use crate::linux::{Event, NetlinkMonitor, NetlinkThread};
use crate::ports::interfaces::{Change, Interfaces};
use crate::ports::{CHANGED_LINKS, HostInterface, PortDevice};
use crate::state::RuntimeState;

pub(crate) struct Links {
    ports: IdVec<PortId, PortState>,
    /// The port of each host interface, by its index.
    by_ifindex: HashMap<u32, PortId>,
    events: mpsc::UnboundedReceiver<Event>,
    changes: mpsc::UnboundedReceiver<Change>,
    /// This is `None` if no port has a Linux interface.
    linux: Option<Linux>,
    log: NextHopLog,
}

/// The tasks that follow Linux, and their thread.
struct Linux {
    neighbours: NetlinkMonitor,
    interfaces: Interfaces,
    _thread: NetlinkThread,
}

#[derive(Default)]
struct PortState {
    name: String,
    /// Whether the link was down when it was last read.
    is_down: bool,
    /// The name that the port's host interface had at the start.
    host_name: Option<String>,
    /// The index of the port's host interface.
    ifindex: Option<u32>,
    next_hops: HashMap<IpAddr, WatchedNextHop>,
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
    NextHop { mac: Option<MacAddr>, users: Vec<NextHopUser> },
    /// A port has a new MAC address.
    PortMac { port: PortId, mac: MacAddr },
    /// A port has a new host interface.
    HostInterface,
    /// Some link may have changed its state, so it is time to [`poll`](Links::poll).
    Link,
}

impl Links {
    pub(super) fn start(state: &RuntimeState, hosts: IdVec<PortId, Option<HostInterface>>) -> Result<Self> {
        let (model, devices) = (&*state.model, state.devices());
        let ports: IdVec<PortId, _> = IdVec::from_fn(hosts.len(), |port| PortState {
            name: model.ports[port].name.clone(),
            host_name: hosts[port].as_ref().map(|host| host.name.clone()),
            ifindex: hosts[port].as_ref().map(|host| host.ifindex),
            ..PortState::default()
        });
        let ((event_sender, events), (change_sender, changes)) =
            (mpsc::unbounded_channel(), mpsc::unbounded_channel());
        let mut linux = None;
        if hosts.entries().any(|(port, host)| Interfaces::follows(port, &devices, host.as_ref())) {
            let thread = NetlinkThread::start()?;
            let inside = thread.enter();
            let neighbours = NetlinkMonitor::start(move |event| _ = event_sender.send(event))?;
            let interfaces = Interfaces::start(model, &devices, hosts, &change_sender)?;
            drop(inside);
            linux = Some(Linux { neighbours, interfaces, _thread: thread });
        }
        let by_ifindex = ports.entries().filter_map(|(id, port)| Some((port.ifindex?, id))).collect();
        let mut links = Self { ports, by_ifindex, events, changes, linux, log: NextHopLog::default() };
        model.ports.ids().for_each(|port| CHANGED_LINKS.add(port));
        links.watch_configured(model, |_| true);
        Ok(links)
    }

    /// Monitors the ports and next hops of the plan's model in place of those of `running`.
    pub(super) fn reconfigure(&mut self, running: &Model, plan: &ReloadPlan) {
        self.ports.resize_with(plan.ports.len(), PortState::default);
        for (id, port) in plan.model.ports.iter().filter(|&(id, _)| plan.ports[id] != Diff::Kept) {
            self.ports[id].name.clone_from(&port.name);
            self.ports[id].is_down &= plan.ports[id].stays();
            CHANGED_LINKS.add(id);
        }
        self.linux.iter().for_each(|linux| linux.interfaces.reconfigure(&plan.model));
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
            if self.ports[port].ifindex.is_none() && self.ports[port].next_hops.is_empty() {
                let port = &model.ports[port].name;
                tracing::warn!(?port, "no Linux interface can resolve {address}; give the port an `address`");
            }
            self.watch(port, address, user);
        }
    }

    pub(super) fn host_interface_names(&self) -> IdVec<PortId, Option<String>> {
        self.ports.iter().map(|port| port.host_name.clone()).collect()
    }

    /// Returns the port whose host interface has the index `ifindex`.
    pub(crate) fn port_of(&self, ifindex: u32) -> Option<PortId> {
        self.by_ifindex.get(&ifindex).copied()
    }

    /// Adds `user` to the events about a next hop. Returns Linux's last report on it, if there has been one.
    pub(super) fn watch(
        &mut self,
        port: PortId,
        address: IpAddr,
        user: NextHopUser,
    ) -> Option<Option<MacAddr>> {
        let port = &mut self.ports[port];
        let next_hop = port.next_hops.entry(address).or_default();
        if let (Some(linux), Some(ifindex), true) = (&self.linux, port.ifindex, next_hop.users.is_empty()) {
            linux.neighbours.watch_neighbour(ifindex, address);
        }
        *next_hop.users.entry(user).or_default() += 1;
        next_hop.mac
    }

    /// Undoes one call of [`watch`](Self::watch).
    pub(super) fn unwatch(&mut self, port: PortId, address: IpAddr, user: NextHopUser) {
        let port = &mut self.ports[port];
        let Some(WatchedNextHop { users, .. }) = port.next_hops.get_mut(&address) else { return };
        if let Some(calls @ 2..) = users.remove(&user) {
            users.insert(user, calls - 1);
        }
        if users.is_empty() {
            port.next_hops.remove(&address);
            if let Some((linux, ifindex)) = self.linux.as_ref().zip(port.ifindex) {
                linux.neighbours.forget_neighbour(ifindex, address);
            }
        }
    }

    pub(super) async fn next_event(&mut self) -> LinkEvent {
        loop {
            // A lost link comes first, so that it does not wait behind the next hops that it has taken down.
            let Event { ifindex, address, mac } = tokio::select! {
                biased;
                () = CHANGED_LINKS.wait() => return LinkEvent::Link,
                Some(change) = self.changes.recv() => return self.handle_change(change),
                Some(event) = self.events.recv() => event,
            };
            let Some(port) = self.port_of(ifindex).map(|port| &mut self.ports[port]) else { continue };
            let Some(next_hop) = port.next_hops.get_mut(&address) else { continue };
            next_hop.mac = Some(mac);
            self.log.record(&port.name, address, mac);
            return LinkEvent::NextHop { mac, users: next_hop.users.keys().copied().collect() };
        }
    }

    fn handle_change(&mut self, change: Change) -> LinkEvent {
        match change {
            Change::Mac(port, mac) => {
                tracing::warn!(
                    port = ?self.ports[port].name,
                    "the port follows its interface to the MAC address {mac}; change any neighbour that has \
                     the old one configured"
                );
                LinkEvent::PortMac { port, mac }
            }
            Change::HostInterface(port, ifindex) => {
                self.move_to_interface(port, ifindex);
                LinkEvent::HostInterface
            }
        }
    }

    /// Watches the next hops of a port on its new host interface.
    fn move_to_interface(&mut self, id: PortId, new: u32) {
        let (port, Some(linux)) = (&mut self.ports[id], &self.linux) else { return };
        // Another port may have taken the old index already.
        let old = port.ifindex.replace(new).filter(|old| self.by_ifindex.get(old) == Some(&id));
        if let Some(old) = old {
            self.by_ifindex.remove(&old);
            port.next_hops.keys().for_each(|&address| linux.neighbours.forget_neighbour(old, address));
        }
        self.by_ifindex.insert(new, id);
        port.next_hops.keys().for_each(|&address| linux.neighbours.watch_neighbour(new, address));
    }

    /// Returns the MAC address of a next hop that is being watched, if it is resolved.
    pub(super) fn mac_of(&self, port: PortId, address: IpAddr) -> Option<MacAddr> {
        self.ports[port].next_hops.get(&address)?.mac?
    }

    /// Calls `changed` for each port whose link has gone up or down, and has the carrier of its TAP set to
    /// match.
    pub(super) fn poll(&mut self, state: &RuntimeState, mut changed: impl FnMut(PortId, bool)) {
        self.log.flush();
        for id in CHANGED_LINKS.take() {
            // A port that a reload is adding is read again once it is in the model.
            let Some(port) = state.model.ports.get(id) else { continue };
            let is_up = state.own_device(id).is_none_or(PortDevice::is_up);
            if std::mem::replace(&mut self.ports[id].is_down, !is_up) != is_up {
                continue;
            }
            tracing::info!(port = ?port.name, "link {}", if is_up { "up" } else { "down" });
            self.linux.iter().for_each(|linux| linux.interfaces.check(id));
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
