//! The paths on which the speaker sends and accepts hellos, and when the next hello is due on each.

use std::collections::BTreeMap;
use std::time::Duration;

use super::output::HelloPath;
use super::timers::Timers;

const HELLO_INTERVAL: Duration = Duration::from_secs(5);
/// New targeted paths send their first hellos in batches of this size, `BATCH_INTERVAL` apart. Their later
/// hellos and the peers' answers are then spread out too. The 16,384 neighbours that a configuration may have
/// take less than one `HELLO_INTERVAL`.
const BATCH_SIZE: usize = 32;
const BATCH_INTERVAL: Duration = Duration::from_millis(8);

#[derive(Default)]
pub(super) struct HelloSchedule {
    /// When the last hello was sent on each path.
    last_sent: BTreeMap<HelloPath, Duration>,
    next: Timers<HelloPath>,
    targeted_count: usize,
    /// When the latest batch of first hellos is due, and how many it has.
    batch: (Duration, usize),
}

impl HelloSchedule {
    pub(super) fn contains(&self, path: HelloPath) -> bool {
        self.last_sent.contains_key(&path)
    }

    pub(super) fn paths(&self) -> impl Iterator<Item = HelloPath> {
        self.last_sent.keys().copied()
    }

    pub(super) fn targeted_count(&self) -> usize {
        self.targeted_count
    }

    /// Starts the hellos on `path`, unless they have started already.
    pub(super) fn insert(&mut self, now: Duration, path: HelloPath) {
        if self.contains(path) {
            return;
        }
        let is_targeted = matches!(path, HelloPath::Targeted(_));
        let first = if is_targeted { self.join_batch(now) } else { now };
        self.targeted_count += usize::from(is_targeted);
        self.last_sent.insert(path, Duration::ZERO);
        self.next.set(path, Some(first));
    }

    /// Adds a hello to the first batch that has space for it, and returns when that batch is due.
    fn join_batch(&mut self, now: Duration) -> Duration {
        self.batch = match self.batch {
            (due, _) if due + BATCH_INTERVAL <= now => (now, 1),
            (due, BATCH_SIZE) => (due + BATCH_INTERVAL, 1),
            (due, size) => (due, size + 1),
        };
        self.batch.0
    }

    /// Stops the hellos on `path`. Returns whether there were any.
    pub(super) fn remove(&mut self, path: HelloPath) -> bool {
        self.next.set(path, None);
        let was_there = self.last_sent.remove(&path).is_some();
        self.targeted_count -= usize::from(was_there && matches!(path, HelloPath::Targeted(_)));
        was_there
    }

    /// Makes the next hello on `path` due at `latest`, unless it is due sooner.
    pub(super) fn send_by(&mut self, path: HelloPath, latest: Duration) {
        self.next.set(path, self.next.get(path).map(|due| due.min(latest)));
    }

    /// Makes the next hello on `path` due no later than `interval` after the last one.
    pub(super) fn limit_interval(&mut self, path: HelloPath, interval: Duration) {
        if let Some(&last) = self.last_sent.get(&path) {
            self.send_by(path, last + interval);
        }
    }

    pub(super) fn deadline(&self) -> Option<Duration> {
        self.next.iter().next().map(|(due, _)| due)
    }

    /// Returns at most `most` of the paths on which a hello is due.
    pub(super) fn due(&self, now: Duration, most: usize) -> Vec<HelloPath> {
        self.next.due(now, most)
    }

    /// Returns whether a hello is due on `path`. If so, the caller must send it, and the next is scheduled.
    pub(super) fn take_due(&mut self, now: Duration, path: HelloPath) -> bool {
        let is_due = self.next.get(path).is_some_and(|due| due <= now);
        if is_due {
            self.last_sent.insert(path, now);
            self.next.set(path, Some(now + HELLO_INTERVAL));
        }
        is_due
    }
}
