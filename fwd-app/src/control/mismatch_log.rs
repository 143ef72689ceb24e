//! Logs the format mismatches that the workers find, and ends those that no packet shows any more.
//!
//! The controller calls [`MismatchLog::poll`] in each turn. A customer can imitate a mismatch at will, and
//! one mistake can give thousands of pseudowires a mismatch, so the lines are limited for each pseudowire and
//! for the whole PE. `show` and the metrics read [`Mismatches`] directly, and are not delayed by that.

use std::collections::BTreeMap;
use std::time::Duration;

use fwd_core::model::{CrossConnect, DirectionId, Model};
use fwd_core::pw_state::format::FormatMismatch;
use pipelines::Mismatches;

/// The most changes that one turn of the event loop handles, and the most records that it walks over.
const CHANGES_PER_TURN: usize = 512;
/// The pause between two walks, each of which examines all records.
const WALK_INTERVAL: Duration = Duration::from_secs(1);
/// The most lines between two walks. One more line counts the changes beyond them.
const LINES_PER_WALK: usize = 20;
/// A mismatch that returns is logged again only this long after the pseudowire's last warning.
const QUIET_TIME: Duration = Duration::from_secs(60);

/// Returns how long a mismatch lasts after the last packet that showed it.
fn lifetime(mismatch: FormatMismatch) -> Duration {
    match mismatch {
        // No packet can show that these have ended, so only the time does.
        FormatMismatch::FragmentsUnexpected | FormatMismatch::MartiniLength => Duration::from_secs(60),
        // An idle pseudowire may carry only a status message every 600 seconds (RFC 6478 §5.3).
        _ => Duration::from_secs(660),
    }
}

/// What is known of a direction that has a mismatch, or recently had one.
#[derive(Default)]
struct Record {
    /// The name of the cross-connect, which shows whether a reload has given its id to another.
    name: String,
    seen_at: Duration,
    /// The mismatch whose beginning has been logged, and whose end has not.
    logged: Option<FormatMismatch>,
    /// These mismatches are not logged again before `quiet_until`.
    recent: Vec<FormatMismatch>,
    quiet_until: Duration,
}

impl Record {
    /// Takes the direction's present mismatch, and returns whether it is time to log that.
    fn update(&mut self, mismatch: Option<FormatMismatch>, now: Duration) -> bool {
        if now >= self.quiet_until {
            self.recent.clear();
        }
        if mismatch == self.logged || mismatch.is_some_and(|mismatch| self.recent.contains(&mismatch)) {
            return false;
        }
        if let Some(mismatch) = mismatch {
            self.recent.push(mismatch);
            self.quiet_until = now + QUIET_TIME;
        }
        self.logged = mismatch;
        true
    }

    /// Takes whether a packet has shown `mismatch` since the last call, and returns whether it has expired.
    fn has_expired(&mut self, mismatch: FormatMismatch, was_seen: bool, now: Duration) -> bool {
        if was_seen {
            self.seen_at = now;
        }
        now >= self.seen_at + lifetime(mismatch)
    }
}

#[derive(Default)]
pub(super) struct MismatchLog {
    records: BTreeMap<DirectionId, Record>,
    next_walk: Duration,
    /// The record at which the walk that is under way goes on.
    walk: Option<DirectionId>,
    /// The lines that were due since the last walk, whether or not they were written.
    lines: usize,
}

impl MismatchLog {
    pub(super) fn poll(&mut self, model: &Model, mismatches: &Mismatches, now: Duration) {
        let changed = std::iter::from_fn(|| mismatches.next_change()).take(CHANGES_PER_TURN);
        changed
            .flat_map(|xc| xc.directions())
            .for_each(|direction| self.update(direction, model, mismatches, now));
        let walked = match self.walk {
            Some(next) => self.records.range(next..),
            None if now >= self.next_walk => self.records.range(..),
            None => return,
        };
        let mut directions: Vec<_> =
            walked.map(|(&direction, _)| direction).take(CHANGES_PER_TURN + 1).collect();
        self.walk = directions.get(CHANGES_PER_TURN).copied();
        directions.truncate(CHANGES_PER_TURN);
        directions.into_iter().for_each(|direction| self.update(direction, model, mismatches, now));
        if self.walk.is_none() {
            self.next_walk = now + WALK_INTERVAL;
            let unlogged = std::mem::take(&mut self.lines).saturating_sub(LINES_PER_WALK);
            if unlogged > 0 {
                tracing::warn!(
                    "{unlogged} more format mismatches began or ended; see `pwfwd show pseudowires`"
                );
            }
        }
    }

    fn update(&mut self, direction: DirectionId, model: &Model, mismatches: &Mismatches, now: Duration) {
        let record = self.records.entry(direction).or_default();
        if !examine(direction, record, &mut self.lines, model, mismatches, now) {
            self.records.remove(&direction);
        }
    }
}

/// Brings the record of `direction` up to date, and logs a change. Returns whether it is still needed.
fn examine(
    direction: DirectionId,
    record: &mut Record,
    lines: &mut usize,
    model: &Model,
    mismatches: &Mismatches,
    now: Duration,
) -> bool {
    let Some(xc) = model.cross_connects.get(direction.xc) else { return false };
    if record.name != xc.name {
        *record = Record { name: xc.name.clone(), seen_at: now, ..Record::default() };
    }
    if let Some(mismatch) = mismatches.of(direction)
        && record.has_expired(mismatch, mismatches.take_seen(direction), now)
    {
        mismatches.end(direction);
    }
    let mismatch = mismatches.of(direction);
    if record.update(mismatch, now) {
        *lines += 1;
        if *lines <= LINES_PER_WALK {
            log(xc, direction, mismatch);
        }
    }
    mismatch.is_some() || !record.recent.is_empty()
}

fn log(xc: &CrossConnect, direction: DirectionId, mismatch: Option<FormatMismatch>) {
    let end = direction.from.name();
    match (mismatch.map(|mismatch| (mismatch.name(), mismatch.meaning())), xc.is_connection()) {
        (Some((mismatch, meaning)), false) => {
            tracing::warn!(pw = ?xc.name, mismatch, "format mismatch: {meaning}")
        }
        (Some((mismatch, meaning)), true) => {
            tracing::warn!(connection = ?xc.name, end, mismatch, "format mismatch: {meaning}")
        }
        (None, false) => tracing::info!(pw = ?xc.name, "the formats no longer appear to differ"),
        (None, true) => tracing::info!(connection = ?xc.name, end, "the formats no longer appear to differ"),
    }
}

#[cfg(test)]
mod tests {
    use FormatMismatch::{ControlWordUnexpected, FlowLabelMissing, FragmentsUnexpected};

    use super::*;

    #[test]
    fn a_mismatch_that_comes_and_goes_every_second_gets_two_lines_a_minute() {
        let mut record = Record::default();
        let mut update = |&second: &u64| {
            record
                .update(Some(ControlWordUnexpected).filter(|_| second % 2 == 0), Duration::from_secs(second))
        };
        assert_eq!(Vec::from_iter((0..150).filter(&mut update)), [0, 1, 60, 61, 120, 121]);
    }

    #[test]
    fn a_lasting_mismatch_is_logged_once_and_another_at_once() {
        let mut record = Record::default();
        let steps = [(ControlWordUnexpected, 0), (FlowLabelMissing, 1), (FlowLabelMissing, 1000)];
        let logged =
            steps.map(|(mismatch, second)| record.update(Some(mismatch), Duration::from_secs(second)));
        assert_eq!(logged, [true, true, false]);
    }

    #[test]
    fn a_mismatch_outlasts_a_status_refresh_but_fragments_are_forgotten_after_a_minute() {
        for (mismatch, last_second) in [(ControlWordUnexpected, 759), (FragmentsUnexpected, 159)] {
            let mut record = Record::default();
            let steps = [(true, 100), (false, last_second), (false, last_second + 1)];
            let expired = steps.map(|(was_seen, second)| {
                record.has_expired(mismatch, was_seen, Duration::from_secs(second))
            });
            assert_eq!(expired, [false, false, true]);
        }
    }
}
