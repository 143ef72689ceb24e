//! The worker lcores, and the control thread's ways to and from them.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;
use std::time::Duration;

use anyhow::Result;
use crossbeam::queue::ArrayQueue;
use crossbeam::utils::CachePadded;
use fwd_core::config::{Config, Idle};
use pipelines::{Dataplane, Engine, Punt, Update};
use rtrb::RingBuffer;
use tokio::sync::Notify;

use super::io::WorkerIo;
use super::load::WorkerLoad;
use super::mailbox::{CHANGES, HAND_OFF_RING, MESSAGES, Mailbox, PUNT_QUEUE_LEN, Punts, RETIRED};
use super::poll::Worker;
use crate::dpdk::{Clock, Eal, Mbuf, Pool};
use crate::ports::WorkerQueues;

pub(super) struct Handle {
    pub(super) mailbox: Arc<Mailbox>,
    /// Changes that the mailbox has had no room for yet.
    pub(super) backlog: VecDeque<Update<Mbuf>>,
    pub(super) changes_queued: u64,
    has_mail: bool,
    pub(super) thread: JoinHandle<()>,
}

/// Dropping it stops the workers.
pub(crate) struct Workers {
    pub(super) handles: Vec<Handle>,
    punts: Arc<Punts>,
    pub(crate) loads: Vec<Arc<WorkerLoad>>,
    /// The one by which the workers go.
    pub(crate) clock: Clock,
    idle: Idle,
    busy: Duration,
}

/// What each worker is started with.
pub(crate) struct Setup<'a> {
    pub(crate) eal: &'a Eal,
    pub(crate) config: &'a Arc<Config>,
    pub(crate) dataplane: &'a Arc<Dataplane>,
    pub(crate) cpus: &'a [usize],
    pub(crate) pool: Pool,
    pub(crate) idle: Idle,
}

impl Workers {
    /// Returns once every worker is polling.
    pub(crate) fn start(setup: &Setup, queues: Vec<WorkerQueues>) -> Result<Self> {
        let count = queues.len();
        let punts = Arc::new(Punts { queue: ArrayQueue::new(PUNT_QUEUE_LEN), waiting: Notify::new() });
        let mut workers = Self {
            handles: Vec::new(),
            punts,
            loads: Vec::new(),
            clock: setup.eal.clock(),
            idle: setup.idle,
            busy: Duration::ZERO,
        };

        let mut receivers: Vec<Vec<_>> = (0..count).map(|_| Vec::new()).collect();
        let mut ring = |from: usize, to: usize| {
            let (producer, consumer) = (from != to).then(|| RingBuffer::new(HAND_OFF_RING))?;
            receivers[to].push(consumer);
            Some(producer)
        };
        let senders: Vec<Vec<_>> =
            (0..count).map(|from| (0..count).map(|to| ring(from, to)).collect()).collect();

        let (starting, all_started) = mpsc::channel::<()>();
        for (index, ((queues, hand_offs), handed_over)) in
            queues.into_iter().zip(senders).zip(receivers).enumerate()
        {
            let mailbox = Arc::new(Mailbox {
                changes: ArrayQueue::new(CHANGES),
                messages: ArrayQueue::new(MESSAGES),
                retired: ArrayQueue::new(RETIRED),
                queue_updates: ArrayQueue::new(1),
                displaced_queues: ArrayQueue::new(1),
                rounds: CachePadded::default(),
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
            let (config, dataplane, clock, idle) =
                (setup.config.clone(), setup.dataplane.clone(), setup.eal.clock(), setup.idle);
            let (rx_queues, from_linux, starting) = (queues.rx_queues, queues.from_linux, starting.clone());
            workers.loads.push(load.clone());
            let own_mailbox = mailbox.clone();
            let thread = setup.eal.spawn_worker(index, load.cpu, move || {
                let engine = Engine::new(&config, dataplane, index, io);
                engine.tables().into_iter().for_each(crate::linux::enlarge_pages);
                drop((config, starting));
                Worker {
                    engine,
                    rx_queues,
                    from_linux,
                    handed_over,
                    mailbox: own_mailbox,
                    load,
                    clock,
                    idle,
                }
                .run();
            })?;
            workers.handles.push(Handle {
                mailbox,
                backlog: VecDeque::new(),
                changes_queued: 0,
                has_mail: false,
                thread,
            });
        }
        drop(starting);
        let _all_senders_gone = all_started.recv();
        Ok(workers)
    }

    /// Queues a change for every worker. It is never lost.
    pub(crate) fn change_all(&mut self, update: impl Fn() -> Update<Mbuf>) {
        (0..self.handles.len()).for_each(|worker| self.change(worker, update()));
    }

    /// Queues a change for one worker. It is never lost.
    pub(crate) fn change(&mut self, worker: usize, update: Update<Mbuf>) {
        self.handles[worker].changes_queued += 1;
        self.handles[worker].backlog.push_back(update);
    }

    /// How many more packets [`send`](Self::send) will take.
    pub(crate) fn free_message_slots(&self, worker: usize) -> usize {
        MESSAGES - self.handles[worker].mailbox.messages.len()
    }

    /// Queues a packet for a worker to send, unless there is no room.
    pub(crate) fn send(&mut self, worker: usize, update: Update<Mbuf>) -> bool {
        self.handles[worker].has_mail = true;
        self.handles[worker].mailbox.messages.push(update).is_ok()
    }

    /// Passes on the changes that there is room for, and wakes the workers that have mail.
    /// Returns whether any change has yet to be applied.
    pub(crate) fn flush_changes(&mut self) -> bool {
        for handle in &mut self.handles {
            while handle.mailbox.retired.pop().is_some() {}
            for _ in 0..CHANGES {
                let Some(update) = handle.backlog.pop_front() else { break };
                handle.has_mail = true;
                if let Err(update) = handle.mailbox.changes.push(update) {
                    handle.backlog.push_front(update);
                    break;
                }
            }
            if std::mem::take(&mut handle.has_mail) {
                handle.thread.thread().unpark();
            }
        }
        self.handles.iter().any(|handle| !(handle.backlog.is_empty() && handle.mailbox.changes.is_empty()))
    }

    /// Whether a worker may hold back word of its packets: one that never sleeps, or has worked since the last call.
    pub(crate) fn check_punts_need_polling(&mut self) -> bool {
        let busy = self.loads.iter().map(|load| load.busy()).sum();
        std::mem::replace(&mut self.busy, busy) != busy || self.idle == Idle::Poll
    }

    pub(crate) fn next_punt(&self) -> Option<(Punt, Mbuf)> {
        self.punts.queue.pop()
    }

    /// Ends when an idle worker finds packets waiting for the control thread. A busy one does not say.
    pub(crate) async fn wait_for_punts(&self) {
        self.punts.waiting.notified().await;
    }
}

impl Drop for Workers {
    fn drop(&mut self) {
        self.handles.iter().for_each(|handle| handle.mailbox.stop.store(true, Relaxed));
        for handle in self.handles.drain(..) {
            // A panic has already ended the process.
            let _ = handle.thread.join();
        }
    }
}
