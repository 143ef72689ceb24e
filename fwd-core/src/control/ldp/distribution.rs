//! The messages of an operational session: addresses and prefix labels here, pseudowires passed on.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;
use std::time::Duration;

use ipnet::Ipv4Net;

use super::HelloPath;
use super::discovery::HelloTimer;
use super::learned::PwMapping;
use super::pseudowires::{Dialogue, Pseudowires};
use super::session::Session;
use crate::wire::ldp::{Fec, LabelMessage, LabelVerb, Message, Notification, PwFec, Status, StatusCode};
use crate::wire::mpls::IMPLICIT_NULL;

/// The parts of the speaker that one peer's messages reach.
pub(super) struct Distribution<'a> {
    pub(super) now: Duration,
    pub(super) router_id: Ipv4Addr,
    pub(super) peer: Ipv4Addr,
    pub(super) hellos: &'a BTreeMap<HelloPath, HelloTimer>,
    pub(super) pws: &'a mut Pseudowires,
    pub(super) tunnels_changed: &'a mut bool,
}

fn host(prefix: &Ipv4Net) -> Option<Ipv4Addr> {
    (prefix.prefix_len() == 32).then(|| prefix.addr())
}

/// The element and status of a pseudowire mapping. FRR 8.4 answers a request with a label but no PW ID, C bit,
/// parameters or status, so those are taken from its mapping before.
fn completed(session: &Session, fec: &PwFec, message: &LabelMessage) -> (PwFec, Option<u32>) {
    let request_id = message.request_id.filter(|_| fec.pw_id.is_none());
    let Some((key, old)) = request_id.and_then(|id| session.learned.pws.requested_by(id)) else {
        return (fec.clone(), message.pw_status);
    };
    let PwMapping { control_word, group, .. } = *old;
    let parameters = old.parameters.clone();
    let fec = PwFec { control_word, pw_type: key.pw_type, group, pw_id: Some(key.pw_id), parameters };
    (fec, old.has_status_tlv.then_some(old.status))
}

impl Distribution<'_> {
    pub(super) fn begin(&mut self, session: &mut Session, addresses: &BTreeSet<Ipv4Addr>) {
        if self.is_configured(self.peer) {
            session.make_room(self.pws.count(self.peer));
        }
        session.send_addresses(Message::Address, &Vec::from_iter(addresses.iter().copied()));
        self.advertise_router_id(session, None);
        self.dialogue(session).begin();
    }

    fn is_configured(&self, peer: Ipv4Addr) -> bool {
        self.hellos.contains_key(&HelloPath::Targeted(peer))
    }

    fn dialogue<'a>(&'a mut self, session: &'a mut Session) -> Dialogue<'a> {
        Dialogue::new(self.now, self.peer, session, self.pws)
    }

    /// The only prefix that we give a label: an edge carries no transit traffic.
    fn advertise_router_id(&self, session: &mut Session, request_id: Option<u32>) {
        let mapping = LabelMessage::new(Fec::Prefix(self.router_id.into()), Some(IMPLICIT_NULL));
        session.send(Message::Label(LabelVerb::Mapping, LabelMessage { request_id, ..mapping }));
    }

    pub(super) fn receive(&mut self, session: &mut Session, message: Message, refusal: Status) {
        match message {
            Message::Address(addresses) => self.learn_addresses(session, addresses),
            Message::AddressWithdraw(addresses) => {
                for address in addresses {
                    *self.tunnels_changed |= session.learned.addresses.remove(&address);
                }
            }
            Message::Label(verb, message) => {
                message.fecs.iter().for_each(|fec| self.label_message(session, verb, fec, &message, refusal));
            }
            Message::Notification(Notification { pw_status: Some((status, fecs)), .. }) => {
                fecs.iter().for_each(|fec| self.dialogue(session).status(fec, status));
            }
            Message::Notification(Notification { status, .. }) => {
                session.record.last_error = Some(format!("received: {}", status.code));
            }
            Message::KeepAlive | Message::Hello(_) | Message::Initialization(_) => {}
        }
    }

    fn learn_addresses(&mut self, session: &mut Session, addresses: Vec<Ipv4Addr>) {
        let most = session.allowance.addresses;
        for address in addresses {
            if session.learned.addresses.len() >= most {
                session.record.last_error = Some(format!("ignored addresses beyond {most}"));
                break;
            }
            *self.tunnels_changed |= session.learned.addresses.insert(address);
        }
    }

    fn label_message(
        &mut self,
        session: &mut Session,
        verb: LabelVerb,
        fec: &Fec,
        message: &LabelMessage,
        refusal: Status,
    ) {
        let why = message.status.map(|status| status.code);
        match (verb, fec, message.label) {
            (LabelVerb::Mapping, Fec::Prefix(prefix), Some(label)) => {
                self.learn_prefix(session, prefix, label)
            }
            (LabelVerb::Mapping, Fec::Pw(pw), Some(label)) => {
                let (pw, status) = completed(session, pw, message);
                self.dialogue(session).mapping(&pw, label, status);
            }
            (LabelVerb::Request, ..) if *fec == Fec::Prefix(self.router_id.into()) => {
                self.advertise_router_id(session, Some(refusal.message_id));
            }
            (LabelVerb::Request, ..) => {
                if !self.dialogue(session).request(fec, refusal.message_id) {
                    session.notify(refusal);
                }
            }
            (LabelVerb::Withdraw, _, label) => {
                self.forget_prefixes(session, fec, label);
                self.dialogue(session).withdraw(fec, label);
                if !(why == Some(StatusCode::WRONG_C_BIT) && self.dialogue(session).wrong_c_bit(fec, label)) {
                    session.send_label(LabelVerb::Release, fec.without_parameters(), label, None);
                }
            }
            (LabelVerb::Release, _, label) => self.dialogue(session).release(fec, label, why),
            // An abort of a request that has had its answer is ignored (RFC 5036 §3.5.9.1).
            (LabelVerb::AbortRequest | LabelVerb::Mapping, ..) => {}
        }
    }

    fn learn_prefix(&mut self, session: &mut Session, prefix: &Ipv4Net, label: u32) {
        let Some(host) = host(prefix) else { return };
        let (labels, most) = (&mut session.learned.host_labels, session.allowance.host_labels);
        let needed = labels.contains_key(&host) || self.is_configured(host);
        if labels.len() >= most && !needed {
            session.record.last_error = Some(format!("ignored labels of host routes beyond {most}"));
            return;
        }
        let old = labels.insert(host, label);
        *self.tunnels_changed |= old != Some(label);
        if old.is_some_and(|old| old != label) {
            session.send_label(LabelVerb::Release, Fec::Prefix(*prefix), old, None);
        }
    }

    fn forget_prefixes(&mut self, session: &mut Session, fec: &Fec, only: Option<u32>) {
        if *fec == Fec::Wildcard {
            session.charge(self.now, session.learned.host_labels.len());
        }
        let labels = &mut session.learned.host_labels;
        let before = labels.len();
        let is_meant = |label: &u32| only.is_none_or(|only| only == *label);
        match fec {
            Fec::Wildcard => labels.retain(|_, label| !is_meant(label)),
            Fec::Prefix(prefix) => {
                if let Some(host) = host(prefix).filter(|host| labels.get(host).is_some_and(is_meant)) {
                    labels.remove(&host);
                }
            }
            Fec::Pw(_) => {}
        }
        *self.tunnels_changed |= labels.len() != before;
    }
}
