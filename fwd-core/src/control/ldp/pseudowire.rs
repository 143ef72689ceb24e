//! The signalling of one pseudowire (RFC 8077 §6.3, §7).
//!
//! Each input only notes what has changed. [`Pseudowire::settle`] then sends whatever makes the peer's view right.

use std::time::Duration;

use super::binding::Cause;
use super::labels::Labels;
use super::learned::{PwMapping, PwMappings};
use super::negotiation;
use super::session::Session;
use super::{ControlWord, PwBinding, PwSettings, PwState, PwStatus, Unbound};
use crate::wire::ldp::{Fec, LabelMessage, LabelVerb, Message, Notification, Parameters, Status, StatusCode};

/// The group of all our mappings.
pub(super) const GROUP: u32 = 0;
/// A pseudowire draws at most so many labels in such a time, so that one that flaps cannot use them all up.
const DRAWS: u8 = 8;
const DRAW_PERIOD: Duration = Duration::from_secs(10);
/// How long a peer has to follow a "wrong C-bit" withdrawal with its new mapping.
const MAPPING_WAIT: Duration = Duration::from_secs(1);

pub(super) struct Pseudowire {
    pub(super) settings: PwSettings,
    pub(super) local_status: PwStatus,
    pub(super) reported: Option<PwState>,
    out_generation: u32,
    draws: u8,
    draws_until: Duration,
    exchange: Exchange,
}

/// What holds for one session.
#[derive(Default)]
struct Exchange {
    advertised: Option<Advertised>,
    hold: Option<Hold>,
    /// Whether the peer sends and takes status TLVs; unknown before its first mapping.
    status_tlv: Option<bool>,
    peer_withdrew: bool,
    /// The peer's request that our next mapping answers.
    request_id: Option<u32>,
    /// Withdrawals whose release has yet to come.
    releases_due: u32,
    /// When to release which label of the peer's, unless a mapping comes first.
    late_release: Option<Box<(Duration, Fec, Option<u32>)>>,
}

/// Our mapping as the peer has it. Its label is never advertised again once it is withdrawn or released.
#[derive(Clone, Copy)]
struct Advertised {
    label: u32,
    control_word: bool,
    status: PwStatus,
}

/// Why we send no mapping until the peer sends a request or a mapping.
#[derive(Clone, Copy)]
enum Hold {
    Released(Option<StatusCode>),
    Renegotiating,
}

impl Pseudowire {
    /// `before` is what the slot held until now, under another peer, id or type.
    pub(super) fn new(settings: PwSettings, before: Option<&Self>) -> Self {
        Self {
            settings,
            local_status: before.map(|old| old.local_status).unwrap_or_default(),
            reported: None,
            out_generation: before.map_or(0, |old| old.out_generation.wrapping_add(1)),
            draws: 0,
            draws_until: Duration::ZERO,
            exchange: Exchange::default(),
        }
    }

    pub(super) fn in_label(&self) -> Option<u32> {
        self.exchange.advertised.map(|ours| ours.label)
    }

    /// Sends what is owed to the peer. Returns false if some of it must wait, and this be called again.
    pub(super) fn settle(&mut self, now: Duration, session: &mut Session, labels: &mut Labels) -> bool {
        if let Some((_, fec, label)) =
            self.exchange.late_release.take_if(|late| late.0 <= now).map(|late| *late)
        {
            session.send_label(LabelVerb::Release, fec, label, None);
        }
        self.review_their_mapping(session);
        let control_word = self.control_word(session.learned.pws.get(self.settings.key()));
        let silent = self.exchange.hold.is_some() || self.signals_fault_by_withdrawal();
        match self.exchange.advertised {
            Some(_) if silent => self.withdraw(now, session, labels, None),
            Some(ours) if ours.control_word != control_word => {
                self.withdraw(now, session, labels, Some(StatusCode::WRONG_C_BIT));
            }
            Some(ours) if self.exchange.request_id.is_some() => {
                self.advertise(session, ours.label, control_word)
            }
            Some(ours) if ours.status != self.local_status && self.exchange.status_tlv == Some(true) => {
                self.send_status(session, ours);
            }
            _ => {}
        }
        if !silent && self.exchange.advertised.is_none() {
            let Some(label) = self.draw_label(now, labels) else { return false };
            self.advertise(session, label, control_word);
        }
        self.exchange.late_release.is_none()
    }

    fn review_their_mapping(&mut self, session: &mut Session) {
        let key = self.settings.key();
        let Some(theirs) = session.learned.pws.get(key) else { return };
        self.exchange.status_tlv = Some(theirs.has_status_tlv);
        if self.settings.control_word == ControlWord::Required && !theirs.control_word {
            self.release(session, Some(StatusCode::ILLEGAL_C_BIT));
        } else if theirs.released {
            self.request(session);
        }
    }

    /// The C bit that our mapping should have (RFC 8077 §7.2).
    fn control_word(&self, theirs: Option<&PwMapping>) -> bool {
        match self.settings.control_word {
            ControlWord::Required => true,
            ControlWord::NotWanted => false,
            ControlWord::Preferred => {
                theirs.is_none_or(|theirs| theirs.control_word)
                    && self.exchange.advertised.is_none_or(|ours| ours.control_word)
            }
        }
    }

    fn signals_fault_by_withdrawal(&self) -> bool {
        self.exchange.status_tlv == Some(false) && self.local_status != PwStatus::default()
    }

    fn draw_label(&mut self, now: Duration, labels: &mut Labels) -> Option<u32> {
        if now >= self.draws_until {
            (self.draws, self.draws_until) = (0, now + DRAW_PERIOD);
        }
        if self.draws == DRAWS {
            return None;
        }
        labels.take(now).inspect(|_| self.draws += 1)
    }

    fn bare_fec(&self, control_word: bool) -> Fec {
        self.settings.key().fec(control_word, GROUP, Parameters::default())
    }

    fn advertise(&mut self, session: &mut Session, label: u32, control_word: bool) {
        let fec =
            self.settings.key().fec(control_word, GROUP, negotiation::offer(&self.settings, control_word));
        let mapping = LabelMessage {
            request_id: self.exchange.request_id.take(),
            pw_status: Some(self.local_status.0),
            ..LabelMessage::new(fec, Some(label))
        };
        session.send(Message::Label(LabelVerb::Mapping, mapping));
        self.exchange.advertised = Some(Advertised { label, control_word, status: self.local_status });
    }

    fn send_status(&mut self, session: &mut Session, ours: Advertised) {
        session.send(Message::Notification(Notification {
            status: Status::new(StatusCode::PW_STATUS),
            pw_status: Some((self.local_status.0, vec![self.bare_fec(ours.control_word)])),
        }));
        self.exchange.advertised = Some(Advertised { status: self.local_status, ..ours });
    }

    fn retire(&mut self, now: Duration, labels: &mut Labels) -> Option<Advertised> {
        self.exchange.advertised.take().inspect(|ours| labels.retire(now, ours.label))
    }

    pub(super) fn withdraw(
        &mut self,
        now: Duration,
        session: &mut Session,
        labels: &mut Labels,
        why: Option<StatusCode>,
    ) {
        if let Some(ours) = self.retire(now, labels) {
            session.send_label(LabelVerb::Withdraw, self.bare_fec(ours.control_word), Some(ours.label), why);
            self.exchange.releases_due = self.exchange.releases_due.saturating_add(why.is_none().into());
        }
    }

    /// Gives the peer's label back, if we hold one, and says whether we did.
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

    pub(super) fn request(&self, session: &mut Session) {
        session.send_label(LabelVerb::Request, self.bare_fec(self.control_word(None)), None, None);
        let request_id = session.last_message_id();
        session.learned.pws.await_answer(self.settings.key(), request_id);
    }

    /// Withdraws our label so that the next has the new settings. With `both_ways` the peer's is renewed too:
    /// that restarts sequence numbers (RFC 8077 §7.4.2), and the negotiation of the control word (§7.3).
    pub(super) fn renew(
        &mut self,
        now: Duration,
        session: &mut Session,
        labels: &mut Labels,
        both_ways: bool,
    ) {
        self.withdraw(now, session, labels, None);
        self.exchange.hold = None;
        if both_ways && self.release(session, None) {
            self.request(session);
            self.exchange.hold = Some(Hold::Renegotiating);
        }
    }

    pub(super) fn session_lost(&mut self, now: Duration, labels: &mut Labels) {
        self.retire(now, labels);
        self.exchange = Exchange::default();
    }

    /// The peer sent a mapping that is not a repeat of the one we held.
    pub(super) fn mapping_received(&mut self, control_word: bool) {
        self.out_generation = self.out_generation.wrapping_add(1);
        self.exchange.peer_withdrew = false;
        self.exchange.late_release = None;
        // Answering a mapping that we refuse could have two ends refuse each other for ever.
        let refused = !control_word && self.settings.control_word == ControlWord::Required;
        if !refused || matches!(self.exchange.hold, Some(Hold::Renegotiating)) {
            self.exchange.hold = None;
        }
    }

    pub(super) fn withdraw_received(&mut self) {
        self.exchange.peer_withdrew = true;
    }

    /// RFC 8077 §7.2 has this withdrawal go unanswered, but FRR holds its next mapping back until the release.
    /// So only a peer that keeps silent gets one.
    pub(super) fn wrong_c_bit_received(&mut self, now: Duration, fec: &Fec, label: Option<u32>) {
        self.exchange.late_release = Some(Box::new((now + MAPPING_WAIT, fec.without_parameters(), label)));
    }

    pub(super) fn request_received(&mut self, id: u32) {
        self.exchange.hold = None;
        self.exchange.request_id = Some(id);
    }

    /// Forgets the peer's request, and says whether it has had its mapping.
    pub(super) fn close_request(&mut self) -> bool {
        self.exchange.request_id.take().is_none()
    }

    pub(super) fn release_received(
        &mut self,
        now: Duration,
        labels: &mut Labels,
        label: Option<u32>,
        why: Option<StatusCode>,
    ) {
        let is_current = label.map_or(self.exchange.releases_due == 0, |_| label == self.in_label());
        if !is_current {
            self.exchange.releases_due = self.exchange.releases_due.saturating_sub(1);
        } else if let Some(ours) = self.retire(now, labels) {
            // We had dropped the control word for a peer that has since come to require it.
            let can_comply = why == Some(StatusCode::ILLEGAL_C_BIT)
                && !ours.control_word
                && self.settings.control_word == ControlWord::Preferred;
            self.exchange.hold = (!can_comply).then_some(Hold::Released(why));
        }
    }

    /// `mappings` are the peer's, if there is a session.
    pub(super) fn state(&self, mappings: Option<&PwMappings>) -> PwState {
        let theirs = mappings.and_then(|all| all.get(self.settings.key())).filter(|theirs| !theirs.released);
        PwState {
            binding: self.binding(mappings).map_err(|cause| Unbound { peer: self.settings.peer, cause }),
            remote_status: PwStatus(theirs.map_or(0, |theirs| theirs.status)),
        }
    }

    fn binding(&self, mappings: Option<&PwMappings>) -> Result<PwBinding, Cause> {
        let mappings = mappings.ok_or(Cause::NoSession)?;
        let key = self.settings.key();
        let theirs = mappings.get(key).ok_or_else(|| match mappings.type_with_id(key) {
            Some(there) => Cause::Type { here: key.pw_type, there },
            None if self.exchange.peer_withdrew => Cause::Withdrawn,
            None => Cause::NoMapping,
        })?;
        negotiation::check(&self.settings, self.control_word(Some(theirs)), theirs)?;
        match (self.in_label(), self.exchange.hold) {
            (Some(label), _) => Ok(negotiation::bind(&self.settings, label, theirs, self.out_generation)),
            (None, Some(Hold::Released(why))) => Err(Cause::Released(why)),
            (None, _) if self.signals_fault_by_withdrawal() => Err(Cause::LocalFault(self.local_status)),
            (None, _) => Err(Cause::NoFreeLabel),
        }
    }
}
