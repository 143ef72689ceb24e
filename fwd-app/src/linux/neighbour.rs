//! When to ask the kernel about one neighbour, and what to believe. No I/O and no clock.
//!
//! The kernel sees none of the fast path's traffic, so it would neither resolve nor recheck the entry. A MAC
//! that changes silently is found within [`PROBE_INTERVAL`] and the three seconds in which the kernel's
//! probes of the old one fail.

use std::time::{Duration, Instant};

use fwd_core::wire::ethernet::MacAddr;

const PROBE_INTERVAL: Duration = Duration::from_secs(3);
pub(super) const RETRY_INTERVAL: Duration = Duration::from_secs(1);
/// How long an entry may stay unresolved before that is news: time enough even if a request or two are lost.
const GRACE: Duration = Duration::from_secs(3);

/// What the kernel's table holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Entry {
    /// Set by an operator or another program, and not ours to touch.
    Fixed(Option<MacAddr>),
    Learnt(MacAddr),
    Probing(MacAddr),
    Resolving,
    /// Missing or failed.
    Absent,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Request {
    /// Ask everyone on the link.
    Resolve,
    /// Ask the known MAC.
    Probe,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Decision {
    /// The MAC to use from now on, or its lack, if that is news.
    pub(super) report: Option<Option<MacAddr>>,
    pub(super) request: Option<Request>,
    /// When to read the entry again, unless it changes before.
    pub(super) next_look: Instant,
}

#[derive(Debug, Default)]
pub(super) struct Neighbour {
    reported: Option<Option<MacAddr>>,
    unresolved_since: Option<Instant>,
    last_request: Option<Instant>,
}

impl Neighbour {
    pub(super) fn observe(&mut self, entry: Entry, now: Instant) -> Decision {
        let report = self.believe(entry, now).filter(|&mac| self.reported.replace(mac) != Some(mac));
        let (request, next_look) = match entry {
            Entry::Fixed(_) => (None, now + PROBE_INTERVAL),
            Entry::Probing(_) | Entry::Resolving => (None, now + RETRY_INTERVAL),
            Entry::Learnt(_) => self.pace(Request::Probe, PROBE_INTERVAL, now),
            Entry::Absent => self.pace(Request::Resolve, RETRY_INTERVAL, now),
        };
        Decision { report, request, next_look }
    }

    /// `None` while it is too early to tell.
    fn believe(&mut self, entry: Entry, now: Instant) -> Option<Option<MacAddr>> {
        let mac = match entry {
            Entry::Fixed(mac) => mac,
            Entry::Learnt(mac) | Entry::Probing(mac) => Some(mac),
            Entry::Resolving | Entry::Absent => {
                let since = *self.unresolved_since.get_or_insert(now);
                return (now >= since + GRACE).then_some(None);
            }
        };
        self.unresolved_since = None;
        Some(mac)
    }

    fn pace(&mut self, request: Request, interval: Duration, now: Instant) -> (Option<Request>, Instant) {
        match self.last_request {
            Some(last) if now < last + interval => (None, last + interval),
            _ => {
                self.last_request = Some(now);
                (Some(request), now + interval)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Entry::{Absent, Fixed, Learnt, Probing, Resolving};
    use super::Request::{Probe, Resolve};
    use super::*;

    const OLD: MacAddr = MacAddr([2, 0, 0, 0, 0, 1]);
    const NEW: MacAddr = MacAddr([2, 0, 0, 0, 0, 2]);

    /// Milliseconds, the entry then, and the report, request and next look that must follow.
    type Row = (u64, Entry, Option<Option<MacAddr>>, Option<Request>, u64);

    fn play(rows: &[Row]) {
        let (start, mut neighbour) = (Instant::now(), Neighbour::default());
        let at = |milliseconds| start + Duration::from_millis(milliseconds);
        for &(time, entry, report, request, next_look) in rows {
            let expected = Decision { report, request, next_look: at(next_look) };
            assert_eq!(neighbour.observe(entry, at(time)), expected, "at {time} ms");
        }
    }

    #[test]
    fn resolution_starts_at_once_and_repeats_every_second() {
        play(&[
            (0, Absent, None, Some(Resolve), 1000),
            (10, Absent, None, None, 1000),
            (1000, Absent, None, Some(Resolve), 2000),
            (2000, Resolving, None, None, 3000),
            (3000, Resolving, Some(None), None, 4000),
            (3100, Learnt(OLD), Some(Some(OLD)), None, 4000),
        ]);
    }

    #[test]
    fn a_silent_change_is_followed_without_a_gap() {
        play(&[
            (0, Learnt(OLD), Some(Some(OLD)), Some(Probe), 3000),
            (1, Learnt(OLD), None, None, 3000),
            (3000, Learnt(OLD), None, Some(Probe), 6000),
            (4000, Probing(OLD), None, None, 5000),
            (6000, Absent, None, Some(Resolve), 7000),
            (6001, Resolving, None, None, 7001),
            (6002, Learnt(NEW), Some(Some(NEW)), None, 9000),
        ]);
    }

    #[test]
    fn each_loss_of_the_entry_has_its_own_grace() {
        play(&[
            (0, Probing(OLD), Some(Some(OLD)), None, 1000),
            (1000, Absent, None, Some(Resolve), 2000),
            (1001, Learnt(OLD), None, None, 4000),
            (5000, Absent, None, Some(Resolve), 6000),
            (7999, Resolving, None, None, 8999),
            (8000, Absent, Some(None), Some(Resolve), 9000),
        ]);
    }

    #[test]
    fn a_fixed_entry_is_followed_and_left_alone() {
        play(&[
            (0, Fixed(Some(OLD)), Some(Some(OLD)), None, 3000),
            (60_000, Fixed(Some(NEW)), Some(Some(NEW)), None, 63_000),
            (61_000, Absent, None, Some(Resolve), 62_000),
        ]);
    }
}
