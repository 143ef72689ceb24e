//! The user side of LMI, which polls the network with a status enquiry every T391 seconds.
//!
//! Every N391th enquiry asks for a full status. The others ask only for the sequence numbers that verify the
//! link.

use std::time::Duration;

use super::monitor::Monitor;
use crate::control::oam::view::LmiCounters;
use crate::model::Lmi;
use crate::wire::lmi::{LmiMessage, Report, Sequence};

#[derive(Debug, Default)]
pub(super) struct UserSide {
    pub(super) monitor: Monitor,
    /// When T391 expires, and the next enquiry is due.
    pub(super) deadline: Duration,
    /// Whether the last enquiry is still unanswered.
    awaits_status: bool,
    /// The number of polls until one asks for a full status. It stays at 0 until a full status arrives.
    polls_until_full: u8,
}

impl UserSide {
    /// Starts a polling cycle. Returns the kind of status that its enquiry asks for, and its sequence
    /// numbers. An unanswered enquiry counts as an error only if it `expects_answer`.
    pub(super) fn poll(
        &mut self,
        expects_answer: bool,
        settings: &Lmi,
        counters: &mut LmiCounters,
        now: Duration,
    ) -> (Report, Sequence) {
        if self.awaits_status && expects_answer {
            self.monitor.record(false, settings);
            counters.timeouts += 1;
        }
        // A missed status may have reported a change, so a full status is requested.
        let may_be_stale = self.awaits_status || self.monitor.failed;
        self.polls_until_full = if may_be_stale { 0 } else { self.polls_until_full.saturating_sub(1) };
        (self.awaits_status, self.deadline) = (true, now + settings.t391);
        let report = if self.polls_until_full == 0 { Report::Full } else { Report::Integrity };
        (report, self.monitor.advance())
    }

    /// Returns whether `status` answers the last enquiry, and if so records a good event. If no status does,
    /// the next poll records the error.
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
