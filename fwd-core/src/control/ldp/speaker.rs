//! The speaker: its settings, its outputs and its queries. Hellos and connections have their own files.

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};
use std::net::Ipv4Addr;
use std::time::Duration;

use super::connections::EarlyConnection;
use super::discovery::HelloTimer;
use super::peer::Peer;
use super::pseudowire::Pseudowire;
use super::pseudowires::Pseudowires;
use super::session::Session;
use super::{
    Action, ConnectionId, DuplicatePwId, Event, HelloPath, PeerReport, PwSettings, PwState, PwStatus,
    Settings, TunnelLabel,
};
use crate::wire::ldp::{LdpId, Message, PduQueue};
use crate::wire::mpls::{EXPLICIT_NULLS, IMPLICIT_NULL, UNRESERVED_LABELS};

const IPV4_EXPLICIT_NULL: u32 = EXPLICIT_NULLS[0];

/// One PE's LDP. A pseudowire is named by a *slot*: any number that the caller keeps for its lifetime.
pub struct Speaker {
    pub(super) router_id: Ipv4Addr,
    /// Without the static labels, which `pws` has.
    pub(super) settings: Settings,
    pub(super) configuration_sequence: u32,
    pub(super) addresses: BTreeSet<Ipv4Addr>,
    pub(super) hellos: BTreeMap<HelloPath, HelloTimer>,
    pub(super) ignored_hellos: u64,
    /// Encodes what is sent outside a session.
    pub(super) lone_pdus: PduQueue,
    /// By router id.
    pub(super) peers: BTreeMap<Ipv4Addr, Peer>,
    /// The router id of each connection that has a session.
    pub(super) connections: HashMap<ConnectionId, Ipv4Addr>,
    /// Oldest first.
    pub(super) early: Vec<EarlyConnection>,
    pub(super) last_connection: ConnectionId,
    pub(super) pws: Pseudowires,
    pub(super) tunnels_changed: bool,
    pub(super) actions: VecDeque<Action>,
    pub(super) events: VecDeque<Event>,
}

fn operational(peers: &mut BTreeMap<Ipv4Addr, Peer>, id: Ipv4Addr) -> Option<&mut Session> {
    peers.get_mut(&id)?.operational_mut()
}

fn state_of(pw: &Pseudowire, peers: &BTreeMap<Ipv4Addr, Peer>) -> PwState {
    pw.state(peers.get(&pw.settings.peer).and_then(Peer::operational).map(|session| &session.learned.pws))
}

impl Speaker {
    /// `router_id` is also the transport address. `seed` should grow from one run to the next, as the time of
    /// day does: peers learn of a restart from it, and the labels of the last run are not used at once.
    pub fn new(router_id: Ipv4Addr, seed: u32) -> Self {
        Self {
            router_id,
            settings: Settings::default(),
            configuration_sequence: seed,
            addresses: [router_id].into(),
            hellos: BTreeMap::new(),
            ignored_hellos: 0,
            lone_pdus: PduQueue::new(LdpId::platform(router_id)),
            peers: BTreeMap::new(),
            connections: HashMap::new(),
            early: Vec::new(),
            last_connection: ConnectionId(0),
            pws: Pseudowires::new(seed),
            tunnels_changed: false,
            actions: VecDeque::new(),
            events: VecDeque::new(),
        }
    }

    /// Replaces the settings. Sessions and pseudowires that the change does not concern are left alone.
    pub fn configure(&mut self, now: Duration, mut settings: Settings) {
        for slot in self.pws.reserve(now, std::mem::take(&mut settings.static_labels)) {
            let same = self.pws.get(slot).map(|pw| pw.settings.clone());
            self.with_session(slot, |pws, session| pws.renew(now, slot, same, session));
        }
        if settings == self.settings {
            return;
        }
        let links = settings.interfaces.iter().copied().map(HelloPath::Link);
        let wanted = links.chain(settings.targeted.iter().copied().map(HelloPath::Targeted));
        let paths: Vec<_> = wanted.chain(self.hellos.keys().copied()).collect();
        self.settings = settings;
        paths.into_iter().for_each(|path| self.review_path(now, path));
        self.configuration_sequence = self.configuration_sequence.wrapping_add(1);
        self.peers.values_mut().for_each(|peer| peer.end_back_off(now));
    }

    /// Replaces the interface addresses, by which peers recognise us as a next hop.
    pub fn set_addresses(&mut self, addresses: impl IntoIterator<Item = Ipv4Addr>) {
        let new: BTreeSet<_> =
            addresses.into_iter().filter(|address| !address.is_loopback()).chain([self.router_id]).collect();
        let added: Vec<_> = new.difference(&self.addresses).copied().collect();
        let removed: Vec<_> = self.addresses.difference(&new).copied().collect();
        for session in self.peers.values_mut().filter_map(Peer::operational_mut) {
            session.send_addresses(Message::Address, &added);
            session.send_addresses(Message::AddressWithdraw, &removed);
        }
        self.addresses = new;
    }

    /// Adds or changes a pseudowire; the same settings again change nothing. Its peer gets targeted hellos.
    pub fn set_pseudowire(
        &mut self,
        now: Duration,
        slot: usize,
        settings: PwSettings,
    ) -> Result<(), DuplicatePwId> {
        let PwSettings { peer, pw_id, .. } = settings;
        match self.pws.slot(peer, settings.key()) {
            Some(other) if other != slot => return Err(DuplicatePwId { peer, pw_id, slot: other }),
            Some(_) if self.pws.get(slot).is_some_and(|pw| pw.settings == settings) => {}
            Some(_) => self.pws.renew(now, slot, Some(settings), operational(&mut self.peers, peer)),
            None => {
                let old = self.with_session(slot, |pws, session| pws.remove(now, slot, session));
                let pw = Pseudowire::new(settings, old.as_ref());
                self.pws.insert(now, slot, pw, operational(&mut self.peers, peer));
                for peer in [peer].into_iter().chain(old.map(|old| old.settings.peer)) {
                    self.review_path(now, HelloPath::Targeted(peer));
                }
            }
        }
        Ok(())
    }

    /// Withdraws a pseudowire's label. No event follows for its slot.
    pub fn remove_pseudowire(&mut self, now: Duration, slot: usize) {
        if let Some(pw) = self.with_session(slot, |pws, session| pws.remove(now, slot, session)) {
            self.review_path(now, HelloPath::Targeted(pw.settings.peer));
        }
    }

    /// Sets the faults of our own end; there are none at first. They must not follow from the pseudowire's
    /// being unbound or from the peer's status, or both ends would stay down.
    pub fn set_local_status(&mut self, now: Duration, slot: usize, status: PwStatus) {
        self.with_session(slot, |pws, session| pws.set_status(now, slot, status, session));
    }

    /// Has both directions of a pseudowire start again from sequence number 1, on new labels.
    pub fn restart_pseudowire(&mut self, now: Duration, slot: usize) {
        self.with_session(slot, |pws, session| pws.renew(now, slot, None, session));
    }

    fn with_session<T>(
        &mut self,
        slot: usize,
        act: impl FnOnce(&mut Pseudowires, Option<&mut Session>) -> T,
    ) -> T {
        let session = self.pws.get(slot).and_then(|pw| operational(&mut self.peers, pw.settings.peer));
        act(&mut self.pws, session)
    }

    /// When [`Self::handle_timeout`] is next due. It may be in the past, and any input may move it.
    pub fn deadline(&self) -> Option<Duration> {
        let hellos = self.hellos.values().map(|timer| timer.next);
        let peers = self.peers.values().filter_map(|peer| peer.deadline(self.router_id));
        hellos
            .chain(peers)
            .chain(self.early.iter().map(|early| early.expires))
            .chain(self.pws.deadline())
            .min()
    }

    pub fn handle_timeout(&mut self, now: Duration) {
        // Hellos go first: a peer refuses a connection from a router that it has not heard.
        self.discovery_timeout(now);
        self.connections_timeout(now);
        for slot in self.pws.take_deferred(now) {
            self.with_session(slot, |pws, session| pws.settle(now, slot, session));
        }
    }

    pub fn poll_action(&mut self) -> Option<Action> {
        self.actions.pop_front()
    }

    pub fn poll_event(&mut self) -> Option<Event> {
        if let Some(event) = self.events.pop_front() {
            return Some(event);
        }
        if std::mem::take(&mut self.tunnels_changed) {
            return Some(Event::TunnelLabels);
        }
        while let Some((slot, pw)) = self.pws.pop_touched() {
            let state = state_of(pw, &self.peers);
            if pw.reported.replace(state.clone()).as_ref() != Some(&state) {
                return Some(Event::Pseudowire { slot, state });
            }
        }
        None
    }

    pub fn pseudowire(&self, slot: usize) -> Option<PwState> {
        self.pws.get(slot).map(|pw| state_of(pw, &self.peers))
    }

    /// The label for `destination`/32 from the LSR that has the address `next_hop`.
    pub fn tunnel_label(&self, destination: Ipv4Addr, next_hop: Ipv4Addr) -> Option<TunnelLabel> {
        let owners = self.peers.values().filter_map(|peer| {
            let learned = &peer.operational()?.learned;
            let on_a_link = peer.adjacencies.keys().any(|path| matches!(path, HelloPath::Link(_)));
            learned.addresses.contains(&next_hop).then_some((on_a_link, learned))
        });
        // A far PE may have the same private address as our neighbour.
        let (_, learned) = owners.max_by_key(|&(on_a_link, _)| on_a_link)?;
        match *learned.host_labels.get(&destination)? {
            IMPLICIT_NULL => Some(TunnelLabel::ImplicitNull),
            label if label == IPV4_EXPLICIT_NULL || UNRESERVED_LABELS.contains(&label) => {
                Some(TunnelLabel::Label(label))
            }
            _ => None,
        }
    }

    /// Every configured or discovered peer, by address.
    pub fn peers(&self, now: Duration) -> Vec<PeerReport> {
        let report = |(&address, peer): (_, &Peer)| PeerReport {
            pseudowires: self.pws.count(address),
            md5: self.settings.signed.contains(&peer.transport.unwrap_or(address)),
            ..peer.report(now, [self.router_id, address])
        };
        self.peers.iter().map(report).collect()
    }

    /// Datagrams that were malformed, from strangers, or beyond the limit on peers.
    pub fn ignored_hellos(&self) -> u64 {
        self.ignored_hellos
    }
}
