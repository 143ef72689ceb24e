//! Lets a reload pass a bound socket from a port that it closes to one that it opens.
//!
//! A reload opens its new ports while the old ones still run, so binding the same local address again would
//! fail. The new port shares the old port's socket instead.

use std::io;
use std::net::UdpSocket;
use std::sync::Arc;

use mio::net::TcpListener;

/// The socket that holds a port's local address.
#[derive(Clone)]
pub(crate) enum BoundSocket {
    Udp(Arc<UdpSocket>),
    Tcp(Arc<TcpListener>),
}

/// The sockets that are available while ports are being opened.
#[derive(Default)]
pub(crate) struct ReusableSockets {
    /// The sockets of the ports that are about to close.
    pub(crate) spare: Vec<BoundSocket>,
    /// The socket of the port that was opened last, which the caller keeps for a later reload.
    pub(crate) last: Option<BoundSocket>,
}

impl ReusableSockets {
    /// Returns the spare socket that `pick` accepts, or else a new one from `bind`. The result is also stored
    /// in `last`, by way of `wrap`.
    pub(super) fn take_or_bind<S>(
        &mut self,
        pick: impl Fn(&BoundSocket) -> Option<Arc<S>>,
        bind: impl FnOnce() -> io::Result<S>,
        wrap: fn(Arc<S>) -> BoundSocket,
    ) -> io::Result<Arc<S>> {
        let position = self.spare.iter().position(|socket| pick(socket).is_some());
        let spare = position.and_then(|position| pick(&self.spare.swap_remove(position)));
        let socket = spare.map_or_else(|| bind().map(Arc::new), Ok)?;
        self.last = Some(wrap(socket.clone()));
        Ok(socket)
    }
}

/// Explains why a socket cannot be bound to `address`, and how to fix that.
pub(super) fn bind_error(address: impl std::fmt::Display, error: io::Error) -> anyhow::Error {
    let why = match error.kind() {
        io::ErrorKind::AddrInUse => {
            "it is in use: choose another port number, or stop the program that has it"
        }
        io::ErrorKind::AddrNotAvailable => "this host has no such address: use one that `ip address` lists",
        io::ErrorKind::PermissionDenied => "a port number below 1024 needs root or CAP_NET_BIND_SERVICE",
        _ => &error.to_string(),
    };
    anyhow::anyhow!("cannot listen on {address}: {why}")
}
