//! The discovery of peers by hellos (RFC 5036 §2.4, §2.5.5).
//!
//! The speaker sends link hellos on the configured interfaces, and targeted hellos to the configured
//! neighbours and the peers of its pseudowires. It accepts hellos on those same paths alone. Each accepted
//! hello renews an *adjacency* for its hold time, and a session ends when its peer has no adjacency left.

use std::net::Ipv4Addr;
use std::time::Duration;

use super::Speaker;
use crate::control::ldp::next_hops::Owner;
use crate::control::ldp::output::{Action, HelloPath};
use crate::control::ldp::session::CloseReason;
use crate::wire::ldp::{DEFAULT_MAX_PDU, Hello, LdpId, Message, Pdu, StatusCode};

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
        if !self.hellos.contains(path) || !self.is_acceptable_peer(id, transport) {
            return None;
        }
        // Once any neighbour has a password, only configured routers are accepted. Any other could claim that
        // neighbour's addresses without a password, and so take over its tunnels (RFC 5036 §2.9.2).
        let is_refused = !self.settings.signed.is_empty() && !self.is_configured(id);
        let peer = self.peers.get_or_insert(id);
        if is_refused {
            peer.reported_until = Some(now + Duration::from_secs(path.hold_time().into()));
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
        peer.record_configuration(now, hello.configuration_sequence);

        // The shorter of the two hold times applies, and 0 stands for the default.
        let proposed = Some(hello.hold_time).filter(|&seconds| seconds != 0).unwrap_or(u16::MAX);
        let hold = Duration::from_secs(proposed.min(path.hold_time()).into());
        let was_on_a_link = peer.is_on_a_link();
        let is_new = peer.renew_adjacency(now, path, now + hold);
        if std::mem::take(&mut peer.answer_next_hello) || is_new {
            self.hellos.send_by(path, now);
        }
        self.hellos.limit_interval(path, hold / 3);
        self.peers.set_transport(id, Some(transport));
        self.rank_addresses(id, was_on_a_link);
        self.check_for_restart(now, id);
        self.match_pending_connection(now, transport);
        Some(())
    }

    /// Checks whether the peer `id` has restarted, if its hellos suggest so and the rate limit allows.
    ///
    /// A peer that has restarted answers the KeepAlive with a TCP reset, which ends the old session, and it
    /// needs our hello before it opens or accepts a new one. A peer that was only reconfigured ignores both.
    fn check_for_restart(&mut self, now: Duration, id: Ipv4Addr) {
        let Some(peer) = self.peers.get_mut(id) else { return };
        if peer.take_restart_check(now) {
            peer.adjacencies.keys().for_each(|&path| self.hellos.send_by(path, now));
            if let Some(session) = peer.operational_mut() {
                session.send(Message::KeepAlive);
            }
        }
    }

    /// Gives the addresses of the peer `id` their new rank as next hops, if it has gained its first link
    /// adjacency or lost its last.
    fn rank_addresses(&mut self, id: Ipv4Addr, was_on_a_link: bool) {
        let Some(peer) = self.peers.get(id).filter(|peer| peer.is_on_a_link() != was_on_a_link) else {
            return;
        };
        let owner = |is_on_a_link| Owner { is_on_a_link, router_id: id };
        for &address in peer.session.iter().flat_map(|session| &session.learned.addresses) {
            self.next_hops.remove_address(address, owner(was_on_a_link));
            self.next_hops.add_address(address, owner(!was_on_a_link));
        }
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
        // Every targeted path has its peer in the table.
        let unconfigured = self.peers.len() - self.hellos.targeted_count();
        id != self.router_id
            && is_another_router(transport)
            && (self.peers.get(id).is_some() || unconfigured < MAX_UNCONFIGURED_PEERS)
    }

    /// Returns whether the settings or a pseudowire name `peer`.
    fn is_configured(&self, peer: Ipv4Addr) -> bool {
        self.hellos.contains(HelloPath::Targeted(peer))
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
            self.hellos.insert(now, path);
            if let HelloPath::Targeted(peer) = path
                && let Some(session) = self.peers.get_or_insert(peer).operational_mut()
            {
                session.raise_limits(self.pws.count(peer));
            }
        } else if self.hellos.remove(path) {
            let on_path = match path {
                HelloPath::Targeted(id) => vec![id],
                HelloPath::Link(_) => {
                    let adjacent = self.peers.iter().filter(|(_, peer)| peer.adjacencies.contains_key(&path));
                    adjacent.map(|(id, _)| id).collect()
                }
            };
            for id in on_path {
                self.drop_adjacencies(
                    now,
                    id,
                    |on, _| on == path,
                    CloseReason::Shutdown("no longer configured"),
                );
            }
        }
    }

    /// Removes the expired adjacencies of the peer `id`, and makes a check for its restart that has waited.
    pub(super) fn run_discovery_timers(&mut self, now: Duration, id: Ipv4Addr) {
        self.drop_adjacencies(now, id, |_, expires| expires <= now, StatusCode::HOLD_TIMER_EXPIRED.into());
        self.check_for_restart(now, id);
    }

    pub(super) fn send_hello_if_due(&mut self, now: Duration, path: HelloPath) {
        if !self.hellos.take_due(now, path) {
            return;
        }
        let targeted = matches!(path, HelloPath::Targeted(_));
        self.sessionless_pdus.push(&Message::Hello(Hello {
            hold_time: path.hold_time(),
            targeted,
            request_targeted: targeted,
            transport_address: Some(self.router_id),
            configuration_sequence: Some(self.configuration_sequence),
        }));
        self.actions.extend(self.sessionless_pdus.pop().map(|datagram| Action::SendHello { path, datagram }));
    }

    /// Removes the adjacencies of the peer `id` that `is_over` selects by their path and time of expiry. If
    /// none is left, the peer loses its session for the reason `end`, and is forgotten unless it is
    /// configured or is still to be reported.
    fn drop_adjacencies(
        &mut self,
        now: Duration,
        id: Ipv4Addr,
        is_over: impl Fn(HelloPath, Duration) -> bool,
        end: CloseReason,
    ) {
        let Some(peer) = self.peers.get_mut(id) else { return };
        let was_on_a_link = peer.is_on_a_link();
        peer.adjacencies.retain(|&path, &mut expires| !is_over(path, expires));
        peer.reported_until.take_if(|until| *until <= now);
        let (has_adjacency, is_reported) = (!peer.adjacencies.is_empty(), peer.reported_until.is_some());
        self.rank_addresses(id, was_on_a_link);
        if !has_adjacency {
            self.peers.set_transport(id, None);
            self.end_session(now, id, end);
            if !self.is_configured(id) && !is_reported {
                self.peers.remove(id);
            }
        }
    }
}
