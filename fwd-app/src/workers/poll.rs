//! A worker's loop.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, Release};
use std::time::Duration;
use std::{hint, thread};

use fwd_core::config::Idle;
use fwd_core::flow::Nanos;
use pipelines::{BURST, Engine, Routed, Update};
use rtrb::Consumer;

use super::io::WorkerIo;
use super::load::WorkerLoad;
use super::mailbox::Mailbox;
use crate::dpdk::{self, Clock, Mbuf};
use crate::ports::{PortRxQueue, QueueUpdate};

/// An idle worker first keeps polling for this long, so that gaps in steady traffic add no delay.
const SPIN: Nanos = 50_000;
/// It then sleeps for half of the time that it has been idle, up to this.
const LONGEST_SLEEP: Nanos = 1_000_000;

pub(super) struct Worker {
    pub(super) engine: Engine<WorkerIo>,
    pub(super) rx_queues: Vec<(usize, PortRxQueue)>,
    pub(super) from_linux: Vec<(usize, PortRxQueue)>,
    pub(super) handed_over: Vec<Consumer<Routed<Mbuf>>>,
    pub(super) mailbox: Arc<Mailbox>,
    pub(super) load: Arc<WorkerLoad>,
    pub(super) clock: Clock,
    pub(super) idle: Idle,
}

impl Worker {
    pub(super) fn run(mut self) {
        let mut burst = Vec::with_capacity(BURST);
        let mut now = self.clock.now();
        let (mut busy, mut last_work, mut rounds) = (0, now, 0);
        while !self.mailbox.stop.load(Relaxed) {
            self.load.heartbeat.store(now, Relaxed);
            let has_worked = self.take_updates(&mut burst, now) | self.take_packets(&mut burst);
            rounds += 1;
            self.mailbox.rounds.store(rounds, Release);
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

    fn take_packets(&mut self, burst: &mut Vec<Mbuf>) -> bool {
        let mut has_worked = false;
        for (port, rx_queue) in &mut self.rx_queues {
            rx_queue.receive(burst);
            if !burst.is_empty() {
                self.engine.receive(*port, burst, self.clock.now());
                self.engine.io().publish();
                has_worked = true;
            }
        }
        for ring in self.handed_over.iter_mut().filter(|ring| !ring.is_empty()) {
            self.engine
                .adopt(ring.read_chunk(ring.slots().min(BURST)).into_iter().flatten(), self.clock.now());
            has_worked = true;
        }
        has_worked
    }

    /// Runs due timers, and takes what the control plane and Linux have sent.
    fn take_updates(&mut self, burst: &mut Vec<Mbuf>, now: Nanos) -> bool {
        let mut has_worked = self.engine.next_deadline().is_some_and(|deadline| deadline <= now);
        if has_worked {
            self.engine.tick(now);
        }
        for queue in
            [&self.mailbox.changes, &self.mailbox.messages].into_iter().filter(|queue| !queue.is_empty())
        {
            self.engine.apply(std::iter::from_fn(|| queue.pop()).take(BURST), now);
            has_worked = true;
        }
        if !self.mailbox.queue_updates.is_empty() {
            self.update_queues();
        }
        for (port, rx_queue) in &mut self.from_linux {
            rx_queue.receive(burst);
            if !burst.is_empty() {
                self.engine.apply(burst.drain(..).map(|frame| Update::Send { port: *port, frame }), now);
                has_worked = true;
            }
        }
        has_worked
    }

    /// Allocates and frees nothing: there is room for every port, and what is displaced goes back.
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

    fn sleep(&mut self, now: Nanos, wanted: Nanos) {
        // So that the pool of an idle PE shows no buffer in use.
        dpdk::free_bulk(&mut self.engine.io().spare);
        // A busy worker makes no system call, and leaves the control thread to find its packets.
        let punts = &self.engine.io().punts;
        if !punts.queue.is_empty() {
            punts.waiting.notify_one();
        }
        let until_timer =
            self.engine.next_deadline().map_or(Nanos::MAX, |deadline| deadline.saturating_sub(now));
        thread::park_timeout(Duration::from_nanos(wanted.min(LONGEST_SLEEP).min(until_timer)));
    }
}
