//! The table of LSP pings that have been sent and await their replies.
//!
//! [`Pings::start`] gives each request a sequence number, and [`Pings::finish`] matches a reply to its
//! request. [`Pings::pop_timed_out`] returns the pings that got no reply in time. The packets themselves are
//! built in `wire::lsp_ping`.

use std::time::Duration;

use super::timers::Timers;
use crate::define_id;
use crate::model::{Id, IdVec, PwId};
use crate::wire::lsp_ping::Probe;

const MAX_PENDING: usize = 1024;

define_id! {
    /// The index of a pending ping in the table. It is the low bits of the ping's sequence number.
    PingSlot(u16)
}

/// Identifies a ping, so that the caller can match its outcome to the call that started it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct PingId(u32);

/// The reason why a ping cannot be sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PingError {
    #[error("a draft dialect has no associated channel to ping over")]
    NoChannel,
    #[error("LSP ping runs over MPLS only; use BFD on an L2TPv3 session")]
    NotMpls,
    #[error("the far PE has not agreed to LSP ping on this pseudowire")]
    NotAgreed,
    #[error("too many pings await their replies")]
    Busy,
}

#[derive(Clone, Copy, Debug)]
struct Pending {
    id: PingId,
    pw: PwId,
    sent_at: Duration,
}

#[derive(Debug)]
pub(super) struct Pings {
    /// The sender's handle in all our requests. It is random, so that a reply to an earlier run of the PE
    /// does not match.
    handle: u32,
    /// The sequence number of the latest request.
    sequence: u32,
    slots: IdVec<PingSlot, Option<Pending>>,
    timers: Timers<PingSlot>,
}

impl Pings {
    pub(super) fn new(handle: u32) -> Self {
        Self { handle, sequence: 0, slots: vec![None; MAX_PENDING].into(), timers: Timers::default() }
    }

    /// Registers a ping on `pw`. Returns its id, and the handle and sequence number for its request.
    pub(super) fn start(
        &mut self,
        pw: PwId,
        timeout: Duration,
        now: Duration,
    ) -> Result<(PingId, Probe), PingError> {
        let mut candidates = (1..=MAX_PENDING as u32).map(|step| self.sequence.wrapping_add(step));
        let sequence = candidates.find(|&next| self.slots[slot(next)].is_none()).ok_or(PingError::Busy)?;
        self.sequence = sequence;
        self.slots[slot(sequence)] = Some(Pending { id: PingId(sequence), pw, sent_at: now });
        self.timers.set(slot(sequence), Some(now.saturating_add(timeout)));
        Ok((PingId(sequence), Probe { handle: self.handle, sequence }))
    }

    /// Removes the ping that a reply on `pw` answers, and returns its id and round-trip time. Returns `None`
    /// if the reply matches no pending ping.
    pub(super) fn finish(&mut self, pw: PwId, probe: Probe, now: Duration) -> Option<(PingId, Duration)> {
        let expected = (self.handle, PingId(probe.sequence), pw);
        let ping =
            self.slots[slot(probe.sequence)].take_if(|ping| (probe.handle, ping.id, ping.pw) == expected)?;
        self.timers.set(slot(probe.sequence), None);
        Some((ping.id, now.saturating_sub(ping.sent_at)))
    }

    /// Removes and returns one ping whose timeout has passed.
    pub(super) fn pop_timed_out(&mut self, now: Duration) -> Option<PingId> {
        self.slots[self.timers.pop(now)?].take().map(|ping| ping.id)
    }

    pub(super) fn deadline(&self) -> Option<Duration> {
        self.timers.next()
    }
}

fn slot(sequence: u32) -> PingSlot {
    PingSlot::new(sequence as usize % MAX_PENDING)
}
