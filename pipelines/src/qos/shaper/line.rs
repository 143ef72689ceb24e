//! The timing of a shaped port.
//!
//! The shaper keeps the time at which an imaginary line of the configured rate has sent all that it was
//! given. A frame leaves when that time has come, and moves it on by the frame's own duration. The queue is
//! limited both by how long a frame may wait and by a number of buffers.

use fwd_core::model::{PortId, Shape};
use fwd_core::pw_state::{Nanos, SECOND, nanos};
use fwd_core::{DropReason, Marks};

use super::queue::{FrameClass, Queue};
use crate::driver::Driver;
use crate::output::Output;
use crate::tables::SubQueueId;
use crate::timers::{Timer, Timers};
use crate::tx_packet::TxPacket;

/// A frame that finds the queue empty leaves at once if the line is free within this time. The frames of one
/// burst all arrive at the same instant, and without this all but the first would be queued on any line.
const TOLERANCE: Nanos = 10_000;

pub(crate) struct Shaper<B> {
    queue: Queue<B>,
    port: PortId,
    /// The port whose device transmits the frames.
    device: PortId,
    /// The line rate in bits per second.
    rate: u64,
    longest_wait: Nanos,
    /// When the line is free again. The second number is the remainder of the division by `rate` that gave
    /// this time. It is carried into the next division, so that rounding errors never add up.
    free_at: (Nanos, u64),
    /// While the cells of one frame are leaving, this says whether the device has refused any of them so far.
    has_lost_a_piece: Option<bool>,
}

impl<B> Shaper<B> {
    /// Makes a shaper with `subqueues` subqueues, which together hold at most `capacity` buffers.
    pub(crate) fn new(shape: Shape, port: PortId, device: PortId, subqueues: usize, capacity: usize) -> Self {
        Self {
            queue: Queue::new(subqueues, capacity),
            port,
            device,
            rate: shape.rate.max(1),
            longest_wait: nanos(shape.queue),
            free_at: (0, 0),
            has_lost_a_piece: None,
        }
    }

    /// Moves the line's clock and the waiting frames to the shaper that replaces this one. Without a
    /// successor, the frames are sent at once. `pieces` is an empty vector to work in.
    pub(crate) fn pass_state_to<D: Driver<Buffer = B>>(
        &mut self,
        mut successor: Option<&mut Self>,
        pieces: &mut Vec<TxPacket<B>>,
        out: &mut Output<D>,
        timers: &mut Timers,
    ) {
        if let Some(successor) = &mut successor {
            successor.free_at.0 = self.free_at.0;
            if successor.queue.is_sized_like(&self.queue) {
                successor.has_lost_a_piece = self.has_lost_a_piece;
                return std::mem::swap(&mut self.queue, &mut successor.queue);
            }
        } else {
            timers.cancel(Timer::Shaper(self.port));
        }
        self.finish_frame(out);
        while let Some((class, arrived_at)) = self.queue.pop_frame(pieces) {
            match &mut successor {
                Some(successor) if successor.queue.free_slots() >= pieces.len() => {
                    successor.queue.push(class, pieces.drain(..), arrived_at)
                }
                Some(_) => pieces.drain(..).for_each(|piece| out.drop_finished(piece, DropReason::QueueFull)),
                None => out.send_pieces(self.device, pieces),
            }
        }
        successor.map_or(&*self, |successor| successor).publish_depth(out);
    }

    /// Drops the waiting frames of a circuit that is being removed. A frame that has begun to leave is sent
    /// in full first, whichever circuit it belongs to.
    pub(crate) fn purge<D: Driver<Buffer = B>>(&mut self, subqueue: SubQueueId, out: &mut Output<D>) {
        self.finish_frame(out);
        self.queue.purge(subqueue, |piece| out.drop_finished(piece, DropReason::PwDown));
        self.publish_depth(out);
    }

    /// Returns how long a frame that arrives at `now` would wait behind all that is queued.
    fn delay(&self, now: Nanos) -> Nanos {
        let bit_nanos = u128::from(self.queue.octets) * 8 * u128::from(SECOND) + u128::from(self.free_at.1);
        self.free_at.0.saturating_add((bit_nanos / u128::from(self.rate)) as Nanos).saturating_sub(now)
    }

    /// Returns when the queue will be empty, if it is more than half full and `subqueue` has frames in it.
    /// That circuit's frames are then marked as congested.
    pub(crate) fn congested_until(&self, subqueue: SubQueueId, now: Nanos) -> Option<Nanos> {
        let delay = self.queue.has_backlog(subqueue).then(|| self.delay(now))?;
        (delay > self.longest_wait / 2 || self.queue.len() > self.queue.free_slots()).then_some(now + delay)
    }

    /// Returns whether a frame that arrives at `now` may leave at once. The caller that sends it must call
    /// [`occupy_line`](Self::occupy_line).
    #[inline(always)]
    pub(crate) fn is_idle(&self, now: Nanos) -> bool {
        self.queue.len() == 0 && self.free_at.0 <= now.saturating_add(TOLERANCE)
    }

    /// Keeps the line busy for the duration of `len` octets, from when they arrived or the line became free.
    #[inline(always)]
    pub(crate) fn occupy_line(&mut self, len: u16, arrived_at: Nanos) {
        let is_busy = self.free_at.0 >= arrived_at;
        let (start, remainder) = (self.free_at.0.max(arrived_at), self.free_at.1 * u64::from(is_busy));
        let bit_nanos = u64::from(len) * 8 * SECOND + remainder;
        self.free_at = (start + bit_nanos / self.rate, bit_nanos % self.rate);
    }

    /// Queues the `pieces` of one frame, or drops them if the queue is full. Sends whatever is due.
    pub(crate) fn enqueue<D: Driver<Buffer = B>>(
        &mut self,
        class: FrameClass,
        pieces: &mut Vec<TxPacket<B>>,
        now: Nanos,
        out: &mut Output<D>,
        timers: &mut Timers,
    ) {
        if self.is_idle(now)
            && let [_] = pieces[..]
        {
            // The line is idle, so the frame need not be queued at all.
            return pieces.drain(..).for_each(|piece| self.put_on_line(piece, now, out));
        }
        self.send_due(now, out, timers);
        let octets = pieces.iter().map(|piece| u64::from(piece.stats.port_len)).sum();
        while self.delay(now) > self.longest_wait || self.queue.free_slots() < pieces.len() {
            let mut drop_piece = |piece| out.drop_finished(piece, DropReason::QueueFull);
            if !self.queue.drop_lesser_frame(class, octets, &mut drop_piece) {
                pieces.drain(..).for_each(drop_piece);
                break;
            }
        }
        if !pieces.is_empty() {
            self.queue.push(class, pieces.drain(..), now);
        }
        self.send_due(now, out, timers);
    }

    /// Sends each piece for which the line has become free by `now`. The pieces are timed by the line's clock
    /// and not by `now`, so a worker that wakes up late loses none of the rate.
    pub(crate) fn send_due<D: Driver<Buffer = B>>(
        &mut self,
        now: Nanos,
        out: &mut Output<D>,
        timers: &mut Timers,
    ) {
        while self.free_at.0 <= now {
            let oldest = self.free_at.0.saturating_sub(self.longest_wait);
            let Some(piece) = self.queue.pop(oldest, |piece| out.drop_finished(piece, DropReason::QueueFull))
            else {
                break;
            };
            self.put_on_line(piece.packet, piece.arrived_at, out);
        }
        if self.queue.len() > 0 {
            timers.set(Timer::Shaper(self.port), self.free_at.0);
        }
        self.publish_depth(out);
    }

    fn put_on_line<D: Driver<Buffer = B>>(
        &mut self,
        piece: TxPacket<B>,
        arrived_at: Nanos,
        out: &mut Output<D>,
    ) {
        self.occupy_line(piece.stats.port_len, arrived_at);
        self.send(piece, out);
    }

    /// Sends the remaining pieces of the frame that has begun to leave, without waiting for the line.
    fn finish_frame<D: Driver<Buffer = B>>(&mut self, out: &mut Output<D>) {
        while let Some(piece) = self.queue.pop_from_current_frame() {
            self.send(piece, out);
        }
    }

    /// A frame of which the device has refused a cell counts as dropped. Its last cell is sent all the same,
    /// because without that the customer would take the next frame for a part of this one.
    fn send<D: Driver<Buffer = B>>(&mut self, mut piece: TxPacket<B>, out: &mut Output<D>) {
        let (stats, was_refused) = (&mut piece.stats, out.take_refusal(self.port));
        let has_lost_a_piece = self.has_lost_a_piece.is_some_and(|has_lost| has_lost || was_refused);
        let is_last = stats.frames > 0;
        self.has_lost_a_piece = (!is_last).then_some(has_lost_a_piece);
        if has_lost_a_piece {
            out.errors(stats.stats).drops.add(DropReason::QueueFull, stats.frames.into());
            (stats.frames, stats.payload_len, stats.marks) = (0, 0, Marks::NONE);
        }
        out.send(self.device, piece);
    }

    fn publish_depth<D: Driver<Buffer = B>>(&self, out: &Output<D>) {
        out.port_counters(self.port).queued_packets.set(self.queue.len() as u64);
        out.port_counters(self.port).queued_bytes.set(self.queue.octets);
    }
}
