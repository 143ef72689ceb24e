//! What a request's handler works with.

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

/// Pseudowires looked at in one call to the control thread: some microseconds of its time.
pub(super) const BATCH: usize = 256;

pub(super) struct Session<'a, 'stream> {
    /// The configuration and the counters, which need no call to the control thread.
    pub(super) state: Arc<RuntimeState>,
    caller: Caller,
    out: &'a mut BufWriter<&'stream UnixStream>,
}

impl<'a, 'stream> Session<'a, 'stream> {
    pub(super) fn open(caller: Caller, out: &'a mut BufWriter<&'stream UnixStream>) -> Result<Self, Refusal> {
        let state = caller.call(|controller| controller.state.clone()).ok_or_else(Refusal::stopping)?;
        Ok(Self { state, caller, out })
    }

    /// Runs `call` on the control thread, where it holds up every timer and so must be short. Indices into
    /// `state` are valid there.
    pub(super) fn ask<T: Send + 'static>(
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

    /// Runs a `call` that needs no index, and so holds whatever the configuration has become.
    pub(super) fn tell(&self, call: impl FnOnce(&mut Controller) + Send + 'static) {
        self.caller.call(call);
    }

    /// Whether the client has sent anything since its request.
    pub(super) fn has_heard_more(&self) -> bool {
        recv(self.out.get_ref().as_raw_fd(), &mut [0], MsgFlags::MSG_DONTWAIT) == Ok(1)
    }

    /// Waits for its turn, and then until the reload is in force or refused.
    pub(super) fn reload(&self, dry_run: bool) -> Result<Outcome, Refusal> {
        let (answer, answered) = std::sync::mpsc::channel();
        self.caller.call(move |controller| controller.requests.reload(Job { dry_run, answer: Some(answer) }));
        answered.recv().map_err(|_| Refusal::stopping())
    }

    /// Asks the control thread about each index, a batch at a time, and hands the answers to `take`.
    pub(super) fn ask_each<T: Send + 'static>(
        &mut self,
        indices: impl IntoIterator<Item = usize>,
        question: fn(&Controller, usize) -> T,
        mut take: impl FnMut(&mut Self, usize, T) -> Result<(), Refusal>,
    ) -> Result<(), Refusal> {
        let mut indices = indices.into_iter().peekable();
        while indices.peek().is_some() {
            let batch: Vec<_> = indices.by_ref().take(BATCH).collect();
            let answers: Vec<_> = self.ask(move |controller| {
                batch.into_iter().map(|index| (index, question(controller, index))).collect()
            })?;
            answers.into_iter().try_for_each(|(index, answer)| take(self, index, answer))?;
        }
        Ok(())
    }

    /// Waits while the client is slow, and fails once it is gone. Rows are buffered until a pause or the end.
    pub(super) fn send(&mut self, row: &impl Serialize) -> Result<(), Refusal> {
        self.write(|out| write_line(out, &Reply::Row(row)))
    }

    /// Lets the rows so far leave, and waits. Fails as soon as the client is gone or the PE stops.
    pub(super) fn pause(&mut self, time: Duration) -> Result<(), Refusal> {
        self.write(|out| out.flush())?;
        // A hang-up is reported without being asked for.
        let mut socket = [PollFd::new(self.out.get_ref().as_fd(), PollFlags::empty())];
        match poll(&mut socket, PollTimeout::try_from(time).unwrap_or(PollTimeout::MAX)) {
            Ok(1) => Err(Refusal::stopping()),
            _ => self.ask(|_| ()),
        }
    }

    fn write(
        &mut self,
        write: impl FnOnce(&mut BufWriter<&UnixStream>) -> std::io::Result<()>,
    ) -> Result<(), Refusal> {
        // Nothing may follow half a line.
        Ok(write(self.out).inspect_err(|_| _ = self.out.get_ref().shutdown(Shutdown::Both))?)
    }

    pub(super) fn pseudowire(&self, name: &str) -> Result<usize, Refusal> {
        find("pseudowire", name, self.state.config.pseudowires.iter().map(|pw| &*pw.name))
    }

    pub(super) fn port(&self, name: &str) -> Result<usize, Refusal> {
        find("port", name, self.state.config.ports.iter().map(|port| &*port.name))
    }
}

/// The position of `name`, or a refusal that offers the nearest.
pub(super) fn find<'a>(
    noun: &str,
    name: &str,
    names: impl Iterator<Item = &'a str> + Clone,
) -> Result<usize, Refusal> {
    // A vacant entry has no name.
    names.clone().position(|other| other == name && !name.is_empty()).ok_or_else(|| {
        let hint = nearest(name, names.filter(|other| !other.is_empty()))
            .map(|meant| format!("; did you mean {meant:?}?"))
            .unwrap_or_default();
        Refusal::bad_request(format_args!("no {noun} is named {name:?}{hint}"))
    })
}
