//! Bound sockets, which a new line can take over while the line that it replaces still runs.

use std::io;
use std::net::UdpSocket;
use std::sync::Arc;

use mio::net::TcpListener;

#[derive(Clone)]
pub(crate) enum BoundSocket {
    Udp(Arc<UdpSocket>),
    Tcp(Arc<TcpListener>),
}

#[derive(Default)]
pub(crate) struct ReusableSockets {
    /// Those of the lines that are about to close.
    pub(crate) spare: Vec<BoundSocket>,
    /// That of the line last opened.
    pub(crate) last: Option<BoundSocket>,
}

impl ReusableSockets {
    /// The spare socket that `pick` wants, or else a new one. `keep` makes it the `last`.
    pub(super) fn take_or_bind<S>(
        &mut self,
        pick: impl Fn(&BoundSocket) -> Option<Arc<S>>,
        bind: impl FnOnce() -> io::Result<S>,
        keep: fn(Arc<S>) -> BoundSocket,
    ) -> io::Result<Arc<S>> {
        let position = self.spare.iter().position(|socket| pick(socket).is_some());
        let spare = position.and_then(|position| pick(&self.spare.swap_remove(position)));
        let socket = spare.map_or_else(|| bind().map(Arc::new), Ok)?;
        self.last = Some(keep(socket.clone()));
        Ok(socket)
    }
}

/// Why a socket cannot have the local `address`, and the fix.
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
