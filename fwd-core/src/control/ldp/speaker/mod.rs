//! The [`Speaker`], which owns all LDP state and is the only type that the caller drives.
//!
//! This file has the methods that configure it, run its timers and read its results. The `discovery` module
//! adds those for hellos, and the `connections` module those for TCP connections.

pub(super) mod connections;
pub(super) mod discovery;
mod labels;

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::net::Ipv4Addr;
use std::time::Duration;

use super::binding::PwState;
use super::hello_schedule::HelloSchedule;
use super::label_pool::LabelPool;
use super::label_record::LabelSpace;
use super::next_hops::NextHops;
use super::output::{Action, ConnectionId, Event, HelloPath, TunnelLabel};
use super::peer::Peer;
use super::peer_table::Peers;
use super::pseudowire::Pseudowire;
use super::pw_table::PwTable;
use super::report::PeerReport;
use super::session::Session;
use super::settings::{DuplicatePwId, PwSettings, Settings};
use crate::wire::ldp::{LdpId, Message, PduQueue};
use crate::wire::mpls::{EXPLICIT_NULLS, IMPLICIT_NULL, UNRESERVED_LABELS};
use crate::wire::pw_status::PwStatus;

const IPV4_EXPLICIT_NULL: u32 = EXPLICIT_NULLS[0];

/// The LDP state of one PE.
///
/// The caller identifies each pseudowire by a *slot*, a number that it keeps for as long as the pseudowire
/// exists. For settings from [`PwSettings::for_pw`], that number is the index of the pseudowire's id.
pub struct Speaker {
    router_id: Ipv4Addr,
    /// The settings in force, without the static labels, which have moved into `pws`.
    settings: Settings,
    /// Our hellos carry this number, which grows with each change of the settings.
    configuration_sequence: u32,
    /// The addresses that we advertise, which include the router id.
    addresses: BTreeSet<Ipv4Addr>,
    hellos: HelloSchedule,
    ignored_hellos: u64,
    /// Encodes the PDUs that belong to no session: hellos, and refusals of connections.
    sessionless_pdus: PduQueue,
    peers: Peers,
    /// The peer's router id, for each connection that has a session.
    connections: HashMap<ConnectionId, Ipv4Addr>,
    /// The connections that wait for a hello, oldest first.
    pending: Vec<PendingConnection>,
    last_connection: ConnectionId,
    pws: PwTable,
    next_hops: NextHops,
    actions: VecDeque<Action>,
    events: VecDeque<Event>,
}

/// A TCP connection from an address that no hello has named yet. It waits for that hello until `expires`.
struct PendingConnection {
    connection: ConnectionId,
    source: Ipv4Addr,
    /// The octets that have arrived meanwhile.
    received: Vec<u8>,
    expires: Duration,
}

impl Speaker {
    /// Makes a speaker whose transport address is its `router_id`.
    ///
    /// `seed` should grow from one run to the next, as the time of day does. It is the first configuration
    /// sequence number, from which peers learn of a restart. It also chooses the first label.
    /// [`Self::resume`] is the safer way to start.
    pub fn new(router_id: Ipv4Addr, seed: u32) -> Self {
        Self::with_pool(router_id, seed, LabelPool::new(LabelSpace::MPLS, seed, None))
    }

    pub(super) fn with_pool(router_id: Ipv4Addr, seed: u32, pool: LabelPool) -> Self {
        Self {
            router_id,
            settings: Settings::default(),
            configuration_sequence: seed,
            addresses: [router_id].into(),
            hellos: HelloSchedule::default(),
            ignored_hellos: 0,
            sessionless_pdus: PduQueue::new(LdpId::platform(router_id)),
            peers: Peers::new(router_id),
            connections: HashMap::new(),
            pending: Vec::new(),
            last_connection: ConnectionId(0),
            pws: PwTable::new(pool),
            next_hops: NextHops::default(),
            actions: VecDeque::new(),
            events: VecDeque::new(),
        }
    }

    /// Replaces the settings. Sessions and pseudowires that the change does not concern are left alone.
    pub fn configure(&mut self, now: Duration, mut settings: Settings) {
        for slot in self.pws.set_static_labels(now, std::mem::take(&mut settings.static_labels)) {
            let same = self.pws.get(slot).map(|pw| pw.settings.clone());
            self.with_session(slot, |pws, session| pws.renew_labels(now, slot, same, session));
        }
        self.relay_stitched(now);
        if settings == self.settings {
            return;
        }
        let links = settings.interfaces.iter().copied().map(HelloPath::Link);
        let wanted = links.chain(settings.targeted.iter().copied().map(HelloPath::Targeted));
        let paths: Vec<_> = wanted.chain(self.hellos.paths()).collect();
        self.settings = settings;
        paths.into_iter().for_each(|path| self.update_hello_path(now, path));
        self.configuration_sequence = self.configuration_sequence.wrapping_add(1);
        for id in self.peers.ids() {
            self.peers.get_or_insert(id).reset_back_off(now);
        }
    }

    /// Replaces the interface addresses, by which peers recognise us as a next hop.
    pub fn set_addresses(&mut self, addresses: impl IntoIterator<Item = Ipv4Addr>) {
        let new: BTreeSet<_> =
            addresses.into_iter().filter(|address| !address.is_loopback()).chain([self.router_id]).collect();
        if new == self.addresses {
            return;
        }
        let added: Vec<_> = new.difference(&self.addresses).copied().collect();
        let removed: Vec<_> = self.addresses.difference(&new).copied().collect();
        for id in self.peers.ids() {
            let Some(session) = self.peers.session_mut(id) else { continue };
            session.send_addresses(Message::Address, &added);
            session.send_addresses(Message::AddressWithdraw, &removed);
        }
        self.addresses = new;
    }

    /// Adds or changes a pseudowire, and sends targeted hellos to its peer. Repeating the current settings
    /// changes nothing.
    ///
    /// The two LDP segments of a stitched pseudowire may be added in either order. Neither is advertised
    /// until both are there.
    pub fn set_pseudowire(
        &mut self,
        now: Duration,
        slot: usize,
        settings: PwSettings,
    ) -> Result<(), DuplicatePwId> {
        let PwSettings { peer, pw_id, .. } = settings;
        let current = self.pws.get(slot).map(|pw| &pw.settings);
        match self.pws.slot(peer, settings.key()) {
            Some(other) if other != slot => return Err(DuplicatePwId { peer, pw_id, slot: other }),
            Some(_) if current == Some(&settings) => {}
            Some(_) if current.is_some_and(|current| current.stitch == settings.stitch) => {
                self.pws.renew_labels(now, slot, Some(settings), self.peers.session_mut(peer))
            }
            _ => {
                let old = self.with_session(slot, |pws, session| pws.remove(now, slot, session));
                let pw = Pseudowire::new(settings, old.as_ref());
                self.pws.insert(now, slot, pw, self.peers.session_mut(peer));
                for peer in [peer].into_iter().chain(old.map(|old| old.settings.peer)) {
                    self.update_hello_path(now, HelloPath::Targeted(peer));
                }
            }
        }
        self.relay_stitched(now);
        Ok(())
    }

    /// Removes a pseudowire, and withdraws its label. No event follows for its slot.
    pub fn remove_pseudowire(&mut self, now: Duration, slot: usize) {
        if let Some(pw) = self.with_session(slot, |pws, session| pws.remove(now, slot, session)) {
            self.update_hello_path(now, HelloPath::Targeted(pw.settings.peer));
        }
        self.relay_stitched(now);
    }

    /// Sets the status word that the peer is told, which has no bits set at first. It must not report that
    /// this pseudowire is unbound, or echo this peer's status, or the two PEs would keep each other down.
    ///
    /// For a stitched segment, the word is the other segment's received word together with this PE's own
    /// faults (RFC 6073 §10). It may report that the other segment is unbound. If that is an LDP segment, the
    /// speaker adds its received word at once, so no mapping says "forwarding" before the caller has seen a
    /// fault. A notification names this PE if it has a forwarding fault that the received word lacks.
    pub fn set_local_status(&mut self, now: Duration, slot: usize, status: PwStatus) {
        self.pws.set_local_status(now, slot, status, &mut self.peers);
        self.relay_stitched(now);
    }

    /// Exchanges new labels for a pseudowire, so that both directions start again from sequence number 1. For
    /// a segment that is stitched to another LDP segment, that reaches both terminating PEs.
    pub fn restart_pseudowire(&mut self, now: Duration, slot: usize) {
        self.with_session(slot, |pws, session| pws.renew_labels(now, slot, None, session));
        self.relay_stitched(now);
    }

    /// Passes changes on from one LDP segment to the other. Every method that can change a pseudowire or a
    /// peer's mapping must call this before it returns.
    fn relay_stitched(&mut self, now: Duration) {
        self.pws.relay_stitched(now, &mut self.peers);
    }

    /// Calls `act` with the table, and with the operational session, if any, of the pseudowire in `slot`.
    fn with_session<T>(
        &mut self,
        slot: usize,
        act: impl FnOnce(&mut PwTable, Option<&mut Session>) -> T,
    ) -> T {
        let session = self.pws.get(slot).and_then(|pw| self.peers.session_mut(pw.settings.peer));
        act(&mut self.pws, session)
    }

    /// Returns when [`Self::handle_timeout`] is next due. That may be in the past, and any input may move it.
    pub fn deadline(&self) -> Option<Duration> {
        let others = [self.hellos.deadline(), self.peers.deadline(), self.pws.deadline()];
        self.pending.iter().map(|pending| pending.expires).chain(others.into_iter().flatten()).min()
    }

    /// Runs the timers that are due.
    pub fn handle_timeout(&mut self, now: Duration) {
        self.handle_some_timeouts(now, usize::MAX);
    }

    /// Works like [`Self::handle_timeout`], but for at most `most` peers and as many hello paths, so that
    /// the caller's other timers are not held up. The deadline stays in the past while any are left.
    pub fn handle_some_timeouts(&mut self, now: Duration, most: usize) {
        self.expire_pending_connections(now);
        for id in self.peers.due(now, most) {
            self.run_discovery_timers(now, id);
            self.run_session_timers(now, id);
        }
        for path in self.hellos.due(now, most) {
            self.send_hello_if_due(now, path);
        }
        for slot in self.pws.take_due_retries(now) {
            self.with_session(slot, |pws, session| pws.send_updates(now, slot, session));
        }
        self.relay_stitched(now);
    }

    pub fn poll_action(&mut self) -> Option<Action> {
        self.actions.pop_front()
    }

    pub fn poll_event(&mut self) -> Option<Event> {
        if let Some(event) = self.events.pop_front() {
            return Some(event);
        }
        if std::mem::take(&mut self.next_hops.has_changed) {
            return Some(Event::TunnelLabels);
        }
        self.pws.pop_changed_state(&self.peers).map(|(slot, state)| Event::Pseudowire { slot, state })
    }

    /// Returns the current state of the pseudowire in `slot`, if there is one.
    pub fn pseudowire(&self, slot: usize) -> Option<PwState> {
        self.pws.state(slot, &self.peers)
    }

    /// Returns the label for `destination`/32 from the peer that has the address `next_hop`.
    pub fn tunnel_label(&self, destination: Ipv4Addr, next_hop: Ipv4Addr) -> Option<TunnelLabel> {
        let learned = &self.peers.session(self.next_hops.owner(next_hop)?)?.learned;
        match *learned.host_labels.get(&destination)? {
            IMPLICIT_NULL => Some(TunnelLabel::ImplicitNull),
            label if label == IPV4_EXPLICIT_NULL || UNRESERVED_LABELS.contains(&label) => {
                Some(TunnelLabel::Label(label))
            }
            _ => None,
        }
    }

    /// Sets the next hop of the tunnel to `destination`, for [`Self::take_changed_tunnels`]. `None` means
    /// that there is no such tunnel, or that it has no route.
    pub fn set_tunnel_next_hop(&mut self, destination: Ipv4Addr, next_hop: Option<Ipv4Addr>) {
        self.next_hops.set(destination, next_hop);
    }

    /// Returns the destinations for which [`Self::tunnel_label`] must be asked again after an
    /// [`Event::TunnelLabels`], of those that [`Self::set_tunnel_next_hop`] has named.
    pub fn take_changed_tunnels(&mut self) -> impl Iterator<Item = Ipv4Addr> + use<> {
        self.next_hops.take_changed().into_iter()
    }

    /// Reports on every configured or discovered peer, in order of router id.
    pub fn peers(&self, now: Duration) -> Vec<PeerReport> {
        self.peers.iter().map(|(id, peer)| self.report(now, id, peer)).collect()
    }

    /// Reports on the peers that may have changed since the last call, in more than their uptime. Each comes
    /// with its router id, and one that has been forgotten has no report.
    pub fn take_changed_peers(&mut self, now: Duration) -> Vec<(Ipv4Addr, Option<PeerReport>)> {
        let changed = self.peers.take_changed().into_iter();
        changed.map(|id| (id, self.peers.get(id).map(|peer| self.report(now, id, peer)))).collect()
    }

    fn report(&self, now: Duration, id: Ipv4Addr, peer: &Peer) -> PeerReport {
        PeerReport {
            pseudowires: self.pws.count(id),
            md5: self.settings.signed.contains(&peer.transport.unwrap_or(id)),
            ..peer.report(now, [self.router_id, id])
        }
    }

    /// Returns how many times a peer has been looked at since the last call.
    #[cfg(test)]
    pub(super) fn take_peer_visits(&self) -> usize {
        self.peers.visits.take()
    }

    /// Returns how many datagrams were malformed, came from a router that is not accepted, or were beyond
    /// the limit on peers.
    pub fn ignored_hellos(&self) -> u64 {
        self.ignored_hellos
    }
}
