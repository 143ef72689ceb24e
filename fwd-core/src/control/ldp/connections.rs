//! TCP connections: whose they are, and their beginning and end (RFC 5036 §2.5.2).

use std::net::Ipv4Addr;
use std::time::Duration;

use super::distribution::Distribution;
use super::peer::Peer;
use super::session::{End, Received, Session};
use super::{Action, ConnectionId, Event, Role, SessionState, Speaker};
use crate::wire::ldp::{DEFAULT_MAX_PDU, Message, Status, StatusCode};

/// How long a connection waits for the hello that it overtook.
const HELLO_WAIT: Duration = Duration::from_secs(6);
pub(super) const MAX_EARLY_CONNECTIONS: usize = 32;

/// A connection from an address that no hello has named yet.
pub(super) struct EarlyConnection {
    connection: ConnectionId,
    source: Ipv4Addr,
    received: Vec<u8>,
    pub(super) expires: Duration,
}

impl Speaker {
    /// Takes a connection to the router id's port 646.
    pub fn handle_accepted(&mut self, now: Duration, source: Ipv4Addr) -> ConnectionId {
        let connection = self.new_connection_id();
        self.refuse_early_connections(|early| early.source == source);
        self.early.push(EarlyConnection {
            connection,
            source,
            received: Vec::new(),
            expires: now + HELLO_WAIT,
        });
        self.adopt_early_connection(now, source);
        if self.early.len() > MAX_EARLY_CONNECTIONS {
            let oldest = self.early[0].connection;
            self.refuse_early_connections(|early| early.connection == oldest);
        }
        connection
    }

    /// An [`Action::Connect`] succeeded.
    pub fn handle_connected(&mut self, connection: ConnectionId) {
        if let Some(session) = self.session_on(connection) {
            session.connected();
        }
    }

    /// Whether to read from a connection. While the peer's last messages wait their turn, TCP holds the next.
    pub fn wants_input(&self, connection: ConnectionId) -> bool {
        let session = self.connections.get(&connection).and_then(|id| self.peers.get(id)?.session.as_ref());
        session.and_then(Session::resumes_at).is_none()
    }

    /// Takes octets from a connection, cut anywhere.
    pub fn handle_received(&mut self, now: Duration, connection: ConnectionId, bytes: &[u8]) {
        if let Some(&id) = self.connections.get(&connection) {
            let outcome = self.session_on(connection).map_or(Ok(()), |session| session.receive(now, bytes));
            self.distribute(now, id);
            if let Err(end) = outcome {
                self.end_session(now, id, end);
            }
        } else if let Some(early) = self.early.iter_mut().find(|early| early.connection == connection) {
            early.received.extend(bytes);
            self.refuse_early_connections(|early| early.received.len() > 2 * DEFAULT_MAX_PDU);
        }
    }

    /// A connection failed or was closed by the peer.
    pub fn handle_closed(&mut self, now: Duration, connection: ConnectionId, reason: &str) {
        self.early.retain(|early| early.connection != connection);
        if let Some(&id) = self.connections.get(&connection) {
            self.end_session(now, id, End::Transport(reason.into()));
        }
    }

    /// The next PDU for a connection. Ask only when it can be written, as the backlog is bounded here.
    pub fn poll_transmit(&mut self, connection: ConnectionId) -> Option<Vec<u8>> {
        self.session_on(connection)?.next_pdu()
    }

    /// Ends every connection with a transport address, as when its key has changed.
    pub fn reset_connections(&mut self, now: Duration, address: Ipv4Addr) {
        self.refuse_early_connections(|early| early.source == address);
        for id in self.peers_at(address) {
            self.end_session(now, id, End::Shutdown("the password changed"));
        }
    }

    /// Says goodbye on every connection. Only the actions that follow remain to be carried out.
    pub fn shut_down(&mut self, now: Duration) {
        self.refuse_early_connections(|_| true);
        for id in Vec::from_iter(self.peers.keys().copied()) {
            self.end_session(now, id, End::Shutdown("stopping"));
        }
    }

    fn new_connection_id(&mut self) -> ConnectionId {
        self.last_connection.0 += 1;
        self.last_connection
    }

    fn session_on(&mut self, connection: ConnectionId) -> Option<&mut Session> {
        self.peers.get_mut(self.connections.get(&connection)?)?.session.as_mut()
    }

    fn peers_at(&self, transport: Ipv4Addr) -> Vec<Ipv4Addr> {
        self.peers.iter().filter(|(_, peer)| peer.transport == Some(transport)).map(|(&id, _)| id).collect()
    }

    /// Acts on those of a peer's messages whose turn has come.
    fn distribute(&mut self, now: Duration, id: Ipv4Addr) {
        let Some(peer) = self.peers.get_mut(&id) else { return };
        let Some(session) = &mut peer.session else { return };
        let mut distribution = Distribution {
            now,
            router_id: self.router_id,
            peer: id,
            hellos: &self.hellos,
            pws: &mut self.pws,
            tunnels_changed: &mut self.tunnels_changed,
        };
        while let Some(received) = session.next_received(now) {
            match received {
                Received::Established => {
                    peer.sessions_established += 1;
                    self.events.push_back(Event::SessionUp { peer: id });
                    distribution.begin(session, &self.addresses);
                }
                Received::Message(message, refusal) => distribution.receive(session, message, refusal),
            }
        }
    }

    /// Gives the connection from `source`, if one waits, to the peer that should be calling from there.
    pub(super) fn adopt_early_connection(&mut self, now: Duration, source: Ipv4Addr) {
        let Some(at) = self.early.iter().position(|early| early.source == source) else { return };
        let caller = self.peers_at(source).into_iter().min_by_key(|&id| id != source);
        let Some(id) = caller.filter(|id| self.peers[id].role(self.router_id) == Some(Role::Passive)) else {
            return;
        };
        let EarlyConnection { connection, received, .. } = self.early.remove(at);
        // A peer calls again only when it has lost the session, though we may not have noticed.
        self.end_session(now, id, End::Shutdown("the peer opened a new connection"));
        self.start_session(now, id, connection, SessionState::Initialized);
        self.handle_received(now, connection, &received);
    }

    fn refuse_early_connections(&mut self, refused: impl Fn(&EarlyConnection) -> bool) {
        for EarlyConnection { connection, .. } in self.early.extract_if(.., |early| refused(early)) {
            self.lone_pdus.push(&Message::Notification(Status::new(StatusCode::NO_HELLO).into()));
            let last_words = self.lone_pdus.pop().unwrap_or_default();
            self.actions.push_back(Action::Close { connection, last_words });
        }
    }

    fn start_session(&mut self, now: Duration, id: Ipv4Addr, connection: ConnectionId, state: SessionState) {
        if let Some(peer) = self.peers.get_mut(&id) {
            peer.start(Session::new(now, connection, state, [self.router_id, id]));
            self.connections.insert(connection, id);
        }
    }

    pub(super) fn end_session(&mut self, now: Duration, id: Ipv4Addr, end: End) {
        let Some(peer) = self.peers.get_mut(&id) else { return };
        let Some(mut session) = peer.session.take() else { return };
        let connection = session.connection;
        self.connections.remove(&connection);
        self.actions.push_back(Action::Close { connection, last_words: session.last_words(&end) });
        if session.is_operational() {
            self.tunnels_changed = true;
            self.pws.session_lost(now, id);
        }
        self.events.push_back(Event::SessionDown { peer: id, reason: peer.finish(now, session, end) });
    }

    pub(super) fn connections_timeout(&mut self, now: Duration) {
        self.refuse_early_connections(|early| early.expires <= now);
        let has_waiting = |peer: &Peer| peer.session.as_ref().and_then(Session::resumes_at).is_some();
        for id in Vec::from_iter(self.peers.iter().filter(|(_, peer)| has_waiting(peer)).map(|(&id, _)| id)) {
            self.distribute(now, id);
        }
        let (mut ended, mut to_call) = (Vec::new(), Vec::new());
        for (&id, peer) in &mut self.peers {
            if let Some(Err(end)) = peer.session.as_mut().map(|session| session.handle_timeout(now)) {
                ended.push((id, end));
            } else if peer.connect_at(self.router_id).is_some_and(|due| due <= now) {
                to_call.extend(peer.transport.map(|address| (id, address)));
            }
        }
        for (id, end) in ended {
            self.end_session(now, id, end);
        }
        for (id, address) in to_call {
            let connection = self.new_connection_id();
            self.start_session(now, id, connection, SessionState::Connecting);
            self.actions.push_back(Action::Connect { connection, address });
        }
    }
}
