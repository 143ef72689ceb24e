//! The TCP sockets of sessions. Nothing here waits for a peer.

use std::io;
use std::net::{Ipv4Addr, SocketAddrV4};
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use fwd_core::control::ldp::{ConnectionId, Speaker};
use socket2::SockRef;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::net::{TcpListener, TcpSocket, TcpStream};

use super::password::{Password, sign};
use super::transport::{NETWORK_CONTROL, PORT};

/// About as much as one connection writes in its turn.
const WRITE_SIZE: usize = 32 << 10;
/// How long a peer has to take our last words.
const LINGER: Duration = Duration::from_secs(1);

pub(super) enum Connection {
    Opening(Pin<Box<dyn Future<Output = io::Result<TcpStream>> + Send>>),
    Open { stream: TcpStream, unsent: Vec<u8> },
}

fn socket_at(router_id: Ipv4Addr, port: u16) -> io::Result<TcpSocket> {
    let socket = TcpSocket::new_v4()?;
    socket.set_reuseaddr(true)?;
    socket.set_nodelay(true)?;
    SockRef::from(&socket).set_tos_v4(NETWORK_CONTROL)?;
    // A peer that checks the TTL (RFC 5082) expects the highest.
    SockRef::from(&socket).set_ttl_v4(255)?;
    socket.bind(SocketAddrV4::new(router_id, port).into())?;
    Ok(socket)
}

/// The keys are in place before the first connection can be.
pub(super) fn listen<'a>(
    router_id: Ipv4Addr,
    passwords: impl Iterator<Item = (Ipv4Addr, &'a Password)>,
) -> io::Result<TcpListener> {
    let socket = socket_at(router_id, PORT)?;
    for (peer, password) in passwords {
        sign(&socket, peer, Some(password))?;
    }
    socket.listen(128)
}

impl Connection {
    pub(super) fn to(router_id: Ipv4Addr, peer: Ipv4Addr, password: Option<Password>) -> Self {
        Self::Opening(Box::pin(async move {
            let socket = socket_at(router_id, 0)?;
            if password.is_some() {
                sign(&socket, peer, password.as_ref())?;
            }
            socket.connect(SocketAddrV4::new(peer, PORT).into()).await
        }))
    }

    pub(super) fn open(stream: TcpStream) -> Self {
        Self::Open { stream, unsent: Vec::new() }
    }

    /// Reads once and writes once, and says whether either moved anything.
    pub(super) fn take_turn(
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
        let mut moved =
            speaker.wants_input(id) && Pin::new(&mut *stream).poll_read(cx, &mut received)?.is_ready();
        match received.filled() {
            [] if moved => return Err(io::Error::other("the peer closed the connection")),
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
            moved = true;
        }
        Ok(moved)
    }

    /// Reads to the end too, as closing with input unread would reset the connection and could lose `last_words`.
    pub(super) async fn close(self, last_words: Vec<u8>) {
        let Self::Open { mut stream, mut unsent } = self else { return };
        unsent.extend(last_words);
        let farewell = async {
            stream.write_all(&unsent).await?;
            stream.shutdown().await?;
            tokio::io::copy(&mut stream, &mut tokio::io::sink()).await
        };
        // The session is over whether or not the peer hears of it.
        _ = tokio::time::timeout(LINGER, farewell).await;
    }
}
