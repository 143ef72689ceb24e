//! The user side of LMI, which polls.

use std::time::Duration;

use super::monitor::Monitor;
use crate::control::oam::view::LmiCounters;
use crate::model::Lmi;
use crate::wire::lmi::{LmiMessage, Report, Sequence};

#[derive(Debug, Default)]
pub(super) struct UserSide {
    pub(super) monitor: Monitor,
    /// When T391 runs out.
    pub(super) deadline: Duration,
    awaits_status: bool,
    /// Stays at 0 until a full status arrives.
    polls_until_full: u8,
}

impl UserSide {
    /// Returns what the next enquiry asks for, and its numbers.
    pub(super) fn poll(
        &mut self,
        is_judged: bool,
        settings: &Lmi,
        counters: &mut LmiCounters,
        now: Duration,
    ) -> (Report, Sequence) {
        if self.awaits_status && is_judged {
            self.monitor.record(false, settings);
            counters.timeouts += 1;
        }
        // Whatever was missed may have been a change.
        let doubtful = self.awaits_status || self.monitor.failed;
        self.polls_until_full = if doubtful { 0 } else { self.polls_until_full.saturating_sub(1) };
        (self.awaits_status, self.deadline) = (true, now + settings.t391);
        let report = if self.polls_until_full == 0 { Report::Full } else { Report::Integrity };
        (report, self.monitor.advance())
    }

    /// Whether `status` answers the last enquiry. If none does, the next poll counts the error.
    pub(super) fn accept(&mut self, status: &LmiMessage, settings: &Lmi, counters: &mut LmiCounters) -> bool {
        if !self.awaits_status || status.sequence.receive != self.monitor.sequence.send {
            counters.sequence_errors += 1;
            return false;
        }
        self.awaits_status = false;
        self.monitor.sequence.receive = status.sequence.send;
        self.monitor.record(true, settings);
        if status.report == Report::Full {
            self.polls_until_full = settings.n391;
        }
        true
    }
}
