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
use super::reload::{Job, Means, Reloads};
use super::socket::{Listener, Server};
use crate::metrics::Readings;

type Call = Box<dyn FnOnce(&mut Controller) + Send>;

/// `None` if no reply came in time.
type PingOutcome = Option<(Duration, ReturnCode)>;

/// Another thread's way to the control thread.
#[derive(Clone)]
pub(super) struct Caller(mpsc::UnboundedSender<Call>);

impl Caller {
    /// Waits while the control thread runs `call`, which holds up every timer and so must be short.
    /// `None` if the PE is stopping.
    pub(super) fn call<T: Send + 'static>(
        &self,
        call: impl FnOnce(&mut Controller) -> T + Send + 'static,
    ) -> Option<T> {
        let (answer, answered) = sync_channel(1);
        self.0.send(Box::new(move |controller| _ = answer.send(call(controller)))).ok()?;
        answered.recv().ok()
    }
}

pub(super) struct Requests {
    /// At most one for each connection.
    calls: mpsc::UnboundedReceiver<Call>,
    pings: HashMap<PingId, SyncSender<PingOutcome>>,
    /// These two are dropped last: they wait for threads that may be waiting for the fields above.
    reloads: Reloads,
    _server: Option<Server>,
}

impl Requests {
    pub(super) fn start(
        listener: Option<Listener>,
        (means, readings): (Means, Arc<Readings>),
        linux_names: Vec<Option<String>>,
        ldp: Option<Settings>,
    ) -> Result<Self> {
        let (sender, calls) = mpsc::unbounded_channel();
        let reloads = Reloads::start(means, (Caller(sender.clone()), readings), linux_names, ldp)?;
        let server = listener.map(|listener| Server::start(listener, Caller(sender))).transpose()?;
        Ok(Self { calls, pings: HashMap::new(), reloads, _server: server })
    }

    pub(super) fn reload(&self, job: Job) {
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
    pub(super) fn start_ping(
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
