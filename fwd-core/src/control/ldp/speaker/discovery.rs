//! The discovery of peers by hellos (RFC 5036 §2.4, §2.5.5).
//!
//! The speaker sends link hellos on the configured interfaces, and targeted hellos to the configured
//! neighbours and the peers of its pseudowires. It accepts hellos on those same paths alone. Each accepted
//! hello renews an *adjacency* for its hold time, and a session ends when its peer has no adjacency left.

use std::net::Ipv4Addr;
use std::time::Duration;

use super::{HelloTimer, Speaker};
use crate::control::ldp::output::{Action, HelloPath};
use crate::control::ldp::session::CloseReason;
use crate::wire::ldp::{DEFAULT_MAX_PDU, Hello, LdpId, Message, Pdu, StatusCode};

const HELLO_INTERVAL: Duration = Duration::from_secs(5);
/// The most peers known from link hellos alone.
pub(in crate::control::ldp) const MAX_UNCONFIGURED_PEERS: usize = 256;

impl HelloPath {
    /// Returns the hold time that we propose, in seconds. These are the defaults of RFC 5036 §3.5.2.
    fn hold_time(self) -> u16 {
        match self {
            Self::Link(_) => 15,
            Self::Targeted(_) => 45,
        }
    }
}

/// Returns the sender and the contents of the hello that starts `datagram`.
fn read_hello(mut datagram: &[u8]) -> Option<(LdpId, Hello)> {
    let mut pdu = Pdu::take(&mut datagram, DEFAULT_MAX_PDU).ok()??;
    match pdu.next()?.ok()?.parse().ok()?? {
        Message::Hello(hello) => Some((pdu.sender, hello)),
        _ => None,
    }
}

impl Speaker {
    /// Handles a datagram from UDP port 646. `interface` is where it came in if it was sent to 224.0.0.2, and
    /// `None` if it was sent to the router id. Anything but an acceptable hello is counted and dropped.
    pub fn handle_datagram(
        &mut self,
        now: Duration,
        source: Ipv4Addr,
        interface: Option<u32>,
        datagram: &[u8],
    ) {
        if self.accept_hello(now, source, interface, datagram).is_none() {
            self.ignored_hellos += 1;
        }
    }

    /// Creates or renews the adjacency of a hello. Returns `None` if the datagram is not acceptable.
    fn accept_hello(
        &mut self,
        now: Duration,
        source: Ipv4Addr,
        interface: Option<u32>,
        datagram: &[u8],
    ) -> Option<()> {
        let (LdpId { router_id: id, label_space: 0 }, hello) = read_hello(datagram)? else { return None };
        let transport = hello.transport_address.unwrap_or(source);
        let path = match interface {
            Some(index) if !hello.targeted => HelloPath::Link(index),
            None if hello.targeted && (source == id || transport == id) => HelloPath::Targeted(id),
            _ => return None,
        };
        if !self.hellos.contains_key(&path) || !self.is_acceptable_peer(id, transport) {
            return None;
        }
        // Once any neighbour has a password, only configured routers are accepted. Any other could claim that
        // neighbour's addresses without a password, and so take over its tunnels (RFC 5036 §2.9.2).
        let is_refused = !self.settings.signed.is_empty() && !self.is_configured(id);
        let peer = self.peers.entry(id).or_default();
        if is_refused {
            peer.reported_until = now + Duration::from_secs(path.hold_time().into());
            peer.record_error(
                "ignored its hellos: passwords are in use, and `ldp.neighbors` lacks it".into(),
            );
            return None;
        }
        // A peer keeps its transport address while it has an adjacency. A peer with a password must use its
        // router id, because the MD5 key belongs to that address and any other would get an unsigned session.
        let pinned = peer.transport.or(self.settings.signed.contains(&id).then_some(id));
        if let Some(pinned) = pinned.filter(|&pinned| pinned != transport) {
            peer.record_error(format!("ignored a hello with transport address {transport}, not {pinned}"));
            return None;
        }
        peer.transport = Some(transport);
        peer.record_configuration(now, hello.configuration_sequence);

        // The shorter of the two hold times applies, and 0 stands for the default.
        let proposed = Some(hello.hold_time).filter(|&seconds| seconds != 0).unwrap_or(u16::MAX);
        let hold = Duration::from_secs(proposed.min(path.hold_time()).into());
        let is_new = peer.adjacencies.insert(path, now + hold).is_none();
        let answer_now = std::mem::take(&mut peer.answer_next_hello) || is_new;
        let timer = self.hellos.get_mut(&path)?;
        timer.next = if answer_now { now } else { timer.next.min(timer.last + hold / 3) };
        self.match_pending_connection(now, transport);
        Some(())
    }

    /// Returns whether a hello's addresses can be another router's, and there is space for that peer.
    fn is_acceptable_peer(&self, id: Ipv4Addr, transport: Ipv4Addr) -> bool {
        let is_another_router = |address: Ipv4Addr| {
            !(address == self.router_id
                || address.is_unspecified()
                || address.is_multicast()
                || address.is_broadcast())
                && address.is_loopback() == self.router_id.is_loopback()
        };
        let unconfigured = || self.peers.keys().filter(|&&known| !self.is_configured(known)).count();
        id != self.router_id
            && is_another_router(transport)
            && (self.peers.contains_key(&id) || unconfigured() < MAX_UNCONFIGURED_PEERS)
    }

    /// Returns whether the settings or a pseudowire name `peer`.
    fn is_configured(&self, peer: Ipv4Addr) -> bool {
        self.hellos.contains_key(&HelloPath::Targeted(peer))
    }

    /// Starts or stops the hellos on `path`, according to the current settings and pseudowires.
    pub(super) fn update_hello_path(&mut self, now: Duration, path: HelloPath) {
        let wanted = match path {
            HelloPath::Link(index) => self.settings.interfaces.contains(&index),
            HelloPath::Targeted(peer) => {
                peer != self.router_id && (self.settings.targeted.contains(&peer) || self.pws.count(peer) > 0)
            }
        };
        if wanted {
            self.hellos.entry(path).or_default();
            if let HelloPath::Targeted(peer) = path
                && let Some(session) = self.peers.entry(peer).or_default().operational_mut()
            {
                session.raise_limits(self.pws.count(peer));
            }
        } else if self.hellos.remove(&path).is_some() {
            self.drop_adjacencies(now, |on, _| on == path, || CloseReason::Shutdown("no longer configured"));
        }
    }

    /// Removes the adjacencies that have expired, and sends the hellos that are due.
    pub(super) fn run_discovery_timers(&mut self, now: Duration) {
        self.drop_adjacencies(now, |_, expires| expires <= now, || StatusCode::HOLD_TIMER_EXPIRED.into());
        for (&path, timer) in self.hellos.iter_mut().filter(|(_, timer)| timer.next <= now) {
            *timer = HelloTimer { last: now, next: now + HELLO_INTERVAL };
            let targeted = matches!(path, HelloPath::Targeted(_));
            self.sessionless_pdus.push(&Message::Hello(Hello {
                hold_time: path.hold_time(),
                targeted,
                request_targeted: targeted,
                transport_address: Some(self.router_id),
                configuration_sequence: Some(self.configuration_sequence),
            }));
            self.actions
                .extend(self.sessionless_pdus.pop().map(|datagram| Action::SendHello { path, datagram }));
        }
    }

    /// Removes the adjacencies that `is_over` selects by their path and time of expiry. A peer that has none
    /// left loses its session for the reason `end`, and is forgotten unless it is configured.
    fn drop_adjacencies(
        &mut self,
        now: Duration,
        is_over: impl Fn(HelloPath, Duration) -> bool,
        end: fn() -> CloseReason,
    ) {
        let mut without_adjacency = Vec::new();
        for (&id, peer) in self.peers.iter_mut() {
            peer.adjacencies.retain(|&path, &mut expires| !is_over(path, expires));
            if peer.adjacencies.is_empty() {
                peer.transport = None;
                without_adjacency.push(id);
            }
        }
        for id in without_adjacency {
            self.end_session(now, id, end());
            if !self.is_configured(id) && self.peers.get(&id).is_some_and(|peer| peer.reported_until <= now) {
                self.peers.remove(&id);
            }
        }
    }
}
