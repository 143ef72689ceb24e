//! Detects congestion in the core from gaps in a pseudowire's sequence numbers (RFC 4619 §9).
//!
//! The [`Monitor`] measures the share of packets that is lost in each window of one second. It only reports
//! two states, on which the caller acts:
//!
//! - While the pseudowire is *congested*, its Frame Relay frames are marked with FECN and BECN.
//! - While it is *halted*, it forwards no customer's frame in either direction.
//!
//! The caller passes each packet that arrives in order to [`Monitor::record`]. If no timer is running then,
//! it sets one for [`WINDOW`] later, and calls [`Monitor::close_window`] when that expires.
//!
//! A gap is seen only when the packet after it arrives. So a window in which every packet is lost reads as
//! one without loss, and the gap counts in the window of the next arrival. Detecting a dead path is BFD's
//! job.

use super::{Nanos, SECOND, nanos};
use crate::model::Congestion;

/// The length of the window over which loss is measured.
pub const WINDOW: Nanos = SECOND;
/// The pseudowire halts after this many windows in a row with loss above `halt_loss`.
const WINDOWS_TO_HALT: u8 = 3;
/// Congestion marking ends after this many windows in a row with loss at or below `notify_loss`.
const WINDOWS_TO_CLEAR: u8 = 2;

/// The loss measurements of one pseudowire's receiving direction.
#[derive(Clone, Debug)]
pub struct Monitor {
    settings: Congestion,
    /// The packets that have arrived in the current window, and those found missing in it.
    received: u64,
    lost: u64,
    /// Whether any packet has arrived since the monitor was created or restarted.
    has_started: bool,
    /// Congestion marking goes on for this many more windows with loss at or below `notify_loss`.
    notify_for: u8,
    /// The number of windows in a row whose loss was above `halt_loss`.
    bad_windows: u8,
    /// When the current halt ends. `Nanos::MAX` means that only the operator ends it.
    halted_until: Option<Nanos>,
}

impl Monitor {
    pub fn new(settings: Congestion) -> Self {
        Self {
            settings,
            received: 0,
            lost: 0,
            has_started: false,
            notify_for: 0,
            bad_windows: 0,
            halted_until: None,
        }
    }

    pub fn settings(&self) -> Congestion {
        self.settings
    }

    /// Records a packet that arrived after a gap of `lost` sequence numbers.
    #[inline]
    pub fn record(&mut self, lost: u32) {
        // The gap before the first packet was sent before this PE was listening, and is not congestion.
        self.lost += if self.has_started { u64::from(lost) } else { 0 };
        self.received += 1;
        self.has_started = true;
    }

    /// Records `count` packets that followed a [recorded](Self::record) one without a gap.
    #[doc(hidden)]
    pub fn record_without_loss(&mut self, count: u32) {
        self.received += u64::from(count);
    }

    /// Evaluates the window that ends at `now`. Returns the time of the next call if one is needed even
    /// though no further packet arrives. After `None`, the next packet makes the caller start its timer
    /// again.
    pub fn close_window(&mut self, now: Nanos) -> Option<Nanos> {
        let loss = self.lost as f64 / (self.lost + self.received).max(1) as f64;
        let exceeds = |threshold: Option<f64>| threshold.is_some_and(|threshold| loss > threshold);
        (self.lost, self.received) = (0, 0);
        self.notify_for = if exceeds(self.settings.notify_loss) {
            WINDOWS_TO_CLEAR
        } else {
            self.notify_for.saturating_sub(1)
        };

        match self.halted_until {
            Some(until) if now >= until => self.restart(),
            Some(_) => {}
            None if exceeds(self.settings.halt_loss) => self.bad_windows += 1,
            None => self.bad_windows = 0,
        }
        if self.bad_windows == WINDOWS_TO_HALT {
            self.bad_windows = 0;
            self.halted_until =
                Some(now.saturating_add(self.settings.restart_after.map_or(Nanos::MAX, nanos)));
        }

        // Windows go on closing during a timed halt, and the last one is cut short to end with the halt.
        let halt_ends = self.halted_until.filter(|&until| until < Nanos::MAX);
        let needs_timer = self.notify_for > 0 || self.bad_windows > 0 || halt_ends.is_some();
        needs_timer.then(|| now.saturating_add(WINDOW).min(halt_ends.unwrap_or(Nanos::MAX)))
    }

    /// Ends a halt, and forgets the loss measured so far.
    pub fn restart(&mut self) {
        *self = Self::new(self.settings);
    }

    #[inline]
    pub fn is_congested(&self) -> bool {
        self.notify_for > 0
    }

    pub fn is_halted(&self) -> bool {
        self.halted_until.is_some()
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    /// Loses the given number of 100 packets in each second, and returns after each whether the monitor is
    /// congested and whether it is halted.
    fn states<const N: usize>(restart_after: Option<Duration>, losses: [u32; N]) -> [(bool, bool); N] {
        let mut monitor =
            Monitor::new(Congestion { notify_loss: Some(0.01), halt_loss: Some(0.2), restart_after });
        // The far PE was sending long before this one listened. That first gap must not count as loss.
        let sent_before_start = 20_000;
        monitor.record(sent_before_start);
        let mut now = 0;
        losses.map(|lost| {
            (1..100 - lost).for_each(|_| monitor.record(0));
            monitor.record(lost);
            now += SECOND;
            monitor.close_window(now);
            (monitor.is_congested(), monitor.is_halted())
        })
    }

    #[test]
    fn notifies_above_the_threshold_and_clears_two_seconds_later() {
        assert_eq!(states(None, [1, 2, 0, 0]).map(|state| state.0), [false, true, true, false]);
    }

    #[test]
    fn only_three_bad_seconds_in_a_row_halt() {
        let halted = states(None, [50, 50, 20, 50, 50, 50, 0]).map(|state| state.1);
        assert_eq!(halted, [false, false, false, false, false, true, true]);
    }

    #[test]
    fn restarts_after_the_wait() {
        let halted = states(Some(Duration::from_secs(2)), [50, 50, 50, 50, 50, 50]).map(|state| state.1);
        assert_eq!(halted, [false, false, true, true, false, false]);
    }
}
