//! A thread that does not outlive its owner.

use std::io;
use std::thread::{self, JoinHandle};

/// Dropping it waits for the thread. So it comes after the field whose drop tells the thread to end.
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
        // A panic has already ended the process.
        let _ = self.0.take().map(JoinHandle::join);
    }
}
