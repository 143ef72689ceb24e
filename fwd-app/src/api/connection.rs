//! The context in which a request's handler runs: the client's stream, the PE's state, and calls to the
//! control thread.
//!
//! A handler names ports and pseudowires by their indices in the configuration that was in force when the
//! request arrived. A reload can give those indices new meanings, so it makes the handler's next
//! [`Connection::call`] fail.

use std::io::{BufWriter, Write};
use std::net::Shutdown;
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::time::Duration;

use fwd_core::config::nearest;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::socket::{MsgFlags, recv};
use serde::Serialize;

use super::protocol::{Reply, write_line};
use crate::control::Caller;
use crate::control::Controller;
use crate::control::Refusal;
use crate::control::{Job, Outcome};
use crate::state::RuntimeState;

/// The most pseudowires that one call to the control thread examines, which takes some microseconds.
pub(super) const BATCH: usize = 256;

/// One client's connection, while its request is handled.
pub(super) struct Connection<'a, 'stream> {
    /// The configuration and the counters, which can be read without a call to the control thread.
    pub(super) state: Arc<RuntimeState>,
    caller: Caller,
    out: &'a mut BufWriter<&'stream UnixStream>,
}

impl<'a, 'stream> Connection<'a, 'stream> {
    pub(super) fn open(caller: Caller, out: &'a mut BufWriter<&'stream UnixStream>) -> Result<Self, Refusal> {
        let state = caller.call(|controller| controller.state.clone()).ok_or_else(Refusal::stopping)?;
        Ok(Self { state, caller, out })
    }

    /// Runs `call` on the control thread, and waits for its result. No timer runs meanwhile, so it must be
    /// short. It is run only if `state` is still current, so indices into `state` are valid inside it.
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

    /// Runs `call` on the control thread even if a reload has happened. It must therefore use no index.
    pub(super) fn call_ignoring_reloads(&self, call: impl FnOnce(&mut Controller) + Send + 'static) {
        self.caller.call(call);
    }

    /// Returns whether the client has sent anything after its request, and consumes one octet if so.
    pub(super) fn has_more_input(&self) -> bool {
        recv(self.out.get_ref().as_raw_fd(), &mut [0], MsgFlags::MSG_DONTWAIT) == Ok(1)
    }

    /// Queues a reload behind any others, and waits until it has been applied or refused.
    pub(super) fn reload(&self, dry_run: bool) -> Result<Outcome, Refusal> {
        let (answer, answered) = std::sync::mpsc::channel();
        self.caller.call(move |controller| controller.requests.reload(Job { dry_run, answer: Some(answer) }));
        answered.recv().map_err(|_| Refusal::stopping())
    }

    /// Runs `query` on the control thread for each index, in batches of [`BATCH`], and passes each result to
    /// `take` on this thread.
    pub(super) fn call_for_each<T: Send + 'static>(
        &mut self,
        indices: impl IntoIterator<Item = usize>,
        query: fn(&Controller, usize) -> T,
        mut take: impl FnMut(&mut Self, usize, T) -> Result<(), Refusal>,
    ) -> Result<(), Refusal> {
        let mut indices = indices.into_iter().peekable();
        while indices.peek().is_some() {
            let batch: Vec<_> = indices.by_ref().take(BATCH).collect();
            let answers: Vec<_> = self.call(move |controller| {
                batch.into_iter().map(|index| (index, query(controller, index))).collect()
            })?;
            answers.into_iter().try_for_each(|(index, answer)| take(self, index, answer))?;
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
            Ok(1) => Err(Refusal::stopping()),
            _ => self.call(|_| ()),
        }
    }

    fn write(
        &mut self,
        write: impl FnOnce(&mut BufWriter<&UnixStream>) -> std::io::Result<()>,
    ) -> Result<(), Refusal> {
        // A failed write may have sent half a line, so the stream is closed before anything can follow it.
        Ok(write(self.out).inspect_err(|_| _ = self.out.get_ref().shutdown(Shutdown::Both))?)
    }

    /// Returns the index of the pseudowire with this name.
    pub(super) fn pseudowire(&self, name: &str) -> Result<usize, Refusal> {
        find("pseudowire", name, self.state.config.pseudowires.iter().map(|pw| &*pw.name))
    }

    /// Returns the index of the port with this name.
    pub(super) fn port(&self, name: &str) -> Result<usize, Refusal> {
        find("port", name, self.state.config.ports.iter().map(|port| &*port.name))
    }
}

/// Returns the position of `name` among `names`. Otherwise the error suggests the most similar name, and
/// calls what was sought a `noun`.
pub(super) fn find<'a>(
    noun: &str,
    name: &str,
    names: impl Iterator<Item = &'a str> + Clone,
) -> Result<usize, Refusal> {
    // An index that a reload has freed has an empty name, which must not match.
    names.clone().position(|other| other == name && !name.is_empty()).ok_or_else(|| {
        let hint = nearest(name, names.filter(|other| !other.is_empty()))
            .map(|meant| format!("; did you mean {meant:?}?"))
            .unwrap_or_default();
        Refusal::bad_request(format_args!("no {noun} is named {name:?}{hint}"))
    })
}
