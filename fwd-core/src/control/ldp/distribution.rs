//! Label distribution on an operational session (RFC 5036 §3.5.5 to §3.5.11).
//!
//! [`Distribution`] handles each message that the session passes on. It deals with addresses and prefix
//! labels itself, which together give routed tunnels their labels. It passes whatever concerns pseudowires to
//! a [`PwMessageHandler`].

use std::collections::BTreeSet;
use std::net::Ipv4Addr;
use std::time::Duration;

use ipnet::Ipv4Net;

use super::next_hops::{NextHops, Owner};
use super::pw_messages::PwMessageHandler;
use super::pw_table::PwTable;
use super::session::Session;
use crate::wire::ldp::{Fec, LabelMessage, LabelVerb, Message, Notification, Status, StatusCode};
use crate::wire::mpls::IMPLICIT_NULL;

/// The parts of the speaker that one peer's messages read or change.
pub(super) struct Distribution<'a> {
    pub(super) now: Duration,
    pub(super) router_id: Ipv4Addr,
    /// The router id of the peer that sent the messages.
    pub(super) peer: Ipv4Addr,
    /// Whether link hellos arrive from that peer.
    pub(super) is_on_a_link: bool,
    /// Tells whether the settings or a pseudowire name the router with this id.
    pub(super) is_configured: &'a dyn Fn(Ipv4Addr) -> bool,
    pub(super) pws: &'a mut PwTable,
    pub(super) next_hops: &'a mut NextHops,
}

/// Returns the address of a /32 prefix.
fn host(prefix: &Ipv4Net) -> Option<Ipv4Addr> {
    (prefix.prefix_len() == 32).then(|| prefix.addr())
}

impl Distribution<'_> {
    /// Sends our interface `addresses` and all our labels on a session that has just become operational.
    pub(super) fn handle_session_up(&mut self, session: &mut Session, addresses: &BTreeSet<Ipv4Addr>) {
        if (self.is_configured)(self.peer) {
            session.raise_limits(self.pws.count(self.peer));
        }
        session.send_addresses(Message::Address, &Vec::from_iter(addresses.iter().copied()));
        self.advertise_router_id(session, None);
        self.pw_handler(session).handle_session_up();
    }

    fn owner(&self) -> Owner {
        Owner { is_on_a_link: self.is_on_a_link, router_id: self.peer }
    }

    fn pw_handler<'a>(&'a mut self, session: &'a mut Session) -> PwMessageHandler<'a> {
        PwMessageHandler { now: self.now, peer: self.peer, session, pws: self.pws }
    }

    /// Advertises implicit null for our router id. No other prefix gets a label, because the PE carries no
    /// transit traffic.
    fn advertise_router_id(&self, session: &mut Session, request_id: Option<u32>) {
        let mapping = LabelMessage::new(Fec::Prefix(self.router_id.into()), Some(IMPLICIT_NULL));
        session.send(Message::Label(LabelVerb::Mapping, LabelMessage { request_id, ..mapping }));
    }

    /// Handles one message. `refusal` has its id, and is the status to send if it is a request that fails.
    pub(super) fn handle_message(&mut self, session: &mut Session, message: Message, refusal: Status) {
        match message {
            Message::Address(addresses) => self.learn_addresses(session, addresses),
            Message::AddressWithdraw(addresses) => {
                for address in addresses {
                    session.learned.addresses.remove(&address);
                    self.next_hops.remove_address(address, self.owner());
                }
            }
            Message::Label(verb, message) => {
                message
                    .fecs
                    .iter()
                    .for_each(|fec| self.handle_label_message(session, verb, fec, &message, refusal));
            }
            Message::Notification(Notification { pw_status: Some((status, fecs)), origin, .. }) => {
                fecs.iter().for_each(|fec| self.pw_handler(session).handle_status(fec, status, &origin));
            }
            Message::Notification(Notification { status, .. }) => {
                session.stats.last_error = Some(format!("received: {}", status.code));
            }
            Message::KeepAlive | Message::Hello(_) | Message::Initialization(_) => {}
        }
    }

    fn learn_addresses(&mut self, session: &mut Session, addresses: Vec<Ipv4Addr>) {
        let most = session.limits.addresses;
        for address in addresses {
            if session.learned.addresses.len() >= most {
                session.stats.last_error = Some(format!("ignored addresses beyond {most}"));
                break;
            }
            session.learned.addresses.insert(address);
            self.next_hops.add_address(address, self.owner());
        }
    }

    /// Handles one FEC element of a label message.
    fn handle_label_message(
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
                self.pw_handler(session).handle_mapping(pw, label, message);
            }
            (LabelVerb::Request, ..) if *fec == Fec::Prefix(self.router_id.into()) => {
                self.advertise_router_id(session, Some(refusal.message_id));
            }
            (LabelVerb::Request, ..) => {
                if !self.pw_handler(session).handle_request(fec, refusal.message_id) {
                    session.notify(refusal);
                }
            }
            (LabelVerb::Withdraw, _, label) => {
                self.forget_prefixes(session, fec, label);
                self.pw_handler(session).handle_withdraw(fec, label);
                if !(why == Some(StatusCode::WRONG_C_BIT)
                    && self.pw_handler(session).handle_wrong_c_bit(fec, label))
                {
                    session.send_label(LabelVerb::Release, fec.without_parameters(), label, None);
                }
            }
            (LabelVerb::Release, _, label) => self.pw_handler(session).handle_release(fec, label, why),
            // An abort is ignored if the request has had its answer (RFC 5036 §3.5.9.1). Only a stitched
            // segment answers later, with a mapping that it would also send unasked.
            (LabelVerb::AbortRequest | LabelVerb::Mapping, ..) => {}
        }
    }

    /// Keeps the peer's label for a /32 prefix, and releases the label that it replaces.
    fn learn_prefix(&mut self, session: &mut Session, prefix: &Ipv4Net, label: u32) {
        let Some(host) = host(prefix) else { return };
        let (labels, most) = (&mut session.learned.host_labels, session.limits.host_labels);
        let needed = labels.contains_key(&host) || (self.is_configured)(host);
        if labels.len() >= most && !needed {
            session.stats.last_error = Some(format!("ignored labels of host routes beyond {most}"));
            return;
        }
        let old = labels.insert(host, label);
        if old != Some(label) {
            self.next_hops.record_label_change(host, self.peer);
        }
        if old.is_some_and(|old| old != label) {
            session.send_label(LabelVerb::Release, Fec::Prefix(*prefix), old, None);
        }
    }

    /// Removes the prefix labels that a withdrawal names. If `only` is set, other labels stay.
    fn forget_prefixes(&mut self, session: &mut Session, fec: &Fec, only: Option<u32>) {
        if *fec == Fec::Wildcard {
            session.count_wildcard(self.now, session.learned.host_labels.len());
        }
        let labels = &mut session.learned.host_labels;
        let is_withdrawn = |(_, label): &(&Ipv4Addr, &u32)| only.is_none_or(|only| only == **label);
        let named = match fec {
            Fec::Wildcard => Some(labels.range(..)),
            Fec::Prefix(prefix) => host(prefix).map(|host| labels.range(host..=host)),
            Fec::Pw(_) => None,
        };
        for host in Vec::from_iter(named.into_iter().flatten().filter(is_withdrawn).map(|(&host, _)| host)) {
            labels.remove(&host);
            self.next_hops.record_label_change(host, self.peer);
        }
    }
}
