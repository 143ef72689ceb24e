//! The source of a serial line's byte stream.

use std::io::{self, Read, Write};
use std::os::fd::AsFd;
use std::time::Instant;

use crate::ports::kernel::readiness::Readiness;

/// Where a serial line gets its stream from, at first and after each hang-up.
pub(crate) trait Source: Send + 'static {
    type Stream: Read + Write + AsFd + Send;

    /// Whether a new stream may come while the old one seems alive, and takes its place.
    const REPLACES: bool = false;

    fn start(&mut self, _ready: &mut Readiness) -> io::Result<()> {
        Ok(())
    }

    /// A new non-blocking stream, if there is one by now.
    fn poll(&mut self, ready: &mut Readiness, now: Instant) -> io::Result<Option<Self::Stream>>;

    /// Closes a stream without waiting for anything.
    fn close(_stream: Self::Stream) {}
}
