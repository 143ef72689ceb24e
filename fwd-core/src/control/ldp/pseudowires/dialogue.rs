//! What a peer's messages do to its mappings, and to our pseudowires towards it.

use std::net::Ipv4Addr;
use std::ops::RangeInclusive;
use std::time::Duration;

use super::Pseudowires;
use crate::control::ldp::key::PwKey;
use crate::control::ldp::learned::PwMapping;
use crate::control::ldp::pseudowire::{GROUP, Pseudowire};
use crate::control::ldp::session::Session;
use crate::wire::ldp::{Fec, LabelVerb, Parameters, PwFec, StatusCode};

/// The pseudowires, and the operational session with `peer`.
pub(crate) struct Dialogue<'a> {
    now: Duration,
    peer: Ipv4Addr,
    session: &'a mut Session,
    pws: &'a mut Pseudowires,
}

impl<'a> Dialogue<'a> {
    pub(in crate::control::ldp) fn new(
        now: Duration,
        peer: Ipv4Addr,
        session: &'a mut Session,
        pws: &'a mut Pseudowires,
    ) -> Self {
        Self { now, peer, session, pws }
    }

    pub(crate) fn begin(&mut self) {
        self.settle(PwKey::ALL);
    }

    pub(crate) fn mapping(&mut self, fec: &PwFec, label: u32, status: Option<u32>) {
        let Some(key) = PwKey::of(fec) else { return };
        let is_spare = self.pws.slot(self.peer, key).is_none();
        let mappings = &mut self.session.learned.pws;
        let old = mappings.remove(key).filter(|old| !old.released);
        if is_spare && mappings.len() >= self.session.allowance.spare_pw_mappings + self.pws.count(self.peer)
        {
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
            self.pws.update(self.peer, key..=key, |pw, _| pw.mapping_received(fec.control_word));
            if let Some(old) = old {
                self.session.send_label(LabelVerb::Release, old.fec(key), Some(old.label), None);
            }
        }
        self.touch_id(key);
        self.settle(key..=key);
    }

    pub(crate) fn withdraw(&mut self, fec: &Fec, only: Option<u32>) {
        for key in self.mappings_named_by(fec) {
            let mappings = &mut self.session.learned.pws;
            if mappings.get(key).is_some_and(|held| only.is_none_or(|label| label == held.label)) {
                mappings.remove(key);
                self.pws.update(self.peer, key..=key, |pw, _| pw.withdraw_received());
                self.touch_id(key);
            }
        }
    }

    /// Returns whether the withdrawal is for one of our pseudowires, which then sees to the release.
    pub(crate) fn wrong_c_bit(&mut self, fec: &Fec, label: Option<u32>) -> bool {
        let now = self.now;
        self.change_one(fec, |pw| pw.wrong_c_bit_received(now, fec, label)).is_some()
    }

    pub(crate) fn status(&mut self, fec: &Fec, status: u32) {
        for key in self.mappings_named_by(fec) {
            if let Some(mapping) = self.session.learned.pws.get_mut(key) {
                mapping.status = status;
                self.pws.touched.extend(self.pws.slot(self.peer, key));
            }
        }
    }

    /// Returns whether a mapping has answered the request. One that must wait is sent unasked later.
    pub(crate) fn request(&mut self, fec: &Fec, request_id: u32) -> bool {
        self.change_one(fec, |pw| pw.request_received(request_id)).is_some_and(|pw| pw.close_request())
    }

    pub(crate) fn release(&mut self, fec: &Fec, label: Option<u32>, why: Option<StatusCode>) {
        let keys = match fec {
            Fec::Wildcard => PwKey::ALL,
            Fec::Pw(pw) => match PwKey::of(pw) {
                Some(key) => key..=key,
                None if pw.group == GROUP => PwKey::ALL,
                None => return,
            },
            Fec::Prefix(_) => return,
        };
        if fec.is_wildcard() {
            self.session.charge(self.now, self.pws.count(self.peer));
        }
        // We send no wildcard withdrawals, so a wildcard release is never the answer to one.
        let meant = |pw: &Pseudowire| label.or(pw.in_label().filter(|_| fec.is_wildcard()));
        let now = self.now;
        self.pws
            .update(self.peer, keys.clone(), |pw, labels| pw.release_received(now, labels, meant(pw), why));
        self.settle(keys);
    }

    fn mappings_named_by(&mut self, fec: &Fec) -> Vec<PwKey> {
        let keys = self.session.learned.pws.named_by(fec);
        if fec.is_wildcard() {
            self.session.charge(self.now, keys.len());
        }
        keys
    }

    /// A mapping also explains why a pseudowire with its id and another type is down.
    fn touch_id(&mut self, key: PwKey) {
        self.pws.touched.extend(self.pws.slots(self.peer, key.of_any_type()));
    }

    fn settle(&mut self, keys: RangeInclusive<PwKey>) {
        for slot in self.pws.slots(self.peer, keys) {
            self.pws.settle(self.now, slot, Some(self.session));
        }
    }

    /// Changes and returns the one pseudowire that `fec` names, if it is ours.
    fn change_one(&mut self, fec: &Fec, change: impl Fn(&mut Pseudowire)) -> Option<&mut Pseudowire> {
        let Fec::Pw(fec) = fec else { return None };
        let slot = self.pws.slot(self.peer, PwKey::of(fec)?)?;
        change(self.pws.by_slot.get_mut(&slot)?);
        self.pws.settle(self.now, slot, Some(self.session));
        self.pws.by_slot.get_mut(&slot)
    }
}
