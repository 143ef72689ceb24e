//! The [`KernelPort`] of a serial line, which converts between frames and an HDLC byte stream.
//!
//! The link is up while the line has a stream from its [`Source`]. When the stream ends, the line discards
//! any partial frame in each direction, and asks the source for a new stream.

use std::io::{self, ErrorKind, Read, Write};
use std::ops::Range;
use std::time::Instant;

use fwd_core::wire::hdlc::{Decoder, Encoder};

use super::source::Source;
use crate::ports::kernel::port::{FrameQueues, KernelPort};
use crate::ports::kernel::readiness::{Purpose, Readiness};

/// The approximate limit on the octets that a line moves in each direction before the next port is polled.
const OCTETS_PER_TURN: usize = 8192;

/// Creates a serial line. `port` is the port's name, for the log.
pub(crate) fn new(
    port: &str,
    source: impl Source,
    (encoder, decoder): (Encoder, Decoder),
) -> Box<dyn KernelPort> {
    Box::new(Serial {
        port: port.to_owned(),
        source,
        stream: None,
        next_stream: None,
        just_hung_up: false,
        has_logged_failure: false,
        inbound: Inbound { decoder, buffer: vec![0; OCTETS_PER_TURN].into(), unread: 0..0 },
        outbound: Outbound { encoder, unsent: Vec::new(), failed: false },
    })
}

struct Serial<S: Source> {
    port: String,
    source: S,
    stream: Option<S::Stream>,
    /// A stream from the source that is waiting for the current one to be closed.
    next_stream: Option<S::Stream>,
    /// This keeps the link down for one poll between two streams, so that frames which were queued for the
    /// old customer are discarded and do not reach the new one.
    just_hung_up: bool,
    /// Whether a failure to connect has been logged since the line last had a stream.
    has_logged_failure: bool,
    inbound: Inbound,
    outbound: Outbound,
}

impl<S: Source> Serial<S> {
    /// Asks the source for a stream if one is needed or may replace the current one, and starts to use it.
    fn connect(&mut self, ready: &mut Readiness, now: Instant) -> io::Result<()> {
        // A customer who reconnects may have left frames in the old stream, and those are read first.
        let drained = !ready.readable && self.inbound.unread.is_empty();
        if self.next_stream.is_none() && (self.stream.is_none() || S::REPLACES && drained) {
            self.next_stream = self.source.poll(ready, now)?;
        }
        if self.stream.is_none()
            && let Some(stream) = self.next_stream.take()
        {
            ready.watch(&stream, Purpose::Frames)?;
            tracing::info!(port = self.port, "the serial line is connected");
            (self.stream, self.has_logged_failure) = (Some(stream), false);
        }
        Ok(())
    }

    fn hang_up(&mut self, why: &io::Error, queues: &mut dyn FrameQueues) {
        tracing::info!(port = self.port, %why, "the serial line is disconnected");
        self.stream.take().into_iter().for_each(S::close);
        self.just_hung_up = true;
        self.inbound.reset(queues);
        self.outbound.reset();
    }
}

impl<S: Source> Drop for Serial<S> {
    fn drop(&mut self) {
        self.stream.take().into_iter().for_each(S::close);
    }
}

impl<S: Source> KernelPort for Serial<S> {
    fn start(&mut self, ready: &mut Readiness) -> io::Result<()> {
        self.source.start(ready)
    }

    fn poll(&mut self, ready: &mut Readiness, now: Instant) -> bool {
        if !std::mem::take(&mut self.just_hung_up)
            && let Err(error) = self.connect(ready, now)
            && !std::mem::replace(&mut self.has_logged_failure, true)
        {
            tracing::warn!(port = self.port, %error, "cannot connect the serial line, and will keep trying");
        }
        self.stream.is_some()
    }

    fn transfer(&mut self, ready: &mut Readiness, queues: &mut dyn FrameQueues) -> bool {
        let Some(stream) = &mut self.stream else { return false };
        let ended = if self.next_stream.is_some() {
            io::Error::other("a new customer has connected")
        } else {
            match self.inbound.receive(stream, ready, queues) {
                Ok(_) if self.outbound.failed && !ready.readable => io::Error::other("writing failed"),
                Ok(received) => return self.outbound.send(stream, ready, queues) | received,
                Err(error) => error,
            }
        };
        self.hang_up(&ended, queues);
        false
    }
}

/// The receiving half of a line.
struct Inbound {
    decoder: Decoder,
    buffer: Box<[u8]>,
    /// The part of `buffer` that has not been decoded yet, because the workers' ring was full.
    unread: Range<usize>,
}

impl Inbound {
    /// Reads from the stream once, and delivers the frames that are complete. Returns whether any octets were
    /// decoded. An error means that the stream has ended.
    fn receive(
        &mut self,
        stream: &mut impl Read,
        ready: &mut Readiness,
        queues: &mut dyn FrameQueues,
    ) -> io::Result<bool> {
        if self.unread.is_empty() && ready.readable && queues.can_deliver() {
            match stream.read(&mut self.buffer) {
                Ok(0) => return Err(io::Error::other("the customer hung up")),
                Ok(len) => self.unread = 0..len,
                Err(error) if error.kind() == ErrorKind::WouldBlock => ready.readable = false,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        let mut rest = &self.buffer[self.unread.clone()];
        while !rest.is_empty() && queues.can_deliver() {
            match self.decoder.decode(&mut rest) {
                Some(Ok(frame)) => queues.deliver(frame),
                Some(Err(reason)) => queues.count_rx_drop(reason),
                None => {}
            }
        }
        let moved = rest.len() < self.unread.len();
        self.unread.start = self.unread.end - rest.len();
        Ok(moved)
    }

    /// Discards a partly received frame, and counts it as a drop.
    fn reset(&mut self, queues: &mut dyn FrameQueues) {
        if let Err(reason) = self.decoder.reset() {
            queues.count_rx_drop(reason);
        }
    }
}

/// The transmitting half of a line.
struct Outbound {
    encoder: Encoder,
    /// Encoded octets that the stream has not accepted yet.
    unsent: Vec<u8>,
    /// Whether a write has failed. The stream is then kept only until the customer's data has been read.
    failed: bool,
}

impl Outbound {
    /// Encodes queued frames, and writes to the stream once. Returns whether any octets were written.
    fn send(&mut self, stream: &mut impl Write, ready: &mut Readiness, queues: &mut dyn FrameQueues) -> bool {
        if self.failed || !ready.writable {
            return false;
        }
        self.fill(queues);
        if self.unsent.is_empty() {
            return false;
        }
        match stream.write(&self.unsent) {
            Ok(len) => {
                self.unsent.drain(..len);
                return len > 0;
            }
            Err(error) if error.kind() == ErrorKind::WouldBlock => ready.writable = false,
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(_) => (self.failed, ready.readable) = (true, true),
        }
        false
    }

    fn fill(&mut self, queues: &mut dyn FrameQueues) {
        while self.unsent.len() < OCTETS_PER_TURN {
            let Some(frame) = queues.peek_outgoing() else {
                return self.encoder.end_burst(&mut self.unsent);
            };
            self.encoder.encode(frame, &mut self.unsent);
            queues.pop_outgoing();
        }
    }

    fn reset(&mut self) {
        self.encoder.reset();
        self.unsent.clear();
        self.failed = false;
    }
}
