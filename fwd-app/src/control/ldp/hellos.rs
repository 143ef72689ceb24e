//! The UDP sockets of LDP discovery (RFC 5036 §2.4). One sends and receives link hellos on the all-routers
//! multicast group, and the other targeted hellos at the router id.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, IoSlice, IoSliceMut};
use std::net::{Ipv4Addr, SocketAddrV4};
use std::os::fd::AsRawFd;
use std::task::{Context, Poll, ready};

use fwd_core::control::ldp::HelloPath;
use nix::sys::socket::{self, ControlMessage, ControlMessageOwned, MsgFlags, SockaddrIn, sockopt};
use socket2::{Domain, InterfaceIndexOrAddress, Socket, Type};
use tokio::io::Interest;
use tokio::net::UdpSocket;

use super::transport::{NETWORK_CONTROL, PORT};

const ALL_ROUTERS: Ipv4Addr = Ipv4Addr::new(224, 0, 0, 2);
/// Each socket's receive buffer in octets, which holds the hellos of some thousands of peers that send at the
/// same moment. Linux may grant less.
const BUFFER_SIZE: usize = 4 << 20;

/// Describes a datagram that has been read into the caller's buffer.
pub(super) struct Datagram {
    pub(super) source: Ipv4Addr,
    /// The index of the interface on which a link hello arrived. It is `None` for a targeted hello.
    pub(super) interface: Option<u32>,
    pub(super) length: usize,
}

pub(super) struct HelloSockets {
    link: UdpSocket,
    targeted: UdpSocket,
    /// An otherwise unused socket for each interface, by index, that holds the group membership there. By
    /// default Linux lets one socket join a group on only 20 interfaces.
    memberships: BTreeMap<u32, Socket>,
}

fn bind(address: Ipv4Addr) -> io::Result<UdpSocket> {
    let socket = Socket::new(Domain::IPV4, Type::DGRAM.nonblocking(), None)?;
    socket.set_reuse_address(address.is_multicast())?;
    socket.set_tos_v4(NETWORK_CONTROL)?;
    socket.set_multicast_loop_v4(false)?;
    socket::setsockopt(&socket, sockopt::Ipv4PacketInfo, &address.is_multicast())?;
    socket::setsockopt(&socket, sockopt::RcvBufForce, &BUFFER_SIZE)
        .or_else(|_| socket::setsockopt(&socket, sockopt::RcvBuf, &BUFFER_SIZE))?;
    socket.bind(&SocketAddrV4::new(address, PORT).into())?;
    UdpSocket::from_std(socket.into())
}

fn join(interface: u32) -> io::Result<Socket> {
    let socket = Socket::new(Domain::IPV4, Type::DGRAM, None)?;
    socket.join_multicast_v4_n(&ALL_ROUTERS, &InterfaceIndexOrAddress::Index(interface))?;
    Ok(socket)
}

impl HelloSockets {
    pub(super) fn open(router_id: Ipv4Addr) -> io::Result<Self> {
        Ok(Self { targeted: bind(router_id)?, link: bind(ALL_ROUTERS)?, memberships: BTreeMap::new() })
    }

    /// Joins the all-routers group on exactly these interfaces.
    pub(super) fn listen_on(&mut self, interfaces: &BTreeSet<u32>) {
        self.memberships.retain(|index, _| interfaces.contains(index));
        for &index in interfaces {
            if !self.memberships.contains_key(&index) {
                let joined = join(index).inspect_err(
                    |error| tracing::warn!(interface = index, %error, "cannot receive LDP link hellos"),
                );
                self.memberships.extend(joined.map(|socket| (index, socket)));
            }
        }
    }

    /// Sends a hello without blocking. One that cannot be sent at once is lost, and the next one replaces it.
    pub(super) fn send(&self, path: HelloPath, datagram: &[u8]) -> io::Result<()> {
        let (socket, to, interface) = match path {
            HelloPath::Link(index) => (&self.link, ALL_ROUTERS, Some(index)),
            HelloPath::Targeted(peer) => (&self.targeted, peer, None),
        };
        let any = libc::in_addr { s_addr: 0 };
        let info = interface.map(|index| libc::in_pktinfo {
            ipi_ifindex: index as _,
            ipi_spec_dst: any,
            ipi_addr: any,
        });
        let control = info.as_ref().map(ControlMessage::Ipv4PacketInfo);
        let to = SockaddrIn::from(SocketAddrV4::new(to, PORT));
        socket::sendmsg(
            socket.as_raw_fd(),
            &[IoSlice::new(datagram)],
            control.as_slice(),
            MsgFlags::empty(),
            Some(&to),
        )?;
        Ok(())
    }

    /// Returns the two receiving sockets.
    pub(super) fn both(&self) -> [&UdpSocket; 2] {
        [&self.targeted, &self.link]
    }
}

/// Reads one datagram into `buffer`, or arranges a wake-up for when there is one.
pub(super) fn poll_receive(
    socket: &UdpSocket,
    cx: &mut Context,
    buffer: &mut [u8],
) -> Poll<io::Result<Datagram>> {
    loop {
        ready!(socket.poll_recv_ready(cx))?;
        match socket.try_io(Interest::READABLE, || receive(socket, buffer)) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
            result => return Poll::Ready(result),
        }
    }
}

fn receive(socket: &UdpSocket, buffer: &mut [u8]) -> io::Result<Datagram> {
    let mut control = nix::cmsg_space!(libc::in_pktinfo);
    let mut parts = [IoSliceMut::new(buffer)];
    let message =
        socket::recvmsg::<SockaddrIn>(socket.as_raw_fd(), &mut parts, Some(&mut control), MsgFlags::empty())?;
    let interface = message.cmsgs()?.find_map(|control| match control {
        ControlMessageOwned::Ipv4PacketInfo(info) => Some(info.ipi_ifindex as u32),
        _ => None,
    });
    let source = message.address.map_or(Ipv4Addr::UNSPECIFIED, |address| address.ip());
    Ok(Datagram { source, interface, length: message.bytes })
}
