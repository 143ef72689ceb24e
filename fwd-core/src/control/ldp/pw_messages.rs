//! Handles a peer's messages about pseudowires (RFC 8077 §6).
//!
//! A message changes the mappings that the session has learned, or our own pseudowires towards the peer, or
//! both. A [`PwMessageHandler`] borrows the two for the length of one message.

use std::net::Ipv4Addr;
use std::ops::RangeInclusive;
use std::time::Duration;

use super::key::PwKey;
use super::learned::PwMapping;
use super::limits::MAX_STATUS_ORIGIN_OCTETS;
use super::pseudowire::{GROUP, Pseudowire};
use super::pw_table::PwTable;
use super::session::Session;
use crate::wire::ldp::{Fec, LabelMessage, LabelVerb, PwFec, StatusCode, SwitchingPoints};

pub(super) struct PwMessageHandler<'a> {
    pub(super) now: Duration,
    /// The router id of the peer that sent the message.
    pub(super) peer: Ipv4Addr,
    /// The operational session with that peer.
    pub(super) session: &'a mut Session,
    pub(super) pws: &'a mut PwTable,
}

impl PwMessageHandler<'_> {
    /// Starts to signal every pseudowire towards the peer.
    pub(super) fn handle_session_up(&mut self) {
        self.pws.session_up(self.now, self.peer, self.session);
    }

    /// Handles the element `fec` of a Label Mapping. The mapping is kept even if no pseudowire is configured
    /// for it, as far as the session's limits allow.
    pub(super) fn handle_mapping(&mut self, fec: &PwFec, label: u32, message: &LabelMessage) {
        let Some((key, mut mapping)) = self.read_mapping(fec, label, message) else { return };
        let is_spare = self.pws.slot(self.peer, key).is_none();
        let mappings = &mut self.session.learned.pws;
        let old = mappings.remove(key).filter(|old| !old.released);
        if is_spare && mappings.len() >= self.session.limits.spare_pw_mappings + self.pws.count(self.peer) {
            mappings.incomplete = true;
            return;
        }
        match old {
            Some(old) if old.label == label => mapping.continue_from(old),
            old => {
                self.pws.modify(self.peer, key..=key, |pw, _| pw.mapping_received(mapping.control_word));
                if let Some(old) = old {
                    self.session.send_label(LabelVerb::Release, old.fec(key), Some(old.label), None);
                }
            }
        }
        self.session.learned.pws.insert(key, mapping);
        self.mark_id_changed(key);
        self.send_updates(key..=key);
    }

    /// Returns the mapping that a message holds, or `None` if it is not clear which pseudowire it is for.
    fn read_mapping(&self, fec: &PwFec, label: u32, message: &LabelMessage) -> Option<(PwKey, PwMapping)> {
        if let Some(key) = PwKey::of(fec) {
            return Some((key, PwMapping::new(fec, label, message, self.peer, self.session.own_router_id())));
        }
        // FRR 8.4 answers a request with a label but no PW id, C bit, parameters or status. Those are taken
        // from the mapping that the request was to replace.
        let (key, old) = self.session.learned.pws.requested_by(message.request_id?)?;
        Some((key, old.with_new_label(label)))
    }

    /// Handles a Label Withdraw. If it names a label, it applies only to mappings with that label.
    pub(super) fn handle_withdraw(&mut self, fec: &Fec, label: Option<u32>) {
        for key in self.mappings_named_by(fec) {
            let mappings = &mut self.session.learned.pws;
            if mappings.get(key).is_some_and(|held| label.is_none_or(|label| label == held.label)) {
                mappings.remove(key);
                self.pws.modify(self.peer, key..=key, |pw, _| pw.withdraw_received());
                self.mark_id_changed(key);
            }
        }
    }

    /// Handles the status "wrong C-bit" in a Label Withdraw. Returns whether it is for one of our
    /// pseudowires, which then decides whether to send the release.
    pub(super) fn handle_wrong_c_bit(&mut self, fec: &Fec, label: Option<u32>) -> bool {
        let now = self.now;
        self.modify_one(fec, |pw| pw.wrong_c_bit_received(now, fec, label)).is_some()
    }

    /// Handles a status notification, whose SP-PE TLV is `origin`.
    pub(super) fn handle_status(&mut self, fec: &Fec, status: u32, origin: &SwitchingPoints) {
        let origin = Some(origin).filter(|origin| origin.octets().len() <= MAX_STATUS_ORIGIN_OCTETS);
        for key in self.mappings_named_by(fec) {
            if let Some(mapping) = self.session.learned.pws.last_received_mut(key) {
                (mapping.status, mapping.status_origin) = (status, origin.cloned().unwrap_or_default());
                self.pws.slot(self.peer, key).inspect(|&slot| self.pws.mark_changed(slot));
            }
        }
    }

    /// Handles a Label Request. Returns false if it must be refused, because the pseudowire is unknown or
    /// cannot have a label now. In the second case, the label is advertised unasked later.
    ///
    /// A segment that is stitched to another LDP segment keeps the request until it can answer.
    pub(super) fn handle_request(&mut self, fec: &Fec, request_id: u32) -> bool {
        self.modify_one(fec, |pw| pw.request_received(request_id))
            .is_some_and(|pw| pw.settings.other_slot().is_some() || pw.close_request())
    }

    /// Handles a Label Release, whose status is `why`.
    pub(super) fn handle_release(&mut self, fec: &Fec, label: Option<u32>, why: Option<StatusCode>) {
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
            self.session.count_wildcard(self.now, self.pws.count(self.peer));
        }
        // We send no wildcard withdrawals, so a wildcard release is always for our current labels.
        let released = |pw: &Pseudowire| label.or(pw.advertised_label().filter(|_| fec.is_wildcard()));
        let now = self.now;
        self.pws
            .modify(self.peer, keys.clone(), |pw, pool| pw.release_received(now, pool, released(pw), why));
        self.send_updates(keys);
    }

    /// Returns the keys that `fec` may stand for, and counts a wildcard against the session's rate limit.
    fn mappings_named_by(&mut self, fec: &Fec) -> Vec<PwKey> {
        let keys = self.session.learned.pws.named_by(fec);
        if fec.is_wildcard() {
            self.session.count_wildcard(self.now, keys.len());
        }
        keys
    }

    /// Marks every pseudowire with the PW id of `key` as changed. That includes those of other types, since
    /// the mapping is the reason that they give for being unbound.
    fn mark_id_changed(&mut self, key: PwKey) {
        for slot in self.pws.slots(self.peer, key.of_any_type()) {
            self.pws.mark_changed(slot);
        }
    }

    fn send_updates(&mut self, keys: RangeInclusive<PwKey>) {
        for slot in self.pws.slots(self.peer, keys) {
            self.pws.send_updates(self.now, slot, Some(self.session));
        }
    }

    /// Applies `change` to the one pseudowire that `fec` names, has it send its updates, and returns it.
    fn modify_one(&mut self, fec: &Fec, change: impl Fn(&mut Pseudowire)) -> Option<&mut Pseudowire> {
        let Fec::Pw(fec) = fec else { return None };
        let slot = self.pws.slot(self.peer, PwKey::of(fec)?)?;
        change(self.pws.get_mut(slot)?);
        self.pws.send_updates(self.now, slot, Some(self.session));
        self.pws.get_mut(slot)
    }
}
