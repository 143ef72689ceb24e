//! A thread handle that joins its thread when it is dropped, so that the thread cannot outlive its owner.

use std::io;
use std::thread::{self, JoinHandle};

/// Waits for a thread when dropped. Fields are dropped in order, so in a struct this must come after the
/// field whose drop tells the thread to end.
#[derive(Debug)]
pub(crate) struct JoinOnDrop(Option<JoinHandle<()>>);

impl JoinOnDrop {
    pub(crate) fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> io::Result<Self> {
        thread::Builder::new().name(name.into()).spawn(work).map(Self::from)
    }
}

impl From<JoinHandle<()>> for JoinOnDrop {
    fn from(thread: JoinHandle<()>) -> Self {
        Self(Some(thread))
    }
}

impl Drop for JoinOnDrop {
    fn drop(&mut self) {
        // `join` cannot report a panic, since the PE's panic hook ends the process.
        let _ = self.0.take().map(JoinHandle::join);
    }
}
