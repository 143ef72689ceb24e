//! Tests of kernel ports on real sockets, ptys and TUN devices, served by the real loop. This file has the
//! harness, in which a test plays the worker's part through channels in place of mbuf rings.

mod framed;
mod serial;

use std::collections::VecDeque;
use std::io;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use fwd_core::DropReason;

use super::*;

const TIMEOUT: Duration = Duration::from_secs(30);
const LONGEST: usize = 1600;

/// One call that a port made on its queues.
#[derive(Debug, PartialEq)]
enum Observed {
    Frame(Vec<u8>),
    RxDrop(DropReason),
    TxDrop(Vec<u8>),
    Link(bool),
}

/// The simulated ring towards the worker.
#[derive(Default)]
struct RingState {
    free_slots: AtomicUsize,
    /// How often the port has found the ring full.
    times_full: AtomicUsize,
}

/// The port's end of the test's channels.
struct Queues {
    observed: mpsc::Sender<Observed>,
    outgoing: mpsc::Receiver<Vec<u8>>,
    peeked: VecDeque<Vec<u8>>,
    ring_state: Arc<RingState>,
}

impl Queues {
    fn report(&self, observed: Observed) {
        // The test may have finished, and dropped its receiver.
        let _ = self.observed.send(observed);
    }
}

impl FrameQueues for Queues {
    fn can_deliver(&self) -> bool {
        let can_deliver = self.ring_state.free_slots.load(SeqCst) > 0;
        self.ring_state.times_full.fetch_add(usize::from(!can_deliver), SeqCst);
        can_deliver
    }

    fn deliver(&mut self, frame: &[u8]) {
        assert_ne!(self.ring_state.free_slots.fetch_sub(1, SeqCst), 0, "delivered to a full ring");
        self.report(Observed::Frame(frame.to_vec()));
    }

    fn count_rx_drop(&mut self, reason: DropReason) {
        self.report(Observed::RxDrop(reason));
    }

    fn peek_outgoing(&mut self) -> Option<&[u8]> {
        self.peeked.extend(self.outgoing.try_iter());
        self.peeked.front().map(Vec::as_slice)
    }

    fn pop_outgoing(&mut self) {
        self.peeked.pop_front().unwrap();
    }

    fn drop_outgoing(&mut self) {
        let frame = self.peeked.pop_front().unwrap();
        self.report(Observed::TxDrop(frame));
    }

    fn set_link(&mut self, up: bool) {
        self.report(Observed::Link(up));
    }
}

/// The test's end of one port's queues.
struct Worker {
    observed: mpsc::Receiver<Observed>,
    outgoing: mpsc::Sender<Vec<u8>>,
    ring_state: Arc<RingState>,
}

impl Worker {
    fn next(&self) -> Observed {
        self.observed.recv_timeout(TIMEOUT).expect("the port reported nothing")
    }

    #[track_caller]
    fn expect<const N: usize>(&self, expected: [Observed; N]) {
        for expected in expected {
            assert_eq!(self.next(), expected);
        }
    }

    fn send(&self, frame: &[u8]) {
        self.outgoing.send(frame.to_vec()).unwrap();
    }

    /// Keeps the ring full while `customer` sends `frames`, then frees one slot at a time and expects each
    /// frame.
    fn takes_slowly(&self, frames: &[Vec<u8>], customer: impl FnOnce()) {
        self.ring_state.free_slots.store(0, SeqCst);
        customer();
        let deadline = Instant::now() + TIMEOUT;
        while self.ring_state.times_full.load(SeqCst) == 0 {
            assert!(Instant::now() < deadline, "the port never found the ring full");
            thread::yield_now();
        }
        for expected in frames {
            self.ring_state.free_slots.store(1, SeqCst);
            self.expect([frame(expected)]);
        }
        self.ring_state.free_slots.store(usize::MAX, SeqCst);
    }
}

struct IoThread(Arc<AtomicBool>, Option<JoinHandle<io::Result<()>>>);

impl Drop for IoThread {
    fn drop(&mut self) {
        self.0.store(true, SeqCst);
        let served = self.1.take().unwrap().join();
        assert!(thread::panicking() || matches!(served, Ok(Ok(()))), "{served:?}");
    }
}

/// Serves the ports on a new thread, which stops when the first result is dropped.
fn start<const N: usize>(kernel_ports: [Box<dyn KernelPort>; N]) -> (IoThread, [Worker; N]) {
    let mut served = Vec::new();
    let workers = kernel_ports.map(|kernel_port| {
        let (observed, outgoing) = (mpsc::channel(), mpsc::channel());
        let ring_state = Arc::new(RingState { free_slots: usize::MAX.into(), ..RingState::default() });
        let queues = Queues {
            observed: observed.0,
            outgoing: outgoing.1,
            peeked: VecDeque::new(),
            ring_state: ring_state.clone(),
        };
        served.push((kernel_port, queues));
        Worker { observed: observed.1, outgoing: outgoing.0, ring_state }
    });
    let stop = Arc::new(AtomicBool::new(false));
    (
        IoThread(
            stop.clone(),
            Some(thread::spawn(move || serve(served, &std::sync::mpsc::channel().1, &stop))),
        ),
        workers,
    )
}

fn frame(octets: &[u8]) -> Observed {
    Observed::Frame(octets.to_vec())
}

fn numbered_frames(count: u16, len: usize) -> Vec<Vec<u8>> {
    (0..count).map(|number| number.to_be_bytes().repeat(len / 2)).collect()
}

/// Asserts that opening a port failed with a message that contains `words`.
#[track_caller]
fn assert_explained<T, E: std::fmt::Display>(opened: Result<T, E>, words: &str) {
    let error = opened.err().expect("it opened").to_string();
    assert!(error.contains(words), "{error}");
}
