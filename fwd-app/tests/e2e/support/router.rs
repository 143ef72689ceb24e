//! A Frame Relay customer that polls its PE with ANSI LMI (T1.617 Annex D), on a thread of its own. Tests use
//! it to see which PVCs the PE reports as active, and to exchange frames while LMI runs.

use std::net::UdpSocket;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::{Customer, fr_frame, wait_for, wait_until};

/// The time from an answer to the next enquiry. An enquiry that was sent before the answer to the last would
/// be a sequence error.
const POLL_INTERVAL: Duration = Duration::from_millis(100);
/// How long to wait for an answer before sending the next enquiry anyway.
const UNANSWERED: Duration = Duration::from_secs(2);
/// The payload of the frames that [`Router::wait_for_path`] sends.
const PROBE: &[u8] = b"probe";

/// Returns an enquiry for a full status, with these send and receive sequence numbers.
pub(crate) fn ansi_enquiry(sent: u8, received: u8) -> Vec<u8> {
    fr_frame(0, &[0x03, 0x08, 0x00, 0x75, 0x95, 0x01, 1, 0, 0x03, 2, sent, received])
}

#[derive(Default)]
struct State {
    is_silent: bool,
    sends_wrong_numbers: bool,
    has_ended: bool,
    /// The DLCI and the Active bit of each PVC in the latest status.
    pvcs: Vec<(u16, bool)>,
    /// The frames that have arrived on any DLCI but LMI's.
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

    /// Makes each enquiry acknowledge a number that the PE has not sent. That fails the link within a few
    /// enquiries, whereas silence takes several of the PE's timeouts.
    pub(crate) fn set_sends_wrong_numbers(&self, sends_wrong_numbers: bool) {
        self.state.lock().sends_wrong_numbers = sends_wrong_numbers;
    }

    /// Waits for a new status message in which the first PVC's Active bit equals `is_active`.
    #[track_caller]
    pub(crate) fn wait_active(&self, is_active: bool) {
        self.state.lock().pvcs.clear();
        wait_until(&format!("the Active bit is {is_active}"), || {
            self.state.lock().pvcs.first().is_some_and(|pvc| pvc.1 == is_active)
        });
    }

    /// Waits for a new status message that lists exactly these DLCIs, with these Active bits.
    #[track_caller]
    pub(crate) fn wait_pvcs(&self, pvcs: &[(u16, bool)]) {
        self.state.lock().pvcs.clear();
        wait_until(&format!("the PVCs are {pvcs:?}"), || self.state.lock().pvcs == pvcs);
    }

    pub(crate) fn send(&self, frame: &[u8]) {
        self.customer.send(frame);
    }

    /// Returns the next frame that has arrived, other than LMI and the probes of [`Self::wait_for_path`].
    #[track_caller]
    pub(crate) fn receive(&self) -> Vec<u8> {
        wait_for("a frame for the router", || {
            let frames = &mut self.state.lock().frames;
            frames.retain(|frame| !frame.ends_with(PROBE));
            (!frames.is_empty()).then(|| frames.remove(0))
        })
    }

    /// Sends probes on `dlci` until `far` receives one on `far_dlci`.
    #[track_caller]
    pub(crate) fn wait_for_path(&self, dlci: u16, far: &Self, far_dlci: u16) {
        far.state.lock().frames.clear();
        wait_until(&format!("DLCI {dlci} leads to DLCI {far_dlci}"), || {
            self.send(&fr_frame(dlci, PROBE));
            far.state.lock().frames.contains(&fr_frame(far_dlci, PROBE))
        });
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
            let acknowledged = if state.lock().sends_wrong_numbers { received % 255 + 1 } else { received };
            // An error is ignored, because some tests kill the PE.
            let _ = socket.send(&ansi_enquiry(sent, acknowledged));
        }
        let Ok(len) = socket.recv(&mut buffer) else { continue };
        match buffer[..len] {
            [0, 1, 3, 8, 0, 0x7d, 0x95, 1, 1, 0, 3, 2, number, _, ref elements @ ..] => {
                (received, state.lock().pvcs) = (number, elements.chunks(5).map(pvc_status).collect());
                due = Instant::now() + POLL_INTERVAL;
            }
            // Any other message on DLCI 0, such as an asynchronous status, is ignored.
            [0, 1, ..] => {}
            _ => state.lock().frames.push(buffer[..len].to_vec()),
        }
    }
}

/// Returns the DLCI and the Active bit of a PVC status element, on a link with two-octet addresses.
fn pvc_status(element: &[u8]) -> (u16, bool) {
    let &[7, 3, high, low, status] = element else { panic!("{element:x?} is not a PVC status") };
    (u16::from(high & 0x3f) << 4 | u16::from(low >> 3 & 0xf), status & 2 != 0)
}
