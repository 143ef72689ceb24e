//! The speaker's TCP connections (RFC 5036 §2.5.2): opening them, matching them to peers, and closing them.
//!
//! Of two LSRs, the one with the higher transport address connects. An incoming connection is matched to a
//! peer by the transport address in that peer's hellos. It can arrive before the first hello does, and is
//! then *pending* for a few seconds. Each matched connection has a [`Session`], whose messages go from here
//! to [`Distribution`].

use std::net::Ipv4Addr;
use std::time::Duration;

use super::{PendingConnection, Speaker};
use crate::control::ldp::distribution::Distribution;
use crate::control::ldp::next_hops::Owner;
use crate::control::ldp::output::{Action, ConnectionId, Event, HelloPath};
use crate::control::ldp::report::{Role, SessionState};
use crate::control::ldp::session::{CloseReason, Received, Session};
use crate::wire::ldp::{DEFAULT_MAX_PDU, Message, Status, StatusCode};

/// How long a pending connection waits for a hello from its source.
const HELLO_WAIT: Duration = Duration::from_secs(6);
/// The most pending connections. One more displaces the oldest.
pub(in crate::control::ldp) const MAX_PENDING_CONNECTIONS: usize = 32;

impl Speaker {
    /// Registers a connection from `source` that was accepted on port 646 of our router id.
    pub fn handle_accepted(&mut self, now: Duration, source: Ipv4Addr) -> ConnectionId {
        let connection = self.new_connection_id();
        self.refuse_pending_connections(|pending| pending.source == source);
        self.pending.push(PendingConnection {
            connection,
            source,
            received: Vec::new(),
            expires: now + HELLO_WAIT,
        });
        self.match_pending_connection(now, source);
        if self.pending.len() > MAX_PENDING_CONNECTIONS {
            let oldest = self.pending[0].connection;
            self.refuse_pending_connections(|pending| pending.connection == oldest);
        }
        connection
    }

    /// Reports that an [`Action::Connect`] has succeeded.
    pub fn handle_connected(&mut self, connection: ConnectionId) {
        if let Some(session) = self.session_on(connection) {
            session.handle_connected();
        }
    }

    /// Returns whether the caller should read from a connection. It should not while a rate limit holds the
    /// peer's earlier messages back, so that TCP's flow control slows the peer.
    pub fn wants_input(&self, connection: ConnectionId) -> bool {
        let session = self.connections.get(&connection).and_then(|&id| self.peers.get(id)?.session.as_ref());
        session.and_then(Session::resumes_at).is_none()
    }

    /// Handles octets from a connection. They need not end at the end of a PDU.
    pub fn handle_received(&mut self, now: Duration, connection: ConnectionId, bytes: &[u8]) {
        if let Some(&id) = self.connections.get(&connection) {
            let outcome = self.session_on(connection).map_or(Ok(()), |session| session.receive(now, bytes));
            self.distribute(now, id);
            if let Err(end) = outcome {
                self.end_session(now, id, end);
            }
        } else if let Some(pending) = self.pending.iter_mut().find(|pending| pending.connection == connection)
        {
            pending.received.extend(bytes);
            self.refuse_pending_connections(|pending| pending.received.len() > 2 * DEFAULT_MAX_PDU);
        }
    }

    /// Reports that a connection has failed, or was closed by the peer.
    pub fn handle_closed(&mut self, now: Duration, connection: ConnectionId, reason: &str) {
        self.pending.retain(|pending| pending.connection != connection);
        if let Some(&id) = self.connections.get(&connection) {
            self.end_session(now, id, CloseReason::Transport(reason.into()));
        }
    }

    /// Returns the next PDU for a connection. Call it only when the PDU can be written, because it is the
    /// speaker's queue that limits the memory for a peer that does not read.
    pub fn poll_transmit(&mut self, connection: ConnectionId) -> Option<Vec<u8>> {
        let id = *self.connections.get(&connection)?;
        self.pws.send_deferred(id, &mut self.peers);
        let pdu = self.session_on(connection)?.next_pdu();
        if pdu.is_none() {
            self.peers.mark_idle(id);
        }
        pdu
    }

    /// Returns a connection that may have become ready: [`Self::poll_transmit`] may have a PDU for it, or
    /// [`Self::wants_input`] may have become true. The caller need not try any other until its socket is
    /// ready.
    pub fn poll_ready_connection(&mut self) -> Option<ConnectionId> {
        self.peers.pop_ready()
    }

    /// Closes every connection with the transport address `address`, whose TCP MD5 key has changed.
    pub fn reset_connections(&mut self, now: Duration, address: Ipv4Addr) {
        self.refuse_pending_connections(|pending| pending.source == address);
        for id in self.peers.at(address) {
            self.end_session(now, id, CloseReason::Shutdown("the password changed"));
        }
    }

    /// Closes every connection with a notification. The caller then only has to carry out the actions.
    pub fn shut_down(&mut self, now: Duration) {
        self.refuse_pending_connections(|_| true);
        for id in self.peers.ids() {
            self.end_session(now, id, CloseReason::Shutdown("stopping"));
        }
    }

    fn new_connection_id(&mut self) -> ConnectionId {
        self.last_connection.0 += 1;
        self.last_connection
    }

    fn session_on(&mut self, connection: ConnectionId) -> Option<&mut Session> {
        self.peers.get_mut(*self.connections.get(&connection)?)?.session.as_mut()
    }

    /// Passes the messages of the peer `id` to label distribution, as far as its rate limit allows.
    fn distribute(&mut self, now: Duration, id: Ipv4Addr) {
        let Some(peer) = self.peers.get_mut(id) else { return };
        let is_on_a_link = peer.is_on_a_link();
        let Some(session) = &mut peer.session else { return };
        let mut distribution = Distribution {
            now,
            router_id: self.router_id,
            peer: id,
            is_on_a_link,
            is_configured: &|id| self.hellos.contains(HelloPath::Targeted(id)),
            pws: &mut self.pws,
            next_hops: &mut self.next_hops,
        };
        while let Some(received) = session.next_received(now) {
            match received {
                Received::Established => {
                    peer.sessions_established += 1;
                    self.events.push_back(Event::SessionUp { peer: id });
                    distribution.handle_session_up(session, &self.addresses);
                }
                Received::Message(message, refusal) => distribution.handle_message(session, message, refusal),
            }
        }
        self.relay_stitched(now);
    }

    /// Starts a session on the pending connection from `source`, if a peer should connect from that address.
    /// If several peers claim the address, the one that also has it as its router id gets the connection.
    pub(super) fn match_pending_connection(&mut self, now: Duration, source: Ipv4Addr) {
        let Some(at) = self.pending.iter().position(|pending| pending.source == source) else { return };
        let claimant = self.peers.at(source).into_iter().min_by_key(|&id| id != source);
        let role = |id| self.peers.get(id)?.role(self.router_id);
        let Some(id) = claimant.filter(|&id| role(id) == Some(Role::Passive)) else { return };
        let PendingConnection { connection, received, .. } = self.pending.remove(at);
        // A peer connects again only if it has lost the session, which we may not have noticed.
        self.end_session(now, id, CloseReason::Shutdown("the peer opened a new connection"));
        self.start_session(now, id, connection, SessionState::Initialized);
        self.handle_received(now, connection, &received);
    }

    /// Closes the pending connections that `refused` selects, with the notification "no hello".
    fn refuse_pending_connections(&mut self, refused: impl Fn(&PendingConnection) -> bool) {
        for PendingConnection { connection, .. } in self.pending.extract_if(.., |pending| refused(pending)) {
            self.sessionless_pdus.push(&Message::Notification(Status::new(StatusCode::NO_HELLO).into()));
            let last_words = self.sessionless_pdus.pop().unwrap_or_default();
            self.actions.push_back(Action::Close { connection, last_words });
        }
    }

    fn start_session(&mut self, now: Duration, id: Ipv4Addr, connection: ConnectionId, state: SessionState) {
        if let Some(peer) = self.peers.get_mut(id) {
            peer.start_session(Session::new(now, connection, state, [self.router_id, id]));
            self.connections.insert(connection, id);
        }
    }

    /// Closes the session with the peer `id`, if there is one, and forgets what was learned in it.
    pub(super) fn end_session(&mut self, now: Duration, id: Ipv4Addr, end: CloseReason) {
        let Some(peer) = self.peers.get_mut(id) else { return };
        let Some(mut session) = peer.session.take() else { return };
        let connection = session.connection;
        self.connections.remove(&connection);
        self.actions.push_back(Action::Close { connection, last_words: session.final_pdu(&end) });
        let owner = Owner { is_on_a_link: peer.is_on_a_link(), router_id: id };
        session.learned.addresses.iter().for_each(|&address| self.next_hops.remove_address(address, owner));
        let was_operational = session.is_operational();
        self.events
            .push_back(Event::SessionDown { peer: id, reason: peer.finish_session(now, session, end) });
        if was_operational {
            self.next_hops.has_changed = true;
            self.pws.session_lost(now, id);
            self.relay_stitched(now);
        }
    }

    pub(super) fn expire_pending_connections(&mut self, now: Duration) {
        self.refuse_pending_connections(|pending| pending.expires <= now);
    }

    /// Runs the timers of the session with the peer `id`, or connects to it if its back-off is over.
    pub(super) fn run_session_timers(&mut self, now: Duration, id: Ipv4Addr) {
        self.distribute(now, id);
        let Some(peer) = self.peers.get_mut(id) else { return };
        if let Some(Err(end)) = peer.session.as_mut().map(|session| session.handle_timeout(now)) {
            self.end_session(now, id, end);
        } else if peer.connect_at(self.router_id).is_some_and(|due| due <= now)
            && let Some(address) = peer.transport
        {
            // Hellos go first, because a peer refuses a connection from a router whose hello it has not had.
            for path in Vec::from_iter(peer.adjacencies.keys().copied()) {
                self.send_hello_if_due(now, path);
            }
            let connection = self.new_connection_id();
            self.start_session(now, id, connection, SessionState::Connecting);
            self.actions.push_back(Action::Connect { connection, address });
        }
    }
}
