//! The main loop of a worker thread.
//!
//! Each iteration runs the timers that are due, executes the control thread's ops, and then forwards at
//! most one burst from each receive queue and each hand-off ring. With `dataplane.idle: sleep`, a worker that
//! finds nothing to do sleeps for longer and longer, up to a millisecond at a time.
//!
//! [`crate::ports`] defines *host interface*.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, Release};
use std::time::Duration;
use std::{hint, thread};

use fwd_core::model::{Id, Idle, PortId};
use fwd_core::pw_state::Nanos;
use pipelines::{BURST, Classified, Engine, Op};
use rtrb::Consumer;

use super::io::WorkerIo;
use super::load::WorkerLoad;
use super::mailbox::Mailbox;
use crate::dpdk::{self, Clock, Mbuf};
use crate::ports::{PortRxQueue, QueueUpdate};

/// An idle worker keeps polling for this long before it sleeps, so that gaps in steady traffic add no delay.
const SPIN: Nanos = 50_000;
/// An idle worker sleeps for half of the time that it has been idle, but never for longer than this.
const MAX_SLEEP: Nanos = 1_000_000;

/// Everything that one worker thread owns.
pub(super) struct Worker {
    pub(super) engine: Engine<WorkerIo>,
    /// The receive queues that this worker polls, each with its port.
    pub(super) rx_queues: Vec<(PortId, PortRxQueue)>,
    /// The queues of frames that Linux sent on a host interface, each with the port that must transmit them.
    pub(super) from_linux: Vec<(PortId, PortRxQueue)>,
    /// The rings of classified packets that the other workers hand off to this one.
    pub(super) hand_off_rings: Vec<Consumer<Classified<Mbuf>>>,
    pub(super) mailbox: Arc<Mailbox>,
    pub(super) load: Arc<WorkerLoad>,
    pub(super) clock: Clock,
    pub(super) idle: Idle,
}

impl Worker {
    /// Polls until the control thread sets the mailbox's `stop` flag.
    pub(super) fn run(mut self) {
        let mut burst = Vec::with_capacity(BURST);
        let mut now = self.clock.now();
        let (mut busy, mut last_work, mut iterations) = (0, now, 0);
        while !self.mailbox.stop.load(Relaxed) {
            self.load.heartbeat.store(now, Relaxed);
            let has_worked = self.poll_control(&mut burst, now) | self.poll_packets(&mut burst);
            iterations += 1;
            self.mailbox.iterations.store(iterations, Release);
            let began = std::mem::replace(&mut now, self.clock.now());
            if has_worked {
                (busy, last_work) = (busy + now.saturating_sub(began), now);
                self.load.busy.store(busy, Relaxed);
            } else if self.idle == Idle::Sleep && now > last_work + SPIN {
                self.sleep(now, (now - last_work) / 2);
                now = self.clock.now();
            } else {
                hint::spin_loop();
            }
        }
    }

    /// Forwards one burst from each receive queue and hand-off ring. Returns whether there was any packet.
    fn poll_packets(&mut self, burst: &mut Vec<Mbuf>) -> bool {
        let mut has_worked = false;
        for (port, rx_queue) in &mut self.rx_queues {
            rx_queue.receive(burst);
            if !burst.is_empty() {
                self.engine.receive(port.index(), burst, self.clock.now());
                has_worked = true;
            }
        }
        for ring in self.hand_off_rings.iter_mut().filter(|ring| !ring.is_empty()) {
            self.engine.receive_hand_offs(
                ring.read_chunk(ring.slots().min(BURST)).into_iter().flatten(),
                self.clock.now(),
            );
            has_worked = true;
        }
        has_worked
    }

    /// Runs the timers that are due, and handles what the control thread and Linux have sent. Returns whether
    /// there was anything to do.
    fn poll_control(&mut self, burst: &mut Vec<Mbuf>, now: Nanos) -> bool {
        let mut has_worked = self.engine.next_deadline().is_some_and(|deadline| deadline <= now);
        if has_worked {
            self.engine.tick(now);
        }
        for queue in
            [&self.mailbox.changes, &self.mailbox.messages].into_iter().filter(|queue| !queue.is_empty())
        {
            self.engine.execute(std::iter::from_fn(|| queue.pop()).take(BURST), now);
            has_worked = true;
        }
        if !self.mailbox.queue_updates.is_empty() {
            self.update_queues();
        }
        for (port, rx_queue) in &mut self.from_linux {
            rx_queue.receive(burst);
            if !burst.is_empty() {
                self.engine.execute(burst.drain(..).map(|frame| Op::Send { port: *port, frame }), now);
                has_worked = true;
            }
        }
        has_worked
    }

    /// Swaps new port queues in, and returns the old ones through the mailbox. This allocates and frees
    /// nothing, since the vectors were created with capacity for every port.
    #[cold]
    fn update_queues(&mut self) {
        let Some(mut queue_updates) = self.mailbox.queue_updates.pop() else { return };
        for update in &mut queue_updates {
            match update {
                QueueUpdate::Tx(port, tx_queue) => {
                    std::mem::swap(&mut self.engine.io().tx_queues[*port], tx_queue)
                }
                QueueUpdate::Rx(port, rx_queue) => {
                    let old = self.rx_queues.iter().position(|(other, _)| other == port);
                    let old = old.map(|position| self.rx_queues.swap_remove(position).1);
                    self.rx_queues.extend(std::mem::replace(rx_queue, old).map(|new| (*port, new)));
                }
            }
        }
        self.mailbox.displaced_queues.force_push(queue_updates);
    }

    /// Parks the thread for `wanted`, or until a timer is due or the control thread unparks it.
    fn sleep(&mut self, now: Nanos, wanted: Nanos) {
        // The spare mbufs go back, so that the metrics of an idle PE show no buffer in use.
        dpdk::free_bulk(&mut self.engine.io().spare);
        // Notifying can make a system call, so only an idle worker does it. While workers are busy, the
        // control thread polls the punt queue.
        let punts = &self.engine.io().punts;
        if !punts.queue.is_empty() {
            punts.waiting.notify_one();
        }
        let until_timer =
            self.engine.next_deadline().map_or(Nanos::MAX, |deadline| deadline.saturating_sub(now));
        thread::park_timeout(Duration::from_nanos(wanted.min(MAX_SLEEP).min(until_timer)));
    }
}
