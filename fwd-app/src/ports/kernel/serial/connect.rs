//! The [`Source`] of a serial line that makes a TCP connection to its customer.
//!
//! Each round of attempts resolves the configured name, and tries its addresses one after another. Rounds
//! repeat with a back-off until a connection succeeds, and again after it ends.

use std::collections::VecDeque;
use std::io::{self, ErrorKind};
use std::net::{SocketAddr, ToSocketAddrs};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use mio::net::TcpStream;

use super::retry::Retry;
use super::source::Source;
use super::tcp;
use crate::ports::kernel::readiness::{Purpose, Readiness};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(4);

pub(crate) struct Connector {
    /// The configured destination, as `HOST:PORT`.
    address: String,
    /// The addresses that the name resolved to and that have not been tried in this round.
    untried: VecDeque<SocketAddr>,
    retry: Retry,
    state: State,
}

#[derive(Default)]
enum State {
    #[default]
    Idle,
    /// The name is being resolved on a thread of its own, since the resolver blocks.
    Resolving(JoinHandle<io::Result<VecDeque<SocketAddr>>>),
    Connecting {
        stream: TcpStream,
        deadline: Instant,
    },
}

impl Connector {
    pub(crate) fn new(address: &str) -> Self {
        Self {
            address: address.to_owned(),
            untried: VecDeque::new(),
            retry: Retry::default(),
            state: State::Idle,
        }
    }

    /// Takes the next step towards a connection, and returns the stream once there is one. After an error the
    /// state is `Idle`, so the next call tries the next address.
    fn advance(&mut self, ready: &mut Readiness, now: Instant) -> io::Result<Option<TcpStream>> {
        match std::mem::take(&mut self.state) {
            State::Idle => self.begin(ready, now)?,
            State::Resolving(resolver) if resolver.is_finished() => {
                self.untried = resolver.join().map_err(|_| io::Error::other("the resolver failed"))??;
            }
            State::Connecting { stream, deadline } => {
                if std::mem::take(&mut ready.setup) && is_connected(&stream)? {
                    self.untried.clear();
                    return tcp::tune(stream).map(Some);
                }
                if now >= deadline {
                    return Err(ErrorKind::TimedOut.into());
                }
                self.state = State::Connecting { stream, deadline };
            }
            resolving @ State::Resolving(_) => self.state = resolving,
        }
        Ok(None)
    }

    /// Starts to connect to the next untried address, or begins a new round once the back-off allows.
    fn begin(&mut self, ready: &mut Readiness, now: Instant) -> io::Result<()> {
        if let Some(remote) = self.untried.pop_front() {
            let stream = TcpStream::connect(remote)?;
            ready.watch(&stream, Purpose::Setup)?;
            self.state = State::Connecting { stream, deadline: now + CONNECT_TIMEOUT };
        } else if self.retry.attempt(now) {
            if let Ok(literal) = self.address.parse() {
                self.untried.push_back(literal);
            } else {
                let address = self.address.clone();
                let resolve = move || address.to_socket_addrs().map(Iterator::collect);
                self.state = State::Resolving(thread::Builder::new().name("resolver".into()).spawn(resolve)?);
            }
        }
        Ok(())
    }
}

/// Returns whether a non-blocking connect has completed, or the error with which it failed.
fn is_connected(stream: &TcpStream) -> io::Result<bool> {
    if let Some(error) = stream.take_error()? {
        return Err(error);
    }
    match stream.peer_addr() {
        // If nothing listens on a local port, repeated attempts can end with the socket connected to itself.
        Ok(peer) if peer == stream.local_addr()? => Err(ErrorKind::ConnectionRefused.into()),
        Ok(_) => Ok(true),
        Err(error) if error.kind() == ErrorKind::NotConnected => Ok(false),
        Err(error) => Err(error),
    }
}

impl Source for Connector {
    type Stream = TcpStream;

    fn poll(&mut self, ready: &mut Readiness, now: Instant) -> io::Result<Option<TcpStream>> {
        self.advance(ready, now).map_err(|error| io::Error::other(format!("{}: {error}", self.address)))
    }
}
