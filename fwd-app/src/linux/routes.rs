//! Following Linux's routes, addresses and interfaces over rtnetlink.
//!
//! Notices are not read, only noticed. After any, the kernel is asked afresh: it alone knows its rules, metrics
//! and next-hop groups, and it drops routes without notice when a link goes down.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::net::{IpAddr, Ipv4Addr};
use std::pin::pin;
use std::time::Duration;

use futures_util::{FutureExt, TryStreamExt};
use rtnetlink::packet_route::AddressFamily;
use rtnetlink::packet_route::address::AddressAttribute;
use rtnetlink::packet_route::route::{RouteAddress, RouteAttribute, RouteMessage, RouteType};
use rtnetlink::sys::{AsyncSocket, AsyncSocketExt, SocketAddr, TokioSocket, protocols::NETLINK_ROUTE};
use rtnetlink::{Handle, RouteMessageBuilder};
use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;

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
    /// Dropping it ends them.
    _tasks: JoinSet<()>,
}

impl Kernel {
    pub(crate) fn follow() -> io::Result<Self> {
        let mut notices = TokioSocket::new(NETLINK_ROUTE)?;
        notices.socket_mut().bind(&SocketAddr::new(0, GROUPS))?;
        let (connection, handle, _) = rtnetlink::new_connection()?;
        let (questions, asked) = watch::channel(Questions::default());
        let (answer, answers) = mpsc::channel(1);
        let mut tasks = JoinSet::new();
        tasks.spawn(connection);
        tasks.spawn(keep_answering(handle, notices, asked, answer));
        Ok(Self { questions, answers, _tasks: tasks })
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

async fn look(handle: &Handle, questions: Questions) -> Result<Answers, rtnetlink::Error> {
    let mut routes = BTreeMap::new();
    for destination in questions.destinations {
        routes.insert(destination, route_to(handle, destination).await?);
    }
    let index = |name: String| nix::net::if_::if_nametoindex(&*name).ok().map(|index| (name, index));
    let interfaces = questions.interfaces.into_iter().filter_map(index).collect();
    Ok(Answers { routes, interfaces, addresses: local_addresses(handle).await? })
}

async fn route_to(handle: &Handle, destination: Ipv4Addr) -> Result<Option<Route>, rtnetlink::Error> {
    let question = RouteMessageBuilder::<Ipv4Addr>::new().destination_prefix(destination, 32).build();
    match pin!(handle.route().get(question).execute()).try_next().await {
        Ok(answer) => Ok(answer.and_then(|message| read_route(&message, destination))),
        // No route, or one that is unreachable, prohibited or a black hole.
        Err(rtnetlink::Error::NetlinkError(_)) => Ok(None),
        Err(error) => Err(error),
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

async fn local_addresses(handle: &Handle) -> Result<Vec<Ipv4Addr>, rtnetlink::Error> {
    let mut request = handle.address().get();
    request.message_mut().header.family = AddressFamily::Inet;
    let messages: Vec<_> = request.execute().try_collect().await?;
    let local = |attribute| match attribute {
        AddressAttribute::Local(IpAddr::V4(address)) => Some(address),
        _ => None,
    };
    Ok(messages.into_iter().flat_map(|message| message.attributes).filter_map(local).collect())
}
