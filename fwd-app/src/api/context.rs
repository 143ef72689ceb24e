//! The context in which a request's handler runs: the client's stream, the PE's state, and calls to the
//! control thread.
//!
//! A handler names ports and cross-connects by their ids in the model that was in force when the
//! request arrived. A reload can give those ids new meanings, so it makes the handler's next
//! [`RequestContext::call`] fail.

use std::io::{BufWriter, Write};
use std::net::Shutdown;
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::time::Duration;

use fwd_core::config::nearest;
use fwd_core::model::{CrossConnect, PortId, PwId, XcId};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::socket::{MsgFlags, recv};
use serde::Serialize;

use super::protocol::{Reply, write_line};
use crate::control::{Caller, Controller, Job, Outcome, Refusal, ReloadOptions};
use crate::leases::Lease;
use crate::state::RuntimeState;

/// The most items that one call to the control thread examines, which takes some microseconds.
pub(super) const BATCH: usize = 256;

/// What a handler has while it answers one client's request.
pub(super) struct RequestContext<'a, 'stream> {
    /// The model and the counters, which can be read without a call to the control thread.
    pub(super) state: Arc<RuntimeState>,
    /// The lease on `state`, which only a request with a long answer has.
    pub(super) lease: Option<Arc<Lease>>,
    caller: Caller,
    out: &'a mut BufWriter<&'stream UnixStream>,
}

impl<'a, 'stream> RequestContext<'a, 'stream> {
    pub(super) fn open(caller: Caller, out: &'a mut BufWriter<&'stream UnixStream>) -> Result<Self, Refusal> {
        let state = caller.call(|controller| controller.state.clone()).ok_or_else(Refusal::stopping)?;
        Ok(Self { state, lease: None, caller, out })
    }

    /// Runs `call` on the control thread, and waits for its result. No timer runs meanwhile, so it must be
    /// short. It is run only if `state` is still current, so the ids of its model are valid inside it.
    pub(super) fn call<T: Send + 'static>(
        &self,
        call: impl FnOnce(&mut Controller) -> T + Send + 'static,
    ) -> Result<T, Refusal> {
        let state = self.state.clone();
        self.caller
            .call(move |controller| Arc::ptr_eq(&controller.state, &state).then(|| call(controller)))
            .ok_or_else(Refusal::stopping)?
            .ok_or_else(|| {
                Refusal::failed(
                    "a reload has changed the configuration, and so ended this command; run it again",
                )
            })
    }

    /// Runs `call` on the control thread even if a reload has happened. It must therefore use no id.
    pub(super) fn call_ignoring_reloads(&self, call: impl FnOnce(&mut Controller) + Send + 'static) {
        self.caller.call(call);
    }

    /// Returns whether the client has sent anything after its request, and consumes one octet if so.
    pub(super) fn has_more_input(&self) -> bool {
        recv(self.out.get_ref().as_raw_fd(), &mut [0], MsgFlags::MSG_DONTWAIT) == Ok(1)
    }

    /// Queues a reload behind any others, and waits until it has been applied or refused.
    pub(super) fn reload(&self, options: ReloadOptions) -> Result<Outcome, Refusal> {
        let (answer, answered) = std::sync::mpsc::channel();
        self.caller.call(move |controller| controller.queue_reload(Job { options, answer: Some(answer) }));
        answered.recv().map_err(|_| Refusal::stopping())
    }

    /// Runs `query` on the control thread for each id, in batches of [`BATCH`], and passes each result to
    /// `take` on this thread.
    pub(super) fn call_for_each<I: Copy + Send + 'static, T: Send + 'static>(
        &mut self,
        ids: impl IntoIterator<Item = I>,
        query: fn(&Controller, I) -> T,
        mut take: impl FnMut(&mut Self, I, T) -> Result<(), Refusal>,
    ) -> Result<(), Refusal> {
        let mut ids = ids.into_iter().peekable();
        while ids.peek().is_some() {
            let batch: Vec<_> = ids.by_ref().take(BATCH).collect();
            let answers: Vec<_> = self
                .call(move |controller| batch.into_iter().map(|id| (id, query(controller, id))).collect())?;
            answers.into_iter().try_for_each(|(id, answer)| take(self, id, answer))?;
        }
        Ok(())
    }

    /// Sends one row. Blocks while the client is slow, and fails once it has gone. Rows are buffered until
    /// the next [`pause`](Self::pause) or the end of the answer.
    pub(super) fn send(&mut self, row: &impl Serialize) -> Result<(), Refusal> {
        self.write(|out| write_line(out, &Reply::Row(row)))
    }

    /// Flushes the rows so far, and sleeps for `time`. Fails if the client disconnects, the PE stops or a
    /// reload has happened.
    pub(super) fn pause(&mut self, time: Duration) -> Result<(), Refusal> {
        self.write(|out| out.flush())?;
        // `poll` reports a hang-up even when no event is requested.
        let mut socket = [PollFd::new(self.out.get_ref().as_fd(), PollFlags::empty())];
        match poll(&mut socket, PollTimeout::try_from(time).unwrap_or(PollTimeout::MAX)) {
            // The one socket that is polled has hung up.
            Ok(1) => Err(Refusal::stopping()),
            // The time is up, or `poll` has failed. The empty call checks for a stop or a reload.
            _ => self.call(|_| ()),
        }
    }

    fn write(
        &mut self,
        write: impl FnOnce(&mut BufWriter<&UnixStream>) -> std::io::Result<()>,
    ) -> Result<(), Refusal> {
        self.lease.iter().for_each(|lease| lease.renew());
        // A failed write may have sent half a line, so the stream is closed before anything can follow it.
        Ok(write(self.out).inspect_err(|_| _ = self.out.get_ref().shutdown(Shutdown::Both))?)
    }

    /// Returns the item of `pseudowires` with this name, and the pseudowire that is its end `b`.
    pub(super) fn pseudowire(&self, name: &str) -> Result<(XcId, PwId), Refusal> {
        self.cross_connect("pseudowire", name, |xc| Some(xc.as_pseudowire()?.1))
    }

    pub(super) fn connection(&self, name: &str) -> Result<XcId, Refusal> {
        self.cross_connect("connection", name, |xc| xc.is_connection().then_some(())).map(|(xc, ())| xc)
    }

    /// Finds the cross-connect with this name among those that `pick` returns something for. They are called
    /// `noun`.
    pub(super) fn cross_connect<T>(
        &self,
        noun: &str,
        name: &str,
        pick: fn(&CrossConnect) -> Option<T>,
    ) -> Result<(XcId, T), Refusal> {
        let all = self.state.model.cross_connects.iter();
        if let Some((_, other)) =
            all.clone().find(|(_, xc)| xc.name == name).filter(|(_, xc)| pick(xc).is_none())
        {
            return Err(Refusal::bad_request(format_args!("{name:?} is a {}, not a {noun}", other.noun())));
        }
        find(noun, name, all.filter_map(|(id, xc)| Some(((id, pick(xc)?), &*xc.name))))
    }

    pub(super) fn port(&self, name: &str) -> Result<PortId, Refusal> {
        find("port", name, self.state.model.ports.iter().map(|(id, port)| (id, &*port.name)))
    }

    /// Returns the noun for a name that may be any cross-connect's or a port's.
    pub(super) fn noun_for_any(&self) -> &'static str {
        let has_connections = self.state.model.cross_connects.values().any(CrossConnect::is_connection);
        if has_connections { "pseudowire, connection or port" } else { "pseudowire or port" }
    }
}

/// Returns the first of `items` that is paired with `name`. Otherwise the error suggests the most similar
/// name, and calls what was sought a `noun`.
pub(super) fn find<'a, T>(
    noun: &str,
    name: &str,
    items: impl Iterator<Item = (T, &'a str)> + Clone,
) -> Result<T, Refusal> {
    items.clone().find(|&(_, other)| other == name).map(|(item, _)| item).ok_or_else(|| {
        let hint =
            nearest(name, items.map(|(_, other)| other)).map(|meant| format!("; did you mean {meant:?}?"));
        Refusal::bad_request(format_args!("no {noun} is named {name:?}{}", hint.unwrap_or_default()))
    })
}
