//! The settings of a TCP connection that stands in for a cable.

use std::io;
use std::time::Duration;

use mio::net::TcpStream;
use socket2::{SockRef, TcpKeepalive};

const KEEPALIVE_INTERVAL: Duration = Duration::from_secs(5);
/// A customer who acknowledges nothing for this long, neither data nor keepalives, has vanished.
const PATIENCE: Duration = Duration::from_secs(30);
/// Without a limit the kernel keeps megabytes of ageing frames for a slow customer.
const MOST_UNSENT: u32 = 128 << 10;

pub(super) fn tune(stream: TcpStream) -> io::Result<TcpStream> {
    let socket = SockRef::from(&stream);
    socket.set_tcp_nodelay(true)?;
    socket.set_tcp_keepalive(
        &TcpKeepalive::new().with_time(KEEPALIVE_INTERVAL).with_interval(KEEPALIVE_INTERVAL),
    )?;
    socket.set_tcp_user_timeout(Some(PATIENCE))?;
    socket.set_tcp_notsent_lowat(MOST_UNSENT)?;
    Ok(stream)
}
