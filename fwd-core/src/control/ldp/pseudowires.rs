//! All signalled pseudowires: finding the ones that an input concerns, and remembering which have changed.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::net::Ipv4Addr;
use std::ops::RangeInclusive;
use std::time::Duration;

use super::labels::Labels;
use super::learned::{MAX_SPARE_PW_MAPPINGS, PwMapping};
use super::pseudowire::{GROUP, Pseudowire};
use super::session::Session;
use super::settings::PwKey;
use super::{PwSettings, PwStatus};
use crate::wire::ldp::{Fec, LabelVerb, Parameters, PwFec, StatusCode};

const RETRY: Duration = Duration::from_secs(1);
const ALL: RangeInclusive<PwKey> = PwKey::MIN..=PwKey::MAX;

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

/// Changes from our side. `session` is the operational session with the pseudowire's peer.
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

/// Changes from a peer's side.
impl Pseudowires {
    pub(super) fn session_up(&mut self, now: Duration, peer: Ipv4Addr, session: &mut Session) {
        session.make_room(self.count(peer));
        self.slots(peer, ALL).into_iter().for_each(|slot| self.settle(now, slot, Some(session)));
    }

    pub(super) fn session_lost(&mut self, now: Duration, peer: Ipv4Addr) {
        self.update(peer, ALL, |pw, labels| pw.session_lost(now, labels));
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

    /// A mapping also explains why a pseudowire with its id and another type is down.
    fn touch_id(&mut self, peer: Ipv4Addr, key: PwKey) {
        self.touched.extend(self.slots(peer, key.of_any_type()));
    }

    pub(super) fn mapping_received(
        &mut self,
        now: Duration,
        peer: Ipv4Addr,
        session: &mut Session,
        fec: &PwFec,
        label: u32,
        status: Option<u32>,
    ) {
        let Some(key) = PwKey::of(fec) else { return };
        let slot = self.slot(peer, key);
        let mappings = &mut session.learned.pws;
        let old = mappings.remove(key).filter(|old| !old.released);
        if slot.is_none() && mappings.len() >= MAX_SPARE_PW_MAPPINGS + self.count(peer) {
            mappings.incomplete = true;
            return;
        }
        let repeated = old.as_ref().filter(|old| old.label == label);
        let mapping = PwMapping {
            label,
            control_word: fec.control_word,
            group: fec.group,
            parameters: Parameters { description: None, ..fec.parameters },
            status: status.or(repeated.map(|old| old.status)).unwrap_or(0),
            has_status_tlv: repeated.map_or(status.is_some(), |old| old.has_status_tlv),
            released: false,
        };
        mappings.insert(key, mapping);
        if repeated.is_none() {
            self.update(peer, key..=key, |pw, _| pw.mapping_received(fec.control_word));
            if let Some(old) = old {
                session.send_label(LabelVerb::Release, old.fec(key), Some(old.label), None);
            }
        }
        self.touch_id(peer, key);
        if let Some(slot) = slot {
            self.settle(now, slot, Some(session));
        }
    }

    pub(super) fn withdraw_received(
        &mut self,
        peer: Ipv4Addr,
        session: &mut Session,
        fec: &Fec,
        only: Option<u32>,
    ) {
        let mappings = &mut session.learned.pws;
        for key in mappings.named_by(fec) {
            if mappings.get(key).is_some_and(|held| only.is_none_or(|label| label == held.label)) {
                mappings.remove(key);
                self.update(peer, key..=key, |pw, _| pw.withdraw_received());
                self.touch_id(peer, key);
            }
        }
    }

    pub(super) fn wrong_c_bit_received(
        &mut self,
        now: Duration,
        peer: Ipv4Addr,
        session: &mut Session,
        fec: &Fec,
        label: Option<u32>,
    ) {
        let found = self.change_one(now, peer, session, fec, |pw| pw.wrong_c_bit_received(now, fec, label));
        if found.is_none() {
            session.send_label(LabelVerb::Release, fec.without_parameters(), label, None);
        }
    }

    pub(super) fn status_received(&mut self, peer: Ipv4Addr, session: &mut Session, fec: &Fec, status: u32) {
        for key in session.learned.pws.named_by(fec) {
            if let Some(mapping) = session.learned.pws.get_mut(key) {
                mapping.status = status;
                self.touched.extend(self.slot(peer, key));
            }
        }
    }

    /// Returns whether a mapping has answered the request. One that must wait is sent unasked later.
    pub(super) fn request_received(
        &mut self,
        now: Duration,
        peer: Ipv4Addr,
        session: &mut Session,
        fec: &Fec,
        request_id: u32,
    ) -> bool {
        let pw = self.change_one(now, peer, session, fec, |pw| pw.request_received(request_id));
        pw.is_some_and(|pw| pw.close_request())
    }

    /// Changes and returns the one pseudowire that `fec` names, if it is ours.
    fn change_one(
        &mut self,
        now: Duration,
        peer: Ipv4Addr,
        session: &mut Session,
        fec: &Fec,
        change: impl Fn(&mut Pseudowire),
    ) -> Option<&mut Pseudowire> {
        let Fec::Pw(fec) = fec else { return None };
        let slot = self.slot(peer, PwKey::of(fec)?)?;
        change(self.by_slot.get_mut(&slot)?);
        self.settle(now, slot, Some(session));
        self.by_slot.get_mut(&slot)
    }

    pub(super) fn release_received(
        &mut self,
        now: Duration,
        peer: Ipv4Addr,
        session: &mut Session,
        fec: &Fec,
        label: Option<u32>,
        why: Option<StatusCode>,
    ) {
        let keys = match fec {
            Fec::Wildcard => ALL,
            Fec::Pw(pw) => match PwKey::of(pw) {
                Some(key) => key..=key,
                None if pw.group == GROUP => ALL,
                None => return,
            },
            Fec::Prefix(_) => return,
        };
        // We send no wildcard withdrawals, so a wildcard release is never the answer to one.
        let meant = |pw: &Pseudowire| label.or(pw.in_label().filter(|_| fec.is_wildcard()));
        self.update(peer, keys.clone(), |pw, labels| pw.release_received(now, labels, meant(pw), why));
        let slots = self.slots(peer, keys);
        if fec.is_wildcard() {
            session.charge(now, slots.len());
        }
        slots.into_iter().for_each(|slot| self.settle(now, slot, Some(session)));
    }
}
