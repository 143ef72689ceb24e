//! One LDP session on its TCP connection: initialization, keepalives and errors (RFC 5036 §2.5.3 to §2.5.6).
//!
//! [`Session::receive`] parses the octets that arrive, and handles the messages about the session itself. It
//! queues the others, which the speaker takes from [`Session::next_received`] for label distribution.
//! Outgoing messages wait in the session's *backlog* until [`Session::next_pdu`] takes them. A method that
//! returns a [`CloseReason`] requires the speaker to close the session.

use std::collections::{HashSet, VecDeque};
use std::net::Ipv4Addr;
use std::time::Duration;

use super::key::PwKey;
use super::learned::Learned;
use super::limits::PeerLimits;
use super::output::ConnectionId;
use super::report::SessionState;
use crate::wire::ldp::{
    Fec, Initialization, LabelMessage, LabelVerb, LdpId, Message, Pdu, PduQueue, RawMessage, Status,
    StatusCode,
};

/// The keepalive time that we propose, in seconds. It is shorter than the usual 180, because we may learn
/// that a peer has restarted only when its keepalives stop.
const KEEPALIVE_TIME: u16 = 30;
/// The longest time from the start of a connection until the session is operational.
const SETUP_TIME: Duration = Duration::from_secs(15);
/// The octets that each pseudowire adds to the limit of its session's backlog.
const BACKLOG_PER_PW: usize = 512;
/// A status is queued only while the backlog has fewer octets than this.
const SHORT_BACKLOG: usize = 16 << 10;
/// An Address message with this many addresses fits the smallest PDU that a peer can ask for.
const ADDRESSES_PER_MESSAGE: usize = 56;
/// Each mapping that a wildcard reaches delays the peer's later messages by this time, which is many times
/// what the work takes.
const WILDCARD_DELAY_PER_MAPPING: Duration = Duration::from_micros(10);
/// How much of that delay may build up before any message has to wait.
const WILDCARD_BURST: Duration = Duration::from_millis(10);

/// Why a session ends.
pub(super) enum CloseReason {
    /// We send the peer a notification with this status.
    Sent(Status),
    /// The peer sent a notification with this code.
    Received(StatusCode),
    /// We send a Shutdown notification. The text tells the operator why.
    Shutdown(&'static str),
    /// The TCP connection was lost, or could not be established.
    Transport(String),
}

impl From<StatusCode> for CloseReason {
    fn from(code: StatusCode) -> Self {
        Self::Sent(Status::new(code))
    }
}

/// An input that the session passes on to label distribution.
pub(super) enum Received {
    /// The session has become operational.
    Established,
    /// A message has arrived. The status is "no route" with the message's id, and is the answer to send if
    /// the message is a request that cannot be met.
    Message(Message, Status),
}

/// A peer's message counts and last error, which carry over from one session to the next.
#[derive(Default)]
pub(super) struct PeerStats {
    pub(super) sent: u64,
    pub(super) received: u64,
    pub(super) last_error: Option<String>,
}

pub(super) struct Session {
    pub(super) connection: ConnectionId,
    pub(super) state: SessionState,
    pub(super) up_since: Option<Duration>,
    pub(super) learned: Learned,
    pub(super) stats: PeerStats,
    local: LdpId,
    peer: LdpId,
    /// The first octets of a PDU whose remainder has not arrived.
    partial_pdu: Vec<u8>,
    /// The inputs that label distribution has not taken yet.
    waiting: VecDeque<Received>,
    /// When the delay from the peer's wildcards ends. See [`Self::count_wildcard`].
    throttled_until: Duration,
    /// The backlog. It also holds the maximum PDU length, which applies in both directions.
    tx_queue: PduQueue,
    /// The pseudowires whose status waits for the backlog to shrink, oldest first, and the same as a set.
    deferred: (VecDeque<PwKey>, HashSet<PwKey>),
    pub(super) limits: PeerLimits,
    keepalive_time: Duration,
    /// When the session ends, unless it becomes operational or another PDU arrives first.
    expires: Duration,
    next_keepalive: Option<Duration>,
}

impl Session {
    /// `local` and `peer` are router ids.
    pub(super) fn new(
        now: Duration,
        connection: ConnectionId,
        state: SessionState,
        [local, peer]: [Ipv4Addr; 2],
    ) -> Self {
        Self {
            connection,
            state,
            up_since: None,
            learned: Learned::default(),
            stats: PeerStats::default(),
            local: LdpId::platform(local),
            peer: LdpId::platform(peer),
            partial_pdu: Vec::new(),
            waiting: VecDeque::new(),
            throttled_until: now,
            tx_queue: PduQueue::new(LdpId::platform(local)),
            deferred: Default::default(),
            limits: PeerLimits::UNCONFIGURED,
            keepalive_time: Duration::from_secs(KEEPALIVE_TIME.into()),
            expires: now + SETUP_TIME,
            next_keepalive: None,
        }
    }

    pub(super) fn is_operational(&self) -> bool {
        self.state == SessionState::Operational
    }

    pub(super) fn own_router_id(&self) -> Ipv4Addr {
        self.local.router_id
    }

    /// Returns the length in octets of the longest PDU that the peer accepts.
    pub(super) fn max_pdu_length(&self) -> usize {
        self.tx_queue.max_length
    }

    /// Starts the initialization, now that our TCP connection is established.
    pub(super) fn handle_connected(&mut self) {
        if self.state == SessionState::Connecting {
            self.send_initialization();
            self.state = SessionState::OpenSent;
        }
    }

    fn send_initialization(&mut self) {
        let proposal =
            Initialization { keepalive_time: KEEPALIVE_TIME, max_pdu_length: 0, receiver: self.peer };
        self.send(Message::Initialization(proposal));
    }

    /// Parses octets from the connection, which may end in the middle of a PDU.
    pub(super) fn receive(&mut self, now: Duration, bytes: &[u8]) -> Result<(), CloseReason> {
        let mut partial_pdu = std::mem::take(&mut self.partial_pdu);
        partial_pdu.extend(bytes);
        let mut stream = &partial_pdu[..];
        while let Some(pdu) = Pdu::take(&mut stream, self.tx_queue.max_length)? {
            if pdu.sender != self.peer {
                // A first PDU from another LSR matches no hello adjacency (RFC 5036 §2.5.3).
                let unmatched = self.state == SessionState::Initialized;
                return Err(
                    if unmatched { StatusCode::NO_HELLO } else { StatusCode::BAD_LDP_IDENTIFIER }.into()
                );
            }
            for raw in pdu {
                let received = self.read_message(now, &raw?)?;
                self.waiting.extend(received);
            }
            if self.is_operational() {
                self.expires = now + self.keepalive_time;
            }
        }
        self.partial_pdu = stream.to_vec();
        Ok(())
    }

    /// Returns the next input for label distribution, unless the rate limit on wildcards holds it back.
    pub(super) fn next_received(&mut self, now: Duration) -> Option<Received> {
        self.resumes_at().filter(|&at| at <= now)?;
        // The connection is not read while inputs wait, so the peer's keepalives cannot renew the timer.
        self.expires = now + self.keepalive_time;
        self.waiting.pop_front()
    }

    /// Delays the peer's later messages in proportion to the `mappings` that a wildcard has reached. A
    /// wildcard of a few octets can reach them all, so a run of wildcards would delay the PE's timers.
    pub(super) fn count_wildcard(&mut self, now: Duration, mappings: usize) {
        self.throttled_until = self.throttled_until.max(now) + WILDCARD_DELAY_PER_MAPPING * mappings as u32;
    }

    /// Returns when [`Self::next_received`] has the next input, or `None` if no input waits.
    pub(super) fn resumes_at(&self) -> Option<Duration> {
        self.waiting.front().map(|_| self.throttled_until.saturating_sub(WILDCARD_BURST))
    }

    /// Runs the session state machine on one message, and returns what label distribution must see of it.
    fn read_message(&mut self, now: Duration, raw: &RawMessage) -> Result<Option<Received>, CloseReason> {
        use SessionState::{Initialized, OpenReceived, OpenSent, Operational};
        self.stats.received += 1;
        let status = |code| Status::about(code, raw);
        match (self.state, raw.parse()) {
            (_, Err(code)) if code.is_fatal() => return Err(CloseReason::Sent(status(code))),
            (_, Ok(Some(Message::Notification(notification))))
                if notification.status.fatal || !self.is_operational() =>
            {
                return Err(CloseReason::Received(notification.status.code));
            }
            (Initialized | OpenSent, Ok(Some(Message::Initialization(proposal)))) => {
                self.accept_initialization(proposal).map_err(|code| CloseReason::Sent(status(code)))?;
            }
            (OpenReceived, Ok(Some(Message::KeepAlive))) => {
                self.state = Operational;
                self.up_since = Some(now);
                self.next_keepalive = Some(now + self.keepalive_time / 3);
                return Ok(Some(Received::Established));
            }
            (Operational, Ok(Some(message))) => {
                return Ok(Some(Received::Message(message, status(StatusCode::NO_ROUTE))));
            }
            (Operational, Ok(None)) => {}
            (Operational, Err(code)) => {
                self.stats.last_error = Some(format!("sent: {code}"));
                self.notify(status(code));
            }
            _ => return Err(CloseReason::Sent(status(StatusCode::SHUTDOWN))),
        }
        Ok(None)
    }

    /// Checks and adopts the parameters in the peer's Initialization message, and answers it.
    fn accept_initialization(&mut self, proposal: Initialization) -> Result<(), StatusCode> {
        if proposal.receiver != self.local {
            return Err(StatusCode::NO_HELLO);
        }
        if proposal.keepalive_time == 0 {
            return Err(StatusCode::BAD_KEEPALIVE_TIME);
        }
        self.keepalive_time = Duration::from_secs(proposal.keepalive_time.min(KEEPALIVE_TIME).into());
        self.tx_queue.max_length = proposal.agreed_max_pdu();
        if self.state == SessionState::Initialized {
            self.send_initialization();
        }
        self.send(Message::KeepAlive);
        self.state = SessionState::OpenReceived;
        Ok(())
    }

    /// Queues a message. If the backlog is over its limit, the message is lost, and the session's deadline
    /// becomes due at once so that the session ends.
    pub(super) fn send(&mut self, message: Message) {
        if !self.is_overrun() {
            self.stats.sent += 1;
            self.tx_queue.push(&message);
        }
    }

    pub(super) fn last_message_id(&self) -> u32 {
        self.tx_queue.last_id()
    }

    pub(super) fn notify(&mut self, status: Status) {
        self.send(Message::Notification(status.into()));
    }

    pub(super) fn send_label(
        &mut self,
        verb: LabelVerb,
        fec: Fec,
        label: Option<u32>,
        why: Option<StatusCode>,
    ) {
        let status = why.map(Status::new);
        self.send(Message::Label(verb, LabelMessage { status, ..LabelMessage::new(fec, label) }));
    }

    /// Sends `addresses` in as many messages as they need. `message` makes an Address or an Address Withdraw.
    pub(super) fn send_addresses(&mut self, message: fn(Vec<Ipv4Addr>) -> Message, addresses: &[Ipv4Addr]) {
        addresses.chunks(ADDRESSES_PER_MESSAGE).for_each(|chunk| self.send(message(chunk.to_vec())));
    }

    /// Raises the limits to those of a configured peer with this many pseudowires. A session that has
    /// already lost messages keeps its limits, so that it still ends.
    pub(super) fn raise_limits(&mut self, pseudowires: usize) {
        if !self.is_overrun() {
            let needed = PeerLimits::CONFIGURED.backlog + pseudowires * BACKLOG_PER_PW;
            self.limits = PeerLimits { backlog: self.limits.backlog.max(needed), ..PeerLimits::CONFIGURED };
        }
    }

    /// Returns whether the status of the pseudowire `key` must wait for the backlog to shrink. Only the
    /// status that it has by then is sent, so the changes in between cost nothing.
    pub(super) fn defer_status(&mut self, key: PwKey) -> bool {
        let must_wait = self.tx_queue.octets() >= SHORT_BACKLOG;
        if must_wait && self.deferred.1.insert(key) {
            self.deferred.0.push_back(key);
        }
        must_wait
    }

    /// Returns a pseudowire whose status was deferred, if it can be queued now.
    pub(super) fn next_deferred(&mut self) -> Option<PwKey> {
        if self.tx_queue.octets() >= SHORT_BACKLOG {
            return None;
        }
        self.deferred.0.pop_front().inspect(|key| _ = self.deferred.1.remove(key))
    }

    /// Returns whether the backlog is over half its limit. Messages that can wait should then do so.
    pub(super) fn is_congested(&self) -> bool {
        self.tx_queue.octets() > self.limits.backlog / 2
    }

    /// Returns whether the backlog is over its limit, so that messages are being lost.
    fn is_overrun(&self) -> bool {
        self.tx_queue.octets() > self.limits.backlog
    }

    pub(super) fn next_pdu(&mut self) -> Option<Vec<u8>> {
        // Draining an overrun backlog would hide that messages were lost.
        if self.is_overrun() { None } else { self.tx_queue.pop() }
    }

    pub(super) fn deadline(&self) -> Duration {
        if self.is_overrun() {
            return Duration::ZERO;
        }
        let next = self.resumes_at().unwrap_or(self.expires);
        self.next_keepalive.map_or(next, |keepalive| keepalive.min(next))
    }

    pub(super) fn handle_timeout(&mut self, now: Duration) -> Result<(), CloseReason> {
        if self.is_overrun() {
            return Err(CloseReason::Shutdown("the peer does not read what we send"));
        }
        if now >= self.expires && self.waiting.is_empty() {
            return Err(match self.state {
                SessionState::Connecting => CloseReason::Transport("no answer to our TCP connection".into()),
                _ => StatusCode::KEEPALIVE_EXPIRED.into(),
            });
        }
        if self.next_keepalive.is_some_and(|due| due <= now) {
            self.next_keepalive = Some(now + self.keepalive_time / 3);
            self.send(Message::KeepAlive);
        }
        Ok(())
    }

    /// Discards the backlog, and returns the PDU that tells the peer why the session ends. It is empty if
    /// there is nothing to tell.
    pub(super) fn final_pdu(&mut self, end: &CloseReason) -> Vec<u8> {
        self.tx_queue.clear();
        match end {
            _ if self.state == SessionState::Connecting => {}
            CloseReason::Sent(status) => self.notify(*status),
            CloseReason::Shutdown(_) => self.notify(Status::new(StatusCode::SHUTDOWN)),
            CloseReason::Received(_) | CloseReason::Transport(_) => {}
        }
        self.tx_queue.pop().unwrap_or_default()
    }
}
