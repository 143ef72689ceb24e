//! What the two sides of LMI share: sequence numbers, and the N392/N393 verdict on the link.

use crate::model::Lmi;
use crate::wire::lmi::Sequence;

#[derive(Debug, Default)]
pub(super) struct Monitor {
    /// The numbers last sent and last received; 0 before the first.
    pub(super) sequence: Sequence,
    /// The latest event is the lowest bit, and 1 is an error.
    history: u16,
    pub(super) failed: bool,
}

impl Monitor {
    /// The numbers for the next message.
    pub(super) fn advance(&mut self) -> Sequence {
        self.sequence.send = self.sequence.send.checked_add(1).unwrap_or(1);
        self.sequence
    }

    /// N392 errors in N393 events fail the link, and N392 good events in a row restore it.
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

    /// `x` is an error; returns `D` or `u` for the link after each event.
    fn verdicts(events: &str) -> String {
        let mut monitor = Monitor::default();
        let verdict = |event| {
            monitor.record(event != 'x', &Lmi::default());
            if monitor.failed { 'D' } else { 'u' }
        };
        events.chars().map(verdict).collect()
    }

    #[test]
    fn three_errors_in_four_fail_and_three_good_events_restore() {
        assert_eq!(verdicts("xx..xx..x"), "uuuuuuuuu");
        assert_eq!(verdicts("x.xx..x...x"), "uuuDDDDDDuu");
    }

    #[test]
    fn numbers_skip_zero() {
        let mut monitor = Monitor::default();
        let sent: Vec<_> = (0..256).map(|_| monitor.advance().send).collect();
        assert_eq!((sent[0], sent[254], sent[255]), (1, 255, 1));
    }
}
