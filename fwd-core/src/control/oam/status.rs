//! Sends the status of static pseudowires in status messages (RFC 6478), at a limited rate for the whole PE.
//!
//! The owner sets each pseudowire's status word with [`StatusSender::set_local`], and sends the messages that
//! [`StatusSender::step`] returns. A new word is sent three times, a second apart, unless the far PE
//! acknowledges it sooner. An acknowledged fault is then sent again once in each refresh period (§5.3).
//!
//! With the RFC's timers alone, a lost or reordered message, or a restart of the far PE, could leave a status
//! wrong for 35 minutes. This PE therefore does three more things:
//!
//! - It repeats a message slowly until it is acknowledged, even if the status is zero.
//! - It sends a word once more if that word closely followed another, which might have arrived after it.
//! - It shows that it has just started by a special refresh period. A far PE of the same kind then repeats
//!   its own status.

use std::collections::VecDeque;
use std::time::Duration;

use super::timers::{Timers, sooner};
use crate::model::{IdVec, PwId};
use crate::wire::pw_status::{PwStatus, StatusMessage};

/// The default refresh period in seconds, as RFC 6478 §5.3 suggests.
const REFRESH: u16 = 600;
/// The refresh period that we send on a pseudowire until its first acknowledgement.
const JUST_STARTED: u16 = 599;
/// A new word is sent this many times, [`QUICK_GAP`] apart, before the repeats slow down.
const QUICK_SENDS: u8 = 3;
const QUICK_GAP: Duration = Duration::from_secs(1);
/// The seconds within which a message and its acknowledgement arrive, if they do at all. That is longer than
/// any round trip, even though the time of sending is rounded down to a second.
const MAX_FLIGHT_TIME: u32 = 3;
/// The average time between messages. The PE thus sends 10,000 a second, in bursts of at most [`BURST`].
const SPACING: Duration = Duration::from_micros(100);
const BURST: u32 = 32;

/// The queue in which a pseudowire waits to send. The values are indices into the arrays of queues.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Priority {
    /// A changed word is sent before any routine message.
    Urgent = 0,
    /// Repeats, refreshes and a first "forwarding" can wait.
    Routine = 1,
}

/// The sending state of one pseudowire.
#[derive(Clone, Debug)]
struct PwSender {
    /// The word to send. It is `None` while the pseudowire cannot send, or does not use status messages.
    local: Option<PwStatus>,
    /// The refresh period to send, in seconds. The far PE may ask for a shorter one than the default.
    refresh: u16,
    quick_sends_left: u8,
    /// Whether no acknowledgement has arrived yet, so that [`JUST_STARTED`] is sent as the refresh period.
    just_started: bool,
    awaits_ack: bool,
    /// The time, in whole seconds, after which no message sent so far can still be in flight.
    in_flight_until: u32,
    /// The time, in whole seconds, until which an older word may still arrive after the current one. If the
    /// current one is acknowledged before then, it is sent again at that time.
    reorder_risk_until: u32,
    /// Whether a message is due. A pseudowire that is in both queues sends only when it leaves the first.
    is_due: bool,
    /// Whether the pseudowire is in each queue. One that flaps is thus never in a queue twice.
    queued: [bool; 2],
}

impl PwSender {
    const NEW: Self = Self {
        local: None,
        refresh: REFRESH,
        quick_sends_left: 0,
        just_started: true,
        awaits_ack: false,
        in_flight_until: 0,
        reorder_risk_until: 0,
        is_due: false,
        queued: [false; 2],
    };
}

#[derive(Debug)]
pub(super) struct StatusSender {
    senders: IdVec<PwId, PwSender>,
    /// The time of each pseudowire's next repeat or refresh.
    timers: Timers<PwId>,
    /// The pseudowires that wait to send, for each [`Priority`].
    queues: [VecDeque<PwId>; 2],
    /// The earliest time at which the rate limit allows another message.
    next_send_at: Duration,
    /// The time between repeats after the quick ones. It is a millisecond for each pseudowire, within 10 to
    /// 300 seconds, so that the PE sends about a thousand a second if no far PE answers.
    slow_gap: Duration,
}

impl StatusSender {
    pub(super) fn new(pseudowires: usize) -> Self {
        let mut this = Self {
            senders: IdVec::default(),
            timers: Timers::default(),
            queues: Default::default(),
            next_send_at: Duration::ZERO,
            slow_gap: Duration::ZERO,
        };
        this.grow(pseudowires);
        this
    }

    /// Sizes the table for this many pseudowire ids.
    pub(super) fn grow(&mut self, pseudowires: usize) {
        self.senders.resize(pseudowires, PwSender::NEW);
        self.slow_gap = Duration::from_millis((pseudowires as u64).clamp(10_000, 300_000));
    }

    /// Returns `pw` to its initial state, for when its id goes to another pseudowire.
    pub(super) fn forget(&mut self, pw: PwId) {
        // A message that is still in flight could arrive after the first one that is sent from now on.
        let PwSender { queued, in_flight_until, .. } = self.senders[pw];
        self.senders[pw] = PwSender { queued, in_flight_until, ..PwSender::NEW };
        self.timers.set(pw, None);
    }

    /// Sets the word to send on `pw`. `None` stops its messages.
    pub(super) fn set_local(&mut self, pw: PwId, local: Option<PwStatus>) {
        let sender = &mut self.senders[pw];
        if sender.local == local {
            return;
        }
        let is_first_all_clear = sender.local.is_none() && local == Some(PwStatus::FORWARDING);
        sender.reorder_risk_until = sender.in_flight_until;
        (sender.local, sender.awaits_ack) = (local, false);
        self.announce(pw, if is_first_all_clear { Priority::Routine } else { Priority::Urgent });
    }

    /// Returns the acknowledgement of a status message from the far PE. If that PE has just started, it also
    /// has our own status sent again.
    pub(super) fn acknowledge(&mut self, pw: PwId, message: StatusMessage) -> StatusMessage {
        let sender = &self.senders[pw];
        // The quick repeats are not restarted, or two PEs that have both just started could trigger each
        // other's for ever.
        if message.refresh == JUST_STARTED && sender.quick_sends_left == 0 {
            self.announce(pw, Priority::Routine);
        }
        let refresh = match message.refresh {
            _ if message.status == PwStatus::FORWARDING => 0,
            JUST_STARTED => REFRESH,
            // A different value would ask the far PE to change its period, which RFC 6478 §5.3.1 allows only
            // once in each period.
            theirs => theirs,
        };
        StatusMessage { refresh, acknowledges: true, status: message.status }
    }

    /// Handles the far PE's acknowledgement, which ends the repeats if it is for the current word.
    pub(super) fn receive_ack(&mut self, pw: PwId, ack: StatusMessage, now: Duration) {
        let sender = &mut self.senders[pw];
        if !sender.awaits_ack || sender.local != Some(ack.status) {
            return;
        }
        // The far PE's timer runs on the period in our last message, so a longer period can apply only
        // after the next refresh.
        let last_sent = sender.refresh;
        sender.refresh = match ack.refresh {
            1..JUST_STARTED => ack.refresh.max(self.slow_gap.as_secs() as u16),
            _ => REFRESH,
        };
        let period = last_sent.min(sender.refresh);
        (sender.awaits_ack, sender.just_started, sender.quick_sends_left) = (false, false, 0);
        let confirmation = Some(Duration::from_secs(sender.reorder_risk_until.into())).filter(|&at| now < at);
        let refresh = (ack.status != PwStatus::FORWARDING).then(|| now + Duration::from_secs(period.into()));
        self.timers.set(pw, confirmation.or(refresh));
    }

    /// Does one step of work. Returns `None` if nothing is due, and otherwise the message to send, if the
    /// step has produced one.
    pub(super) fn step(&mut self, now: Duration) -> Option<Option<(PwId, StatusMessage)>> {
        if self.next_send_at <= now
            && let Some(priority) = self.next_queue()
        {
            let pw = self.queues[priority].pop_front()?;
            self.senders[pw].queued[priority] = false;
            return Some(self.take_message(pw, now).map(|message| (pw, message)));
        }
        let pw = self.timers.pop(now)?;
        self.enqueue(pw, Priority::Routine);
        Some(None)
    }

    pub(super) fn deadline(&self) -> Option<Duration> {
        sooner(self.timers.next(), self.next_queue().map(|_| self.next_send_at))
    }

    /// Returns the index of the most urgent queue that is not empty.
    fn next_queue(&self) -> Option<usize> {
        self.queues.iter().position(|queue| !queue.is_empty())
    }

    /// Starts the quick repeats of the current word.
    fn announce(&mut self, pw: PwId, priority: Priority) {
        self.timers.set(pw, None);
        if self.senders[pw].local.is_some() {
            self.senders[pw].quick_sends_left = QUICK_SENDS;
            self.enqueue(pw, priority);
        }
    }

    fn enqueue(&mut self, pw: PwId, priority: Priority) {
        let sender = &mut self.senders[pw];
        sender.is_due = true;
        if !std::mem::replace(&mut sender.queued[priority as usize], true) {
            self.queues[priority as usize].push_back(pw);
        }
    }

    /// Returns the message that `pw` is due to send, if it still is, and schedules the next repeat.
    fn take_message(&mut self, pw: PwId, now: Duration) -> Option<StatusMessage> {
        let sender = &mut self.senders[pw];
        let wanted = std::mem::take(&mut sender.is_due);
        let status = sender.local.filter(|_| wanted)?;
        sender.awaits_ack = true;
        sender.in_flight_until = (now.as_secs() as u32).saturating_add(MAX_FLIGHT_TIME);
        sender.quick_sends_left = sender.quick_sends_left.saturating_sub(1);
        let gap = if sender.quick_sends_left > 0 { QUICK_GAP } else { self.slow_gap };
        self.timers.set(pw, Some(now + gap));
        self.next_send_at = self.next_send_at.max(now.saturating_sub(SPACING * (BURST - 1))) + SPACING;
        let refresh = if sender.just_started { JUST_STARTED } else { sender.refresh };
        Some(StatusMessage { refresh, acknowledges: false, status })
    }
}

/// Returns how long a received status holds without a refresh, which is 3.5 refresh periods (RFC 6478 §5.3).
/// Returns `None` if it never expires.
pub(super) fn lifetime(message: StatusMessage) -> Option<Duration> {
    let expires = message.refresh != 0 && message.status != PwStatus::FORWARDING;
    expires.then(|| Duration::from_millis(3500) * message.refresh.into())
}
