//! One TCP connection with a peer: set-up, keepalives and errors (RFC 5036 §2.5.3 to §2.5.6).

use std::collections::VecDeque;
use std::net::Ipv4Addr;
use std::time::Duration;

use super::allowance::Allowance;
use super::learned::Learned;
use super::{ConnectionId, SessionState};
use crate::wire::ldp::{
    Fec, Initialization, LabelMessage, LabelVerb, LdpId, Message, Pdu, PduQueue, RawMessage, Status,
    StatusCode,
};

/// Seconds. Shorter than the usual 180, as a keepalive is what finds out that a peer has restarted.
const KEEPALIVE_TIME: u16 = 30;
/// From the start of a connection to an operational session.
const SETUP_TIME: Duration = Duration::from_secs(15);
/// Octets that each pseudowire adds to the allowed backlog.
const BACKLOG_PER_PW: usize = 512;
/// So many fit the smallest PDU that a peer can ask for.
const ADDRESSES_PER_MESSAGE: usize = 56;
/// What a session is charged for each mapping that a wildcard reaches: many times what the work takes.
const TIME_PER_MAPPING: Duration = Duration::from_micros(10);
/// How far those charges may run ahead of the clock before the peer's messages wait.
const CREDIT: Duration = Duration::from_millis(10);

/// Why a session ends.
pub(super) enum End {
    /// We tell the peer this.
    Sent(Status),
    Received(StatusCode),
    /// We send Shutdown, for this reason.
    Shutdown(&'static str),
    /// The connection is gone, or never came.
    Transport(String),
}

impl From<StatusCode> for End {
    fn from(code: StatusCode) -> Self {
        Self::Sent(Status::new(code))
    }
}

/// What a session leaves to label distribution.
pub(super) enum Received {
    Established,
    /// A message, and the status that refuses it should it be a request that cannot be met.
    Message(Message, Status),
}

#[derive(Default)]
pub(super) struct Record {
    pub(super) sent: u64,
    pub(super) received: u64,
    pub(super) last_error: Option<String>,
}

pub(super) struct Session {
    pub(super) connection: ConnectionId,
    pub(super) state: SessionState,
    pub(super) up_since: Option<Duration>,
    pub(super) learned: Learned,
    pub(super) record: Record,
    local: LdpId,
    peer: LdpId,
    /// The start of a PDU.
    inbox: Vec<u8>,
    /// Read, and not yet acted on.
    waiting: VecDeque<Received>,
    /// When the peer's wildcards are paid for.
    charged_until: Duration,
    outbox: PduQueue,
    pub(super) allowance: Allowance,
    keepalive_time: Duration,
    expires: Duration,
    next_keepalive: Option<Duration>,
}

impl Session {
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
            record: Record::default(),
            local: LdpId::platform(local),
            peer: LdpId::platform(peer),
            inbox: Vec::new(),
            waiting: VecDeque::new(),
            charged_until: now,
            outbox: PduQueue::new(LdpId::platform(local)),
            allowance: Allowance::UNCONFIGURED,
            keepalive_time: Duration::from_secs(KEEPALIVE_TIME.into()),
            expires: now + SETUP_TIME,
            next_keepalive: None,
        }
    }

    pub(super) fn is_operational(&self) -> bool {
        self.state == SessionState::Operational
    }

    pub(super) fn connected(&mut self) {
        if self.state == SessionState::Connecting {
            self.propose();
            self.state = SessionState::OpenSent;
        }
    }

    fn propose(&mut self) {
        let proposal =
            Initialization { keepalive_time: KEEPALIVE_TIME, max_pdu_length: 0, receiver: self.peer };
        self.send(Message::Initialization(proposal));
    }

    /// Reads from the connection. [`Self::next_received`] then has what concerns label distribution.
    pub(super) fn receive(&mut self, now: Duration, bytes: &[u8]) -> Result<(), End> {
        let mut inbox = std::mem::take(&mut self.inbox);
        inbox.extend(bytes);
        let mut stream = &inbox[..];
        while let Some(pdu) = Pdu::take(&mut stream, self.outbox.max_length)? {
            if pdu.sender != self.peer {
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
        self.inbox = stream.to_vec();
        Ok(())
    }

    pub(super) fn next_received(&mut self, now: Duration) -> Option<Received> {
        self.resumes_at().filter(|&at| at <= now)?;
        // The peer's keepalives wait behind these.
        self.expires = now + self.keepalive_time;
        self.waiting.pop_front()
    }

    /// A wildcard of a few octets can reach every mapping, so a run of them would keep the PE from its timers.
    pub(super) fn charge(&mut self, now: Duration, mappings: usize) {
        self.charged_until = self.charged_until.max(now) + TIME_PER_MAPPING * mappings as u32;
    }

    /// When the messages that wait are due, if any do.
    pub(super) fn resumes_at(&self) -> Option<Duration> {
        self.waiting.front().map(|_| self.charged_until.saturating_sub(CREDIT))
    }

    fn read_message(&mut self, now: Duration, raw: &RawMessage) -> Result<Option<Received>, End> {
        use SessionState::{Initialized, OpenReceived, OpenSent, Operational};
        self.record.received += 1;
        let status = |code| Status::about(code, raw);
        match (self.state, raw.parse()) {
            (_, Err(code)) if code.is_fatal() => return Err(End::Sent(status(code))),
            (_, Ok(Some(Message::Notification(told)))) if told.status.fatal || !self.is_operational() => {
                return Err(End::Received(told.status.code));
            }
            (Initialized | OpenSent, Ok(Some(Message::Initialization(proposal)))) => {
                self.accept(proposal).map_err(|code| End::Sent(status(code)))?;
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
                self.record.last_error = Some(format!("sent: {code}"));
                self.notify(status(code));
            }
            _ => return Err(End::Sent(status(StatusCode::SHUTDOWN))),
        }
        Ok(None)
    }

    fn accept(&mut self, proposal: Initialization) -> Result<(), StatusCode> {
        if proposal.receiver != self.local {
            return Err(StatusCode::NO_HELLO);
        }
        if proposal.keepalive_time == 0 {
            return Err(StatusCode::BAD_KEEPALIVE_TIME);
        }
        self.keepalive_time = Duration::from_secs(proposal.keepalive_time.min(KEEPALIVE_TIME).into());
        self.outbox.max_length = proposal.agreed_max_pdu();
        if self.state == SessionState::Initialized {
            self.propose();
        }
        self.send(Message::KeepAlive);
        self.state = SessionState::OpenReceived;
        Ok(())
    }

    /// Queues a message. Beyond the backlog's limit it is lost, and the session ends at its next timeout,
    /// which is due at once.
    pub(super) fn send(&mut self, message: Message) {
        if !self.is_overrun() {
            self.record.sent += 1;
            self.outbox.push(&message);
        }
    }

    pub(super) fn last_message_id(&self) -> u32 {
        self.outbox.last_id()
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

    pub(super) fn send_addresses(&mut self, message: fn(Vec<Ipv4Addr>) -> Message, addresses: &[Ipv4Addr]) {
        addresses.chunks(ADDRESSES_PER_MESSAGE).for_each(|chunk| self.send(message(chunk.to_vec())));
    }

    /// Raises the allowance to that of a configured peer with this many pseudowires.
    pub(super) fn make_room(&mut self, pseudowires: usize) {
        if !self.is_overrun() {
            let needed = Allowance::CONFIGURED.backlog + pseudowires * BACKLOG_PER_PW;
            self.allowance =
                Allowance { backlog: self.allowance.backlog.max(needed), ..Allowance::CONFIGURED };
        }
    }

    fn is_overrun(&self) -> bool {
        self.outbox.octets() > self.allowance.backlog
    }

    pub(super) fn next_pdu(&mut self) -> Option<Vec<u8>> {
        // Draining an overrun backlog would hide that messages were lost.
        if self.is_overrun() { None } else { self.outbox.pop() }
    }

    pub(super) fn deadline(&self) -> Duration {
        if self.is_overrun() {
            return Duration::ZERO;
        }
        let next = self.resumes_at().unwrap_or(self.expires);
        self.next_keepalive.map_or(next, |keepalive| keepalive.min(next))
    }

    pub(super) fn handle_timeout(&mut self, now: Duration) -> Result<(), End> {
        if self.is_overrun() {
            return Err(End::Shutdown("the peer does not read what we send"));
        }
        if now >= self.expires && self.waiting.is_empty() {
            return Err(match self.state {
                SessionState::Connecting => End::Transport("no answer to our TCP connection".into()),
                _ => StatusCode::KEEPALIVE_EXPIRED.into(),
            });
        }
        if self.next_keepalive.is_some_and(|due| due <= now) {
            self.next_keepalive = Some(now + self.keepalive_time / 3);
            self.send(Message::KeepAlive);
        }
        Ok(())
    }

    /// The notification that ends the session, in place of all that was waiting.
    pub(super) fn last_words(&mut self, end: &End) -> Vec<u8> {
        self.outbox.clear();
        match end {
            _ if self.state == SessionState::Connecting => {}
            End::Sent(status) => self.notify(*status),
            End::Shutdown(_) => self.notify(Status::new(StatusCode::SHUTDOWN)),
            End::Received(_) | End::Transport(_) => {}
        }
        self.outbox.pop().unwrap_or_default()
    }
}
