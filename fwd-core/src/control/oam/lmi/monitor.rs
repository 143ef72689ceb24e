//! Link integrity verification, which both sides of LMI do in the same way.
//!
//! Each message carries a sequence number of its own, and echoes the last one received. Each polling cycle is
//! an *event*, which is an error if a message is missing or echoes the wrong number. A [`Monitor`] keeps the
//! numbers, and decides from the recent events whether the link has failed.

use crate::model::Lmi;
use crate::wire::lmi::Sequence;

#[derive(Debug, Default)]
pub(super) struct Monitor {
    /// The sequence numbers that were last sent and last received. Each is 0 before the first message.
    pub(super) sequence: Sequence,
    /// The recent events, with a set bit for each error. The lowest bit is the latest event.
    history: u16,
    pub(super) failed: bool,
}

impl Monitor {
    /// Increments our sequence number, which skips 0, and returns the numbers for the next message.
    pub(super) fn advance(&mut self) -> Sequence {
        self.sequence.send = self.sequence.send.checked_add(1).unwrap_or(1);
        self.sequence
    }

    /// Records an event. The link fails after N392 errors within N393 events, and recovers after N392 good
    /// events in a row.
    pub(super) fn record(&mut self, good: bool, settings: &Lmi) {
        self.history = self.history << 1 | u16::from(!good);
        let errors_in = |events: u8| (self.history & ((1 << events) - 1)).count_ones();
        if !self.failed {
            self.failed = errors_in(settings.n393) >= settings.n392.into();
        } else if errors_in(settings.n392) == 0 {
            (self.failed, self.history) = (false, 0);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Takes one character for each event, of which `x` is an error. Returns the link's state after each, as
    /// `D` for down or `u` for up.
    fn link_states(events: &str) -> String {
        let mut monitor = Monitor::default();
        let state_after = |event| {
            monitor.record(event != 'x', &Lmi::default());
            if monitor.failed { 'D' } else { 'u' }
        };
        events.chars().map(state_after).collect()
    }

    #[test]
    fn three_errors_in_four_fail_and_three_good_events_restore() {
        assert_eq!(link_states("xx..xx..x"), "uuuuuuuuu");
        assert_eq!(link_states("x.xx..x...x"), "uuuDDDDDDuu");
    }

    #[test]
    fn numbers_skip_zero() {
        let mut monitor = Monitor::default();
        let sent: Vec<_> = (0..256).map(|_| monitor.advance().send).collect();
        assert_eq!((sent[0], sent[254], sent[255]), (1, 255, 1));
    }
}
