//! Real sockets, ptys and TUN devices, served by the real loop.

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

const PATIENCE: Duration = Duration::from_secs(30);
const LONGEST: usize = 1600;

#[derive(Debug, PartialEq)]
enum Seen {
    Frame(Vec<u8>),
    Fault(DropReason),
    Lost(Vec<u8>),
    Link(bool),
}

#[derive(Default)]
struct Gauges {
    room: AtomicUsize,
    refusals: AtomicUsize,
}

struct Queues {
    seen: mpsc::Sender<Seen>,
    outgoing: mpsc::Receiver<Vec<u8>>,
    peeked: VecDeque<Vec<u8>>,
    gauges: Arc<Gauges>,
}

impl Queues {
    fn tell(&self, seen: Seen) {
        // The test may have seen enough.
        let _ = self.seen.send(seen);
    }
}

impl FrameQueues for Queues {
    fn can_deliver(&self) -> bool {
        let can_deliver = self.gauges.room.load(SeqCst) > 0;
        self.gauges.refusals.fetch_add(usize::from(!can_deliver), SeqCst);
        can_deliver
    }

    fn deliver(&mut self, frame: &[u8]) {
        assert_ne!(self.gauges.room.fetch_sub(1, SeqCst), 0, "delivered without room");
        self.tell(Seen::Frame(frame.to_vec()));
    }

    fn count_rx_drop(&mut self, reason: DropReason) {
        self.tell(Seen::Fault(reason));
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
        self.tell(Seen::Lost(frame));
    }

    fn set_link(&mut self, up: bool) {
        self.tell(Seen::Link(up));
    }
}

/// The test's end of a line's queues.
struct Worker {
    seen: mpsc::Receiver<Seen>,
    outgoing: mpsc::Sender<Vec<u8>>,
    gauges: Arc<Gauges>,
}

impl Worker {
    fn next(&self) -> Seen {
        self.seen.recv_timeout(PATIENCE).expect("the line reported nothing")
    }

    #[track_caller]
    fn expect<const N: usize>(&self, expected: [Seen; N]) {
        for expected in expected {
            assert_eq!(self.next(), expected);
        }
    }

    fn send(&self, frame: &[u8]) {
        self.outgoing.send(frame.to_vec()).unwrap();
    }

    /// Has no room while `customer` sends `frames`, then takes them one by one.
    fn takes_slowly(&self, frames: &[Vec<u8>], customer: impl FnOnce()) {
        self.gauges.room.store(0, SeqCst);
        customer();
        let deadline = Instant::now() + PATIENCE;
        while self.gauges.refusals.load(SeqCst) == 0 {
            assert!(Instant::now() < deadline, "the line never asked for room");
            thread::yield_now();
        }
        for expected in frames {
            self.gauges.room.store(1, SeqCst);
            self.expect([frame(expected)]);
        }
        self.gauges.room.store(usize::MAX, SeqCst);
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

fn start<const N: usize>(kernel_ports: [Box<dyn KernelPort>; N]) -> (IoThread, [Worker; N]) {
    let mut served = Vec::new();
    let workers = kernel_ports.map(|line| {
        let (seen, outgoing) = (mpsc::channel(), mpsc::channel());
        let gauges = Arc::new(Gauges { room: usize::MAX.into(), ..Gauges::default() });
        let queues =
            Queues { seen: seen.0, outgoing: outgoing.1, peeked: VecDeque::new(), gauges: gauges.clone() };
        served.push((line, queues));
        Worker { seen: seen.1, outgoing: outgoing.0, gauges }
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

fn frame(octets: &[u8]) -> Seen {
    Seen::Frame(octets.to_vec())
}

fn numbered_frames(count: u16, len: usize) -> Vec<Vec<u8>> {
    (0..count).map(|number| number.to_be_bytes().repeat(len / 2)).collect()
}

#[track_caller]
fn assert_explained<T, E: std::fmt::Display>(opened: Result<T, E>, words: &str) {
    let error = opened.err().expect("it opened").to_string();
    assert!(error.contains(words), "{error}");
}
