//! The ends of a port's queues: a device's own, or rings to the I/O thread.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use fwd_core::DropReason;
use pipelines::{BURST, Dataplane, PortCounters};
use rtrb::{Consumer, Producer, RingBuffer};
use tokio::sync::Notify;

use super::fault_injection::FaultInjector;
use super::kernel::FrameQueues;
use crate::dpdk::{Mbuf, Pool, RxQueue, TxQueue};

/// Wakes the control thread when the link of any line comes or goes.
pub(crate) static KERNEL_LINK_CHANGED: Notify = Notify::const_new();

/// What a customer sends on a line that has just come up waits this long in the kernel. If the far
/// customer connected at the same moment, the far PE's fault is lifted by then.
const SETTLING_TIME: Duration = Duration::from_millis(100);

/// One worker's ends.
pub(crate) struct WorkerQueues {
    /// Each with its port.
    pub(crate) rx_queues: Vec<(usize, PortRxQueue)>,
    pub(crate) from_linux: Vec<(usize, PortRxQueue)>,
    /// By port.
    pub(crate) tx_queues: Vec<Option<PortTxQueue>>,
    pub(crate) to_linux: Vec<Option<PortTxQueue>>,
}

impl WorkerQueues {
    /// With room for this many ports.
    pub(super) fn new(ports: usize) -> Self {
        let none = || (0..ports).map(|_| None).collect();
        Self {
            rx_queues: Vec::with_capacity(ports),
            from_linux: Vec::new(),
            tx_queues: none(),
            to_linux: none(),
        }
    }
}

/// A new end for a port of a running worker. `None` takes its end away.
pub(crate) enum QueueUpdate {
    Rx(usize, Option<PortRxQueue>),
    Tx(usize, Option<PortTxQueue>),
}

pub(crate) enum PortRxQueue {
    Device(RxQueue),
    Ring(Consumer<Mbuf>),
    /// Gives no packet.
    FaultInjector(Box<FaultInjector>),
}

impl PortRxQueue {
    /// Fills the empty `burst` with what has come, up to [`BURST`].
    #[inline]
    pub(crate) fn receive(&mut self, burst: &mut Vec<Mbuf>) {
        /// Vector drivers return no more than this in one call, however much waits.
        const DRIVER_BURST: usize = 32;
        match self {
            Self::Device(queue) => loop {
                let count = queue.receive(burst, BURST - burst.len());
                if !matches!(count, DRIVER_BURST | 64) || burst.len() + DRIVER_BURST > BURST {
                    break;
                }
            },
            Self::Ring(ring) => burst.extend(ring.read_chunk(ring.slots().min(BURST)).into_iter().flatten()),
            Self::FaultInjector(injector) => injector.run(),
        }
    }
}

pub(crate) enum PortTxQueue {
    Device(TxQueue),
    Ring(Producer<Mbuf>),
}

impl PortTxQueue {
    /// Removes from the front of `packets` those that there is room for.
    #[inline]
    pub(crate) fn transmit(&mut self, packets: &mut Vec<Mbuf>) {
        match self {
            Self::Device(queue) => while queue.transmit(packets) > 0 && !packets.is_empty() {},
            Self::Ring(ring) => {
                let count = ring.slots().min(packets.len());
                if let Ok(chunk) = ring.write_chunk_uninit(count) {
                    chunk.fill_from_iter(packets.drain(..count));
                }
            }
        }
    }
}

/// The I/O thread's ends for one line.
pub(crate) struct KernelPortQueues {
    /// By port.
    counters: Arc<[PortCounters]>,
    pub(super) port: usize,
    pool: Pool,
    incoming: Producer<Mbuf>,
    /// One from each worker that writes. Frames are taken from the first.
    outgoing: VecDeque<Consumer<Mbuf>>,
    pub(super) is_up: Arc<AtomicBool>,
    came_up: Option<Instant>,
    /// What comes from a twin is on its way out of the port, and so in none of its books.
    is_host_tap: bool,
}

impl KernelPortQueues {
    pub(super) fn new(
        dataplane: &Dataplane,
        port: usize,
        pool: Pool,
        ring: usize,
    ) -> (Self, PortRxQueue, PortTxQueue) {
        let ((incoming, rx_queue), (tx_queue, outgoing)) = (RingBuffer::new(ring), RingBuffer::new(ring));
        // Until the line says otherwise, so that a PE does not start by reporting a fault that it has not.
        let is_up = Arc::new(AtomicBool::new(true));
        (
            Self {
                counters: dataplane.line_counters(),
                port,
                pool,
                incoming,
                outgoing: [outgoing].into(),
                is_up,
                came_up: None,
                is_host_tap: false,
            },
            PortRxQueue::Ring(rx_queue),
            PortTxQueue::Ring(tx_queue),
        )
    }

    /// A way to the line for one more worker.
    pub(super) fn add_tx_queue(&mut self, ring: usize) -> PortTxQueue {
        let (tx_queue, outgoing) = RingBuffer::new(ring);
        self.outgoing.push_back(outgoing);
        PortTxQueue::Ring(tx_queue)
    }

    pub(super) fn for_host_tap(self) -> Self {
        Self { is_host_tap: true, ..self }
    }
}

impl FrameQueues for KernelPortQueues {
    fn can_deliver(&self) -> bool {
        !self.incoming.is_full() && self.came_up.is_none_or(|at| at.elapsed() >= SETTLING_TIME)
    }

    fn deliver(&mut self, frame: &[u8]) {
        let queued = self.pool.copy_of(frame).and_then(|mbuf| self.incoming.push(mbuf).ok());
        if queued.is_none() {
            self.count_rx_drop(DropReason::QueueFull);
        }
    }

    fn count_rx_drop(&mut self, reason: DropReason) {
        let counters = &self.counters[self.port];
        if self.is_host_tap { counters.count_unsent() } else { counters.count_refused(reason) }
    }

    fn peek_outgoing(&mut self) -> Option<&[u8]> {
        let waiting = self.outgoing.iter().position(|ring| !ring.is_empty())?;
        self.outgoing.rotate_left(waiting);
        self.outgoing[0].peek().ok().map(Mbuf::bytes)
    }

    fn pop_outgoing(&mut self) {
        let _sent = self.outgoing[0].pop();
        self.outgoing.rotate_left(1);
    }

    fn drop_outgoing(&mut self) {
        self.pop_outgoing();
        self.counters[self.port].count_unsent();
    }

    fn set_link(&mut self, up: bool) {
        if self.is_up.swap(up, Relaxed) != up {
            self.came_up = up.then(Instant::now);
            KERNEL_LINK_CHANGED.notify_one();
        }
    }
}
