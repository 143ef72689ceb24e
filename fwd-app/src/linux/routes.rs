//! Following Linux's routes, addresses and interfaces over rtnetlink.
//!
//! Notices are not read, only noticed. After any, the kernel is asked afresh: it alone knows its rules, metrics
//! and next-hop groups, and it drops routes without notice when a link goes down.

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

/// The bit of `RTNLGRP_NEXTHOP`, which has no `RTMGRP_` name.
const NEXT_HOP_GROUP: u32 = 1 << 31;
const GROUPS: u32 = NEXT_HOP_GROUP
    | (libc::RTMGRP_LINK | libc::RTMGRP_IPV4_IFADDR | libc::RTMGRP_IPV4_ROUTE | libc::RTMGRP_IPV4_RULE)
        as u32;
/// Lets a change finish, and makes a burst of them cost one look.
const SETTLE: Duration = Duration::from_millis(10);
const RETRY: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Route {
    /// The index of the output interface.
    pub(crate) interface: u32,
    /// The destination itself if it is on the link.
    pub(crate) next_hop: Ipv4Addr,
}

#[derive(Clone, Default)]
pub(crate) struct Questions {
    pub(crate) destinations: BTreeSet<Ipv4Addr>,
    pub(crate) interfaces: BTreeSet<String>,
}

pub(crate) struct Answers {
    pub(crate) routes: BTreeMap<Ipv4Addr, Option<Route>>,
    /// Indices by name, of the interfaces that exist.
    pub(crate) interfaces: BTreeMap<String, u32>,
    pub(crate) addresses: Vec<Ipv4Addr>,
}

/// Answers come after each change of the questions, and whenever they may have changed.
pub(crate) struct Kernel {
    pub(crate) questions: watch::Sender<Questions>,
    pub(crate) answers: mpsc::Receiver<Answers>,
    /// Dropping it ends the task.
    _task: JoinSet<()>,
}

impl Kernel {
    pub(crate) fn follow() -> anyhow::Result<Self> {
        let mut notices = TokioSocket::new(NETLINK_ROUTE)?;
        notices.socket_mut().bind(&SocketAddr::new(0, GROUPS))?;
        let (questions, asked) = watch::channel(Questions::default());
        let (answer, answers) = mpsc::channel(1);
        let mut task = JoinSet::new();
        task.spawn(keep_answering(netlink::connect()?, notices, asked, answer));
        Ok(Self { questions, answers, _task: task })
    }
}

async fn keep_answering(
    handle: Handle,
    notices: TokioSocket,
    mut asked: watch::Receiver<Questions>,
    answer: mpsc::Sender<Answers>,
) {
    // An error counts as a notice: it means that some were lost.
    let notice = async || _ = notices.recv_from(&mut &mut [0; 64][..]).await;
    while let Ok(permit) = answer.reserve().await {
        while notice().now_or_never().is_some() {}
        let questions = asked.borrow_and_update().clone();
        match look(&handle, questions).await {
            Ok(answers) => permit.send(answers),
            Err(error) => {
                tracing::warn!(%error, "cannot read Linux's routes and addresses");
                tokio::time::sleep(RETRY).await;
                continue;
            }
        }
        tokio::select! {
            () = notice() => tokio::time::sleep(SETTLE).await,
            changed = asked.changed() => if changed.is_err() { return },
        }
    }
}

async fn look(handle: &Handle, questions: Questions) -> io::Result<Answers> {
    let mut routes = BTreeMap::new();
    for destination in questions.destinations {
        routes.insert(destination, route_to(handle, destination).await?);
    }
    let index = |name: String| nix::net::if_::if_nametoindex(&*name).ok().map(|index| (name, index));
    let interfaces = questions.interfaces.into_iter().filter_map(index).collect();
    Ok(Answers { routes, interfaces, addresses: local_addresses(handle).await? })
}

async fn route_to(handle: &Handle, destination: Ipv4Addr) -> io::Result<Option<Route>> {
    let question = RouteMessageBuilder::<Ipv4Addr>::new().destination_prefix(destination, 32).build();
    match netlink::ask(handle, GetRoute(question), 0).await {
        Ok(Some(NewRoute(message))) => Ok(read_route(&message, destination)),
        // That the kernel could not answer says nothing of the route.
        Err(error) if matches!(error.raw_os_error(), None | Some(libc::ENOMEM | libc::ENOBUFS)) => Err(error),
        // No route, or one that is unreachable, prohibited or a black hole.
        _ => Ok(None),
    }
}

fn read_route(message: &RouteMessage, destination: Ipv4Addr) -> Option<Route> {
    let (mut interface, mut next_hop) = (None, destination);
    for attribute in &message.attributes {
        match attribute {
            RouteAttribute::Oif(index) => interface = Some(*index),
            RouteAttribute::Gateway(RouteAddress::Inet(gateway)) => next_hop = *gateway,
            // An IPv6 next hop is no LSR's IPv4 address.
            RouteAttribute::Via(_) => return None,
            _ => {}
        }
    }
    (message.header.kind == RouteType::Unicast).then_some(Route { interface: interface?, next_hop })
}

async fn local_addresses(handle: &Handle) -> io::Result<Vec<Ipv4Addr>> {
    let mut question = AddressMessage::default();
    question.header.family = AddressFamily::Inet;
    let attributes = |entry| if let NewAddress(message) = entry { message.attributes } else { Vec::new() };
    let local = |attribute| match attribute {
        AddressAttribute::Local(IpAddr::V4(address)) => Some(address),
        _ => None,
    };
    Ok(netlink::dump(handle, GetAddress(question))
        .await?
        .into_iter()
        .flat_map(attributes)
        .filter_map(local)
        .collect())
}

#[cfg(test)]
mod tests {
    use nix::net::if_::if_nametoindex;

    use super::*;
    use crate::linux::testing::{enter_new_namespace, ip};

    const PEER: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 9);

    /// `near1` is on 10.0.1.0/24, and `near2` on 10.0.2.0/24.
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
            let mut kernel = Kernel::follow().unwrap();
            kernel.questions.send_modify(|questions| _ = questions.destinations.insert(PEER));
            let mut next_route = async || {
                let answers = tokio::time::timeout(Duration::from_secs(60), kernel.answers.recv()).await;
                answers.expect("no answer").unwrap().routes[&PEER]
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
