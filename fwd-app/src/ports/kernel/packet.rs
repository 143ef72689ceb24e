//! A kernel port on a synchronous serial card, which Linux shows as an `hdlcN` interface.
//!
//! The card does the flags, the bit stuffing and the FCS, so a packet socket on the interface reads and
//! writes bare frames. The socket is bound again at each link check, so the port survives the interface's
//! replacement.

use std::io::{self, Read};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};

use anyhow::{Context, anyhow, ensure};
use nix::errno::Errno;
use nix::net::if_::if_nametoindex;
use socket2::{Domain, Socket, Type};

use super::framed::{self, FrameDevice, Received};
use super::port::KernelPort;
use crate::linux::tun::interface_request;

struct PacketSocket {
    socket: Socket,
    interface: String,
}

pub(super) fn open(port: &str, interface: &str, longest_frame: usize) -> anyhow::Result<Box<dyn KernelPort>> {
    if_nametoindex(interface)
        .map_err(|_| anyhow!("there is no interface {interface:?}: use a name that `ip link` lists"))?;
    // A packet socket that is created without a protocol receives nothing until it is bound.
    let socket = Socket::new(Domain::PACKET, Type::RAW, None).map_err(|error| match error.kind() {
        io::ErrorKind::PermissionDenied => {
            anyhow!("{interface:?} needs CAP_NET_RAW: run as root, or grant it")
        }
        _ => anyhow!("cannot open a packet socket: {error}"),
    })?;
    framed::enlarge_buffers(&socket)?;
    ignore_outgoing(&socket).context("a serial card needs Linux 4.20 or later")?;
    let device = PacketSocket { socket, interface: interface.to_owned() };
    device.bind().with_context(|| format!("cannot attach to {interface:?}"))?;
    ensure!(
        !device.is_ethernet(),
        "{interface:?} is an Ethernet interface: set `link: ethernet`, or name a serial card's hdlcN"
    );
    Ok(framed::new_port(port, device, longest_frame))
}

/// Keeps the socket from receiving the frames that other sockets send on the interface.
fn ignore_outgoing(socket: &Socket) -> nix::Result<()> {
    let (fd, on): (_, libc::c_int) = (socket.as_raw_fd(), 1);
    let len = size_of_val(&on) as libc::socklen_t;
    // SAFETY: `on` has `len` octets, and outlives the call.
    let status = unsafe {
        libc::setsockopt(fd, libc::SOL_PACKET, libc::PACKET_IGNORE_OUTGOING, (&raw const on).cast(), len)
    };
    Errno::result(status).map(drop)
}

impl PacketSocket {
    /// Binds to whichever interface has the name at present. The kernel does nothing if that has not changed.
    fn bind(&self) -> nix::Result<()> {
        let address = libc::sockaddr_ll {
            sll_family: libc::AF_PACKET as u16,
            sll_protocol: (libc::ETH_P_ALL as u16).to_be(),
            sll_ifindex: if_nametoindex(self.interface.as_str())? as i32,
            sll_hatype: 0,
            sll_pkttype: 0,
            sll_halen: 0,
            sll_addr: [0; 8],
        };
        let len = size_of_val(&address) as libc::socklen_t;
        // SAFETY: `address` has `len` octets, and outlives the call.
        Errno::result(unsafe { libc::bind(self.socket.as_raw_fd(), (&raw const address).cast(), len) })
            .map(drop)
    }

    fn is_ethernet(&self) -> bool {
        let mut request = interface_request(&self.interface);
        // SAFETY: SIOCGIFHWADDR reads and writes one `ifreq`, and on success has set the address in its
        // union.
        unsafe {
            libc::ioctl(self.socket.as_raw_fd(), libc::SIOCGIFHWADDR, &raw mut request) == 0
                && request.ifr_ifru.ifru_hwaddr.sa_family == libc::ARPHRD_ETHER
        }
    }

    fn is_running(&self) -> bool {
        let mut request = interface_request(&self.interface);
        // SAFETY: SIOCGIFFLAGS reads and writes one `ifreq`, and on success has set the flags in its union.
        unsafe {
            libc::ioctl(self.socket.as_raw_fd(), libc::SIOCGIFFLAGS, &raw mut request) == 0
                && libc::c_int::from(request.ifr_ifru.ifru_flags) & libc::IFF_RUNNING != 0
        }
    }
}

impl AsFd for PacketSocket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

impl FrameDevice for PacketSocket {
    fn receive(&mut self, buffer: &mut [u8]) -> io::Result<Received> {
        self.socket.read(buffer).map(Received::Frame)
    }

    fn send(&mut self, frame: &[u8]) -> io::Result<usize> {
        self.socket.send(frame)
    }

    fn check(&mut self) -> bool {
        // After a link flap the socket holds an ENETDOWN error, which would fail the next send unless it is
        // cleared.
        self.is_running() && self.bind().is_ok() && self.socket.take_error().is_ok()
    }
}
