//! The signalling of one pseudowire with its LDP peer (RFC 8077 §6.3, §7).
//!
//! The methods that take an input, such as [`Pseudowire::mapping_received`], only record it.
//! [`Pseudowire::send_updates`] then compares what the peer has been told with what it should know, and sends
//! the difference. The peer's own mapping is not stored here but in the session, because it may arrive before
//! the pseudowire is configured.
//!
//! A segment that is stitched to another LDP segment cannot decide alone what to send. For such a segment,
//! the `stitching` module takes the place of `send_updates` and `state`, and calls the smaller steps here.

use std::time::Duration;

use super::binding::{Cause, PwBinding, PwState, Unbound};
use super::label_pool::LabelPool;
use super::learned::{PwMapping, PwMappings};
use super::negotiation::{self, Offer};
use super::session::Session;
use super::settings::{ControlWord, PwSettings};
use crate::wire::ldp::{
    Fec, LabelMessage, LabelVerb, Message, Notification, Parameters, Status, StatusCode, SwitchingPoint,
    SwitchingPoints,
};
use crate::wire::pw_status::PwStatus;

/// The group id in all our mappings.
pub(super) const GROUP: u32 = 0;
/// One pseudowire allocates at most this many labels in each [`ALLOCATION_PERIOD`], so that a pseudowire that
/// flaps cannot empty the pool.
const MAX_ALLOCATIONS: u8 = 8;
const ALLOCATION_PERIOD: Duration = Duration::from_secs(10);
/// How long a peer has to follow a "wrong C-bit" withdrawal with its new mapping.
const WRONG_C_BIT_WAIT: Duration = Duration::from_secs(1);
/// How long we wait for the answer to a request before we advertise our own label regardless. A switching PE
/// cannot answer until the far PE advertises, and the far PE may be waiting in the same way.
const RENEGOTIATION_WAIT: Duration = Duration::from_secs(5);
/// The status bits that a switching PE can set itself. It has no circuit, and takes no part in redundancy.
const SWITCHING_PE_FAULTS: u32 =
    PwStatus::NOT_FORWARDING.0 | PwStatus::PSN_RECEIVE.0 | PwStatus::PSN_TRANSMIT.0;

pub(super) struct Pseudowire {
    pub(super) settings: PwSettings,
    /// The state that the last event reported.
    pub(super) reported: Option<PwState>,
    /// The status word that the caller has set for the peer.
    local_status: PwStatus,
    /// Whether this is a stitched segment, and `local_status` has a fault that arose at this PE.
    has_own_fault: bool,
    /// Counts the peer's new mappings. See [`PwBinding::out_generation`].
    out_generation: u32,
    /// The number of labels allocated in the period that ends at `allocation_period_end`.
    allocations: u8,
    allocation_period_end: Duration,
    /// The label that was allocated last, and the last one that an event has reported. The next label must be
    /// neither, because only a change of label restarts the sequence numbers.
    pub(super) previous_labels: [Option<u32>; 2],
    per_session: PerSession,
}

/// The part of a pseudowire's state that is lost with the session.
#[derive(Default)]
struct PerSession {
    advertised: Option<Advertised>,
    /// The label that a stitched segment will advertise once its fault has cleared, if the peer learns of
    /// faults by withdrawal. See [`Pseudowire::update_mapping`].
    withheld_label: Option<u32>,
    suppression: Option<Suppression>,
    /// Whether the peer supports the PW Status TLV. This is unknown until its first mapping arrives.
    supports_status_tlv: Option<bool>,
    /// Whether the peer has withdrawn its label, and has sent no mapping since.
    peer_withdrew: bool,
    /// The id of the peer's Label Request that our next mapping answers.
    request_id: Option<u32>,
    /// Whether that request is yet to be relayed to the other segment.
    has_request_to_relay: bool,
    /// Whether the peer has withdrawn its label for a wrong C bit, and that is yet to be relayed.
    has_wrong_c_bit_to_relay: bool,
    /// The number of our withdrawals that the peer has not answered with a release yet.
    releases_due: u32,
    delayed_release: Option<Box<DelayedRelease>>,
}

/// Our mapping as the peer has it. Its label is not advertised again once it is withdrawn or released.
#[derive(Clone, Copy)]
struct Advertised {
    label: u32,
    control_word: bool,
    status: PwStatus,
    /// Whether `status` included a fault of this switching PE.
    had_own_fault: bool,
}

/// The reason why we send no mapping until the peer sends a request or a mapping.
#[derive(Clone, Copy)]
enum Suppression {
    /// The peer released our label unasked, with this status.
    Released(Option<StatusCode>),
    /// We have requested a new label, and our C bit depends on the answer (RFC 8077 §7.3).
    Renegotiating { until: Duration },
}

/// A Label Release that is sent at `due`, unless the peer sends a new mapping first.
struct DelayedRelease {
    due: Duration,
    fec: Fec,
    label: Option<u32>,
}

/// The status that the other segment's peer has sent, and that a stitched segment passes on.
#[derive(Default)]
pub(super) struct RelayedStatus {
    pub(super) word: PwStatus,
    /// The SP-PE TLV that came with the word.
    pub(super) origin: SwitchingPoints,
}

impl Pseudowire {
    /// `previous` is the pseudowire that this one replaces in its slot. Its local status carries over.
    pub(super) fn new(settings: PwSettings, previous: Option<&Self>) -> Self {
        Self {
            has_own_fault: settings.stitch.is_some() && previous.is_some_and(|old| old.has_own_fault),
            settings,
            reported: None,
            local_status: previous.map(|old| old.local_status).unwrap_or_default(),
            out_generation: previous.map_or(0, |old| old.out_generation.wrapping_add(1)),
            allocations: 0,
            allocation_period_end: Duration::ZERO,
            previous_labels: previous.map_or([None; 2], |old| old.previous_labels),
            per_session: PerSession::default(),
        }
    }

    /// Returns the label that the peer has from us.
    pub(super) fn advertised_label(&self) -> Option<u32> {
        self.per_session.advertised.map(|ours| ours.label)
    }

    /// Returns the label that this pseudowire has allocated, whether it is advertised or withheld.
    pub(super) fn in_label(&self) -> Option<u32> {
        self.advertised_label().or(self.per_session.withheld_label)
    }

    /// Returns `Some`, with the status that the peer gave, if the peer has released our label unasked and has
    /// not asked for another.
    pub(super) fn released_by_peer(&self) -> Option<Option<StatusCode>> {
        match self.per_session.suppression {
            Some(Suppression::Released(why)) => Some(why),
            _ => None,
        }
    }

    /// Sets the word to send to the peer. `relayed` is the word that the other segment's peer has sent, which
    /// tells a stitched segment which faults did not arise at this PE.
    pub(super) fn set_local_status(&mut self, status: PwStatus, relayed: PwStatus) {
        self.local_status = status;
        self.has_own_fault =
            self.settings.stitch.is_some() && status.0 & !relayed.0 & SWITCHING_PE_FAULTS != 0;
    }

    /// Sends whatever the peer is owed. Returns false if some of that must wait, and then it must be called
    /// again later.
    pub(super) fn send_updates(
        &mut self,
        now: Duration,
        session: &mut Session,
        pool: &mut LabelPool,
    ) -> bool {
        let no_release_waits = self.send_delayed_release(now, session);
        self.check_peer_mapping(session);
        self.per_session
            .suppression
            .take_if(|why| matches!(*why, Suppression::Renegotiating { until } if until <= now));
        if let Some(why) = self.per_session.suppression {
            return no_release_waits && matches!(why, Suppression::Released(_));
        }
        let control_word = self.control_word(session.learned.pws.get(self.settings.key()));
        let relayed = RelayedStatus::default();
        if self.per_session.advertised.is_some_and(|ours| ours.control_word != control_word)
            && !self.must_withhold_label(relayed.word)
        {
            self.withdraw(now, session, pool, Some(StatusCode::WRONG_C_BIT));
        }
        let offer = Offer::new(&self.settings, control_word, session.own_router_id());
        self.update_mapping(now, session, pool, offer, &relayed) && no_release_waits
    }

    /// Sends the delayed release if it is due. Returns false if one is still waiting.
    pub(super) fn send_delayed_release(&mut self, now: Duration, session: &mut Session) -> bool {
        if let Some(release) = self.per_session.delayed_release.take_if(|release| release.due <= now) {
            session.send_label(LabelVerb::Release, release.fec, release.label, None);
        }
        self.per_session.delayed_release.is_none()
    }

    /// Releases the peer's label if its mapping is unacceptable. If the mapping is acceptable but we have
    /// released its label earlier, requests a new one.
    fn check_peer_mapping(&mut self, session: &mut Session) {
        self.learn_status_method(&session.learned.pws);
        let Some(theirs) = session.learned.pws.get(self.settings.key()) else { return };
        if self.is_loop(theirs) {
            self.release(session, Some(StatusCode::PW_LOOP_DETECTED));
        } else if self.settings.control_word == ControlWord::Required && !theirs.control_word {
            self.release(session, Some(StatusCode::ILLEGAL_C_BIT));
        } else if theirs.released {
            self.request(session);
        }
    }

    /// Learns from the peer's mapping whether faults go to it in notifications or by withdrawal.
    pub(super) fn learn_status_method(&mut self, mappings: &PwMappings) {
        if let Some(theirs) = mappings.get(self.settings.key()) {
            self.per_session.supports_status_tlv = Some(theirs.has_status_tlv);
        }
    }

    /// Returns whether a switching PE must refuse `theirs` as a loop (RFC 6073 §7.6). A terminating PE need
    /// not: it finds its own address in a mapping whenever it terminates both ends.
    pub(super) fn is_loop(&self, theirs: &PwMapping) -> bool {
        self.settings.stitch.is_some() && theirs.path.includes_this_pe
    }

    /// Returns the C bit that our mapping should have (RFC 8077 §7.2).
    fn control_word(&self, theirs: Option<&PwMapping>) -> bool {
        match self.settings.control_word {
            ControlWord::Required => true,
            ControlWord::NotWanted => false,
            ControlWord::Preferred => {
                theirs.is_none_or(|theirs| theirs.control_word)
                    && self.per_session.advertised.is_none_or(|ours| ours.control_word)
            }
        }
    }

    /// Returns whether there is a fault, and the peer can learn of it only by having no label from us.
    pub(super) fn must_withhold_label(&self, relayed: PwStatus) -> bool {
        self.per_session.supports_status_tlv == Some(false)
            && self.local_status | relayed != PwStatus::default()
    }

    /// Advertises a label with `offer` if the peer has none or has asked for it, and otherwise tells the peer
    /// of a changed status. Returns false if a label is needed and none can be allocated yet.
    ///
    /// While a fault is signalled by withdrawal, a stitched segment allocates its next label without
    /// advertising it, and so stays bound. If it were unbound, OAM would report that as a fault on the other
    /// segment, and two segments that both signal by withdrawal would keep each other down for ever.
    pub(super) fn update_mapping(
        &mut self,
        now: Duration,
        session: &mut Session,
        pool: &mut LabelPool,
        offer: Offer,
        relayed: &RelayedStatus,
    ) -> bool {
        let status = self.local_status | relayed.word;
        if self.must_withhold_label(relayed.word) {
            self.withdraw(now, session, pool, None);
            if self.settings.stitch.is_none() {
                return true;
            }
            self.per_session.withheld_label = self.next_label(now, pool);
            return self.per_session.withheld_label.is_some();
        }
        match self.per_session.advertised {
            // A pseudowire that flaps must not fill the backlog with mappings and withdrawals.
            None if session.is_congested() => return false,
            None => {
                let Some(label) = self.next_label(now, pool) else { return false };
                self.send_mapping(session, label, offer, status);
            }
            Some(ours) if offer.has_changed || self.per_session.request_id.is_some() => {
                self.send_mapping(session, ours.label, offer, status);
            }
            Some(ours) if ours.status != status && self.per_session.supports_status_tlv == Some(true) => {
                if !session.defer_status(self.settings.key()) {
                    self.send_status(session, ours, relayed);
                }
            }
            Some(_) => {}
        }
        true
    }

    /// Takes the withheld label if there is one, or else allocates a label within the rate limit.
    fn next_label(&mut self, now: Duration, pool: &mut LabelPool) -> Option<u32> {
        if let Some(label) = self.per_session.withheld_label.take() {
            return Some(label);
        }
        if now >= self.allocation_period_end {
            (self.allocations, self.allocation_period_end) = (0, now + ALLOCATION_PERIOD);
        }
        if self.allocations == MAX_ALLOCATIONS {
            return None;
        }
        let label = pool.allocate(self.settings.owner(), self.previous_labels)?;
        (self.allocations, self.previous_labels[0]) = (self.allocations + 1, Some(label));
        Some(label)
    }

    /// Returns our FEC element without parameters, as every message but a mapping carries it.
    fn bare_fec(&self, control_word: bool) -> Fec {
        self.settings.key().fec(control_word, GROUP, Parameters::default())
    }

    fn send_mapping(&mut self, session: &mut Session, label: u32, offer: Offer, status: PwStatus) {
        let Offer { control_word, parameters, switching_points, .. } = offer;
        let mapping = LabelMessage {
            request_id: self.per_session.request_id.take(),
            pw_status: Some(status.0),
            switching_points,
            ..LabelMessage::new(self.settings.key().fec(control_word, GROUP, parameters), Some(label))
        };
        session.send(Message::Label(LabelVerb::Mapping, mapping));
        self.per_session.advertised =
            Some(Advertised { label, control_word, status, had_own_fault: self.has_own_fault });
    }

    /// Sends a status notification. Its SP-PE TLV names the PE that has the fault, or that has cleared the
    /// last one (RFC 6073 §10, §10.1.5). A fault of our own takes precedence over a relayed one.
    fn send_status(&mut self, session: &mut Session, ours: Advertised, relayed: &RelayedStatus) {
        let status = self.local_status | relayed.word;
        let origin = if self.has_own_fault || (ours.had_own_fault && relayed.word == PwStatus::default()) {
            let this_pe =
                SwitchingPoint { local: Some(session.own_router_id()), ..SwitchingPoint::default() };
            SwitchingPoints::default().appended(this_pe)
        } else {
            relayed.origin.clone()
        };
        session.send(Message::Notification(Notification {
            status: Status::new(StatusCode::PW_STATUS),
            pw_status: Some((status.0, vec![self.bare_fec(ours.control_word)])),
            origin,
        }));
        self.per_session.advertised = Some(Advertised { status, had_own_fault: self.has_own_fault, ..ours });
    }

    /// Returns the advertised label to the pool, and returns the mapping that it was in.
    fn free_advertised_label(&mut self, now: Duration, pool: &mut LabelPool) -> Option<Advertised> {
        self.per_session.advertised.take().inspect(|ours| pool.free(now, ours.label))
    }

    /// Withdraws our label, if the peer has one.
    pub(super) fn withdraw(
        &mut self,
        now: Duration,
        session: &mut Session,
        pool: &mut LabelPool,
        why: Option<StatusCode>,
    ) {
        if let Some(ours) = self.free_advertised_label(now, pool) {
            // Only a mapping with the C bit can have the wrong one.
            let why = why.filter(|&why| why != StatusCode::WRONG_C_BIT || ours.control_word);
            session.send_label(LabelVerb::Withdraw, self.bare_fec(ours.control_word), Some(ours.label), why);
            // A withdrawal for a wrong C bit gets no release (RFC 8077 §7.2).
            self.per_session.releases_due =
                self.per_session.releases_due.saturating_add(why.is_none().into());
        }
    }

    /// Gives up our label, whether it is advertised or withheld.
    pub(super) fn give_up_label(&mut self, now: Duration, session: &mut Session, pool: &mut LabelPool) {
        self.withdraw(now, session, pool, None);
        self.per_session.withheld_label.take().inspect(|&label| pool.free(now, label));
    }

    /// Releases the peer's label. Returns false if we hold none.
    pub(super) fn release(&self, session: &mut Session, why: Option<StatusCode>) -> bool {
        let key = self.settings.key();
        let Some(theirs) = session.learned.pws.get_mut(key).filter(|theirs| !theirs.released) else {
            return false;
        };
        theirs.released = true;
        let (fec, label) = (theirs.fec(key), theirs.label);
        session.send_label(LabelVerb::Release, fec, Some(label), why);
        true
    }

    /// Asks the peer for a label.
    pub(super) fn request(&self, session: &mut Session) {
        session.send_label(LabelVerb::Request, self.bare_fec(self.control_word(None)), None, None);
        let request_id = session.last_message_id();
        session.learned.pws.await_answer(self.settings.key(), request_id);
    }

    /// Gives up our label, so that the next mapping has a new label and the current settings.
    ///
    /// With `both_ways`, it also releases the peer's label and requests another. That restarts the sequence
    /// numbers in both directions (RFC 8077 §7.4.2), and the negotiation of the control word (§7.3).
    pub(super) fn renew_labels(
        &mut self,
        now: Duration,
        session: &mut Session,
        pool: &mut LabelPool,
        both_ways: bool,
    ) {
        self.give_up_label(now, session, pool);
        self.per_session.suppression = None;
        if !both_ways {
            return;
        }
        let held_label = self.release(session, None);
        if self.settings.stitch.is_some() {
            // A segment also asks again for a label that it has refused, since the loop may be gone. It need
            // not wait for the answer, which has no bearing on its own C bit.
            if session.learned.pws.last_received_mut(self.settings.key()).is_some() {
                self.request(session);
            }
        } else if held_label {
            self.request(session);
            self.per_session.suppression =
                Some(Suppression::Renegotiating { until: now + RENEGOTIATION_WAIT });
        }
    }

    pub(super) fn session_lost(&mut self, now: Duration, pool: &mut LabelPool) {
        self.in_label().inspect(|&label| pool.free(now, label));
        self.per_session = PerSession::default();
    }

    /// Records that the peer has sent a mapping which does not merely repeat the label that we hold.
    pub(super) fn mapping_received(&mut self, control_word: bool) {
        self.out_generation = self.out_generation.wrapping_add(1);
        self.per_session.peer_withdrew = false;
        self.per_session.delayed_release = None;
        let stays_suppressed = self.released_by_peer().is_some()
            // If we answered a mapping that we refuse, two PEs could refuse each other for ever.
            && ((!control_word && self.settings.control_word == ControlWord::Required)
                // The release has been relayed, so the far PE decides when to offer a label again.
                || self.settings.other_slot().is_some());
        if !stays_suppressed {
            self.end_suppression();
        }
    }

    /// Allows a mapping to be sent again after the peer has released our label.
    pub(super) fn end_suppression(&mut self) {
        self.per_session.suppression = None;
    }

    pub(super) fn withdraw_received(&mut self) {
        self.per_session.peer_withdrew = true;
    }

    /// Records that the peer has withdrawn `label` with the status "wrong C-bit".
    ///
    /// RFC 8077 §7.2 leaves such a withdrawal unanswered, but FRR sends its next mapping only after a
    /// release. We therefore send the release if no mapping follows within [`WRONG_C_BIT_WAIT`].
    pub(super) fn wrong_c_bit_received(&mut self, now: Duration, fec: &Fec, label: Option<u32>) {
        let release = DelayedRelease { due: now + WRONG_C_BIT_WAIT, fec: fec.without_parameters(), label };
        self.per_session.delayed_release = Some(Box::new(release));
        self.per_session.has_wrong_c_bit_to_relay = true;
    }

    /// Returns whether the peer has sent a "wrong C-bit" withdrawal since the last call.
    pub(super) fn take_wrong_c_bit_to_relay(&mut self) -> bool {
        std::mem::take(&mut self.per_session.has_wrong_c_bit_to_relay)
    }

    pub(super) fn request_received(&mut self, id: u32) {
        self.end_suppression();
        // A request that repeats an unanswered one is not relayed, so none can circle a ring of PEs.
        self.per_session.has_request_to_relay |= self.per_session.request_id.replace(id).is_none();
    }

    /// Returns whether the peer has sent a new Label Request since the last call.
    pub(super) fn take_request_to_relay(&mut self) -> bool {
        std::mem::take(&mut self.per_session.has_request_to_relay)
    }

    /// Forgets the peer's request. Returns whether a mapping has answered it.
    pub(super) fn close_request(&mut self) -> bool {
        self.per_session.request_id.take().is_none()
    }

    /// Records a Label Release, which either answers a withdrawal of ours or refuses our current label. One
    /// that names no label is taken as an answer for as long as any is due.
    pub(super) fn release_received(
        &mut self,
        now: Duration,
        pool: &mut LabelPool,
        label: Option<u32>,
        why: Option<StatusCode>,
    ) {
        let is_current =
            label.map_or(self.per_session.releases_due == 0, |_| label == self.advertised_label());
        if !is_current {
            self.per_session.releases_due = self.per_session.releases_due.saturating_sub(1);
        } else if let Some(ours) = self.free_advertised_label(now, pool) {
            // If we turned the control word off for a peer that now requires it, we can turn it on again. A
            // switching PE leaves that to the far PE.
            let can_comply = why == Some(StatusCode::ILLEGAL_C_BIT)
                && !ours.control_word
                && self.settings.control_word == ControlWord::Preferred
                && self.settings.stitch.is_none();
            self.per_session.suppression = (!can_comply).then_some(Suppression::Released(why));
        }
    }

    /// Returns the state to report. `mappings` are the peer's, and are `None` while there is no session.
    pub(super) fn state(&self, mappings: Option<&PwMappings>) -> PwState {
        let binding = self.binding(mappings).map_err(|cause| Unbound::new(self.settings.peer, cause));
        PwState { binding, remote_status: self.remote_status(mappings) }
    }

    /// Returns the peer's status word, which has no bits set while we hold no label of the peer's.
    pub(super) fn remote_status(&self, mappings: Option<&PwMappings>) -> PwStatus {
        let theirs = mappings.and_then(|all| all.get(self.settings.key())).filter(|theirs| !theirs.released);
        PwStatus(theirs.map_or(0, |theirs| theirs.status))
    }

    /// Returns the peer's mapping, even if we have released its label, or the reason why there is none.
    pub(super) fn peer_mapping<'a>(&self, mappings: Option<&'a PwMappings>) -> Result<&'a PwMapping, Cause> {
        let (mappings, key) = (mappings.ok_or(Cause::NoSession)?, self.settings.key());
        let theirs = mappings.get(key).ok_or_else(|| match mappings.type_with_id(key) {
            Some(there) => Cause::Type { here: key.pw_type, there },
            None if self.per_session.peer_withdrew => Cause::Withdrawn,
            None => Cause::NoMapping,
        })?;
        if self.is_loop(theirs) { Err(Cause::Loop) } else { Ok(theirs) }
    }

    fn binding(&self, mappings: Option<&PwMappings>) -> Result<PwBinding, Cause> {
        let theirs = self.peer_mapping(mappings)?;
        negotiation::check(&self.settings, self.control_word(Some(theirs)), theirs)?;
        self.binding_with(theirs).ok_or(match self.released_by_peer() {
            Some(why) => Cause::Released(why),
            None if self.must_withhold_label(PwStatus::default()) => Cause::LocalFault(self.local_status),
            None => Cause::NoFreeLabel,
        })
    }

    /// Returns the binding of our label with the acceptable mapping `theirs`, or `None` if we have no label.
    pub(super) fn binding_with(&self, theirs: &PwMapping) -> Option<PwBinding> {
        Some(negotiation::bind(&self.settings, self.in_label()?, theirs, self.out_generation))
    }
}
