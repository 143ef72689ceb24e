//! The control messages that are on their way to the workers, to be transmitted.
//!
//! One turn of the control thread can make more messages than a worker's mailbox holds. The others wait here,
//! and get a packet buffer only when the mailbox has space for them.

use std::collections::VecDeque;

use fwd_core::model::{IdVec, PortId, PwId, WorkerId};
use pipelines::Op;

use crate::dpdk::Pool;
use crate::state::RuntimeState;
use crate::workers::{PUNT_QUEUE_LEN, Workers};

/// The most messages that wait for one worker. Any more would be stale by the time they left.
const CAPACITY: usize = 4 * PUNT_QUEUE_LEN;

#[derive(Clone, Copy)]
pub(super) enum Destination {
    Port(PortId),
    /// The message is for the associated channel of a pseudowire.
    Channel {
        pw: PwId,
        pw_ttl_one: bool,
    },
}

pub(super) struct Outbox {
    pool: Pool,
    queues: IdVec<WorkerId, VecDeque<(Destination, Vec<u8>)>>,
}

impl Outbox {
    pub(super) fn new(pool: Pool, workers: usize) -> Self {
        Self { pool, queues: vec![VecDeque::new(); workers].into() }
    }

    /// Queues a message. If the queue is full, the message is counted and lost. Every protocol here recovers
    /// from that as it does from a loss on the wire.
    pub(super) fn push(&mut self, state: &RuntimeState, to: Destination, message: Vec<u8>) {
        let worker = match to {
            Destination::Port(port) => state.tables.placement().tx_worker(port),
            Destination::Channel { pw, .. } => state.tables.owner(state.model.pws[pw].inbound.reverse()),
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

    /// Passes on as many messages as the workers have space for. Returns whether any message is left.
    pub(super) fn flush(&mut self, state: &RuntimeState, workers: &mut Workers) -> bool {
        for (worker, queue) in self.queues.ids().zip(self.queues.iter_mut()) {
            for (to, message) in queue.drain(..queue.len().min(workers.free_message_slots(worker))) {
                let op = self.pool.copy_of(&message).map(|message| match to {
                    Destination::Port(port) => Op::Send { port, frame: message },
                    Destination::Channel { pw, pw_ttl_one } => Op::SendChannel {
                        direction: state.model.pws[pw].inbound.reverse(),
                        message,
                        pw_ttl_one,
                    },
                });
                if !op.is_some_and(|op| workers.send(worker, op)) {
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
        Destination::Channel { pw, .. } => state.model.core_port_of(pw),
    });
}
