//! All signalled pseudowires: finding the ones that an input concerns, and remembering which have changed.

mod dialogue;

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::net::Ipv4Addr;
use std::ops::RangeInclusive;
use std::time::Duration;

pub(super) use self::dialogue::Dialogue;
use super::key::PwKey;
use super::labels::Labels;
use super::pseudowire::Pseudowire;
use super::session::Session;
use super::{PwSettings, PwStatus};

const RETRY: Duration = Duration::from_secs(1);

pub(super) struct Pseudowires {
    by_slot: HashMap<usize, Pseudowire>,
    by_peer: HashMap<Ipv4Addr, BTreeMap<PwKey, usize>>,
    labels: Labels,
    /// Slots whose state may differ from the one last reported.
    touched: BTreeSet<usize>,
    /// Slots that could not settle, and when they try again.
    deferred: BTreeSet<usize>,
    retry_at: Option<Duration>,
}

/// `session` is the operational session with the pseudowire's peer.
impl Pseudowires {
    pub(super) fn new(seed: u32) -> Self {
        Self {
            by_slot: HashMap::new(),
            by_peer: HashMap::new(),
            labels: Labels::new(seed),
            touched: BTreeSet::new(),
            deferred: BTreeSet::new(),
            retry_at: None,
        }
    }

    pub(super) fn get(&self, slot: usize) -> Option<&Pseudowire> {
        self.by_slot.get(&slot)
    }

    pub(super) fn count(&self, peer: Ipv4Addr) -> usize {
        self.by_peer.get(&peer).map_or(0, BTreeMap::len)
    }

    pub(super) fn slot(&self, peer: Ipv4Addr, key: PwKey) -> Option<usize> {
        self.by_peer.get(&peer)?.get(&key).copied()
    }

    fn slots(&self, peer: Ipv4Addr, keys: RangeInclusive<PwKey>) -> Vec<usize> {
        self.by_peer.get(&peer).map_or_else(Vec::new, |all| all.range(keys).map(|(_, &slot)| slot).collect())
    }

    pub(super) fn insert(
        &mut self,
        now: Duration,
        slot: usize,
        pw: Pseudowire,
        mut session: Option<&mut Session>,
    ) {
        let PwSettings { peer, .. } = pw.settings;
        self.by_peer.entry(peer).or_default().insert(pw.settings.key(), slot);
        if let Some(session) = &mut session {
            session.make_room(self.count(peer));
            if session.learned.pws.incomplete && session.learned.pws.get(pw.settings.key()).is_none() {
                pw.request(session);
            }
        }
        self.by_slot.insert(slot, pw);
        self.settle(now, slot, session);
    }

    pub(super) fn remove(
        &mut self,
        now: Duration,
        slot: usize,
        session: Option<&mut Session>,
    ) -> Option<Pseudowire> {
        let mut pw = self.by_slot.remove(&slot)?;
        let siblings = self.by_peer.entry(pw.settings.peer).or_default();
        siblings.remove(&pw.settings.key());
        if siblings.is_empty() {
            self.by_peer.remove(&pw.settings.peer);
        }
        if let Some(session) = session {
            pw.withdraw(now, session, &mut self.labels, None);
            // Should the pseudowire come back, it counts from 1, which the peer expects only on a new label.
            if pw.settings.sequencing {
                pw.release(session, None);
            }
        }
        Some(pw)
    }

    /// Gives a pseudowire new labels, and with `settings` (of the same peer and key) new parameters.
    pub(super) fn renew(
        &mut self,
        now: Duration,
        slot: usize,
        settings: Option<PwSettings>,
        mut session: Option<&mut Session>,
    ) {
        let Some(pw) = self.by_slot.get_mut(&slot) else { return };
        let both_ways = settings.is_none_or(|new| {
            let old = std::mem::replace(&mut pw.settings, new);
            old.sequencing || pw.settings.sequencing || old.control_word != pw.settings.control_word
        });
        if let Some(session) = &mut session {
            pw.renew(now, session, &mut self.labels, both_ways);
        }
        self.settle(now, slot, session);
    }

    pub(super) fn set_status(
        &mut self,
        now: Duration,
        slot: usize,
        status: PwStatus,
        session: Option<&mut Session>,
    ) {
        if let Some(pw) = self.by_slot.get_mut(&slot) {
            pw.local_status = status;
            self.settle(now, slot, session);
        }
    }

    /// Replaces the static labels, and returns the slots that now hold one of them.
    pub(super) fn reserve(&mut self, now: Duration, labels: HashSet<u32>) -> Vec<usize> {
        self.labels.reserve(now, labels);
        let collides = |pw: &Pseudowire| pw.in_label().is_some_and(|label| self.labels.is_reserved(label));
        self.by_slot.iter().filter(|(_, pw)| collides(pw)).map(|(&slot, _)| slot).collect()
    }

    pub(super) fn session_lost(&mut self, now: Duration, peer: Ipv4Addr) {
        self.update(peer, PwKey::ALL, |pw, labels| pw.session_lost(now, labels));
    }

    fn update(
        &mut self,
        peer: Ipv4Addr,
        keys: RangeInclusive<PwKey>,
        change: impl Fn(&mut Pseudowire, &mut Labels),
    ) {
        for slot in self.slots(peer, keys) {
            if let Some(pw) = self.by_slot.get_mut(&slot) {
                change(pw, &mut self.labels);
                self.touched.insert(slot);
            }
        }
    }

    pub(super) fn settle(&mut self, now: Duration, slot: usize, session: Option<&mut Session>) {
        self.touched.insert(slot);
        if let (Some(pw), Some(session)) = (self.by_slot.get_mut(&slot), session)
            && !pw.settle(now, session, &mut self.labels)
        {
            self.deferred.insert(slot);
            self.retry_at.get_or_insert(now + RETRY);
        }
    }

    pub(super) fn deadline(&self) -> Option<Duration> {
        self.retry_at
    }

    /// The slots that should try to settle again.
    pub(super) fn take_deferred(&mut self, now: Duration) -> BTreeSet<usize> {
        self.retry_at
            .take_if(|due| *due <= now)
            .map(|_| std::mem::take(&mut self.deferred))
            .unwrap_or_default()
    }

    pub(super) fn pop_touched(&mut self) -> Option<(usize, &mut Pseudowire)> {
        let slot =
            std::iter::from_fn(|| self.touched.pop_first()).find(|slot| self.by_slot.contains_key(slot))?;
        Some((slot, self.by_slot.get_mut(&slot)?))
    }
}
