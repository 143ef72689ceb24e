//! Accepts clients on the control socket, and serves each on its own thread.
//!
//! A client's thread reads one request, runs its handler, and writes the final line. The number of
//! clients, the size of a request, the time to wait for a client and the old configurations that clients hold
//! are all limited.

use std::io::{self, BufRead, BufReader, BufWriter, ErrorKind, Read, Write};
use std::net::Shutdown;
use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use socket2::SockRef;

use super::context::RequestContext;
use super::listener::Listener;
use super::protocol::{Reply, Request, write_line};
use super::{actions, capture, show, watch};
use crate::control::{Caller, Refusal, ReloadOptions};
use crate::leases::Leases;

const MAX_CLIENTS: usize = 32;
const MAX_REQUEST_LEN: u64 = 64 << 10;
const REQUEST_TIMEOUT: Duration = Duration::from_secs(5);
/// A client that reads nothing for this long is disconnected.
const WRITE_TIMEOUT: Duration = Duration::from_secs(60);
/// Linux takes a write of up to this many octets whole or not at all. After a partial write, the
/// [`WRITE_TIMEOUT`] would start again.
const WRITE_LEN: usize = 32 << 10;

/// The running server. Dropping it disconnects every client, and waits for their threads, which hold
/// references to the PE's devices.
pub(crate) struct Server {
    listener: Option<Listener>,
    socket: Arc<UnixListener>,
    thread: Option<JoinHandle<()>>,
}

impl Server {
    /// Starts to accept clients. Handlers reach the control thread through `caller`.
    pub(crate) fn start(listener: Listener, caller: Caller) -> io::Result<Self> {
        let socket = Arc::new(listener.socket.try_clone()?);
        let accepting = socket.clone();
        let thread =
            thread::Builder::new().name("socket".into()).spawn(move || accept(&accepting, &caller))?;
        Ok(Self { listener: Some(listener), socket, thread: Some(thread) })
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        // The file is removed first. Once the socket is shut down, another PE may replace it as stale.
        self.listener = None;
        let _ = SockRef::from(&*self.socket).shutdown(Shutdown::Both);
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

/// Accepts clients until the listener is shut down, and then disconnects those that are left.
fn accept(listener: &UnixListener, caller: &Caller) {
    let mut clients = Vec::<(std::sync::Weak<UnixStream>, JoinHandle<()>)>::new();
    let leases = Leases::default();
    loop {
        let stream = match listener.accept() {
            Ok((stream, _)) => Arc::new(stream),
            // The listener has been shut down.
            Err(error) if error.kind() == ErrorKind::InvalidInput => break,
            // The process has most likely run out of file descriptors, so an immediate retry would spin.
            Err(_) => {
                thread::sleep(Duration::from_millis(100));
                continue;
            }
        };
        clients.retain(|(_, thread)| !thread.is_finished());
        if clients.len() == MAX_CLIENTS {
            let busy = Refusal::failed(format_args!("the PE has {MAX_CLIENTS} clients already; try again"));
            let _ = write_line(&mut BufWriter::new(&*stream), &Reply::<()>::Error(busy));
            continue;
        }
        let (handle, caller, leases) = (Arc::downgrade(&stream), caller.clone(), leases.clone());
        let thread =
            thread::Builder::new().name("client".into()).spawn(move || _ = serve(&stream, caller, &leases));
        clients.extend(thread.map(|thread| (handle, thread)));
    }
    for (stream, thread) in clients {
        let _ = stream.upgrade().map(|stream| stream.shutdown(Shutdown::Both));
        let _ = thread.join();
    }
}

fn serve(stream: &Arc<UnixStream>, caller: Caller, leases: &Leases) -> io::Result<()> {
    stream.set_write_timeout(Some(WRITE_TIMEOUT))?;
    let mut out = BufWriter::with_capacity(WRITE_LEN, &**stream);
    let outcome = read_request(stream).and_then(|request| {
        let mut context = RequestContext::open(caller, &mut out)?;
        if matches!(request, Request::Show { .. } | Request::Capture(_) | Request::Watch {}) {
            let stream = stream.clone();
            context.lease = Some(leases.take(&context.state, move || _ = stream.shutdown(Shutdown::Both)));
        }
        answer(request, &mut context)
    });
    write_line(&mut out, &outcome.map_or_else(Reply::<()>::Error, |()| Reply::Done {}))?;
    out.flush()
}

/// Runs the handler of `request`.
fn answer(request: Request, context: &mut RequestContext) -> Result<(), Refusal> {
    match request {
        Request::Show { subject, filter } => show::answer(subject, &filter, context),
        Request::Capture(request) => capture::capture(&request, context),
        Request::Reload { dry_run, force } => actions::reload(ReloadOptions { dry_run, force }, context),
        Request::Restart { name } => actions::restart(&name, context),
        Request::Ping { name, timeout_ms } => actions::ping(&name, timeout_ms, context),
        Request::Watch {} => watch::watch(context),
    }
}

fn read_request(stream: &UnixStream) -> Result<Request, Refusal> {
    let mut line = Vec::new();
    let timed = DeadlineReader { stream, deadline: Instant::now() + REQUEST_TIMEOUT };
    BufReader::new(timed.take(MAX_REQUEST_LEN + 1))
        .read_until(b'\n', &mut line)
        .map_err(|_| Refusal::bad_request(format_args!("no request came within {REQUEST_TIMEOUT:?}")))?;
    if line.len() as u64 > MAX_REQUEST_LEN {
        return Err(Refusal::bad_request(format_args!("a request has at most {MAX_REQUEST_LEN} octets")));
    }
    serde_json::from_slice(&line).map_err(|error| {
        Refusal::bad_request(format_args!("the PE does not understand the request: {error}"))
    })
}

/// A reader with one deadline for all reads, so that a client cannot hold a connection by sending slowly.
struct DeadlineReader<'a> {
    stream: &'a UnixStream,
    deadline: Instant,
}

impl Read for DeadlineReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        // Once the deadline has passed, the timeout is zero, which `set_read_timeout` rejects with an error.
        self.stream.set_read_timeout(Some(self.deadline.saturating_duration_since(Instant::now())))?;
        self.stream.read(buffer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_manual_states_the_limits() {
        let page = include_str!("../../../docs/limits.md");
        assert!(page.contains(&format!("reads nothing | {} s", WRITE_TIMEOUT.as_secs())));
    }
}
