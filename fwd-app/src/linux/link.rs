//! Reads and sets the properties of Linux interfaces, and tells when they may have changed.
//!
//! [`LinkNotifications`] names an interface, and the caller reads it again from the [`LinkTable`]. So a late
//! notification cannot overwrite newer state.

use std::io;

use anyhow::Context;
use fwd_core::wire::ethernet::MacAddr;
use rtnetlink::Handle;
use rtnetlink::constants::{RTMGRP_IPV4_IFADDR, RTMGRP_IPV6_IFADDR, RTMGRP_LINK};
use rtnetlink::packet_route::RouteNetlinkMessage::{GetLink, NewLink};
use rtnetlink::packet_route::link::{
    InfoKind, InfoPortKind, LinkAttribute, LinkFlags, LinkInfo, LinkMessage, LinkXdp,
};
use rtnetlink::sys::protocols::NETLINK_ROUTE;
use rtnetlink::sys::{AsyncSocket, AsyncSocketExt, SocketAddr, TokioSocket};

use super::netlink;

/// The properties of an interface that matter to the PE.
#[derive(Debug, Default)]
pub(crate) struct Link {
    pub(crate) name: String,
    pub(crate) mac: MacAddr,
    pub(crate) mtu: u32,
    /// The administrative state, which `ip link set` changes.
    pub(crate) is_enabled: bool,
    pub(crate) has_arp: bool,
    pub(crate) is_tap: bool,
    /// Whether a bridge, a bond or their like takes the interface's frames. A VRF does not count.
    pub(crate) is_enslaved: bool,
    /// The id of the attached XDP program.
    pub(crate) xdp_program: Option<u32>,
}

impl Link {
    fn of(message: LinkMessage) -> Self {
        let mut link = Self {
            is_enabled: message.header.flags.contains(LinkFlags::Up),
            has_arp: !message.header.flags.contains(LinkFlags::Noarp),
            ..Self::default()
        };
        let mut is_in_vrf = false;
        for attribute in message.attributes {
            match attribute {
                LinkAttribute::IfName(name) => link.name = name,
                LinkAttribute::Address(octets) => link.mac = MacAddr(octets.try_into().unwrap_or_default()),
                LinkAttribute::Mtu(mtu) => link.mtu = mtu,
                LinkAttribute::Controller(_) => link.is_enslaved = true,
                LinkAttribute::LinkInfo(infos) => {
                    link.is_tap = infos.contains(&LinkInfo::Kind(InfoKind::Tun));
                    is_in_vrf = infos.contains(&LinkInfo::PortKind(InfoPortKind::Vrf))
                }
                LinkAttribute::Xdp(settings) => {
                    link.xdp_program = settings.iter().find_map(|setting| match *setting {
                        LinkXdp::ProgId(id) | LinkXdp::DrvProgId(id) | LinkXdp::SkbProgId(id) => Some(id),
                        _ => None,
                    })
                }
                _ => {}
            }
        }
        Self { is_enslaved: link.is_enslaved && !is_in_vrf, ..link }
    }
}

/// A connection to Linux's table of interfaces, on the current tokio runtime. Clones share its socket.
#[derive(Clone)]
pub(crate) struct LinkTable(pub(super) Handle);

impl LinkTable {
    pub(crate) fn connect() -> anyhow::Result<Self> {
        netlink::connect().map(Self)
    }

    /// Returns `None` if no interface has this index.
    pub(crate) async fn read(&self, ifindex: u32) -> io::Result<Option<Link>> {
        let mut message = LinkMessage::default();
        message.header.index = ifindex;
        let answer = netlink::query(&self.0, GetLink(message), 0).await?;
        Ok(if let Some(NewLink(link)) = answer { Some(Link::of(link)) } else { None })
    }

    pub(super) async fn set(&self, message: LinkMessage) -> io::Result<()> {
        self.0.link().set(message).execute().await.map_err(netlink::io_error)
    }
}

/// A subscription to the changes of all interfaces and their addresses, on the current tokio runtime.
pub(crate) struct LinkNotifications(TokioSocket);

impl LinkNotifications {
    pub(crate) fn subscribe() -> anyhow::Result<Self> {
        let mut socket = TokioSocket::new(NETLINK_ROUTE).context("cannot open a netlink socket")?;
        let groups = SocketAddr::new(0, RTMGRP_LINK | RTMGRP_IPV4_IFADDR | RTMGRP_IPV6_IFADDR);
        socket.socket_mut().bind(&groups).context("cannot subscribe to netlink")?;
        Ok(Self(socket))
    }

    /// Returns the index of the next interface that changes, or `None` if notifications have been lost.
    ///
    /// Only the index is read, since the library would drop a message with any attribute that it cannot
    /// parse, and a lost link would then go unnoticed.
    pub(crate) async fn next(&self) -> Option<u32> {
        /// The index is the second word of `ifinfomsg` and of `ifaddrmsg`, which follow the netlink header.
        const INDEX_OFFSET: usize = 16 + 4;
        let (message, _) = self.0.recv_from_full().await.ok()?;
        Some(u32::from_ne_bytes(*message.get(INDEX_OFFSET..)?.first_chunk()?))
    }
}
