//! The HTTP server for `/metrics`, `/healthz` and `/readyz`.
//!
//! It runs on its own thread, so that a large scrape cannot delay the control thread's timers. `/healthz`
//! always succeeds. The other two answer 503 unless the PE has published its state, which it does while it
//! forwards.

use std::convert::Infallible;
use std::io::{self, Write};
use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};
use axum::body::Body;
use axum::extract::State;
use axum::http::header::{ACCEPT_ENCODING, CONTENT_ENCODING, CONTENT_TYPE, VARY};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Extension, Router};
use flate2::Compression;
use flate2::write::GzEncoder;
use futures_util::{StreamExt, stream};
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use socket2::SockRef;
use tokio::net::TcpStream;
use tokio::sync::Notify;
use tokio::task::JoinHandle;

use super::Scrape;
use crate::leases::{Lease, Leases};
use crate::notation::allows_gzip;
use crate::state::PublishedState;

/// A connection beyond this many closes the oldest, so that idle or stalled clients cannot lock Prometheus
/// out.
const MAX_CONNECTIONS: usize = 64;
const MAX_REQUEST_LEN: usize = 16 << 10;
/// How long to wait for a request's header. This also ends an idle connection, so it is longer than any
/// sensible scrape interval.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(150);
/// A scraper that takes no chunk for this long is disconnected. A whole scrape may take any time.
const STALL_TIMEOUT: Duration = Duration::from_secs(30);
/// The most octets that wait unsent in a socket. Linux would otherwise take megabytes, and the progress of a
/// slow scraper would go unseen until it had read a third of them.
const MAX_UNSENT: u32 = 128 << 10;

/// What a request's handler knows of its connection.
#[derive(Clone)]
struct Connection {
    leases: Leases,
    /// Notifying this resets the connection.
    reset: Arc<Notify>,
}

/// A bound listening socket. Binding is separate from starting so that a taken address is reported before
/// DPDK starts, while the thread starts afterwards and inherits the CPUs that are meant for threads other
/// than workers.
pub(crate) struct Server {
    listener: TcpListener,
    state: PublishedState,
}

impl Server {
    pub(crate) fn bind(address: SocketAddr, state: PublishedState) -> Result<Self> {
        let listener = TcpListener::bind(address)
            .with_context(|| format!("cannot serve metrics on {address}; choose another `metrics.listen`"))?;
        listener.set_nonblocking(true)?;
        Ok(Self { listener, state })
    }

    /// Starts the server's thread, which runs until the process ends. Returns the address that it listens on.
    pub(crate) fn start(&self) -> Result<SocketAddr> {
        let router = Router::new()
            .route("/metrics", get(metrics))
            .route("/healthz", get(async || "ok\n"))
            .route("/readyz", get(ready))
            .with_state(self.state.clone());
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let listener = {
            let _inside = runtime.enter();
            tokio::net::TcpListener::from_std(self.listener.try_clone()?)?
        };
        thread::Builder::new()
            .name("metrics".into())
            .spawn(move || runtime.block_on(accept(listener, router)))?;
        Ok(self.listener.local_addr()?)
    }
}

async fn accept(listener: tokio::net::TcpListener, router: Router) {
    let mut connections = Vec::<JoinHandle<_>>::new();
    let leases = Leases::default();
    tokio::spawn(disconnect_stalled(leases.clone()));
    loop {
        let Ok((socket, _)) = listener.accept().await else {
            // The process has most likely run out of file descriptors, so an immediate retry would spin.
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        connections.retain(|connection| !connection.is_finished());
        if connections.len() == MAX_CONNECTIONS {
            connections.remove(0).abort();
        }
        connections.push(tokio::spawn(serve(socket, router.clone(), leases.clone())));
    }
}

async fn disconnect_stalled(leases: Leases) {
    loop {
        tokio::time::sleep(Duration::from_secs(1)).await;
        leases.expire(STALL_TIMEOUT);
    }
}

async fn serve(mut socket: TcpStream, router: Router, leases: Leases) {
    let _ = socket.set_nodelay(true);
    let _ = SockRef::from(&socket).set_tcp_notsent_lowat(MAX_UNSENT);
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new())
        .header_read_timeout(REQUEST_TIMEOUT)
        .max_buf_size(MAX_REQUEST_LEN)
        .half_close(true);
    let reset = Arc::new(Notify::new());
    let router = router.layer(Extension(Connection { leases, reset: reset.clone() }));
    tokio::select! {
        _ = http.serve_connection(TokioIo::new(&mut socket), TowerToHyperService::new(router)) => return,
        () = reset.notified() => {}
    }
    // After an orderly close, an HTTP/1.0 client would take the part that it has for the whole answer.
    let _ = SockRef::from(&socket).set_linger(Some(Duration::ZERO));
}

const NOT_READY: (StatusCode, &str) = (StatusCode::SERVICE_UNAVAILABLE, "not forwarding\n");

async fn ready(State(state): State<PublishedState>) -> impl IntoResponse {
    state.get().map_or(NOT_READY, |_| (StatusCode::OK, "ready\n"))
}

async fn metrics(
    State(state): State<PublishedState>,
    Extension(Connection { leases, reset }): Extension<Connection>,
    request: HeaderMap,
) -> Response {
    const TEXT: &str = "text/plain; version=0.0.4; charset=utf-8";
    let Some(state) = state.get() else { return NOT_READY.into_response() };
    let lease = leases.take(&state, move || reset.notify_one());
    let scrape = Scrape::new(state);
    let headers = [(CONTENT_TYPE, TEXT), (VARY, "accept-encoding")];
    if accepts_gzip(&request) {
        (headers, [(CONTENT_ENCODING, "gzip")], body(gzipped(scrape), lease)).into_response()
    } else {
        (headers, body(scrape, lease)).into_response()
    }
}

/// Streams `chunks` as a response body, and yields before each one so that other requests are served.
fn body(chunks: impl Iterator<Item = Vec<u8>> + Send + 'static, lease: Arc<Lease>) -> Body {
    let chunks = chunks.inspect(move |_| lease.renew());
    Body::from_stream(stream::iter(chunks).then(async |chunk| {
        tokio::task::yield_now().await;
        Ok::<_, Infallible>(chunk)
    }))
}

fn accepts_gzip(request: &HeaderMap) -> bool {
    request.get_all(ACCEPT_ENCODING).iter().filter_map(|value| value.to_str().ok()).any(allows_gzip)
}

/// Compresses `chunks` into one gzip stream, a chunk at a time.
fn gzipped(mut chunks: impl Iterator<Item = Vec<u8>>) -> impl Iterator<Item = Vec<u8>> {
    let mut encoder = Some(GzEncoder::new(Vec::new(), Compression::fast()));
    std::iter::from_fn(move || {
        let mut open = encoder.take()?;
        let compressed: io::Result<_> = match chunks.next() {
            Some(chunk) => open.write_all(&chunk).map(|()| std::mem::take(encoder.insert(open).get_mut())),
            None => open.finish(),
        };
        compressed.ok()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_manual_states_the_limits() {
        let page = include_str!("../../../docs/limits.md");
        assert!(page.contains(&format!("Scraper that stops reading | {} s", STALL_TIMEOUT.as_secs())));
    }
}
