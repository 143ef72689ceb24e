//! The TCP connections of LDP sessions. A [`Connection`] moves octets between one socket and the speaker, and
//! never blocks on a peer.

use std::io;
use std::net::{Ipv4Addr, SocketAddrV4};
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use fwd_core::control::ldp::{ConnectionId, Speaker};
use nix::sys::socket::{setsockopt, sockopt};
use socket2::SockRef;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::net::{TcpListener, TcpSocket, TcpStream};

use super::password::{Password, set_md5_key};
use super::transport::{NETWORK_CONTROL, PORT};

/// The approximate limit on the octets that one connection writes in one poll.
const WRITE_SIZE: usize = 32 << 10;
/// How long a closing connection waits for the peer to accept our final PDUs and close its end.
const LINGER: Duration = Duration::from_secs(1);
/// The most connections that wait to be accepted. All peers may connect at once after we have restarted.
const ACCEPT_QUEUE_LEN: u32 = 4096;

pub(super) enum Connection {
    /// Our connection attempt is in progress.
    Opening(Pin<Box<dyn Future<Output = io::Result<TcpStream>> + Send>>),
    /// The connection is established. `unsent` holds octets from the speaker that the socket has not
    /// accepted.
    Open { stream: TcpStream, unsent: Vec<u8> },
}

/// Creates a TCP socket that is bound to the router id, which is also our transport address.
fn socket_at(router_id: Ipv4Addr, port: u16) -> io::Result<TcpSocket> {
    let socket = TcpSocket::new_v4()?;
    socket.set_reuseaddr(true)?;
    socket.set_nodelay(true)?;
    SockRef::from(&socket).set_tos_v4(NETWORK_CONTROL)?;
    // A peer that checks the TTL (RFC 5082) expects the highest.
    SockRef::from(&socket).set_ttl_v4(255)?;
    // With this option Linux chooses our port when it connects, and need not search for one that no other
    // session has.
    setsockopt(&socket, sockopt::IpBindAddressNoPort, &true)?;
    socket.bind(SocketAddrV4::new(router_id, port).into())?;
    Ok(socket)
}

/// Opens the listening socket. The MD5 keys are set before it listens, so no connection is accepted without
/// one.
pub(super) fn listen<'a>(
    router_id: Ipv4Addr,
    passwords: impl Iterator<Item = (Ipv4Addr, &'a Password)>,
) -> io::Result<TcpListener> {
    let socket = socket_at(router_id, PORT)?;
    for (peer, password) in passwords {
        set_md5_key(&socket, peer, Some(password))?;
    }
    socket.listen(ACCEPT_QUEUE_LEN)
}

impl Connection {
    /// Starts to connect to `peer`.
    pub(super) fn to(router_id: Ipv4Addr, peer: Ipv4Addr, password: Option<Password>) -> Self {
        Self::Opening(Box::pin(async move {
            let socket = socket_at(router_id, 0)?;
            if password.is_some() {
                set_md5_key(&socket, peer, password.as_ref())?;
            }
            socket.connect(SocketAddrV4::new(peer, PORT).into()).await
        }))
    }

    pub(super) fn open(stream: TcpStream) -> Self {
        Self::Open { stream, unsent: Vec::new() }
    }

    /// Completes the connection attempt, or reads once into `buffer` and writes once. Returns whether
    /// anything happened. An error means that the connection has ended.
    pub(super) fn poll_io(
        &mut self,
        cx: &mut Context,
        id: ConnectionId,
        speaker: &mut Speaker,
        now: Duration,
        buffer: &mut [u8],
    ) -> io::Result<bool> {
        let (stream, unsent) = match self {
            Self::Open { stream, unsent } => (stream, unsent),
            Self::Opening(connect) => {
                let Poll::Ready(stream) = connect.as_mut().poll(cx)? else { return Ok(false) };
                *self = Self::open(stream);
                speaker.handle_connected(id);
                return Ok(true);
            }
        };
        let mut received = ReadBuf::new(buffer);
        let mut progressed =
            speaker.wants_input(id) && Pin::new(&mut *stream).poll_read(cx, &mut received)?.is_ready();
        match received.filled() {
            [] if progressed => return Err(io::Error::other("the peer closed the connection")),
            [] => {}
            bytes => speaker.handle_received(now, id, bytes),
        }
        while unsent.len() < WRITE_SIZE
            && let Some(pdu) = speaker.poll_transmit(id)
        {
            unsent.extend(pdu);
        }
        if !unsent.is_empty()
            && let Poll::Ready(written) = Pin::new(stream).poll_write(cx, unsent)?
        {
            unsent.drain(..written);
            progressed = true;
        }
        Ok(progressed)
    }

    /// Sends what is unsent and then `final_pdus`, and closes the connection. It also reads to the end, since
    /// closing with unread input would reset the connection and could lose those PDUs.
    pub(super) async fn close(self, final_pdus: Vec<u8>) {
        let Self::Open { mut stream, mut unsent } = self else { return };
        unsent.extend(final_pdus);
        let flush_and_drain = async {
            stream.write_all(&unsent).await?;
            stream.shutdown().await?;
            tokio::io::copy(&mut stream, &mut tokio::io::sink()).await
        };
        // The session is over whether or not the peer receives them, so errors are ignored.
        _ = tokio::time::timeout(LINGER, flush_and_drain).await;
    }
}
