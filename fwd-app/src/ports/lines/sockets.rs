//! Bound sockets, which a new line can take over while the line that it replaces still runs.

use std::net::UdpSocket;
use std::sync::Arc;

use mio::net::TcpListener;

#[derive(Clone)]
pub(crate) enum Bound {
    Udp(Arc<UdpSocket>),
    Tcp(Arc<TcpListener>),
}

#[derive(Default)]
pub(crate) struct Sockets {
    /// Those of the lines that are about to close.
    pub(crate) spare: Vec<Bound>,
    /// That of the line last opened.
    pub(crate) last: Option<Bound>,
}

impl Sockets {
    /// Takes the first spare socket that `pick` wants.
    pub(super) fn take<S>(&mut self, pick: impl Fn(&Bound) -> Option<S>) -> Option<S> {
        let position = self.spare.iter().position(|socket| pick(socket).is_some())?;
        pick(&self.spare.swap_remove(position))
    }
}
