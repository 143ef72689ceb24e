//! Follows what Linux changes on the interfaces that ports run on, and on their host interfaces.
//!
//! [`Interfaces::start`] gives each such port a task. The task checks the port whenever netlink names one of
//! its interfaces: it restores what belongs to the PE, sends a [`Change`] for what the PE must follow, and
//! publishes the rest as the port's problems. A notification wakes no other port's task.
//!
//! [`crate::ports`] defines *host interface*.

mod checker;
mod own_interface;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use anyhow::Result;
use fwd_core::model::{Id, IdVec, MacAddr, Model, Port, PortId, Role};
use parking_lot::Mutex;
use tokio::sync::{Notify, mpsc};

use self::checker::Checker;
use super::changed_links::CHANGED_LINKS;
use super::device::{Devices, HostInterface};
use crate::linux::{LinkNotifications, LinkTable};

/// A port is checked this often even without a notification, since Linux sends none for a sysctl.
const CHECK_INTERVAL: Duration = Duration::from_secs(5);
/// The least time between two checks of a port, so that another program that keeps undoing what the PE
/// restores cannot keep a CPU busy.
const MIN_CHECK_INTERVAL: Duration = Duration::from_millis(50);
/// A port that waits for an interface to appear subscribes to this index, which no interface has.
const ANY_INTERFACE: u32 = 0;

/// A change that the control thread must follow.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Change {
    /// The port has a new MAC address.
    Mac(PortId, MacAddr),
    /// The port's host interface is the one with this index from here on.
    HostInterface(PortId, u32),
}

/// The control thread's handle to the tasks.
#[derive(Default)]
pub(crate) struct Interfaces(Arc<Shared>);

#[derive(Default)]
struct Shared {
    ports: BTreeMap<PortId, FollowedPort>,
    /// Each interface index, with a port whose task its notifications wake.
    subscriptions: Mutex<BTreeSet<(u32, PortId)>>,
}

#[derive(Default)]
struct FollowedPort {
    wake: Notify,
    /// Whether neighbours send to the port's MAC address.
    is_addressed: AtomicBool,
}

impl Interfaces {
    /// Returns whether a port needs a task.
    pub(crate) fn follows(port: PortId, devices: &Devices, host: Option<&HostInterface>) -> bool {
        host.is_some() || devices.get(port).and_then(|device| device.polled()?.interface()).is_some()
    }

    /// Starts the tasks on the current tokio runtime, with which they end. No reload can add or remove a port
    /// that needs one.
    pub(crate) fn start(
        model: &Model,
        devices: &Devices,
        mut hosts: IdVec<PortId, Option<HostInterface>>,
        changes: &mpsc::UnboundedSender<Change>,
    ) -> Result<Self> {
        let (notifications, links) = (LinkNotifications::subscribe()?, LinkTable::connect()?);
        let followed = model.ports.ids().filter(|&port| Self::follows(port, devices, hosts[port].as_ref()));
        let ports = followed.map(|port| (port, FollowedPort::default())).collect();
        let this = Self(Arc::new(Shared { ports, ..Shared::default() }));
        this.reconfigure(model);
        for &id in this.0.ports.keys() {
            let device = devices.get(id).cloned();
            let checker = Checker::new(id, model.ports[id].clone(), device, hosts[id].take());
            tokio::spawn(follow(id, checker, links.clone(), this.0.clone(), changes.clone()));
        }
        tokio::spawn(dispatch(notifications, this.0.clone()));
        Ok(this)
    }

    /// Notes which ports of `model` are core ports or carry subports.
    pub(crate) fn reconfigure(&self, model: &Model) {
        let parents: BTreeSet<_> = model.ports.values().filter_map(Port::parent).collect();
        for (id, port) in &self.0.ports {
            let is_core = model.ports.get(*id).is_some_and(|port| port.role == Role::Core);
            port.is_addressed.store(is_core || parents.contains(id), Relaxed);
        }
    }

    /// Has a port checked, so that the carrier of its TAP follows its link.
    pub(crate) fn check(&self, port: PortId) {
        self.0.ports.get(&port).inspect(|port| port.wake.notify_one());
    }
}

/// Passes each notification to the ports that it may concern. The control thread reads their links itself, so
/// it does not wait for a check.
async fn dispatch(notifications: LinkNotifications, shared: Arc<Shared>) {
    loop {
        let ports: Vec<_> = match notifications.next().await {
            Some(ifindex) => {
                let subscriptions = shared.subscriptions.lock();
                let of = |index| {
                    let from = subscriptions.range((index, PortId::new(0))..);
                    from.take_while(move |&&(other, _)| other == index).map(|&(_, port)| port)
                };
                of(ifindex).chain(of(ANY_INTERFACE)).collect()
            }
            None => shared.ports.keys().copied().collect(),
        };
        for port in ports {
            CHANGED_LINKS.add(port);
            shared.ports[&port].wake.notify_one();
        }
        tokio::task::yield_now().await;
    }
}

/// Checks one port for as long as the runtime lasts.
async fn follow(
    id: PortId,
    mut checker: Checker,
    links: LinkTable,
    shared: Arc<Shared>,
    changes: mpsc::UnboundedSender<Change>,
) {
    let (port, mut subscribed) = (&shared.ports[&id], Vec::new());
    loop {
        let indices = Vec::from_iter(checker.indices().map(|index| index.unwrap_or(ANY_INTERFACE)));
        if indices == subscribed {
            let _ = tokio::time::timeout(CHECK_INTERVAL, port.wake.notified()).await;
        } else {
            // The check follows at once, since earlier notifications about a new interface were ignored.
            let mut subscriptions = shared.subscriptions.lock();
            subscribed.iter().for_each(|&index| _ = subscriptions.remove(&(index, id)));
            subscriptions.extend(indices.iter().map(|&index| (index, id)));
            subscribed = indices;
        }
        let (mac, host_ifindex) = (checker.mac(), checker.host_ifindex());
        checker.check(&links, port.is_addressed.load(Relaxed)).await;
        if let Some(mac) = checker.mac().filter(|&new| Some(new) != mac) {
            let _ = changes.send(Change::Mac(id, mac));
        }
        if let Some(ifindex) = checker.host_ifindex().filter(|&new| Some(new) != host_ifindex) {
            let _ = changes.send(Change::HostInterface(id, ifindex));
        }
        tokio::time::sleep(MIN_CHECK_INTERVAL).await;
    }
}
