//! The table of all signalled pseudowires, by slot and by peer.
//!
//! Every change to a pseudowire goes through [`PwTable`], which records what must follow from it: an event
//! for the caller, a later retry, or messages on the other segment of a stitched pseudowire. Those messages
//! need a second session, which is out of reach while the first is borrowed. The speaker therefore calls
//! [`PwTable::relay_stitched`] after it has handled each input.
//!
//! A `session` argument is the operational session with the pseudowire's peer, if there is one.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::net::Ipv4Addr;
use std::ops::RangeInclusive;
use std::time::Duration;

use super::binding::PwState;
use super::key::PwKey;
use super::label_pool::LabelPool;
use super::learned::RelayState;
use super::peer_table::Peers;
use super::pseudowire::Pseudowire;
use super::session::Session;
use super::settings::PwSettings;
use super::stitching;
use crate::wire::pw_status::PwStatus;

const RETRY_INTERVAL: Duration = Duration::from_secs(1);
/// The most pseudowires that one call brings up to date when very many are due at once.
const UPDATES_PER_CALL: usize = 1024;

pub(super) struct PwTable {
    by_slot: HashMap<usize, Pseudowire>,
    /// The slot of each pseudowire, by its peer's router id and its key.
    by_peer: HashMap<Ipv4Addr, BTreeMap<PwKey, usize>>,
    pub(super) pool: LabelPool,
    /// The slots whose state may differ from the one last reported.
    changed: BTreeSet<usize>,
    /// The slots of the segments that [`Self::relay_stitched`] must look at.
    to_relay: BTreeSet<usize>,
    /// The slots that could not send all that they owe their peers. They try again at `retry_at`.
    to_retry: BTreeSet<usize>,
    retry_at: Option<Duration>,
    /// The slots whose updates are due now, and have been left for a later call.
    due: Vec<usize>,
    /// The time of the latest update, at which deferred statuses are taken to be sent.
    now: Duration,
}

impl PwTable {
    pub(super) fn new(pool: LabelPool) -> Self {
        Self {
            by_slot: HashMap::new(),
            by_peer: HashMap::new(),
            pool,
            changed: BTreeSet::new(),
            to_relay: BTreeSet::new(),
            to_retry: BTreeSet::new(),
            retry_at: None,
            due: Vec::new(),
            now: Duration::ZERO,
        }
    }

    pub(super) fn get(&self, slot: usize) -> Option<&Pseudowire> {
        self.by_slot.get(&slot)
    }

    /// Returns the pseudowire in `slot`, and marks it as changed.
    pub(super) fn get_mut(&mut self, slot: usize) -> Option<&mut Pseudowire> {
        self.mark_changed(slot);
        self.by_slot.get_mut(&slot)
    }

    /// Returns the number of pseudowires towards `peer`.
    pub(super) fn count(&self, peer: Ipv4Addr) -> usize {
        self.by_peer.get(&peer).map_or(0, BTreeMap::len)
    }

    pub(super) fn slot(&self, peer: Ipv4Addr, key: PwKey) -> Option<usize> {
        self.by_peer.get(&peer)?.get(&key).copied()
    }

    pub(super) fn slots(&self, peer: Ipv4Addr, keys: RangeInclusive<PwKey>) -> Vec<usize> {
        self.by_peer.get(&peer).map_or_else(Vec::new, |all| all.range(keys).map(|(_, &slot)| slot).collect())
    }

    /// Returns the slot of the LDP segment that the one in `slot` is stitched to. The two must name each
    /// other, which they may not do in the middle of a reload.
    fn other_segment(&self, slot: usize) -> Option<usize> {
        let this = &self.get(slot)?.settings;
        let other_slot = this.other_slot().filter(|&other_slot| other_slot != slot)?;
        let other = &self.get(other_slot)?.settings;
        (other.other_slot() == Some(slot) && other.pw_type == this.pw_type).then_some(other_slot)
    }

    /// Adds a pseudowire in the empty `slot`, and starts to signal it.
    pub(super) fn insert(
        &mut self,
        now: Duration,
        slot: usize,
        pw: Pseudowire,
        mut session: Option<&mut Session>,
    ) {
        let PwSettings { peer, .. } = pw.settings;
        self.pool.claim(pw.settings.owner());
        self.by_peer.entry(peer).or_default().insert(pw.settings.key(), slot);
        if let Some(session) = &mut session {
            session.raise_limits(self.count(peer));
            if session.learned.pws.incomplete && session.learned.pws.get(pw.settings.key()).is_none() {
                pw.request(session);
            }
        }
        self.by_slot.insert(slot, pw);
        self.send_updates(now, slot, session);
    }

    /// Withdraws the label of the pseudowire in `slot`, and takes the pseudowire out of the table.
    pub(super) fn remove(
        &mut self,
        now: Duration,
        slot: usize,
        session: Option<&mut Session>,
    ) -> Option<Pseudowire> {
        self.to_relay.extend(self.other_segment(slot));
        let mut pw = self.by_slot.remove(&slot)?;
        self.pool.end_claim(now, pw.settings.owner());
        let of_peer = self.by_peer.entry(pw.settings.peer).or_default();
        of_peer.remove(&pw.settings.key());
        if of_peer.is_empty() {
            self.by_peer.remove(&pw.settings.peer);
        }
        if let Some(session) = session {
            pw.give_up_label(now, session, &mut self.pool);
            // If the pseudowire comes back, its packets are numbered from 1 again. The peer expects that only
            // on a new label, so we release the one that may have carried numbered packets.
            let theirs = session.learned.pws.get(pw.settings.key());
            if pw.settings.sequencing || theirs.is_some_and(|theirs| theirs.relay_state != RelayState::New) {
                pw.release(session, None);
            }
        }
        Some(pw)
    }

    /// Gives a pseudowire a new label, and also `settings`, which must have the same peer, key and stitch.
    /// The peer's label is renewed too if `settings` is `None`, or if sequence numbers or the negotiation of
    /// the control word must restart.
    pub(super) fn renew_labels(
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
            pw.renew_labels(now, session, &mut self.pool, both_ways);
        }
        self.send_updates(now, slot, session);
    }

    pub(super) fn set_local_status(
        &mut self,
        now: Duration,
        slot: usize,
        status: PwStatus,
        peers: &mut Peers,
    ) {
        let other = self.other_segment(slot).and_then(|other_slot| self.get(other_slot));
        let relayed = other.map(|other| other.remote_status(peers.pw_mappings(other.settings.peer)));
        if let Some(pw) = self.by_slot.get_mut(&slot) {
            pw.set_local_status(status, relayed.unwrap_or_default());
            let session = peers.session_mut(pw.settings.peer);
            self.send_updates(now, slot, session);
        }
    }

    /// Replaces the set of static labels. Returns the slots of the pseudowires that hold one of them, and so
    /// need a new label.
    pub(super) fn set_static_labels(&mut self, now: Duration, labels: HashSet<u32>) -> Vec<usize> {
        self.pool.set_static_labels(now, labels);
        let collides = |pw: &Pseudowire| pw.in_label().is_some_and(|label| self.pool.is_static(label));
        self.by_slot.iter().filter(|(_, pw)| collides(pw)).map(|(&slot, _)| slot).collect()
    }

    pub(super) fn session_lost(&mut self, now: Duration, peer: Ipv4Addr) {
        self.modify(peer, PwKey::ALL, |pw, pool| pw.session_lost(now, pool));
    }

    /// Applies `change` to each pseudowire towards `peer` whose key is in `keys`.
    pub(super) fn modify(
        &mut self,
        peer: Ipv4Addr,
        keys: RangeInclusive<PwKey>,
        change: impl Fn(&mut Pseudowire, &mut LabelPool),
    ) {
        for slot in self.slots(peer, keys) {
            self.mark_changed(slot);
            if let Some(pw) = self.by_slot.get_mut(&slot) {
                change(pw, &mut self.pool);
            }
        }
    }

    /// Records that something has changed for the pseudowire in `slot`, or in its peer's mapping.
    pub(super) fn mark_changed(&mut self, slot: usize) {
        self.changed.insert(slot);
        if self.get(slot).is_some_and(|pw| pw.settings.other_slot().is_some()) {
            self.to_relay.insert(slot);
        }
    }

    /// Has the pseudowire in `slot` send what it owes its peer. For a segment that is stitched to another LDP
    /// segment, that happens in the next [`Self::relay_stitched`].
    pub(super) fn send_updates(&mut self, now: Duration, slot: usize, session: Option<&mut Session>) {
        self.mark_changed(slot);
        if let (Some(pw), Some(session)) = (self.by_slot.get_mut(&slot), session)
            && pw.settings.other_slot().is_none()
            && !pw.send_updates(now, session, &mut self.pool)
        {
            self.retry_later(now, slot);
        }
    }

    /// Starts to signal the pseudowires towards `peer` on its new session. If they are many, most are left
    /// for [`Self::take_due_retries`].
    pub(super) fn session_up(&mut self, now: Duration, peer: Ipv4Addr, session: &mut Session) {
        let mut slots = self.slots(peer, PwKey::ALL);
        self.due.extend(slots.split_off(slots.len().min(UPDATES_PER_CALL)).into_iter().rev());
        slots.into_iter().for_each(|slot| self.send_updates(now, slot, Some(session)));
    }

    /// Relays the changes to stitched LDP segments since the last call.
    pub(super) fn relay_stitched(&mut self, now: Duration, peers: &mut Peers) {
        self.now = now;
        while let Some(slot) = self.to_relay.pop_first() {
            let other_slot = self.other_segment(slot);
            let [segment, other] = match other_slot {
                Some(other_slot) => {
                    self.to_relay.remove(&other_slot);
                    self.by_slot.get_disjoint_mut([&slot, &other_slot])
                }
                None => [self.by_slot.get_mut(&slot), None],
            };
            let Some(segment) = segment.filter(|pw| pw.settings.other_slot().is_some()) else { continue };
            if !stitching::relay(now, segment, other, peers, &mut self.pool) {
                self.retry_later(now, slot);
            }
            self.changed.extend([slot].into_iter().chain(other_slot));
        }
    }

    /// Queues the deferred statuses for `peer`, as far as its backlog is short enough.
    pub(super) fn send_deferred(&mut self, peer: Ipv4Addr, peers: &mut Peers) {
        while let Some(key) = peers.session_mut(peer).and_then(Session::next_deferred) {
            if let Some(slot) = self.slot(peer, key) {
                self.send_updates(self.now, slot, peers.session_mut(peer));
                self.relay_stitched(self.now, peers);
            }
        }
    }

    /// Lets the pseudowires that wait for a label try again at once.
    pub(super) fn confirm_label_update(&mut self, now: Duration) {
        self.pool.confirm_update();
        self.retry_at = self.retry_at.map(|_| now);
    }

    fn retry_later(&mut self, now: Duration, slot: usize) {
        self.to_retry.insert(slot);
        self.retry_at.get_or_insert(now + RETRY_INTERVAL);
    }

    /// Returns when [`Self::take_due_retries`] is next due.
    pub(super) fn deadline(&self) -> Option<Duration> {
        let at_once = (!self.due.is_empty()).then_some(Duration::ZERO);
        [at_once, self.retry_at, self.pool.deadline()].into_iter().flatten().min()
    }

    /// Returns some of the slots for which [`Self::send_updates`] must be called again now.
    pub(super) fn take_due_retries(&mut self, now: Duration) -> Vec<usize> {
        self.pool.handle_timeout(now);
        if self.due.is_empty() && self.retry_at.take_if(|due| *due <= now).is_some() {
            self.due.extend(std::mem::take(&mut self.to_retry).into_iter().rev());
        }
        self.due.drain(self.due.len().saturating_sub(UPDATES_PER_CALL)..).rev().collect()
    }

    pub(super) fn state(&self, slot: usize, peers: &Peers) -> Option<PwState> {
        let pw = self.get(slot)?;
        Some(match pw.settings.other_slot() {
            Some(_) => {
                stitching::state(pw, self.other_segment(slot).and_then(|other| self.get(other)), peers)
            }
            None => pw.state(peers.pw_mappings(pw.settings.peer)),
        })
    }

    /// Returns the next slot whose state differs from the one last returned for it, with that state.
    pub(super) fn pop_changed_state(&mut self, peers: &Peers) -> Option<(usize, PwState)> {
        while let Some(slot) = self.changed.pop_first() {
            if let Some(state) = self.state(slot, peers)
                && let Some(pw) = self.by_slot.get_mut(&slot)
                && pw.reported.replace(state.clone()).as_ref() != Some(&state)
            {
                if let Ok(binding) = state.binding {
                    pw.previous_labels[1] = Some(binding.in_label);
                }
                return Some((slot, state));
            }
        }
        None
    }
}
