//! A kernel port that carries one frame in each UDP datagram, with no header of its own. It exchanges
//! datagrams with one configured remote address, and drops those from any other.

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;

use anyhow::ensure;

use super::framed::{self, FrameDevice, Received};
use super::port::KernelPort;
use super::sockets::{BoundSocket, ReusableSockets, bind_error};

/// The socket is not connected. That way datagrams from other senders can be counted, and ICMP errors are not
/// reported on it.
struct Udp {
    socket: Arc<UdpSocket>,
    remote: SocketAddr,
}

pub(super) fn open(
    port: &str,
    local: SocketAddr,
    remote: SocketAddr,
    longest_frame: usize,
    sockets: &mut ReusableSockets,
) -> anyhow::Result<Box<dyn KernelPort>> {
    ensure!(local.is_ipv4() == remote.is_ipv4(), "make {local} and {remote} both IPv4 or both IPv6");
    let pick = |spare: &BoundSocket| match spare {
        BoundSocket::Udp(socket) if socket.local_addr().ok() == Some(local) => Some(socket.clone()),
        _ => None,
    };
    let socket = sockets
        .take_or_bind(pick, || UdpSocket::bind(local), BoundSocket::Udp)
        .map_err(|error| bind_error(local, error))?;
    on_socket(port, socket, remote, longest_frame)
}

/// Makes a port from a socket that is already bound.
pub(super) fn on_socket(
    port: &str,
    socket: Arc<UdpSocket>,
    remote: SocketAddr,
    longest_frame: usize,
) -> anyhow::Result<Box<dyn KernelPort>> {
    framed::enlarge_buffers(&socket)?;
    Ok(framed::new_port(port, Udp { socket, remote }, longest_frame))
}

impl AsFd for Udp {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

impl FrameDevice for Udp {
    fn receive(&mut self, buffer: &mut [u8]) -> io::Result<Received> {
        let (len, sender) = self.socket.recv_from(buffer)?;
        // Only the address and the port are compared, as IPv6 socket addresses also hold a flow label and a
        // scope.
        let expected = sender.ip() == self.remote.ip() && sender.port() == self.remote.port();
        Ok(if expected { Received::Frame(len) } else { Received::UnknownSender })
    }

    fn send(&mut self, frame: &[u8]) -> io::Result<usize> {
        self.socket.send_to(frame, self.remote)
    }
}
