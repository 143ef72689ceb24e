//! The control thread's side of the control socket: short calls, which it runs between its turns.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::Duration;

use anyhow::Result;
use fwd_core::control::{PingError, PingId, ReturnCode};
use tokio::sync::mpsc;

use super::Controller;
use super::ldp::Settings;
use super::reload::{Job, ReloadContext, Reloads};
use crate::state::RuntimeState;

type Call = Box<dyn FnOnce(&mut Controller) + Send>;

/// `None` if no reply came in time.
type PingOutcome = Option<(Duration, ReturnCode)>;

/// Another thread's way to the control thread.
#[derive(Clone)]
pub(crate) struct Caller(mpsc::UnboundedSender<Call>);

impl Caller {
    /// Waits while the control thread runs `call`, which holds up every timer and so must be short.
    /// `None` if the PE is stopping.
    pub(crate) fn call<T: Send + 'static>(
        &self,
        call: impl FnOnce(&mut Controller) -> T + Send + 'static,
    ) -> Option<T> {
        let (answer, answered) = sync_channel(1);
        self.0.send(Box::new(move |controller| _ = answer.send(call(controller)))).ok()?;
        answered.recv().ok()
    }
}

pub(crate) struct Requests {
    /// At most one for each connection.
    calls: mpsc::UnboundedReceiver<Call>,
    pings: HashMap<PingId, SyncSender<PingOutcome>>,
    caller: Caller,
    /// This field is dropped last, since it waits for a thread that may be waiting for the fields above.
    reloads: Reloads,
}

impl Requests {
    pub(super) fn start(
        (reload_context, state): (ReloadContext, Arc<RuntimeState>),
        linux_names: Vec<Option<String>>,
        ldp: Option<Settings>,
    ) -> Result<Self> {
        let (sender, calls) = mpsc::unbounded_channel();
        let reloads = Reloads::start(reload_context, (Caller(sender.clone()), state), linux_names, ldp)?;
        Ok(Self { calls, pings: HashMap::new(), caller: Caller(sender), reloads })
    }

    pub(super) fn caller(&self) -> Caller {
        self.caller.clone()
    }

    pub(crate) fn reload(&self, job: Job) {
        self.reloads.queue(job);
    }

    pub(super) async fn next(&mut self) -> Call {
        match self.calls.recv().await {
            Some(call) => call,
            None => std::future::pending().await,
        }
    }

    pub(super) fn end_ping(&mut self, id: PingId, outcome: PingOutcome) {
        if let Some(waiter) = self.pings.remove(&id) {
            let _ = waiter.try_send(outcome);
        }
    }
}

impl Controller {
    pub(crate) fn start_ping(
        &mut self,
        pw: usize,
        timeout: Duration,
    ) -> Result<Receiver<PingOutcome>, PingError> {
        let id = self.supervisor.ping(pw, timeout, self.started.elapsed())?;
        let (waiter, outcome) = sync_channel(1);
        self.requests.pings.insert(id, waiter);
        Ok(outcome)
    }
}
