//! Starts and stops the workers, and gives the control thread its end of their queues.
//!
//! The control thread sends a worker two kinds of op. A *change* alters the worker's tables, and is never
//! lost: it waits in a backlog until [`Workers::flush_changes`] can move it into the worker's mailbox. A
//! *message* is a packet to transmit, such as LMI or BFD, and is refused if the mailbox is full.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;
use std::time::Duration;

use anyhow::Result;
use crossbeam::queue::ArrayQueue;
use crossbeam::utils::CachePadded;
use fwd_core::model::{DirectionId, Id, IdVec, Idle, WorkerId};
use pipelines::{Engine, Op, Punt, SharedTables};
use rtrb::RingBuffer;
use tokio::sync::Notify;

use super::io::WorkerIo;
use super::load::WorkerLoad;
use super::mailbox::{
    CHANGE_QUEUE_LEN, HAND_OFF_RING_LEN, MESSAGE_QUEUE_LEN, Mailbox, PUNT_QUEUE_LEN, PuntQueue,
    RETIRED_QUEUE_LEN,
};
use super::poll::Worker;
use crate::dpdk::{Clock, Eal, Mbuf, Pool};
use crate::ports::WorkerQueues;

/// The control thread's state for one worker.
pub(super) struct WorkerHandle {
    pub(super) mailbox: Arc<Mailbox>,
    /// Changes that have not been moved into the mailbox yet, oldest first.
    pub(super) backlog: VecDeque<Op<Mbuf>>,
    /// The number of changes queued since the start, which a barrier uses as a position in their stream.
    pub(super) changes_queued: u64,
    /// Whether anything was put in the mailbox since the worker was last unparked.
    needs_wake: bool,
    pub(super) thread: JoinHandle<()>,
}

/// All running workers. Dropping this value stops them and waits for their threads.
pub(crate) struct Workers {
    pub(super) handles: IdVec<WorkerId, WorkerHandle>,
    punts: Arc<PuntQueue>,
    pub(crate) loads: IdVec<WorkerId, Arc<WorkerLoad>>,
    /// The clock that the workers use for timers and capture timestamps.
    pub(crate) clock: Clock,
    idle: Idle,
    /// The workers' total busy time at the last call of `check_punts_need_polling`.
    busy: Duration,
}

/// The settings that all workers are started with.
pub(crate) struct Setup<'a> {
    pub(crate) eal: &'a Eal,
    pub(crate) tables: &'a Arc<SharedTables>,
    /// The CPU to pin each worker to, indexed by worker.
    pub(crate) cpus: &'a [usize],
    /// The pool from which workers allocate mbufs.
    pub(crate) pool: Pool,
    pub(crate) idle: Idle,
    /// The directions that start closed.
    pub(crate) closed: Arc<[DirectionId]>,
}

impl Workers {
    /// Starts one worker for each entry of `queues`, and returns once each has built its tables.
    pub(crate) fn start(setup: &Setup, queues: IdVec<WorkerId, WorkerQueues>) -> Result<Self> {
        let count = queues.len();
        let punts = Arc::new(PuntQueue { queue: ArrayQueue::new(PUNT_QUEUE_LEN), waiting: Notify::new() });
        let mut workers = Self {
            handles: IdVec::default(),
            punts,
            loads: IdVec::default(),
            clock: setup.eal.clock(),
            idle: setup.idle,
            busy: Duration::ZERO,
        };

        // Each ordered pair of workers gets a single-producer ring for hand-offs.
        let mut receivers: Vec<Vec<_>> = (0..count).map(|_| Vec::new()).collect();
        let mut ring = |from: usize, to: usize| {
            let (producer, consumer) = (from != to).then(|| RingBuffer::new(HAND_OFF_RING_LEN))?;
            receivers[to].push(consumer);
            Some(producer)
        };
        let senders: Vec<Vec<_>> =
            (0..count).map(|from| (0..count).map(|to| ring(from, to)).collect()).collect();

        // Nothing is sent on this channel. Each worker drops its sender when it is ready, so `recv` returns
        // when all of them are.
        let (starting, all_started) = mpsc::channel::<()>();
        for (index, ((queues, hand_offs), hand_off_rings)) in
            queues.into_iter().zip(senders).zip(receivers).enumerate()
        {
            let mailbox = Arc::new(Mailbox {
                changes: ArrayQueue::new(CHANGE_QUEUE_LEN),
                messages: ArrayQueue::new(MESSAGE_QUEUE_LEN),
                retired: ArrayQueue::new(RETIRED_QUEUE_LEN),
                queue_updates: ArrayQueue::new(1),
                displaced_queues: ArrayQueue::new(1),
                iterations: CachePadded::default(),
                stop: false.into(),
            });
            let load = Arc::new(WorkerLoad {
                cpu: setup.cpus[index],
                busy: CachePadded::default(),
                heartbeat: CachePadded::default(),
            });
            let io = WorkerIo::new(
                setup.pool,
                (queues.tx_queues, queues.to_linux),
                hand_offs,
                workers.punts.clone(),
                mailbox.clone(),
            );
            let (tables, clock, idle) = (setup.tables.clone(), setup.eal.clock(), setup.idle);
            let (rx_queues, from_linux, starting) = (queues.rx_queues, queues.from_linux, starting.clone());
            workers.loads.push(load.clone());
            let (own_mailbox, closed) = (mailbox.clone(), setup.closed.clone());
            let thread = setup.eal.spawn_worker(index, load.cpu, move || {
                let mut engine = Engine::for_worker(tables, WorkerId::new(index), io);
                engine.execute(
                    closed.iter().map(|&direction| Op::SetForwarding { direction, is_open: false }),
                    clock.now(),
                );
                engine.hot_memory().into_iter().for_each(crate::linux::advise_hugepages);
                drop(starting);
                Worker {
                    engine,
                    rx_queues,
                    from_linux,
                    hand_off_rings,
                    mailbox: own_mailbox,
                    load,
                    clock,
                    idle,
                }
                .run();
            })?;
            workers.handles.push(WorkerHandle {
                mailbox,
                backlog: VecDeque::new(),
                changes_queued: 0,
                needs_wake: false,
                thread,
            });
        }
        drop(starting);
        let _all_senders_gone = all_started.recv();
        Ok(workers)
    }

    /// Queues a change for every worker, calling `op` once for each.
    pub(crate) fn change_all(&mut self, op: impl Fn() -> Op<Mbuf>) {
        self.handles.ids().for_each(|worker| self.change(worker, op()));
    }

    /// Queues a change for one worker. The worker sees it after [`flush_changes`](Self::flush_changes).
    pub(crate) fn change(&mut self, worker: WorkerId, op: Op<Mbuf>) {
        self.handles[worker].changes_queued += 1;
        self.handles[worker].backlog.push_back(op);
    }

    /// Returns how many more packets [`send`](Self::send) will accept for `worker`.
    pub(crate) fn free_message_slots(&self, worker: WorkerId) -> usize {
        MESSAGE_QUEUE_LEN - self.handles[worker].mailbox.messages.len()
    }

    /// Queues a packet for a worker to transmit. Returns false, and frees the packet, if the queue is full.
    pub(crate) fn send(&mut self, worker: WorkerId, op: Op<Mbuf>) -> bool {
        self.handles[worker].needs_wake = true;
        self.handles[worker].mailbox.messages.push(op).is_ok()
    }

    /// Moves as many changes as fit into the mailboxes, wakes the workers that have anything new, and frees
    /// what earlier changes displaced. Returns whether any change is still queued.
    pub(crate) fn flush_changes(&mut self) -> bool {
        for handle in self.handles.iter_mut() {
            while handle.mailbox.retired.pop().is_some() {}
            for _ in 0..CHANGE_QUEUE_LEN {
                let Some(op) = handle.backlog.pop_front() else { break };
                handle.needs_wake = true;
                if let Err(op) = handle.mailbox.changes.push(op) {
                    handle.backlog.push_front(op);
                    break;
                }
            }
            if std::mem::take(&mut handle.needs_wake) {
                handle.thread.thread().unpark();
            }
        }
        self.handles.iter().any(|handle| !(handle.backlog.is_empty() && handle.mailbox.changes.is_empty()))
    }

    /// Returns whether the control thread must poll for punts instead of waiting to be notified.
    ///
    /// A worker notifies only just before it sleeps. So polling is needed if workers never sleep, or if any
    /// has been busy since the last call.
    pub(crate) fn check_punts_need_polling(&mut self) -> bool {
        let busy = self.loads.iter().map(|load| load.busy()).sum();
        std::mem::replace(&mut self.busy, busy) != busy || self.idle == Idle::Poll
    }

    /// Takes the oldest packet that any worker has punted to the control thread.
    pub(crate) fn next_punt(&self) -> Option<(Punt, Mbuf)> {
        self.punts.queue.pop()
    }

    /// Completes when a worker that is about to sleep sees punts in the queue. A busy worker does not notify.
    pub(crate) async fn wait_for_punts(&self) {
        self.punts.waiting.notified().await;
    }
}

impl Drop for Workers {
    fn drop(&mut self) {
        self.handles.iter().for_each(|handle| handle.mailbox.stop.store(true, Relaxed));
        for handle in self.handles.drain(..) {
            // `join` cannot report a panic, since the panic hook ends the process.
            let _ = handle.thread.join();
        }
    }
}
