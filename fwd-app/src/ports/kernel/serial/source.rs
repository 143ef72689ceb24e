//! The interface through which a serial line gets its byte stream from a tty or a TCP connection.

use std::io::{self, Read, Write};
use std::os::fd::AsFd;
use std::time::Instant;

use crate::ports::kernel::readiness::Readiness;

/// Provides a serial line's stream, at the start and again after each disconnection.
pub(crate) trait Source: Send + 'static {
    type Stream: Read + Write + AsFd + Send;

    /// Whether a new stream may arrive while the current one still seems alive, and then replaces it.
    const REPLACES: bool = false;

    /// Registers any descriptor that the source itself needs watched.
    fn start(&mut self, _ready: &mut Readiness) -> io::Result<()> {
        Ok(())
    }

    /// Returns a new non-blocking stream if one is ready. It must not block.
    fn poll(&mut self, ready: &mut Readiness, now: Instant) -> io::Result<Option<Self::Stream>>;

    /// Closes a stream without blocking.
    fn close(_stream: Self::Stream) {}
}
