//! Shape: holds a circuit port's frames to its line rate, in a queue bounded by time and by count.

mod lists;
mod queue;
mod tournament;

use fwd_core::DropReason;
use fwd_core::config::Shape;
use fwd_core::flow::{Nanos, SECOND, nanos};

use self::queue::Queue;
pub(crate) use self::queue::Ticket;
use crate::Io;
use crate::output::{Output, Parcel};
use crate::timers::{Alarm, Timer, Timers};

pub(crate) struct Shaper<B> {
    queue: Queue<B>,
    port: usize,
    device: u16,
    rate: u64,
    longest_wait: Nanos,
    /// When the line has sent all that it was given, and the remainder of that division, so that
    /// rounding never adds up.
    free_at: (Nanos, u64),
    pub(crate) alarm: Alarm,
}

impl<B> Shaper<B> {
    pub(crate) fn new(shape: Shape, (port, device): (usize, u16), flows: usize, capacity: usize) -> Self {
        Self {
            queue: Queue::new(flows, capacity),
            port,
            device,
            rate: shape.rate.max(1),
            longest_wait: nanos(shape.queue),
            free_at: (0, 0),
            alarm: Alarm::default(),
        }
    }

    /// How long the line needs for all that it has and all that waits.
    fn wait(&self, now: Nanos) -> Nanos {
        let queued = (u128::from(self.queue.octets) * 8 * u128::from(SECOND) + u128::from(self.free_at.1))
            / u128::from(self.rate);
        self.free_at.0.saturating_add(queued as Nanos).saturating_sub(now)
    }

    /// If the queue is more than half full and `flow` has a part in that: when it will be empty.
    pub(crate) fn filling_until(&self, flow: usize, now: Nanos) -> Option<Nanos> {
        let wait = self.queue.has_backlog(flow).then(|| self.wait(now))?;
        (wait > self.longest_wait / 2 || self.queue.len() > self.queue.room()).then_some(now + wait)
    }

    /// Queues the `pieces` of one frame, or drops them, and sends what is due.
    pub(crate) fn accept<I: Io<Buffer = B>>(
        &mut self,
        ticket: Ticket,
        pieces: &mut Vec<Parcel<B>>,
        now: Nanos,
        out: &mut Output<I>,
        timers: &mut Timers,
    ) {
        self.release(now, out, timers);
        let octets = pieces.iter().map(|piece| u64::from(piece.receipt.port_len)).sum();
        while self.wait(now) > self.longest_wait || self.queue.room() < pieces.len() {
            if !self.queue.shed_for(ticket, octets, |shed| out.refuse(shed, DropReason::QueueFull)) {
                pieces.drain(..).for_each(|piece| out.refuse(piece, DropReason::QueueFull));
                break;
            }
        }
        if !pieces.is_empty() {
            self.queue.push(ticket, pieces.drain(..), now);
        }
        self.release(now, out, timers);
    }

    /// Sends each piece whose turn on the line has come. Turns follow the line's own clock, so
    /// that a worker that wakes late loses none of the rate.
    pub(crate) fn release<I: Io<Buffer = B>>(
        &mut self,
        now: Nanos,
        out: &mut Output<I>,
        timers: &mut Timers,
    ) {
        while self.free_at.0 <= now {
            let oldest = self.free_at.0.saturating_sub(self.longest_wait);
            let Some(piece) = self.queue.pop(oldest, |shed| out.refuse(shed, DropReason::QueueFull)) else {
                break;
            };
            let (start, remainder) = self.free_at.max((piece.since, 0));
            let work = u64::from(piece.parcel.receipt.port_len) * 8 * SECOND + remainder;
            self.free_at = (start + work / self.rate, work % self.rate);
            out.send(self.device, piece.parcel);
        }
        if self.queue.len() > 0 {
            timers.set(&mut self.alarm, Timer::Shaper { port: self.port }, self.free_at.0);
        }
        out.port(self.port).queued_packets.set(self.queue.len() as u64);
        out.port(self.port).queued_bytes.set(self.queue.octets);
    }
}
