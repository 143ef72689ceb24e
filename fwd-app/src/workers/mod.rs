//! The worker lcores, and the control thread's ways to and from them.

mod barrier;
mod hand_off;
mod io;
mod poll;

use std::collections::VecDeque;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;
use std::time::Duration;

use anyhow::Result;
use crossbeam::queue::ArrayQueue;
use crossbeam::utils::CachePadded;
use fwd_core::config::{Config, Idle};
use pipelines::{Dataplane, Engine, Punt, Replacement, Update};
use rtrb::RingBuffer;
use tokio::sync::Notify;

use self::io::WorkerIo;
use self::poll::Worker;
use crate::dpdk::{Clock, Eal, Mbuf, Pool};
use crate::ports::{Wiring, WorkerQueues};

/// Packets on their way from one worker to another.
pub(crate) const HAND_OFF_RING: usize = 1024;
/// Packets on their way to the control thread, and from it to each worker.
pub(crate) const PUNTS: usize = 4096;
pub(crate) const MESSAGES: usize = 1024;
const CHANGES: usize = 4096;
/// Between two looks by the control thread, a worker applies no more than the changes that were
/// waiting, those added since, and one that it had in hand.
const RETIRED: usize = 2 * CHANGES + 1;

struct Punts {
    queue: ArrayQueue<(Punt, Mbuf)>,
    waiting: Notify,
}

struct Mailbox {
    changes: ArrayQueue<Update<Mbuf>>,
    /// Packets to send. They have their own queue so that no flood of changes delays BFD.
    messages: ArrayQueue<Update<Mbuf>>,
    /// What changes have displaced, on its way back to be freed.
    retired: ArrayQueue<Replacement<Mbuf>>,
    /// New ends of queues, and on their way back those that they displace.
    wirings: ArrayQueue<Vec<Wiring>>,
    unwired: ArrayQueue<Vec<Wiring>>,
    /// How often the worker has been round its loop.
    rounds: CachePadded<AtomicU64>,
    stop: AtomicBool,
}

pub(crate) struct Load {
    pub(crate) cpu: usize,
    busy: CachePadded<AtomicU64>,
    heartbeat: CachePadded<AtomicU64>,
}

impl Load {
    /// Changes with every turn of the worker's loop.
    pub(crate) fn heartbeat(&self) -> u64 {
        self.heartbeat.load(Relaxed)
    }

    pub(crate) fn busy(&self) -> Duration {
        Duration::from_nanos(self.busy.load(Relaxed))
    }
}

struct Handle {
    mailbox: Arc<Mailbox>,
    /// Changes that the mailbox has had no room for yet.
    backlog: VecDeque<Update<Mbuf>>,
    changes_queued: u64,
    has_mail: bool,
    thread: JoinHandle<()>,
}

/// Dropping it stops the workers.
pub(crate) struct Workers {
    handles: Vec<Handle>,
    punts: Arc<Punts>,
    pub(crate) loads: Vec<Arc<Load>>,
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
        let punts = Arc::new(Punts { queue: ArrayQueue::new(PUNTS), waiting: Notify::new() });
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
                wirings: ArrayQueue::new(1),
                unwired: ArrayQueue::new(1),
                rounds: CachePadded::default(),
                stop: false.into(),
            });
            let load = Arc::new(Load {
                cpu: setup.cpus[index],
                busy: CachePadded::default(),
                heartbeat: CachePadded::default(),
            });
            let io = WorkerIo::new(
                setup.pool,
                (queues.outlets, queues.to_linux),
                hand_offs,
                workers.punts.clone(),
                mailbox.clone(),
            );
            let (config, dataplane, clock, idle) =
                (setup.config.clone(), setup.dataplane.clone(), setup.eal.clock(), setup.idle);
            let (inlets, from_linux, starting) = (queues.inlets, queues.from_linux, starting.clone());
            workers.loads.push(load.clone());
            let own_mailbox = mailbox.clone();
            let thread = setup.eal.spawn_worker(index, load.cpu, move || {
                let engine = Engine::new(&config, dataplane, index, io);
                engine.tables().into_iter().for_each(crate::linux::enlarge_pages);
                drop((config, starting));
                Worker { engine, inlets, from_linux, handed_over, mailbox: own_mailbox, load, clock, idle }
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
    pub(crate) fn room(&self, worker: usize) -> usize {
        MESSAGES - self.handles[worker].mailbox.messages.len()
    }

    /// Queues a packet for a worker to send, unless there is no room.
    pub(crate) fn send(&mut self, worker: usize, update: Update<Mbuf>) -> bool {
        self.handles[worker].has_mail = true;
        self.handles[worker].mailbox.messages.push(update).is_ok()
    }

    /// Passes on the changes that there is room for, and wakes the workers that have mail.
    /// Returns whether any change has yet to be applied.
    pub(crate) fn deliver(&mut self) -> bool {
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
    pub(crate) fn may_be_silent(&mut self) -> bool {
        let busy = self.loads.iter().map(|load| load.busy()).sum();
        std::mem::replace(&mut self.busy, busy) != busy || self.idle == Idle::Poll
    }

    pub(crate) fn next_punt(&self) -> Option<(Punt, Mbuf)> {
        self.punts.queue.pop()
    }

    /// Ends when an idle worker finds packets waiting for the control thread. A busy one does not say.
    pub(crate) async fn punted(&self) {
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
