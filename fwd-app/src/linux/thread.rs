//! The thread on which the PE follows Linux's interfaces and neighbours.
//!
//! The kernel executes a netlink request inside the system call that sends it, and most take the one lock
//! that covers all interfaces. Any driver may hold that lock for seconds, so the control thread must not send
//! them.

use anyhow::Result;
use tokio::runtime::{Builder, EnterGuard, Handle};
use tokio::sync::oneshot;

use crate::joined::JoinOnDrop;

/// A thread with a tokio runtime. Dropping this ends its tasks, and waits for that.
pub(crate) struct NetlinkThread {
    runtime: Handle,
    /// Dropping this sender ends the thread. It must be declared before `_thread`, whose drop waits for that.
    _stop: oneshot::Sender<()>,
    _thread: JoinOnDrop,
}

impl NetlinkThread {
    pub(crate) fn start() -> Result<Self> {
        let ((report, outcome), (stop, stopped)) = (std::sync::mpsc::channel(), oneshot::channel());
        let thread =
            JoinOnDrop::spawn("netlink", move || match Builder::new_current_thread().enable_all().build() {
                Ok(runtime) => {
                    let _ = report.send(Ok(runtime.handle().clone()));
                    let _ = runtime.block_on(stopped);
                }
                Err(error) => _ = report.send(Err(error)),
            })?;
        Ok(Self { runtime: outcome.recv()??, _stop: stop, _thread: thread })
    }

    /// Until the guard is dropped, the tasks and sockets that the caller creates belong to this thread.
    pub(crate) fn enter(&self) -> EnterGuard<'_> {
        self.runtime.enter()
    }
}
