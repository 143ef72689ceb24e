//! Reads the netlink notifications after which an IPv4 route lookup may have another result.
//!
//! A route can affect only the destinations in its prefix. Anything else can affect them all: a rule, a
//! next-hop group, and also a link or an address, whose routes Linux removes without a notification.

use std::io;
use std::net::Ipv4Addr;

use futures_util::FutureExt;
use ipnet::Ipv4Net;
use nix::sys::socket::{setsockopt, sockopt};
use rtnetlink::packet_core::{NetlinkMessage, NetlinkPayload};
use rtnetlink::packet_route::RouteNetlinkMessage::{DelRoute, NewRoute};
use rtnetlink::packet_route::route::{RouteAddress, RouteAttribute};
use rtnetlink::sys::{AsyncSocket, AsyncSocketExt, SocketAddr, TokioSocket, protocols::NETLINK_ROUTE};

/// The multicast group bit of `RTNLGRP_NEXTHOP`, which has no `RTMGRP_` constant.
const NEXT_HOP_GROUP: u32 = 1 << 31;
const GROUPS: u32 = NEXT_HOP_GROUP
    | (libc::RTMGRP_LINK | libc::RTMGRP_IPV4_IFADDR | libc::RTMGRP_IPV4_ROUTE | libc::RTMGRP_IPV4_RULE)
        as u32;
/// Binding to this netlink port id lets the kernel choose one.
const ANY_PORT_ID: u32 = 0;
/// The socket's buffer in octets, which holds some thousands of notifications. Linux may grant less.
const BUFFER_SIZE: usize = 4 << 20;
/// The most notifications that are read in a row, so that a busy routing daemon cannot put lookups off.
const MOST_AT_ONCE: usize = 16_384;

/// What a notification may have changed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Scope {
    /// Any route, address or interface may have changed.
    Everything,
    /// The routes to the destinations in this prefix may have changed.
    Prefix(Ipv4Net),
}

pub(super) struct Notifications(TokioSocket);

impl Notifications {
    pub(super) fn subscribe() -> io::Result<Self> {
        let mut socket = TokioSocket::new(NETLINK_ROUTE)?;
        socket.socket_mut().bind(&SocketAddr::new(ANY_PORT_ID, GROUPS))?;
        setsockopt(socket.socket_ref(), sockopt::RcvBufForce, &BUFFER_SIZE)
            .or_else(|_| setsockopt(socket.socket_ref(), sockopt::RcvBuf, &BUFFER_SIZE))?;
        Ok(Self(socket))
    }

    /// Waits for a notification. This is cancel safe.
    pub(super) async fn next(&self) -> Scope {
        // An error means that notifications were lost, which may have been about anything.
        let datagram = self.0.recv_from_full().await.ok();
        datagram.and_then(|(datagram, _)| route_prefix(&datagram)).map_or(Scope::Everything, Scope::Prefix)
    }

    /// Returns the notifications that have already arrived.
    pub(super) fn waiting(&self) -> impl Iterator<Item = Scope> {
        std::iter::from_fn(|| tokio::task::unconstrained(self.next()).now_or_never()).take(MOST_AT_ONCE)
    }
}

/// Returns the prefix of the route that `datagram` is about, if it is about one IPv4 route and nothing else.
fn route_prefix(datagram: &[u8]) -> Option<Ipv4Net> {
    let message = NetlinkMessage::deserialize(datagram).ok()?;
    let NetlinkPayload::InnerMessage(NewRoute(route) | DelRoute(route)) = message.payload else {
        return None;
    };
    let destination = route.attributes.iter().find_map(|attribute| match attribute {
        RouteAttribute::Destination(RouteAddress::Inet(address)) => Some(*address),
        _ => None,
    });
    let length = route.header.destination_prefix_length;
    // A default route need not have a destination.
    let prefix =
        Ipv4Net::new(destination.or((length == 0).then_some(Ipv4Addr::UNSPECIFIED))?, length).ok()?;
    (message.header.length as usize == datagram.len()).then_some(prefix)
}
