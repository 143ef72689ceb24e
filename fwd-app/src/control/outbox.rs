//! Control messages on their way to the workers. They wait here, without a packet buffer, while a mailbox is
//! full: one turn can answer more messages than a mailbox holds.

use std::collections::VecDeque;

use pipelines::{Direction, Update};

use crate::dpdk::Pool;
use crate::state::RuntimeState;
use crate::workers::{PUNT_QUEUE_LEN, Workers};

/// For each worker. More would be stale by the time they left.
const CAPACITY: usize = 4 * PUNT_QUEUE_LEN;

#[derive(Clone, Copy)]
pub(super) enum Destination {
    Port(usize),
    Channel { pw: usize, pw_ttl_one: bool },
}

pub(super) struct Outbox {
    pool: Pool,
    /// By worker.
    queues: Vec<VecDeque<(Destination, Vec<u8>)>>,
}

impl Outbox {
    pub(super) fn new(pool: Pool, workers: usize) -> Self {
        Self { pool, queues: vec![VecDeque::new(); workers] }
    }

    /// A message that finds no room is counted, and lost as if on the wire, which every protocol here allows for.
    pub(super) fn push(&mut self, state: &RuntimeState, to: Destination, message: Vec<u8>) {
        let (config, placement) = (&state.config, state.dataplane.placement());
        let worker = match to {
            Destination::Port(port) => placement.writer(port),
            Destination::Channel { pw, .. } => {
                placement.owner(config, &config.pseudowires[pw], Direction::Encap)
            }
        };
        if self.queues[worker].len() < CAPACITY {
            self.queues[worker].push_back((to, message));
        } else {
            count_lost(state, to);
        }
    }

    pub(super) fn retain(&mut self, is_wanted: impl Fn(Destination) -> bool) {
        self.queues.iter_mut().for_each(|queue| queue.retain(|&(to, _)| is_wanted(to)));
    }

    /// Passes on what the workers have room for. Returns whether any message is left.
    pub(super) fn flush(&mut self, state: &RuntimeState, workers: &mut Workers) -> bool {
        for (worker, queue) in self.queues.iter_mut().enumerate() {
            for (to, message) in queue.drain(..queue.len().min(workers.free_message_slots(worker))) {
                let update = self.pool.copy_of(&message).map(|packet| match to {
                    Destination::Port(port) => Update::Send { port, frame: packet },
                    Destination::Channel { pw, pw_ttl_one } => {
                        Update::Channel { pseudowire: pw, message: packet, pw_ttl_one }
                    }
                });
                if !update.is_some_and(|update| workers.send(worker, update)) {
                    count_lost(state, to);
                }
            }
        }
        self.queues.iter().any(|queue| !queue.is_empty())
    }
}

fn count_lost(state: &RuntimeState, to: Destination) {
    state.count_unqueued(match to {
        Destination::Port(port) => port,
        Destination::Channel { pw, .. } => super::core_port(state, pw),
    });
}
