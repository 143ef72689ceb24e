//! The state machine that keeps one entry of Linux's neighbour table fresh, and decides what to report of it.
//!
//! It has no I/O and no clock. The netlink monitor passes each reading of the entry to
//! [`Neighbour::observe`], and carries out the [`Decision`].
//!
//! Linux sees none of the workers' traffic, so on its own it would neither resolve nor recheck the entry.
//! With these requests, a MAC address that changes unannounced is found within [`PROBE_INTERVAL`] plus the
//! three seconds in which Linux's probes of the old address fail.

use std::time::{Duration, Instant};

use fwd_core::wire::ethernet::MacAddr;

/// How often a resolved neighbour is probed.
const PROBE_INTERVAL: Duration = Duration::from_secs(3);
/// How often resolution is requested for an unresolved neighbour.
pub(super) const RETRY_INTERVAL: Duration = Duration::from_secs(1);
/// How long an entry may stay unresolved before that is reported. It allows for a lost request or two.
const GRACE: Duration = Duration::from_secs(3);

/// The state of an entry in Linux's neighbour table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Entry {
    /// An operator or another program manages the entry, so the PE must not change it.
    Fixed(Option<MacAddr>),
    /// Linux has resolved the address.
    Learnt(MacAddr),
    /// Linux is checking that this MAC address still answers.
    Probing(MacAddr),
    /// Linux is waiting for the first answer.
    Resolving,
    /// There is no entry, or its resolution has failed.
    Absent,
}

/// What to have Linux send.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Request {
    /// Linux is to ask the whole link, by broadcast or multicast.
    Resolve,
    /// Linux is to ask the known MAC address, by unicast.
    Probe,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Decision {
    /// A change to report: `Some(Some(_))` is a new MAC address, and `Some(None)` is the loss of one.
    pub(super) report: Option<Option<MacAddr>>,
    pub(super) request: Option<Request>,
    /// When to read the entry again, unless a notification comes first.
    pub(super) next_read: Instant,
}

#[derive(Debug, Default)]
pub(super) struct Neighbour {
    /// The last report, or `None` before the first.
    reported: Option<Option<MacAddr>>,
    unresolved_since: Option<Instant>,
    last_request: Option<Instant>,
}

impl Neighbour {
    /// Takes a fresh reading of the entry, and decides what to do next.
    pub(super) fn observe(&mut self, entry: Entry, now: Instant) -> Decision {
        let report = self.mac_to_report(entry, now).filter(|&mac| self.reported.replace(mac) != Some(mac));
        let (request, next_read) = match entry {
            Entry::Fixed(_) => (None, now + PROBE_INTERVAL),
            Entry::Probing(_) | Entry::Resolving => (None, now + RETRY_INTERVAL),
            Entry::Learnt(_) => self.rate_limit(Request::Probe, PROBE_INTERVAL, now),
            Entry::Absent => self.rate_limit(Request::Resolve, RETRY_INTERVAL, now),
        };
        Decision { report, request, next_read }
    }

    /// Returns the neighbour's MAC address or its lack. Returns `None` while an unresolved entry is within
    /// [`GRACE`].
    fn mac_to_report(&mut self, entry: Entry, now: Instant) -> Option<Option<MacAddr>> {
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

    /// Allows `request` if none was made in the last `interval`. Also returns when the next one is allowed.
    fn rate_limit(
        &mut self,
        request: Request,
        interval: Duration,
        now: Instant,
    ) -> (Option<Request>, Instant) {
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

    /// A time in milliseconds, the entry at that time, and the expected report, request and time of the next
    /// read.
    type Row = (u64, Entry, Option<Option<MacAddr>>, Option<Request>, u64);

    fn check_timeline(rows: &[Row]) {
        let (start, mut neighbour) = (Instant::now(), Neighbour::default());
        let at = |milliseconds| start + Duration::from_millis(milliseconds);
        for &(time, entry, report, request, next_read) in rows {
            let expected = Decision { report, request, next_read: at(next_read) };
            assert_eq!(neighbour.observe(entry, at(time)), expected, "at {time} ms");
        }
    }

    #[test]
    fn resolution_starts_at_once_and_repeats_every_second() {
        check_timeline(&[
            (0, Absent, None, Some(Resolve), 1000),
            (10, Absent, None, None, 1000),
            (1000, Absent, None, Some(Resolve), 2000),
            (2000, Resolving, None, None, 3000),
            (3000, Resolving, Some(None), None, 4000),
            (3100, Learnt(OLD), Some(Some(OLD)), None, 4000),
        ]);
    }

    #[test]
    fn a_silent_mac_change_is_reported_without_a_gap() {
        check_timeline(&[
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
        check_timeline(&[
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
        check_timeline(&[
            (0, Fixed(Some(OLD)), Some(Some(OLD)), None, 3000),
            (60_000, Fixed(Some(NEW)), Some(Some(NEW)), None, 63_000),
            (61_000, Absent, None, Some(Resolve), 62_000),
        ]);
    }
}
