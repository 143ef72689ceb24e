//! Bound sockets, which a new line can take over while the line that it replaces still runs.

use std::io;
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
    /// The spare socket that `pick` wants, or else a new one. `keep` makes it the `last`.
    pub(super) fn take_or_bind<S>(
        &mut self,
        pick: impl Fn(&Bound) -> Option<Arc<S>>,
        bind: impl FnOnce() -> io::Result<S>,
        keep: fn(Arc<S>) -> Bound,
    ) -> io::Result<Arc<S>> {
        let position = self.spare.iter().position(|socket| pick(socket).is_some());
        let spare = position.and_then(|position| pick(&self.spare.swap_remove(position)));
        let socket = spare.map_or_else(|| bind().map(Arc::new), Ok)?;
        self.last = Some(keep(socket.clone()));
        Ok(socket)
    }
}
