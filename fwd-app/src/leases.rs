//! Limits how many configurations the clients of a server can keep in memory.
//!
//! A client is answered from the state that was in force when it asked, so after a reload a slow one keeps a
//! whole old configuration alive. A server takes a [`Lease`] for each long answer, and renews it whenever the
//! client has taken a part. [`Leases`] disconnects the clients that hold one configuration too many.

use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

/// The most configurations that one server's clients hold. The one in force counts if a client is reading it.
pub(crate) const MAX_CONFIGURATIONS: usize = 3;

/// The leases of one server. A clone refers to the same leases.
#[derive(Clone, Default)]
pub(crate) struct Leases(Arc<Mutex<Vec<Weak<Lease>>>>);

/// One client's use of one state, which ends when this is dropped.
pub(crate) struct Lease {
    /// The address of the state, which identifies it for as long as the client holds it.
    state: usize,
    renewed: Mutex<Instant>,
    disconnect: Box<dyn Fn() + Send + Sync>,
}

impl Lease {
    pub(crate) fn renew(&self) {
        *self.renewed.lock() = Instant::now();
    }
}

impl Leases {
    /// Records that a client holds `state`. `disconnect` must make it let go, without waiting for that.
    ///
    /// If that is one state too many, the clients of the state that has gone unread for longest are
    /// disconnected. So stalled clients go before one that is merely slow.
    pub(crate) fn take<T>(
        &self,
        state: &Arc<T>,
        disconnect: impl Fn() + Send + Sync + 'static,
    ) -> Arc<Lease> {
        let state = Arc::as_ptr(state).addr();
        let lease =
            Arc::new(Lease { state, renewed: Instant::now().into(), disconnect: Box::new(disconnect) });
        let mut leases = self.0.lock();
        let mut others: Vec<_> = leases
            .iter()
            .filter_map(Weak::upgrade)
            .map(|other| (*other.renewed.lock(), other.state))
            .collect();
        others.sort_unstable();
        let mut kept = vec![state];
        for (_, other) in others.into_iter().rev() {
            if kept.len() < MAX_CONFIGURATIONS && !kept.contains(&other) {
                kept.push(other);
            }
        }
        disconnect_where(&mut leases, "it holds an old configuration", |other| !kept.contains(&other.state));
        leases.push(Arc::downgrade(&lease));
        lease
    }

    /// Disconnects the clients whose leases have not been renewed for `timeout`.
    pub(crate) fn expire(&self, timeout: Duration) {
        let is_stalled = |lease: &Lease| lease.renewed.lock().elapsed() >= timeout;
        disconnect_where(&mut self.0.lock(), "it has stopped reading", is_stalled);
    }
}

/// Disconnects the clients that `pick` selects, and forgets their leases and those that have ended.
fn disconnect_where(leases: &mut Vec<Weak<Lease>>, why: &str, pick: impl Fn(&Lease) -> bool) {
    leases.retain(|lease| match lease.upgrade() {
        Some(lease) if pick(&lease) => {
            tracing::warn!("disconnecting a client, as {why}");
            (lease.disconnect)();
            false
        }
        lease => lease.is_some(),
    });
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;

    use super::*;

    #[test]
    fn the_configuration_that_has_gone_unread_for_longest_loses_all_its_clients() {
        let (leases, states, (cut, were_cut)) =
            (Leases::default(), [0, 1, 2, 3].map(Arc::new), mpsc::channel());
        let take = |name: &'static str, state: usize, idle_seconds| {
            let cut = cut.clone();
            let lease = leases.take(&states[state], move || cut.send(name).unwrap());
            *lease.renewed.lock() -= Duration::from_secs(idle_seconds);
            lease
        };
        let [slow, _a, _b, _c] = [take("slow", 0, 9), take("a", 1, 8), take("b", 1, 7), take("c", 2, 6)];
        assert_eq!(were_cut.try_iter().count(), 0);
        slow.renew();
        drop(take("new", 3, 0));
        assert_eq!(Vec::from_iter(were_cut.try_iter()), ["a", "b"]);

        let _again = take("again", 1, 0);
        assert_eq!(were_cut.try_iter().count(), 0, "a lease that has ended holds nothing");
    }
}
