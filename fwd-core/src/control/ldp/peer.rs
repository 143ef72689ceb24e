//! What is known of another LSR, with or without a session.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::time::Duration;

use super::session::{End, Record, Session};
use super::{HelloPath, PeerReport, Role, SessionState};

/// The first and the longest delay after a refused initialization (RFC 5036 §2.5.3).
const AFTER_REFUSAL: (Duration, Duration) = (Duration::from_secs(15), Duration::from_secs(120));
/// The same after any other failure.
const AFTER_FAILURE: (Duration, Duration) = (Duration::from_secs(1), Duration::from_secs(15));
/// A session that lasted this long starts the back-off afresh.
const STABLE: Duration = Duration::from_secs(30);

#[derive(Default)]
pub(super) struct Peer {
    /// Known while there is an adjacency.
    pub(super) transport: Option<Ipv4Addr>,
    /// When each expires.
    pub(super) adjacencies: BTreeMap<HelloPath, Duration>,
    pub(super) session: Option<Session>,
    /// The peer may have restarted, so its next hello is answered at once.
    pub(super) may_have_forgotten_us: bool,
    /// A router whose hellos are refused is listed for so long, to say why.
    pub(super) shown_until: Duration,
    pub(super) sessions_established: u64,
    configuration_sequence: Option<u32>,
    failures: u32,
    retry_at: Duration,
    /// Lent to the session while there is one.
    record: Record,
}

impl Peer {
    pub(super) fn role(&self, router_id: Ipv4Addr) -> Option<Role> {
        self.transport.map(|theirs| if router_id > theirs { Role::Active } else { Role::Passive })
    }

    pub(super) fn operational(&self) -> Option<&Session> {
        self.session.as_ref().filter(|session| session.is_operational())
    }

    pub(super) fn operational_mut(&mut self) -> Option<&mut Session> {
        self.session.as_mut().filter(|session| session.is_operational())
    }

    /// When to connect, if that is up to us.
    pub(super) fn connect_at(&self, router_id: Ipv4Addr) -> Option<Duration> {
        (self.session.is_none() && self.role(router_id) == Some(Role::Active)).then_some(self.retry_at)
    }

    pub(super) fn deadline(&self, router_id: Ipv4Addr) -> Option<Duration> {
        let session = self.session.as_ref().map(Session::deadline);
        self.adjacencies.values().copied().chain(session).chain(self.connect_at(router_id)).min()
    }

    /// A peer that was reconfigured may accept us now (RFC 5036 §3.5.2.1).
    pub(super) fn note_configuration(&mut self, now: Duration, sequence: Option<u32>) {
        if std::mem::replace(&mut self.configuration_sequence, sequence) != sequence {
            self.end_back_off(now);
        }
    }

    pub(super) fn end_back_off(&mut self, now: Duration) {
        self.failures = 0;
        self.retry_at = self.retry_at.min(now + AFTER_FAILURE.0);
    }

    pub(super) fn note_error(&mut self, error: String) {
        self.session.as_mut().map_or(&mut self.record, |session| &mut session.record).last_error =
            Some(error);
    }

    pub(super) fn start(&mut self, mut session: Session) {
        session.record = std::mem::take(&mut self.record);
        self.session = Some(session);
    }

    /// Takes back what `session` borrowed, backs off, and says in words why it ended.
    pub(super) fn finish(&mut self, now: Duration, session: Session, end: End) -> String {
        if session.up_since.is_some_and(|since| now >= since + STABLE) {
            self.failures = 0;
        }
        let refused = !session.is_operational() && matches!(end, End::Sent(_) | End::Received(_));
        let (first, longest) = if refused { AFTER_REFUSAL } else { AFTER_FAILURE };
        self.retry_at = now + longest.min(first * (1 << self.failures.min(8)));
        self.failures = self.failures.saturating_add(1);
        self.may_have_forgotten_us = true;
        let reason = match end {
            End::Sent(status) => format!("sent: {}", status.code),
            End::Received(code) => format!("received: {code}"),
            End::Shutdown(why) => why.into(),
            End::Transport(why) => why,
        };
        self.record = Record { last_error: Some(reason.clone()), ..session.record };
        reason
    }

    pub(super) fn report(&self, now: Duration, [router_id, address]: [Ipv4Addr; 2]) -> PeerReport {
        let session = self.session.as_ref();
        let record = session.map_or(&self.record, |session| &session.record);
        let idle = if self.transport.is_some() { SessionState::Discovered } else { SessionState::NoHello };
        PeerReport {
            address,
            transport_address: self.transport,
            state: session.map_or(idle, |session| session.state),
            role: self.role(router_id),
            adjacencies: self.adjacencies.keys().copied().collect(),
            uptime: session.and_then(|session| session.up_since).map(|since| now.saturating_sub(since)),
            sessions_established: self.sessions_established,
            messages_sent: record.sent,
            messages_received: record.received,
            prefix_mappings: session.map_or(0, |session| session.learned.host_labels.len()),
            pw_mappings: session.map_or(0, |session| session.learned.pws.len()),
            pseudowires: 0,
            md5: false,
            last_error: record.last_error.clone(),
        }
    }
}
