//! Monitors Linux's IPv4 routes, addresses and interfaces for LDP.
//!
//! The caller puts the destinations and interfaces that it cares about in a [`RouteQuery`], and receives the
//! result and its later changes as [`RouteUpdate`]s.
//!
//! A netlink notification only says which destinations to look up again, because only the kernel knows the
//! effect of its rules, metrics and next-hop groups. That can be all of them, so a thread of its own does it.

mod notifications;

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet, VecDeque};
use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;
use std::{io, thread};

use ipnet::Ipv4Net;
use rtnetlink::packet_route::AddressFamily;
use rtnetlink::packet_route::RouteNetlinkMessage::{GetAddress, GetRoute, NewAddress, NewRoute};
use rtnetlink::packet_route::address::{AddressAttribute, AddressMessage};
use rtnetlink::packet_route::route::{RouteAddress, RouteAttribute, RouteMessage, RouteType};
use rtnetlink::{Handle, RouteMessageBuilder};
use tokio::sync::{mpsc, watch};

use self::notifications::{Notifications, Scope};
use super::netlink;

/// The delay between a notification and the lookups. Linux sends some notifications before it has made the
/// change, and a burst of changes should finish before it is read.
const DEBOUNCE: Duration = Duration::from_millis(10);
/// The delay before another attempt, after the kernel could not be asked.
const RETRY: Duration = Duration::from_secs(1);
/// The most destinations that are looked up for one update, which bounds the receiver's work for it.
const LOOKUPS_PER_UPDATE: usize = 256;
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

/// The part of the answer to a [`RouteQuery`] that is new. After a change of the query, all of it is new.
#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct RouteUpdate {
    /// Destinations, each with its route, or with `None` if LDP cannot use that. A usable route is a unicast
    /// route, so neither local nor discarding, that has an output interface and no IPv6 gateway.
    pub(crate) routes: Vec<(Ipv4Addr, Option<Route>)>,
    pub(crate) host: Option<Host>,
}

/// The host's interfaces and addresses.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Host {
    /// The index of each queried interface that exists, by name.
    pub(crate) interfaces: BTreeMap<String, u32>,
    /// All of the host's IPv4 addresses.
    pub(crate) addresses: Vec<Ipv4Addr>,
}

/// The channels to the thread that answers `query`. Dropping them ends the thread.
pub(crate) struct RouteMonitor {
    pub(crate) query: watch::Sender<RouteQuery>,
    pub(crate) updates: mpsc::Receiver<RouteUpdate>,
}

impl RouteMonitor {
    /// Starts the thread, with an empty query.
    pub(crate) fn start() -> anyhow::Result<Self> {
        let (query, query_receiver) = watch::channel(RouteQuery::default());
        let (update_sender, updates) = mpsc::channel(1);
        let (report, outcome) = std::sync::mpsc::sync_channel(1);
        thread::Builder::new().name("routes".into()).spawn(move || {
            let open_and_run = || {
                tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
                    let lookups = Lookups::open()?;
                    _ = report.send(Ok(()));
                    lookups.run(query_receiver, update_sender).await;
                    anyhow::Ok(())
                })
            };
            if let Err(error) = open_and_run() {
                _ = report.send(Err(error));
            }
        })?;
        outcome.recv()??;
        Ok(Self { query, updates })
    }
}

/// The state of the monitor's thread: what it has reported, and what it must ask the kernel again.
struct Lookups {
    kernel: Handle,
    notifications: Notifications,
    query: RouteQuery,
    reported_routes: HashMap<Ipv4Addr, Option<Route>>,
    reported_host: Option<Host>,
    /// The destinations to look up again, in the order in which they became stale.
    stale: VecDeque<Ipv4Addr>,
    /// The destinations that are in `stale`.
    stale_set: HashSet<Ipv4Addr>,
    is_host_stale: bool,
}

impl Lookups {
    fn open() -> anyhow::Result<Self> {
        Ok(Self {
            kernel: netlink::connect()?,
            notifications: Notifications::subscribe()?,
            query: RouteQuery::default(),
            reported_routes: HashMap::new(),
            reported_host: None,
            stale: VecDeque::new(),
            stale_set: HashSet::new(),
            is_host_stale: false,
        })
    }

    /// Sends updates until the [`RouteMonitor`] is dropped.
    async fn run(mut self, mut query: watch::Receiver<RouteQuery>, updates: mpsc::Sender<RouteUpdate>) {
        // Space in the channel is reserved before the kernel is asked, so that an update does not grow stale
        // while it waits for a slow receiver.
        while let Ok(permit) = updates.reserve().await {
            let has_work = self.is_host_stale || !self.stale.is_empty();
            tokio::select! {
                biased;
                changed = query.changed() => match changed {
                    Ok(()) => self.set_query(query.borrow_and_update().clone()),
                    Err(_) => return,
                },
                first = self.notifications.next() => {
                    if self.handle_notifications(first) {
                        tokio::time::sleep(DEBOUNCE).await;
                    }
                }
                () = std::future::ready(()), if has_work => {}
            }
            let mut update = RouteUpdate::default();
            let outcome = self.look_up(&mut update).await;
            if update != RouteUpdate::default() {
                permit.send(update);
            }
            if let Err(error) = outcome {
                tracing::warn!(%error, "cannot read Linux's routes and addresses");
                tokio::time::sleep(RETRY).await;
            }
        }
    }

    fn set_query(&mut self, query: RouteQuery) {
        self.query = query;
        self.reported_routes.clear();
        self.reported_host = None;
        self.stale.clear();
        self.stale_set.clear();
        self.mark_stale(Scope::Everything);
    }

    /// Handles `first` and the notifications behind it. Returns whether any of them concerns the query.
    fn handle_notifications(&mut self, first: Scope) -> bool {
        let scopes: BTreeSet<_> = self.notifications.waiting().chain([first]).collect();
        scopes.into_iter().fold(false, |concerns, scope| self.mark_stale(scope) | concerns)
    }

    /// Marks what `scope` covers of the query as stale. Returns whether it covers anything.
    fn mark_stale(&mut self, scope: Scope) -> bool {
        let (prefix, covers_host) = match scope {
            Scope::Everything => (Ipv4Net::default(), true),
            Scope::Prefix(prefix) => (prefix, false),
        };
        self.is_host_stale |= covers_host;
        let mut covered = self.query.destinations.range(prefix.network()..=prefix.broadcast());
        self.stale.extend(covered.clone().filter(|&&destination| self.stale_set.insert(destination)));
        covers_host || covered.next().is_some()
    }

    /// Asks the kernel about some of what is stale, and adds the changes to `update`. After an error, what
    /// has not been answered is still stale.
    async fn look_up(&mut self, update: &mut RouteUpdate) -> io::Result<()> {
        if self.is_host_stale {
            let index = |name: &String| Some((name.clone(), nix::net::if_::if_nametoindex(&**name).ok()?));
            let interfaces = self.query.interfaces.iter().filter_map(index).collect();
            let host = Some(Host { interfaces, addresses: local_addresses(&self.kernel).await? });
            self.is_host_stale = false;
            if host != self.reported_host {
                (update.host, self.reported_host) = (host.clone(), host);
            }
        }
        for _ in 0..LOOKUPS_PER_UPDATE {
            let Some(&destination) = self.stale.front() else { break };
            let route = route_to(&self.kernel, destination).await?;
            self.stale.pop_front();
            self.stale_set.remove(&destination);
            if self.reported_routes.insert(destination, route) != Some(route) {
                update.routes.push((destination, route));
            }
        }
        Ok(())
    }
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

/// Returns the route in the kernel's reply, if it is usable as [`RouteUpdate::routes`] defines that.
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
    const PATIENCE: Duration = Duration::from_secs(60);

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
            let mut next_route = async || loop {
                let update = tokio::time::timeout(PATIENCE, kernel.updates.recv()).await;
                if let [(PEER, route)] = update.expect("no answer").unwrap().routes[..] {
                    break route;
                }
            };
            let first = next_route().await;
            let used = (1..=2).find(|&n| first == through(n)).unwrap();
            ip(&format!("link set near{used} down"));
            while next_route().await != through(3 - used) {}
        }
    }

    /// Runs an `ip` command, and returns how many lookups it causes and how many routes they find changed.
    async fn work_after(lookups: &mut Lookups, command: &str) -> (usize, usize) {
        ip(command);
        let first = tokio::time::timeout(PATIENCE, lookups.notifications.next()).await;
        lookups.handle_notifications(first.expect("no notification"));
        finish(lookups).await
    }

    async fn finish(lookups: &mut Lookups) -> (usize, usize) {
        let (stale, mut update) = (lookups.stale.len(), RouteUpdate::default());
        while !lookups.stale.is_empty() {
            lookups.look_up(&mut update).await.unwrap();
        }
        (stale, update.routes.len())
    }

    /// Returns lookups that have reported the 1,024 destinations of 198.18.0.0/22 as having no route. The
    /// only link is `lo`, because the kernel sends notifications about a new veth at times of its own.
    async fn with_many_destinations() -> Lookups {
        ip("link set lo up");
        let mut lookups = Lookups::open().unwrap();
        let destinations = (0..1024).map(|n| Ipv4Addr::from_bits(0xc612_0000 + n)).collect();
        lookups.set_query(RouteQuery { destinations, ..RouteQuery::default() });
        assert_eq!(finish(&mut lookups).await, (1024, 1024));
        lookups
    }

    #[tokio::test]
    async fn a_route_causes_lookups_only_of_the_destinations_in_its_prefix() {
        if enter_new_namespace() {
            let mut lookups = with_many_destinations().await;
            for (command, work) in [
                ("route add blackhole 203.0.113.0/24", (0, 0)),
                ("route add blackhole 198.18.1.0/24", (256, 0)),
                ("route add blackhole 198.18.3.255 table 7", (1, 0)),
                ("route delete 198.18.1.0/24", (256, 0)),
                ("route add blackhole default", (1024, 0)),
                ("rule add priority 9 table 7", (1024, 0)),
                ("address add 192.0.2.1/32 dev lo", (1024, 0)),
            ] {
                assert_eq!(work_after(&mut lookups, command).await, work, "{command}");
            }
        }
    }

    #[tokio::test]
    async fn lost_notifications_cause_lookups_of_every_destination() {
        if enter_new_namespace() {
            let mut lookups = with_many_destinations().await;
            let commands = tempfile::NamedTempFile::new().unwrap();
            let unrelated = (0..30_000).map(|n| Ipv4Addr::from_bits(0x0a00_0000 + n));
            let lines = unrelated.map(|address| format!("route add blackhole {address}\n"));
            std::fs::write(&commands, lines.collect::<String>()).unwrap();
            let batch = format!("-batch {}", commands.path().display());
            assert_eq!(work_after(&mut lookups, &batch).await, (1024, 0));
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
