//! The pings that await their replies.

use std::time::Duration;

use super::timers::Timers;
use crate::define_id;
use crate::model::{Id, IdVec, PwId};
use crate::wire::lsp_ping::Probe;

const MOST_PENDING: usize = 1024;

define_id! {
    /// The place of a pending ping, which the low bits of its sequence number give.
    PingSlot(u16)
}

/// Ties a ping's outcome to its start.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct PingId(u32);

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
    /// Random, so that a reply to an earlier run of the PE is not taken.
    handle: u32,
    sequence: u32,
    slots: IdVec<PingSlot, Option<Pending>>,
    timers: Timers<PingSlot>,
}

impl Pings {
    pub(super) fn new(handle: u32) -> Self {
        Self { handle, sequence: 0, slots: vec![None; MOST_PENDING].into(), timers: Timers::default() }
    }

    pub(super) fn start(
        &mut self,
        pw: PwId,
        timeout: Duration,
        now: Duration,
    ) -> Result<(PingId, Probe), PingError> {
        let mut candidates = (1..=MOST_PENDING as u32).map(|step| self.sequence.wrapping_add(step));
        let sequence = candidates.find(|&next| self.slots[slot(next)].is_none()).ok_or(PingError::Busy)?;
        self.sequence = sequence;
        self.slots[slot(sequence)] = Some(Pending { id: PingId(sequence), pw, sent_at: now });
        self.timers.set(slot(sequence), Some(now.saturating_add(timeout)));
        Ok((PingId(sequence), Probe { handle: self.handle, sequence }))
    }

    /// The ping that a reply on `pw` ends, and its round-trip time.
    pub(super) fn finish(&mut self, pw: PwId, probe: Probe, now: Duration) -> Option<(PingId, Duration)> {
        let expected = (self.handle, PingId(probe.sequence), pw);
        let ping =
            self.slots[slot(probe.sequence)].take_if(|ping| (probe.handle, ping.id, ping.pw) == expected)?;
        self.timers.set(slot(probe.sequence), None);
        Some((ping.id, now.saturating_sub(ping.sent_at)))
    }

    pub(super) fn pop_timed_out(&mut self, now: Duration) -> Option<PingId> {
        self.slots[self.timers.pop(now)?].take().map(|ping| ping.id)
    }

    pub(super) fn deadline(&self) -> Option<Duration> {
        self.timers.next()
    }
}

fn slot(sequence: u32) -> PingSlot {
    PingSlot::new(sequence as usize % MOST_PENDING)
}
