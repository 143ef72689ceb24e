//! The queues through which workers receive and transmit a port's frames.
//!
//! For a polled port these are the device's own queues. For a kernel port or a TAP host interface they are
//! single-producer rings of mbufs, whose other ends ([`KernelPortQueues`]) belong to the kernel I/O thread. A
//! worker treats both kinds alike.
//!
//! [`crate::ports`] defines *host interface* and *kernel port*.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use fwd_core::DropReason;
use fwd_core::model::{Id, IdVec, PortId};
use pipelines::{BURST, PortCounters, SharedTables};
use rtrb::{Consumer, Producer, RingBuffer};

use super::changed_links::CHANGED_LINKS;
use super::fault_injection::FaultInjector;
use super::kernel::FrameQueues;
use crate::dpdk::{Mbuf, Pool, RxQueue, TxQueue};

/// After a kernel port's link comes up, its input is left in the kernel for this long. If the far customer
/// connected at the same moment, the far PE has cleared its fault by then, and the first frames are not lost.
const SETTLING_TIME: Duration = Duration::from_millis(100);

/// One transmit queue for each port, where there is one.
pub(crate) type TxQueues = IdVec<PortId, Option<PortTxQueue>>;

/// The queues that one worker owns.
pub(crate) struct WorkerQueues {
    /// The receive queues that the worker polls, each with its port.
    pub(crate) rx_queues: Vec<(PortId, PortRxQueue)>,
    /// The queues of frames that Linux sent on a TAP host interface, each with its port.
    pub(crate) from_linux: Vec<(PortId, PortRxQueue)>,
    /// The ports' transmit queues. An entry is `None` if the worker does not write to the port.
    pub(crate) tx_queues: TxQueues,
    /// The rings to the TAP host interfaces.
    pub(crate) to_linux: TxQueues,
}

impl WorkerQueues {
    /// Reserves space for `ports` ports, so that a worker can add a port's queues without allocating.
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

/// Replaces a running worker's queue for a port. `None` removes the queue.
pub(crate) enum QueueUpdate {
    Rx(PortId, Option<PortRxQueue>),
    Tx(PortId, Option<PortTxQueue>),
}

/// A source of frames that a worker polls.
pub(crate) enum PortRxQueue {
    Device(RxQueue),
    /// A ring that the kernel I/O thread fills.
    Ring(Consumer<Mbuf>),
    /// Yields no frames. Polling it runs the fault injector on the worker's thread.
    FaultInjector(Box<FaultInjector>),
}

impl PortRxQueue {
    /// Fills `burst`, which must be empty, with up to [`BURST`] frames.
    #[inline]
    pub(crate) fn receive(&mut self, burst: &mut Vec<Mbuf>) {
        /// Vector drivers return at most this many frames, or twice as many, in one call. So a call that
        /// returns exactly such a number may have left more frames waiting.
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

/// A destination to which a worker transmits frames.
pub(crate) enum PortTxQueue {
    Device(TxQueue),
    /// A ring that the kernel I/O thread empties.
    Ring(Producer<Mbuf>),
}

impl PortTxQueue {
    /// Transmits as many frames from the front of `packets` as the queue accepts, and leaves the rest.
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

/// The kernel I/O thread's ends of the rings of one kernel port or TAP host interface.
pub(crate) struct KernelPortQueues {
    /// The kernel I/O thread's counters for all ports, indexed by port.
    counters: Arc<[PortCounters]>,
    pub(super) port: PortId,
    pool: Pool,
    /// The ring of frames that were read from the kernel, for a worker.
    incoming: Producer<Mbuf>,
    /// The rings of frames to write to the kernel, one from each worker that transmits. They are rotated for
    /// round-robin service, and the next frame comes from the one at the front.
    outgoing: VecDeque<Consumer<Mbuf>>,
    pub(super) is_up: Arc<AtomicBool>,
    /// When the link last changed from down to up. See [`SETTLING_TIME`].
    came_up: Option<Instant>,
    /// Whether these rings serve a TAP. A frame read from a TAP is on its way out of the port, so its loss
    /// counts as unsent, and not as a receive drop.
    is_host_tap: bool,
}

impl KernelPortQueues {
    /// Creates a ring of `ring` slots in each direction. Returns the kernel I/O thread's ends, and the
    /// workers' receive and transmit queues.
    pub(super) fn new(
        tables: &SharedTables,
        port: PortId,
        pool: Pool,
        ring: usize,
    ) -> (Self, PortRxQueue, PortTxQueue) {
        let ((incoming, rx_queue), (tx_queue, outgoing)) = (RingBuffer::new(ring), RingBuffer::new(ring));
        // The link counts as up until the port first reports, so that a PE does not start with a false fault.
        let is_up = Arc::new(AtomicBool::new(true));
        (
            Self {
                counters: tables.kernel_port_counters(),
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

    /// Adds a ring of `ring` slots through which one more worker can transmit.
    pub(super) fn add_tx_queue(&mut self, ring: usize) -> PortTxQueue {
        let (tx_queue, outgoing) = RingBuffer::new(ring);
        self.outgoing.push_back(outgoing);
        PortTxQueue::Ring(tx_queue)
    }

    /// Marks these rings as those of a TAP host interface.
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
        let counters = &self.counters[self.port.index()];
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
        self.counters[self.port.index()].count_unsent();
    }

    fn set_link(&mut self, up: bool) {
        if self.is_up.swap(up, Relaxed) != up {
            self.came_up = up.then(Instant::now);
            CHANGED_LINKS.add(self.port);
        }
    }
}
