//! A Frame Relay customer that polls its PE with ANSI LMI (T1.617 Annex D), on a thread of its own. Tests use
//! it to see whether the PE reports the PVC as active.

use std::net::UdpSocket;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::{Customer, fr_frame, wait_until};

/// The time from an answer to the next enquiry. An enquiry that was sent before the answer to the last would
/// be a sequence error.
const POLL_INTERVAL: Duration = Duration::from_millis(100);
/// How long to wait for an answer before sending the next enquiry anyway.
const UNANSWERED: Duration = Duration::from_secs(2);

/// Returns an enquiry for a full status, with these send and receive sequence numbers.
pub(crate) fn ansi_enquiry(sent: u8, received: u8) -> Vec<u8> {
    fr_frame(0, &[0x03, 0x08, 0x00, 0x75, 0x95, 0x01, 1, 0, 0x03, 2, sent, received])
}

#[derive(Default)]
struct State {
    is_silent: bool,
    has_ended: bool,
    /// The Active bit of the first PVC in the latest status.
    is_active: Option<bool>,
    frames: Vec<Vec<u8>>,
}

pub(crate) struct Router {
    customer: Customer,
    state: Arc<Mutex<State>>,
    thread: Option<JoinHandle<()>>,
}

impl Router {
    pub(crate) fn start(customer: Customer) -> Self {
        let (socket, state) = (customer.0.try_clone().unwrap(), Arc::<Mutex<State>>::default());
        let shared = state.clone();
        Self { customer, state, thread: Some(thread::spawn(move || poll(&socket, &shared))) }
    }

    pub(crate) fn set_silent(&self, is_silent: bool) {
        self.state.lock().is_silent = is_silent;
    }

    /// Waits for a new status message in which the first PVC's Active bit equals `is_active`.
    #[track_caller]
    pub(crate) fn wait_active(&self, is_active: bool) {
        self.state.lock().is_active = None;
        wait_until(&format!("the Active bit is {is_active}"), || {
            self.state.lock().is_active == Some(is_active)
        });
    }

    pub(crate) fn send(&self, frame: &[u8]) {
        self.customer.send(frame);
    }

    /// Sends a frame repeatedly until `far` has received it.
    #[track_caller]
    pub(crate) fn reach(&self, far: &Self, frame: &[u8]) {
        far.state.lock().frames.clear();
        wait_until("the frame crosses", || {
            self.send(frame);
            far.state.lock().frames.iter().any(|arrived| arrived == frame)
        });
    }
}

impl Drop for Router {
    fn drop(&mut self) {
        self.state.lock().has_ended = true;
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

fn poll(socket: &UdpSocket, state: &Mutex<State>) {
    socket.set_read_timeout(Some(POLL_INTERVAL / 4)).unwrap();
    let (mut sent, mut received, mut due, mut buffer) = (0, 0, Instant::now(), [0; 2048]);
    while !state.lock().has_ended {
        if Instant::now() >= due && !state.lock().is_silent {
            (sent, due) = (sent % 255 + 1, Instant::now() + UNANSWERED);
            // An error is ignored, because some tests kill the PE.
            let _ = socket.send(&ansi_enquiry(sent, received));
        }
        let Ok(len) = socket.recv(&mut buffer) else { continue };
        match buffer[..len] {
            [0, 1, 3, 8, 0, 0x7d, 0x95, 1, 1, 0, 3, 2, number, _, 7, 3, _, _, status, ..] => {
                (received, state.lock().is_active) = (number, Some(status & 2 != 0));
                due = Instant::now() + POLL_INTERVAL;
            }
            // Any other message on DLCI 0, such as an asynchronous status, is ignored.
            [0, 1, ..] => {}
            _ => state.lock().frames.push(buffer[..len].to_vec()),
        }
    }
}
