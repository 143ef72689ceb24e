//! Owns all of LDP's sockets, and connects them to the speaker.
//!
//! [`Sockets::poll_io`] does a bounded amount of I/O on a bounded number of the sockets that are ready, so
//! that no peer can delay the others or the control thread's timers. [`Sockets::run_actions`] sends the
//! hellos, and opens and closes the connections, that the speaker asks for.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::net::{Ipv4Addr, SocketAddr};
use std::pin::Pin;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use anyhow::Context as _;
use fwd_core::control::ldp::{Action, ConnectionId, Speaker};
use socket2::SockRef;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::Sleep;

use super::connection::{self, Connection};
use super::hellos::{self, HelloSockets};
use super::password::{Password, set_md5_key};
use super::ready::ReadyQueue;
use super::transport::PORT;

/// The most octets that one connection reads in one poll.
const READ_SIZE: usize = 8 << 10;
/// The most hellos that are read from one socket in one poll.
const DATAGRAMS_PER_TURN: usize = 32;
/// The most connections that one poll serves.
const CONNECTIONS_PER_TURN: usize = 16;
/// The most actions that one poll carries out. That is more than its input and timers usually cause.
const ACTIONS_PER_TURN: usize = 128;
/// While this many connections are still sending their final PDUs, any others are closed without sending
/// theirs.
const MAX_CLOSING: usize = 256;
/// The pause after `accept` fails. When descriptors run out, the listener stays ready and a retry would spin.
const ACCEPT_PAUSE: Duration = Duration::from_secs(1);

pub(super) struct Sockets {
    router_id: Ipv4Addr,
    pub(super) hellos: HelloSockets,
    listener: TcpListener,
    accept_pause: Option<Pin<Box<Sleep>>>,
    passwords: BTreeMap<Ipv4Addr, Password>,
    /// Each connection, with the waker that puts it in `ready`.
    connections: HashMap<ConnectionId, (Connection, Waker)>,
    ready: ReadyQueue,
    /// The tasks that are closing connections gracefully.
    closing: JoinSet<()>,
    buffer: Vec<u8>,
}

impl Sockets {
    pub(super) fn open(router_id: Ipv4Addr, passwords: BTreeMap<Ipv4Addr, Password>) -> anyhow::Result<Self> {
        let failed = |protocol: &str, error: std::io::Error| {
            let advice = match error.kind() {
                std::io::ErrorKind::AddrNotAvailable => "; the router id must be an address of this host",
                std::io::ErrorKind::AddrInUse => "; is another LDP daemon running?",
                std::io::ErrorKind::PermissionDenied => "; it takes root or CAP_NET_BIND_SERVICE",
                _ => "",
            };
            anyhow::anyhow!("cannot open {protocol} port {PORT} on {router_id} for LDP: {error}{advice}")
        };
        let keys = passwords.iter().map(|(&peer, password)| (peer, password));
        Ok(Self {
            router_id,
            hellos: HelloSockets::open(router_id).map_err(|error| failed("UDP", error))?,
            listener: connection::listen(router_id, keys).map_err(|error| failed("TCP", error))?,
            accept_pause: None,
            passwords,
            connections: HashMap::new(),
            ready: ReadyQueue::new(),
            closing: JoinSet::new(),
            buffer: vec![0; READ_SIZE],
        })
    }

    /// Installs a new set of MD5 keys, and resets the connections of each peer whose key has changed.
    pub(super) fn set_passwords(
        &mut self,
        mut wanted: BTreeMap<Ipv4Addr, Password>,
        speaker: &mut Speaker,
        now: Duration,
    ) -> anyhow::Result<()> {
        let peers: BTreeSet<_> = wanted.keys().chain(self.passwords.keys()).copied().collect();
        for peer in peers {
            let password = wanted.remove(&peer);
            if password.as_ref() == self.passwords.get(&peer) {
                continue;
            }
            set_md5_key(&self.listener, peer, password.as_ref())
                .with_context(|| format!("cannot set the TCP MD5 key of {peer}"))?;
            self.passwords.remove(&peer);
            self.passwords.extend(password.map(|password| (peer, password)));
            // Connections that the kernel has already accepted keep the old key, or none.
            self.drain_accept_queue(speaker, now);
            speaker.reset_connections(now, peer);
        }
        Ok(())
    }

    /// Accepts every pending connection. It calls the kernel directly, since tokio may not have seen the
    /// latest.
    fn drain_accept_queue(&mut self, speaker: &mut Speaker, now: Duration) {
        while let Ok((socket, source)) =
            SockRef::from(&self.listener).accept4(libc::SOCK_CLOEXEC | libc::SOCK_NONBLOCK)
        {
            if let (Ok(stream), Some(source)) = (TcpStream::from_std(socket.into()), source.as_socket_ipv4())
            {
                self.add_connection(speaker.handle_accepted(now, *source.ip()), Connection::open(stream));
            }
        }
    }

    fn add_connection(&mut self, id: ConnectionId, connection: Connection) {
        let waker = self.ready.waker_for(id);
        waker.wake_by_ref();
        self.connections.insert(id, (connection, waker));
    }

    /// Serves some of the sockets that are ready. Returns whether there may be more to do.
    pub(super) fn poll_io(&mut self, cx: &mut Context, speaker: &mut Speaker, now: Duration) -> bool {
        let mut progressed = self.read_hellos(cx, speaker, now) | self.accept(cx, speaker, now);
        while let Some(id) = speaker.poll_ready_connection() {
            self.connections.get(&id).inspect(|(_, waker)| waker.wake_by_ref());
        }
        for _ in 0..CONNECTIONS_PER_TURN {
            let Some(id) = self.ready.pop(cx) else { break };
            self.poll_connection(id, speaker, now);
            progressed = true;
        }
        progressed
    }

    /// Returns whether more connections are ready than the next few polls will serve.
    pub(super) fn is_behind(&self) -> bool {
        self.ready.len() > 4 * CONNECTIONS_PER_TURN
    }

    fn poll_connection(&mut self, id: ConnectionId, speaker: &mut Speaker, now: Duration) {
        let Some((connection, waker)) = self.connections.get_mut(&id) else { return };
        match connection.poll_io(&mut Context::from_waker(waker), id, speaker, now, &mut self.buffer) {
            // A socket arranges a wake-up only when it has been found to have nothing more.
            Ok(true) => waker.wake_by_ref(),
            Ok(false) => {}
            Err(error) => {
                self.connections.remove(&id);
                speaker.handle_closed(now, id, &error.to_string());
            }
        }
    }

    fn read_hellos(&mut self, cx: &mut Context, speaker: &mut Speaker, now: Duration) -> bool {
        let mut progressed = false;
        for socket in self.hellos.both() {
            for _ in 0..DATAGRAMS_PER_TURN {
                let Poll::Ready(received) = hellos::poll_receive(socket, cx, &mut self.buffer) else { break };
                progressed = true;
                match received {
                    Ok(got) => {
                        speaker.handle_datagram(now, got.source, got.interface, &self.buffer[..got.length])
                    }
                    Err(error) => tracing::debug!(%error, "cannot read an LDP hello"),
                }
            }
        }
        progressed
    }

    fn accept(&mut self, cx: &mut Context, speaker: &mut Speaker, now: Duration) -> bool {
        if self.accept_pause.as_mut().is_some_and(|pause| pause.as_mut().poll(cx).is_pending()) {
            return false;
        }
        self.accept_pause = None;
        match self.listener.poll_accept(cx) {
            Poll::Pending => return false,
            Poll::Ready(Ok((stream, SocketAddr::V4(source)))) => {
                self.add_connection(speaker.handle_accepted(now, *source.ip()), Connection::open(stream));
            }
            Poll::Ready(Ok(_)) => {}
            Poll::Ready(Err(error)) => {
                tracing::warn!(%error, "cannot accept an LDP connection");
                self.accept_pause = Some(Box::pin(tokio::time::sleep(ACCEPT_PAUSE)));
            }
        }
        true
    }

    /// Carries out some of the speaker's pending actions. Returns whether there were any.
    pub(super) fn run_actions(&mut self, speaker: &mut Speaker) -> bool {
        let actions = std::iter::from_fn(|| speaker.poll_action()).take(ACTIONS_PER_TURN);
        actions.map(|action| self.run_action(action)).count() > 0
    }

    fn run_action(&mut self, action: Action) {
        match action {
            Action::SendHello { path, datagram } => {
                // A link that is down or a peer without a route is routine, and already shows in the status
                // as "no hello".
                if let Err(error) = self.hellos.send(path, &datagram) {
                    tracing::debug!(?path, %error, "cannot send an LDP hello");
                }
            }
            Action::Connect { connection, address } => {
                let password = self.passwords.get(&address).cloned();
                self.add_connection(connection, Connection::to(self.router_id, address, password));
            }
            Action::Close { connection, last_words: final_pdus } => {
                while self.closing.try_join_next().is_some() {}
                if let Some((open, _)) = self.connections.remove(&connection)
                    && self.closing.len() < MAX_CLOSING
                {
                    self.closing.spawn(open.close(final_pdus));
                }
            }
        }
    }

    /// Carries out the speaker's last actions, and waits until the connections have closed.
    pub(super) async fn finish(mut self, speaker: &mut Speaker) {
        while self.run_actions(speaker) {}
        drop((self.listener, self.hellos));
        self.closing.join_all().await;
    }
}
