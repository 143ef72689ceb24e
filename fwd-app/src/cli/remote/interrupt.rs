//! Catches Ctrl-C, for the commands that print a summary when they are ended early.

use std::sync::mpsc::{self, Receiver};
use std::thread;

use nix::sys::signal::{SigSet, Signal};

/// Returns a channel that receives the first Ctrl-C. Call it before starting any other thread, because only
/// threads that start later inherit the signal mask.
pub(super) fn interrupt() -> Receiver<()> {
    let (signals, (sender, receiver)) = (SigSet::from(Signal::SIGINT), mpsc::channel());
    let _ = signals.thread_block();
    thread::spawn(move || {
        let _ = signals.wait();
        let _ = sender.send(());
        // With the signal unblocked on this thread, a second Ctrl-C ends the process at once.
        let _ = signals.thread_unblock();
        loop {
            thread::park();
        }
    });
    receiver
}
