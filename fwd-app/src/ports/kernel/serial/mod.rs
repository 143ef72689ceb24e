//! Serial lines: kernel ports that carry HDLC-framed data in a byte stream.
//!
//! The stream comes from a tty, an outgoing TCP connection or an incoming one, each of which implements
//! `source::Source`. [`mod@line`] does the framing and the reconnecting for all three.

pub(super) mod connect;
pub(super) mod line;
pub(super) mod listen;
mod retry;
mod source;
mod tcp;
pub(super) mod tty;

use fwd_core::config::{self, SerialLine};
use fwd_core::wire::hdlc::{Decoder, Encoder};

use super::port::KernelPort;
use super::sockets::ReusableSockets;

/// Opens the serial line that `settings` describe. `port` is the port's name, for the log.
pub(super) fn open(
    port: &str,
    settings: &config::Serial,
    longest_frame: usize,
    sockets: &mut ReusableSockets,
) -> anyhow::Result<Box<dyn KernelPort>> {
    let config::Serial { framing, fcs, bit_order, .. } = *settings;
    let codec = (Encoder::new(framing, fcs, bit_order), Decoder::new(framing, fcs, bit_order, longest_frame));
    Ok(match &settings.line {
        SerialLine::Tty(path) => line::new(port, tty::Tty::open(path, settings.baud)?, codec),
        SerialLine::Connect(address) => line::new(port, connect::Connector::new(address), codec),
        SerialLine::Listen(address) => line::new(port, listen::Listener::bind(address, sockets)?, codec),
    })
}
