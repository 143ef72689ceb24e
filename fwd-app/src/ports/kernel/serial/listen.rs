//! The [`Source`] of a serial line that accepts TCP connections from its customer. It serves one connection
//! at a time, and the newest one wins.

use std::io::{self, ErrorKind};
use std::net::ToSocketAddrs;
use std::sync::Arc;
use std::time::Instant;

use anyhow::Context;
use mio::net::{TcpListener, TcpStream};

use super::retry::Retry;
use super::source::Source;
use super::tcp;
use crate::ports::kernel::readiness::{Purpose, Readiness};
use crate::ports::kernel::sockets::{BoundSocket, ReusableSockets, bind_error};

pub(crate) struct Listener {
    socket: Arc<TcpListener>,
    /// The back-off for `accept` while that keeps failing, as it does when descriptors run out.
    failing: Option<Retry>,
}

impl Listener {
    pub(crate) fn bind(address: &str, sockets: &mut ReusableSockets) -> anyhow::Result<Self> {
        let local = address.to_socket_addrs().ok().and_then(|mut found| found.next()).with_context(|| {
            format!(
                "cannot resolve {address:?}: write an address of this host and a port, as in 127.0.0.1:7000"
            )
        })?;
        let pick = |spare: &BoundSocket| match spare {
            BoundSocket::Tcp(socket) if socket.local_addr().ok() == Some(local) => Some(socket.clone()),
            _ => None,
        };
        let socket = sockets
            .take_or_bind(pick, || TcpListener::bind(local), BoundSocket::Tcp)
            .map_err(|error| bind_error(address, error))?;
        Ok(Self { socket, failing: None })
    }

    #[cfg(test)]
    pub(crate) fn address(&self) -> std::net::SocketAddr {
        self.socket.local_addr().unwrap()
    }
}

impl Source for Listener {
    type Stream = TcpStream;

    /// A new connection replaces the current one, since a customer that was power-cycled never closed it.
    const REPLACES: bool = true;

    fn start(&mut self, ready: &mut Readiness) -> io::Result<()> {
        ready.watch(&self.socket, Purpose::Setup)
    }

    fn poll(&mut self, ready: &mut Readiness, now: Instant) -> io::Result<Option<TcpStream>> {
        if !ready.setup || self.failing.as_mut().is_some_and(|retry| !retry.attempt(now)) {
            return Ok(None);
        }
        let retry = self.failing.take();
        match self.socket.accept() {
            Ok((stream, _)) => tcp::tune(stream).map(Some),
            Err(error) if error.kind() == ErrorKind::WouldBlock => {
                ready.setup = false;
                Ok(None)
            }
            Err(error) => {
                self.failing = Some(retry.unwrap_or_default());
                Err(error)
            }
        }
    }
}
