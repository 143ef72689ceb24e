//! An HDLC byte stream, on whatever carries it.

use std::io::{self, ErrorKind, Read, Write};
use std::ops::Range;
use std::time::Instant;

use fwd_core::wire::hdlc::{Decoder, Encoder};

use super::source::Source;
use crate::ports::kernel::port::{FrameQueues, KernelPort};
use crate::ports::kernel::readiness::{Purpose, Readiness};

/// About the most octets that a line moves each way in one turn.
const OCTETS_PER_TURN: usize = 8192;

pub(crate) fn new(
    port: &str,
    source: impl Source,
    (encoder, decoder): (Encoder, Decoder),
) -> Box<dyn KernelPort> {
    Box::new(Serial {
        port: port.to_owned(),
        source,
        stream: None,
        successor: None,
        just_hung_up: false,
        complained: false,
        inbound: Inbound { decoder, buffer: vec![0; OCTETS_PER_TURN].into(), unread: 0..0 },
        outbound: Outbound { encoder, unsent: Vec::new(), failed: false },
    })
}

struct Serial<S: Source> {
    port: String,
    source: S,
    stream: Option<S::Stream>,
    successor: Option<S::Stream>,
    /// The line is down for at least one turn between streams, so that none gets another's frames.
    just_hung_up: bool,
    /// Whether this outage's failure to connect is logged.
    complained: bool,
    inbound: Inbound,
    outbound: Outbound,
}

impl<S: Source> Serial<S> {
    fn connect(&mut self, ready: &mut Readiness, now: Instant) -> io::Result<()> {
        // A customer who reconnects may have left frames in the old stream.
        let drained = !ready.readable && self.inbound.unread.is_empty();
        if self.successor.is_none() && (self.stream.is_none() || S::REPLACES && drained) {
            self.successor = self.source.poll(ready, now)?;
        }
        if self.stream.is_none()
            && let Some(stream) = self.successor.take()
        {
            ready.watch(&stream, Purpose::Frames)?;
            tracing::info!(port = self.port, "the serial line is connected");
            (self.stream, self.complained) = (Some(stream), false);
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
            && !std::mem::replace(&mut self.complained, true)
        {
            tracing::warn!(port = self.port, %error, "cannot connect the serial line, and will keep trying");
        }
        self.stream.is_some()
    }

    fn transfer(&mut self, ready: &mut Readiness, queues: &mut dyn FrameQueues) -> bool {
        let Some(stream) = &mut self.stream else { return false };
        let ended = if self.successor.is_some() {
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

struct Inbound {
    decoder: Decoder,
    buffer: Box<[u8]>,
    /// What waits in `buffer` for room at the workers.
    unread: Range<usize>,
}

impl Inbound {
    /// Says whether anything moved. An error is the end of the stream.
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

    fn reset(&mut self, queues: &mut dyn FrameQueues) {
        if let Err(reason) = self.decoder.reset() {
            queues.count_rx_drop(reason);
        }
    }
}

struct Outbound {
    encoder: Encoder,
    unsent: Vec<u8>,
    /// The stream is broken, and is kept only until what the customer sent has been read.
    failed: bool,
}

impl Outbound {
    /// Says whether anything moved.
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
