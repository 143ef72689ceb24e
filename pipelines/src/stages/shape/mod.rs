//! Shape: holds a circuit port's frames to its line rate, in a queue bounded by time and by count.

mod lists;
mod queue;
mod tournament;

use fwd_core::config::{Config, Shape};
use fwd_core::pw_state::{Nanos, SECOND, nanos};
use fwd_core::{DropReason, Marks};

use self::queue::Queue;
pub(crate) use self::queue::Ticket;
use crate::output::{Output, Parcel};
use crate::tables::Exits;
use crate::timers::{Alarm, Timer, Timers};
use crate::{Dataplane, Io, sizing};

/// By port: the shapers that `worker` owns.
pub(crate) fn of_worker<B>(
    config: &Config,
    shared: &Dataplane,
    exits: &Exits,
    worker: usize,
) -> Box<[Option<Shaper<B>>]> {
    let shaper = |(port, capacity): (usize, usize)| {
        let shape = config.ports[port].shape.filter(|_| shared.placement.writer(port) == worker)?;
        Some(Shaper::new(shape, (port, exits.ports[port].device), shared.plan.flows[port], capacity))
    };
    sizing::shaper_capacities(config).into_iter().enumerate().map(shaper).collect()
}

pub(crate) struct Shaper<B> {
    queue: Queue<B>,
    port: usize,
    device: u16,
    rate: u64,
    longest_wait: Nanos,
    /// When the line has sent all that it was given, and the remainder of that division, so that
    /// rounding never adds up.
    free_at: (Nanos, u64),
    /// While a frame has begun to leave: whether the device has refused a piece of it.
    is_torn: Option<bool>,
    pub(crate) alarm: Alarm,
}

impl<B> Shaper<B> {
    fn new(shape: Shape, (port, device): (usize, u16), flows: usize, capacity: usize) -> Self {
        Self {
            queue: Queue::new(flows, capacity),
            port,
            device,
            rate: shape.rate.max(1),
            longest_wait: nanos(shape.queue),
            free_at: (0, 0),
            is_torn: None,
            alarm: Alarm::default(),
        }
    }

    /// Passes its clock and the frames that wait to `next`. Without one, they leave at once.
    pub(crate) fn hand_over<I: Io<Buffer = B>>(
        &mut self,
        mut next: Option<&mut Self>,
        pieces: &mut Vec<Parcel<B>>,
        out: &mut Output<I>,
        timers: &mut Timers,
    ) {
        if let Some(next) = &mut next {
            (next.free_at.0, next.alarm) = (self.free_at.0, self.alarm);
            if next.queue.is_sized_like(&self.queue) {
                next.is_torn = self.is_torn;
                return std::mem::swap(&mut self.queue, &mut next.queue);
            }
        } else {
            timers.cancel(&mut self.alarm, Timer::Shaper { port: self.port });
        }
        self.end_frame(out);
        while let Some((ticket, since)) = self.queue.pop_frame(pieces) {
            match &mut next {
                Some(next) if next.queue.room() >= pieces.len() => {
                    next.queue.push(ticket, pieces.drain(..), since)
                }
                Some(_) => pieces.drain(..).for_each(|piece| out.refuse(piece, DropReason::QueueFull)),
                None => out.send_pieces(self.device, pieces),
            }
        }
        next.map_or(&*self, |next| next).report(out);
    }

    /// Drops the frames of a pseudowire that stops, and ends a frame that has begun to leave.
    pub(crate) fn evict<I: Io<Buffer = B>>(&mut self, flow: usize, out: &mut Output<I>) {
        self.end_frame(out);
        self.queue.shed_flow(flow, |shed| out.refuse(shed, DropReason::PwDown));
        self.report(out);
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
            self.send(piece.parcel, out);
        }
        if self.queue.len() > 0 {
            timers.set(&mut self.alarm, Timer::Shaper { port: self.port }, self.free_at.0);
        }
        self.report(out);
    }

    /// Sends the rest of the frame that has begun to leave.
    fn end_frame<I: Io<Buffer = B>>(&mut self, out: &mut Output<I>) {
        while let Some(piece) = self.queue.pop_begun() {
            self.send(piece, out);
        }
    }

    /// A frame that lost a piece counts as a drop. Its last piece still leaves, or the next frame would be lost too.
    fn send<I: Io<Buffer = B>>(&mut self, mut piece: Parcel<B>, out: &mut Output<I>) {
        let (receipt, was_refused) = (&mut piece.receipt, out.take_refusal(self.port));
        let is_torn = self.is_torn.is_some_and(|is_torn| is_torn || was_refused);
        self.is_torn = (receipt.frames == 0).then_some(is_torn);
        if is_torn {
            out.incidents(receipt.account).drops.add(DropReason::QueueFull, receipt.frames.into());
            (receipt.frames, receipt.payload_len, receipt.marks) = (0, 0, Marks::NONE);
        }
        out.send(self.device, piece);
    }

    fn report<I: Io<Buffer = B>>(&self, out: &Output<I>) {
        out.port(self.port).queued_packets.set(self.queue.len() as u64);
        out.port(self.port).queued_bytes.set(self.queue.octets);
    }
}
