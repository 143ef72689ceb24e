//! Monitors Linux's IPv4 routes, addresses and interfaces for LDP.
//!
//! The caller puts the destinations and interfaces that it cares about in a [`RouteQuery`], and receives a
//! [`RouteSnapshot`] whenever the result may have changed.
//!
//! Netlink notifications are not parsed. After any of them, the whole query is put to the kernel again,
//! because only the kernel knows the effect of its rules, metrics and next-hop groups, and because it removes
//! routes without a notification when a link goes down.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use futures_util::FutureExt;
use rtnetlink::packet_route::AddressFamily;
use rtnetlink::packet_route::RouteNetlinkMessage::{GetAddress, GetRoute, NewAddress, NewRoute};
use rtnetlink::packet_route::address::{AddressAttribute, AddressMessage};
use rtnetlink::packet_route::route::{RouteAddress, RouteAttribute, RouteMessage, RouteType};
use rtnetlink::sys::{AsyncSocket, AsyncSocketExt, SocketAddr, TokioSocket, protocols::NETLINK_ROUTE};
use rtnetlink::{Handle, RouteMessageBuilder};
use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;

use super::netlink;

/// The multicast group bit of `RTNLGRP_NEXTHOP`, which has no `RTMGRP_` constant.
const NEXT_HOP_GROUP: u32 = 1 << 31;
const GROUPS: u32 = NEXT_HOP_GROUP
    | (libc::RTMGRP_LINK | libc::RTMGRP_IPV4_IFADDR | libc::RTMGRP_IPV4_ROUTE | libc::RTMGRP_IPV4_RULE)
        as u32;
/// The delay after a notification, which lets a burst of changes finish and be read once.
const DEBOUNCE: Duration = Duration::from_millis(10);
/// The delay before another attempt, after a snapshot could not be read.
const RETRY: Duration = Duration::from_secs(1);
/// Binding to this netlink port id lets the kernel choose one.
const ANY_PORT_ID: u32 = 0;
/// A route lookup needs no flag besides `NLM_F_REQUEST`, which every request has.
const NO_FLAGS: u16 = 0;

/// The route that Linux would use to a destination.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Route {
    /// The index of the output interface.
    pub(crate) interface: u32,
    /// The gateway, or the destination itself if that is directly connected.
    pub(crate) next_hop: Ipv4Addr,
}

/// The destinations to find routes to, and the names of the interfaces to find indices of.
#[derive(Clone, Default)]
pub(crate) struct RouteQuery {
    pub(crate) destinations: BTreeSet<Ipv4Addr>,
    pub(crate) interfaces: BTreeSet<String>,
}

/// The kernel's answer to a [`RouteQuery`].
pub(crate) struct RouteSnapshot {
    /// The route to each destination, or `None` if LDP cannot use it. A usable route is a unicast route, so
    /// neither local nor discarding, that has an output interface and no IPv6 gateway.
    pub(crate) routes: BTreeMap<Ipv4Addr, Option<Route>>,
    /// The index of each queried interface that exists, by name.
    pub(crate) interfaces: BTreeMap<String, u32>,
    /// All of the host's IPv4 addresses.
    pub(crate) addresses: Vec<Ipv4Addr>,
}

/// A task that sends a snapshot after each change of `query`, and after each netlink notification.
pub(crate) struct RouteMonitor {
    pub(crate) query: watch::Sender<RouteQuery>,
    pub(crate) snapshots: mpsc::Receiver<RouteSnapshot>,
    /// Dropping this ends the task.
    _task: JoinSet<()>,
}

impl RouteMonitor {
    /// Starts the task on the current tokio runtime, with an empty query.
    pub(crate) fn start() -> anyhow::Result<Self> {
        let mut notifications = TokioSocket::new(NETLINK_ROUTE)?;
        notifications.socket_mut().bind(&SocketAddr::new(ANY_PORT_ID, GROUPS))?;
        let (query, query_receiver) = watch::channel(RouteQuery::default());
        let (snapshot_sender, snapshots) = mpsc::channel(1);
        let mut task = JoinSet::new();
        task.spawn(monitor(netlink::connect()?, notifications, query_receiver, snapshot_sender));
        Ok(Self { query, snapshots, _task: task })
    }
}

/// Sends snapshots until the [`RouteMonitor`] is dropped.
async fn monitor(
    handle: Handle,
    notifications: TokioSocket,
    mut query_receiver: watch::Receiver<RouteQuery>,
    snapshot_sender: mpsc::Sender<RouteSnapshot>,
) {
    // Only the arrival of a notification matters, so the buffer is deliberately too small, and the kernel
    // discards the rest of the datagram. A receive error counts as a notification, since it means that some
    // were lost.
    let notification = async || _ = notifications.recv_from(&mut &mut [0; 64][..]).await;
    // Space in the channel is reserved before the kernel is asked, so that a snapshot does not grow stale
    // while it waits for a slow receiver.
    while let Ok(permit) = snapshot_sender.reserve().await {
        // The snapshot will cover the notifications so far, so they are discarded. One that comes while it is
        // being read stays in the socket, and causes another snapshot.
        while notification().now_or_never().is_some() {}
        let query = query_receiver.borrow_and_update().clone();
        match read_snapshot(&handle, query).await {
            Ok(snapshot) => permit.send(snapshot),
            Err(error) => {
                tracing::warn!(%error, "cannot read Linux's routes and addresses");
                tokio::time::sleep(RETRY).await;
                continue;
            }
        }
        tokio::select! {
            () = notification() => tokio::time::sleep(DEBOUNCE).await,
            changed = query_receiver.changed() => if changed.is_err() { return },
        }
    }
}

async fn read_snapshot(handle: &Handle, query: RouteQuery) -> io::Result<RouteSnapshot> {
    let mut routes = BTreeMap::new();
    for destination in query.destinations {
        routes.insert(destination, route_to(handle, destination).await?);
    }
    let index = |name: String| nix::net::if_::if_nametoindex(&*name).ok().map(|index| (name, index));
    let interfaces = query.interfaces.into_iter().filter_map(index).collect();
    Ok(RouteSnapshot { routes, interfaces, addresses: local_addresses(handle).await? })
}

/// Asks the kernel for its route to `destination`, as `ip route get` does. Returns `None` if none is usable.
async fn route_to(handle: &Handle, destination: Ipv4Addr) -> io::Result<Option<Route>> {
    let request = RouteMessageBuilder::<Ipv4Addr>::new().destination_prefix(destination, 32).build();
    match netlink::query(handle, GetRoute(request), NO_FLAGS).await {
        Ok(Some(NewRoute(message))) => Ok(read_route(&message, destination)),
        // An error without an errno is a timeout or a failure of the netlink library. Like a lack of memory,
        // it says nothing about the route, so it must not be taken for a missing one.
        Err(error) if matches!(error.raw_os_error(), None | Some(libc::ENOMEM | libc::ENOBUFS)) => Err(error),
        // Every other errno is taken to mean that there is no route. Linux answers ENETUNREACH if it has
        // none, and EHOSTUNREACH, EACCES or EINVAL for one of the type unreachable, prohibit or blackhole.
        Err(_) => Ok(None),
        // The kernel's reply holds no route.
        Ok(_) => Ok(None),
    }
}

/// Returns the route in the kernel's reply, if it is usable as [`RouteSnapshot::routes`] defines that.
fn read_route(message: &RouteMessage, destination: Ipv4Addr) -> Option<Route> {
    let (mut interface, mut next_hop) = (None, destination);
    for attribute in &message.attributes {
        match attribute {
            RouteAttribute::Oif(index) => interface = Some(*index),
            RouteAttribute::Gateway(RouteAddress::Inet(gateway)) => next_hop = *gateway,
            // A route through an IPv6 next hop is unusable, since LDP finds the next LSR by its IPv4 address.
            RouteAttribute::Via(_) => return None,
            _ => {}
        }
    }
    (message.header.kind == RouteType::Unicast).then_some(Route { interface: interface?, next_hop })
}

async fn local_addresses(handle: &Handle) -> io::Result<Vec<Ipv4Addr>> {
    let mut request = AddressMessage::default();
    request.header.family = AddressFamily::Inet;
    let attributes = |entry| if let NewAddress(message) = entry { message.attributes } else { Vec::new() };
    let local = |attribute| match attribute {
        AddressAttribute::Local(IpAddr::V4(address)) => Some(address),
        _ => None,
    };
    Ok(netlink::dump(handle, GetAddress(request))
        .await?
        .into_iter()
        .flat_map(attributes)
        .filter_map(local)
        .collect())
}

/// Each test runs in a network namespace of its own. Without the privilege to make one, `enter_new_namespace`
/// returns false and the test is skipped, except in CI, where it fails.
#[cfg(test)]
mod tests {
    use nix::net::if_::if_nametoindex;

    use super::*;
    use crate::linux::testing::{enter_new_namespace, ip};

    const PEER: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 9);

    /// Adds the veth `near1` on 10.0.1.0/24, and `near2` on 10.0.2.0/24.
    fn add_links() {
        for n in 1..=2 {
            ip(&format!("link add near{n} up type veth peer name far{n}"));
            ip(&format!("link set far{n} up"));
            ip(&format!("address add 10.0.{n}.1/24 dev near{n}"));
        }
    }

    fn through(n: u8) -> Option<Route> {
        let interface = if_nametoindex(&*format!("near{n}")).unwrap();
        Some(Route { interface, next_hop: Ipv4Addr::new(10, 0, n, 2) })
    }

    #[tokio::test]
    async fn a_route_that_discards_is_no_route() {
        if enter_new_namespace() {
            add_links();
            let kernel = netlink::connect().unwrap();
            assert_eq!(route_to(&kernel, PEER).await.unwrap(), None);
            ip("route add default via 10.0.1.2");
            assert_eq!(route_to(&kernel, PEER).await.unwrap(), through(1));
            for kind in ["unreachable", "prohibit", "blackhole", "throw"] {
                ip(&format!("route replace {kind} {PEER}"));
                assert_eq!(route_to(&kernel, PEER).await.unwrap(), None, "{kind}");
            }
        }
    }

    #[tokio::test]
    async fn of_two_equal_next_hops_the_other_is_taken_when_a_link_goes_down() {
        if enter_new_namespace() {
            add_links();
            ip(&format!("route add {PEER} nexthop via 10.0.1.2 nexthop via 10.0.2.2"));
            let mut kernel = RouteMonitor::start().unwrap();
            kernel.query.send_modify(|query| _ = query.destinations.insert(PEER));
            let mut next_route = async || {
                let snapshots = tokio::time::timeout(Duration::from_secs(60), kernel.snapshots.recv()).await;
                snapshots.expect("no answer").unwrap().routes[&PEER]
            };
            let first = next_route().await;
            let used = (1..=2).find(|&n| first == through(n)).unwrap();
            ip(&format!("link set near{used} down"));
            while next_route().await != through(3 - used) {}
        }
    }

    #[tokio::test]
    async fn addresses_are_read_from_a_dump_of_many_datagrams() {
        if enter_new_namespace() {
            let expected = BTreeSet::from_iter((0..1000).map(|n| Ipv4Addr::from_bits(0x0a00_0000 + n)));
            let commands = tempfile::NamedTempFile::new().unwrap();
            let lines = expected.iter().map(|address| format!("address add {address}/32 dev lo\n"));
            std::fs::write(&commands, lines.collect::<String>()).unwrap();
            ip(&format!("-batch {}", commands.path().display()));
            let found = local_addresses(&netlink::connect().unwrap()).await.unwrap();
            assert_eq!(BTreeSet::from_iter(found), expected);
        }
    }
}
