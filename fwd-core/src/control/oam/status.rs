//! Status messages on static pseudowires (RFC 6478), paced across the whole PE.
//!
//! Three habits go beyond the RFC, whose timers would leave a lost, overtaken or forgotten status wrong for
//! up to 35 minutes. A message is repeated slowly until it is acknowledged, even a status of zero. A quick
//! change is confirmed later. And a PE that has just started says so through its refresh period, upon which
//! the far PE repeats any fault it has.

use std::collections::VecDeque;
use std::time::Duration;

use super::timers::{Timers, sooner};
use crate::model::{IdVec, PwId};
use crate::wire::pw_status::{PwStatus, StatusMessage};

/// Seconds, as §5.3 suggests.
const REFRESH: u16 = 600;
/// The refresh period of a PE that has had no acknowledgement since it started.
const JUST_STARTED: u16 = 599;
const QUICK_SENDS: u8 = 3;
const QUICK_GAP: Duration = Duration::from_secs(1);
/// Seconds: longer than any round trip, even when rounded down.
const SETTLING_TIME: u32 = 3;
/// 10,000 messages a second, in bursts of at most `BURST`.
const SPACING: Duration = Duration::from_micros(100);
const BURST: u32 = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Turn {
    /// A change, which overtakes everything else.
    Urgent = 0,
    Routine = 1,
}

#[derive(Clone, Debug)]
struct Session {
    /// `None` while nothing can be sent.
    local: Option<PwStatus>,
    refresh: u16,
    quick_sends_left: u8,
    just_started: bool,
    awaits_ack: bool,
    /// The second by which all that was sent has arrived, and been acknowledged, or never will.
    settled_at: u32,
    /// Before this second an older word may still overtake the present one, even once that is acknowledged.
    trusted_from: u32,
    wants_turn: bool,
    /// Whether it is in each queue, so that a flapping pseudowire is there once.
    queued: [bool; 2],
}

impl Session {
    const NEW: Self = Self {
        local: None,
        refresh: REFRESH,
        quick_sends_left: 0,
        just_started: true,
        awaits_ack: false,
        settled_at: 0,
        trusted_from: 0,
        wants_turn: false,
        queued: [false; 2],
    };
}

#[derive(Debug)]
pub(super) struct StatusSender {
    sessions: IdVec<PwId, Session>,
    timers: Timers<PwId>,
    queues: [VecDeque<PwId>; 2],
    next_turn: Duration,
    /// The time between repeats after the quick ones: a thousand a second if nobody answers.
    slow_gap: Duration,
}

impl StatusSender {
    pub(super) fn new(pseudowires: usize) -> Self {
        let mut this = Self {
            sessions: IdVec::default(),
            timers: Timers::default(),
            queues: Default::default(),
            next_turn: Duration::ZERO,
            slow_gap: Duration::ZERO,
        };
        this.grow(pseudowires);
        this
    }

    pub(super) fn grow(&mut self, pseudowires: usize) {
        self.sessions.resize(pseudowires, Session::NEW);
        self.slow_gap = Duration::from_millis((pseudowires as u64).clamp(10_000, 300_000));
    }

    /// Makes a session as it was at the start.
    pub(super) fn forget(&mut self, pw: PwId) {
        self.sessions[pw] = Session { queued: self.sessions[pw].queued, ..Session::NEW };
        self.timers.set(pw, None);
    }

    /// Sets the word to send, or with `None` falls silent.
    pub(super) fn set_local(&mut self, pw: PwId, local: Option<PwStatus>) {
        let session = &mut self.sessions[pw];
        if session.local == local {
            return;
        }
        let is_greeting = session.local.is_none() && local == Some(PwStatus::FORWARDING);
        session.trusted_from = session.settled_at;
        (session.local, session.awaits_ack) = (local, false);
        self.announce(pw, if is_greeting { Turn::Routine } else { Turn::Urgent });
    }

    /// Takes a status from the far PE, and returns its acknowledgement.
    pub(super) fn acknowledge(&mut self, pw: PwId, message: StatusMessage) -> StatusMessage {
        let session = &self.sessions[pw];
        let has_news = session.awaits_ack || session.local != Some(PwStatus::FORWARDING);
        // Not during the quick repeats, or two PEs that have both just started could excite each other.
        if message.refresh == JUST_STARTED && has_news && session.quick_sends_left == 0 {
            self.announce(pw, Turn::Routine);
        }
        let refresh = match message.refresh {
            _ if message.status == PwStatus::FORWARDING => 0,
            JUST_STARTED => REFRESH,
            // Any other value would be a request, and §5.3.1 allows only one in a refresh period.
            theirs => theirs,
        };
        StatusMessage { refresh, acknowledges: true, status: message.status }
    }

    pub(super) fn receive_ack(&mut self, pw: PwId, ack: StatusMessage, now: Duration) {
        let session = &mut self.sessions[pw];
        if !session.awaits_ack || session.local != Some(ack.status) {
            return;
        }
        // The far PE times out by the period it was last sent, so a longer one starts with the next refresh.
        let last_sent = session.refresh;
        session.refresh = match ack.refresh {
            1..JUST_STARTED => ack.refresh.max(self.slow_gap.as_secs() as u16),
            _ => REFRESH,
        };
        let period = last_sent.min(session.refresh);
        (session.awaits_ack, session.just_started, session.quick_sends_left) = (false, false, 0);
        let confirmation = Some(Duration::from_secs(session.trusted_from.into())).filter(|&at| now < at);
        let refresh = (ack.status != PwStatus::FORWARDING).then(|| now + Duration::from_secs(period.into()));
        self.timers.set(pw, confirmation.or(refresh));
    }

    /// Does one step of work, which may yield a message to send. `None` when there is nothing to do.
    pub(super) fn step(&mut self, now: Duration) -> Option<Option<(PwId, StatusMessage)>> {
        if self.next_turn <= now
            && let Some(turn) = self.next_queue()
        {
            let pw = self.queues[turn].pop_front()?;
            self.sessions[pw].queued[turn] = false;
            return Some(self.take_turn(pw, now).map(|message| (pw, message)));
        }
        let pw = self.timers.pop(now)?;
        self.enqueue(pw, Turn::Routine);
        Some(None)
    }

    pub(super) fn deadline(&self) -> Option<Duration> {
        sooner(self.timers.next(), self.next_queue().map(|_| self.next_turn))
    }

    fn next_queue(&self) -> Option<usize> {
        self.queues.iter().position(|queue| !queue.is_empty())
    }

    fn announce(&mut self, pw: PwId, turn: Turn) {
        self.timers.set(pw, None);
        if self.sessions[pw].local.is_some() {
            self.sessions[pw].quick_sends_left = QUICK_SENDS;
            self.enqueue(pw, turn);
        }
    }

    fn enqueue(&mut self, pw: PwId, turn: Turn) {
        let session = &mut self.sessions[pw];
        session.wants_turn = true;
        if !std::mem::replace(&mut session.queued[turn as usize], true) {
            self.queues[turn as usize].push_back(pw);
        }
    }

    fn take_turn(&mut self, pw: PwId, now: Duration) -> Option<StatusMessage> {
        let session = &mut self.sessions[pw];
        let wanted = std::mem::take(&mut session.wants_turn);
        let status = session.local.filter(|_| wanted)?;
        session.awaits_ack = true;
        session.settled_at = (now.as_secs() as u32).saturating_add(SETTLING_TIME);
        session.quick_sends_left = session.quick_sends_left.saturating_sub(1);
        let gap = if session.quick_sends_left > 0 { QUICK_GAP } else { self.slow_gap };
        self.timers.set(pw, Some(now + gap));
        self.next_turn = self.next_turn.max(now.saturating_sub(SPACING * (BURST - 1))) + SPACING;
        let refresh = if session.just_started { JUST_STARTED } else { session.refresh };
        Some(StatusMessage { refresh, acknowledges: false, status })
    }
}

/// How long a received status holds without a refresh.
pub(super) fn lifetime(message: StatusMessage) -> Option<Duration> {
    let expires = message.refresh != 0 && message.status != PwStatus::FORWARDING;
    expires.then(|| Duration::from_millis(3500) * message.refresh.into())
}
