//! The other label switching routers (LSRs) that the speaker knows of, whether configured or discovered.
//!
//! A [`Peer`] outlives its sessions. It holds the hello adjacencies, the current session if there is one, and
//! the back-off that decides when to connect again after a failure.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::time::Duration;

use super::output::HelloPath;
use super::report::{PeerReport, Role, SessionState};
use super::session::{CloseReason, PeerStats, Session};

/// The first and the longest delay before we connect again after a refused initialization (RFC 5036 §2.5.3).
/// The delay doubles with each failure.
const AFTER_REFUSAL: (Duration, Duration) = (Duration::from_secs(15), Duration::from_secs(120));
/// The first and the longest delay before we connect again after any other failure.
const AFTER_FAILURE: (Duration, Duration) = (Duration::from_secs(1), Duration::from_secs(15));
/// A session that has lasted this long resets the count of failures.
const STABLE: Duration = Duration::from_secs(30);
/// The shortest time between two checks for a restart. Hellos are not signed, so anyone can cause a check.
const RESTART_CHECK_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct Peer {
    /// The address of the peer's end of the TCP connection. It is known while there is an adjacency.
    /// Only `Peers::set_transport` may change it.
    pub(super) transport: Option<Ipv4Addr>,
    /// The paths on which the peer's hellos arrive, each with the time when its adjacency expires.
    pub(super) adjacencies: BTreeMap<HelloPath, Duration>,
    pub(super) session: Option<Session>,
    /// Whether the next hello is answered at once. This is set when a session ends, because the peer may
    /// have restarted.
    pub(super) answer_next_hello: bool,
    /// A router whose hellos are refused stays in the report until this time, so that the operator sees why.
    pub(super) reported_until: Option<Duration>,
    pub(super) sessions_established: u64,
    /// The number in the peer's last hello, which changes when it is reconfigured or restarts.
    configuration_sequence: Option<u32>,
    /// When to check whether the peer has restarted, if its hellos have given cause to.
    restart_check_at: Option<Duration>,
    /// The earliest time of the next such check.
    restart_check_allowed_at: Duration,
    /// The number of sessions in a row that have failed.
    failures: u32,
    retry_at: Duration,
    /// The statistics while there is no session. They move into each session for as long as it lasts.
    stats: PeerStats,
}

impl Peer {
    pub(super) fn role(&self, router_id: Ipv4Addr) -> Option<Role> {
        self.transport.map(|theirs| if router_id > theirs { Role::Active } else { Role::Passive })
    }

    pub(super) fn is_on_a_link(&self) -> bool {
        self.adjacencies.keys().any(|path| matches!(path, HelloPath::Link(_)))
    }

    pub(super) fn operational(&self) -> Option<&Session> {
        self.session.as_ref().filter(|session| session.is_operational())
    }

    pub(super) fn operational_mut(&mut self) -> Option<&mut Session> {
        self.session.as_mut().filter(|session| session.is_operational())
    }

    /// Returns when to open a connection, or `None` if there is one or we do not have the active role.
    pub(super) fn connect_at(&self, router_id: Ipv4Addr) -> Option<Duration> {
        (self.session.is_none() && self.role(router_id) == Some(Role::Active)).then_some(self.retry_at)
    }

    pub(super) fn deadline(&self, router_id: Ipv4Addr) -> Option<Duration> {
        let session = self.session.as_ref().map(Session::deadline);
        let others = [session, self.connect_at(router_id), self.reported_until, self.restart_check_at];
        self.adjacencies.values().copied().chain(others.into_iter().flatten()).min()
    }

    /// Records the configuration sequence number of a hello, before its adjacency is renewed. A new number
    /// resets the back-off, because a peer that was reconfigured may accept us now (RFC 5036 §3.5.2.1). It
    /// may also mean that the peer has restarted, so a check for that becomes due.
    pub(super) fn record_configuration(&mut self, now: Duration, sequence: Option<u32>) {
        if std::mem::replace(&mut self.configuration_sequence, sequence) != sequence {
            self.reset_back_off(now);
            if !self.adjacencies.is_empty() {
                self.restart_check_at = Some(now.max(self.restart_check_allowed_at));
            }
        }
    }

    /// Renews the adjacency on `path` until `expires`. Returns whether it is new.
    pub(super) fn renew_adjacency(&mut self, now: Duration, path: HelloPath, expires: Duration) -> bool {
        if self.adjacencies.is_empty() {
            // A time in the past would put this peer's connection ahead of other peers' overdue KeepAlives.
            self.retry_at = self.retry_at.max(now);
        }
        self.adjacencies.insert(path, expires).is_none()
    }

    /// Returns whether a check for a restart is due. If so, the caller must make it.
    pub(super) fn take_restart_check(&mut self, now: Duration) -> bool {
        let is_due = self.restart_check_at.take_if(|due| *due <= now).is_some();
        if is_due {
            self.restart_check_allowed_at = now + RESTART_CHECK_INTERVAL;
        }
        is_due
    }

    pub(super) fn reset_back_off(&mut self, now: Duration) {
        self.failures = 0;
        self.retry_at = self.retry_at.min(now + AFTER_FAILURE.0);
    }

    pub(super) fn record_error(&mut self, error: String) {
        self.session.as_mut().map_or(&mut self.stats, |session| &mut session.stats).last_error = Some(error);
    }

    pub(super) fn start_session(&mut self, mut session: Session) {
        session.stats = std::mem::take(&mut self.stats);
        self.session = Some(session);
    }

    /// Takes the statistics back from a session that has ended, and sets the time of the next attempt.
    /// Returns the reason for the end in words.
    pub(super) fn finish_session(&mut self, now: Duration, session: Session, end: CloseReason) -> String {
        if session.up_since.is_some_and(|since| now >= since + STABLE) {
            self.failures = 0;
        }
        let refused =
            !session.is_operational() && matches!(end, CloseReason::Sent(_) | CloseReason::Received(_));
        let (first, longest) = if refused { AFTER_REFUSAL } else { AFTER_FAILURE };
        self.retry_at = now + longest.min(first * (1 << self.failures.min(8)));
        self.failures = self.failures.saturating_add(1);
        self.answer_next_hello = true;
        let reason = match end {
            CloseReason::Sent(status) => format!("sent: {}", status.code),
            CloseReason::Received(code) => format!("received: {code}"),
            CloseReason::Shutdown(why) => why.into(),
            CloseReason::Transport(why) => why,
        };
        self.stats = PeerStats { last_error: Some(reason.clone()), ..session.stats };
        reason
    }

    /// Reports on this peer, whose router id is `address`. The speaker fills in `pseudowires` and `md5`.
    pub(super) fn report(&self, now: Duration, [router_id, address]: [Ipv4Addr; 2]) -> PeerReport {
        let session = self.session.as_ref();
        let stats = session.map_or(&self.stats, |session| &session.stats);
        let idle = if self.transport.is_some() { SessionState::Discovered } else { SessionState::NoHello };
        PeerReport {
            address,
            transport_address: self.transport,
            state: session.map_or(idle, |session| session.state),
            role: self.role(router_id),
            adjacencies: self.adjacencies.keys().copied().collect(),
            uptime: session.and_then(|session| session.up_since).map(|since| now.saturating_sub(since)),
            sessions_established: self.sessions_established,
            messages_sent: stats.sent,
            messages_received: stats.received,
            prefix_mappings: session.map_or(0, |session| session.learned.host_labels.len()),
            pw_mappings: session.map_or(0, |session| session.learned.pws.len()),
            pseudowires: 0,
            md5: false,
            last_error: stats.last_error.clone(),
        }
    }
}
