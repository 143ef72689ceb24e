//! Ctrl-C, for the commands that end early with a summary.

use std::sync::mpsc::{self, Receiver};
use std::thread;

use nix::sys::signal::{SigSet, Signal};

/// Tells of the first Ctrl-C.
pub(super) fn interrupt() -> Receiver<()> {
    let (signals, (sender, receiver)) = (SigSet::from(Signal::SIGINT), mpsc::channel());
    let _ = signals.thread_block();
    thread::spawn(move || {
        let _ = signals.wait();
        let _ = sender.send(());
        // A second one does not wait for the reply under way.
        let _ = signals.thread_unblock();
        loop {
            thread::park();
        }
    });
    receiver
}
