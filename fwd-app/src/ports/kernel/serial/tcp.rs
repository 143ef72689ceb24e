//! The socket options of a TCP connection that carries a serial line. They make it behave like a cable:
//! frames leave at once, little is buffered, and a dead peer is detected.

use std::io;
use std::time::Duration;

use mio::net::TcpStream;
use socket2::{SockRef, TcpKeepalive};

const KEEPALIVE_INTERVAL: Duration = Duration::from_secs(5);
/// The connection is closed if the customer acknowledges neither data nor keepalives for this long.
const USER_TIMEOUT: Duration = Duration::from_secs(30);
/// The most unsent octets in the socket. Otherwise Linux would queue megabytes of frames for a slow customer.
const MAX_UNSENT: u32 = 128 << 10;

pub(super) fn tune(stream: TcpStream) -> io::Result<TcpStream> {
    let socket = SockRef::from(&stream);
    socket.set_tcp_nodelay(true)?;
    socket.set_tcp_keepalive(
        &TcpKeepalive::new().with_time(KEEPALIVE_INTERVAL).with_interval(KEEPALIVE_INTERVAL),
    )?;
    socket.set_tcp_user_timeout(Some(USER_TIMEOUT))?;
    socket.set_tcp_notsent_lowat(MAX_UNSENT)?;
    Ok(stream)
}
