//! Hellos, and the adjacencies that they keep alive (RFC 5036 §2.4, §2.5.5).

use std::net::Ipv4Addr;
use std::time::Duration;

use super::session::End;
use super::{Action, HelloPath, Speaker};
use crate::wire::ldp::{DEFAULT_MAX_PDU, Hello, LdpId, Message, Pdu, StatusCode};

const HELLO_INTERVAL: Duration = Duration::from_secs(5);
/// The most peers known from link hellos alone.
pub(super) const MAX_UNCONFIGURED_PEERS: usize = 256;

#[derive(Default)]
pub(super) struct HelloTimer {
    last: Duration,
    pub(super) next: Duration,
}

impl HelloPath {
    /// The seconds that we propose, which are also the RFC's defaults.
    fn hold_time(self) -> u16 {
        match self {
            Self::Link(_) => 15,
            Self::Targeted(_) => 45,
        }
    }
}

fn read_hello(mut datagram: &[u8]) -> Option<(LdpId, Hello)> {
    let mut pdu = Pdu::take(&mut datagram, DEFAULT_MAX_PDU).ok()??;
    match pdu.next()?.ok()?.parse().ok()?? {
        Message::Hello(hello) => Some((pdu.sender, hello)),
        _ => None,
    }
}

impl Speaker {
    /// Takes a datagram from UDP port 646. `interface` is where it came in if it was sent to 224.0.0.2, and
    /// `None` if it was sent to the router id. Anything but an acceptable hello is counted and dropped.
    pub fn handle_datagram(
        &mut self,
        now: Duration,
        source: Ipv4Addr,
        interface: Option<u32>,
        datagram: &[u8],
    ) {
        if self.hear(now, source, interface, datagram).is_none() {
            self.ignored_hellos += 1;
        }
    }

    fn hear(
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
        if !self.hellos.contains_key(&path) || !self.admits(id, transport) {
            return None;
        }
        // An unsigned stranger could claim a signed neighbour's addresses, and so its tunnels (§2.9.2).
        let is_refused = !self.settings.signed.is_empty() && !self.is_configured(id);
        let peer = self.peers.entry(id).or_default();
        if is_refused {
            peer.shown_until = now + Duration::from_secs(path.hold_time().into());
            peer.note_error("ignored its hellos: passwords are in use, and `ldp.neighbors` lacks it".into());
            return None;
        }
        // The key is bound to the address, so any other would give the peer's name an unsigned session.
        let pinned = peer.transport.or(self.settings.signed.contains(&id).then_some(id));
        if let Some(pinned) = pinned.filter(|&pinned| pinned != transport) {
            peer.note_error(format!("ignored a hello with transport address {transport}, not {pinned}"));
            return None;
        }
        peer.transport = Some(transport);
        peer.note_configuration(now, hello.configuration_sequence);

        let proposed = Some(hello.hold_time).filter(|&seconds| seconds != 0).unwrap_or(u16::MAX);
        let hold = Duration::from_secs(proposed.min(path.hold_time()).into());
        let is_new = peer.adjacencies.insert(path, now + hold).is_none();
        let answer_now = std::mem::take(&mut peer.may_have_forgotten_us) || is_new;
        let timer = self.hellos.get_mut(&path)?;
        timer.next = if answer_now { now } else { timer.next.min(timer.last + hold / 3) };
        self.adopt_early_connection(now, transport);
        Some(())
    }

    fn admits(&self, id: Ipv4Addr, transport: Ipv4Addr) -> bool {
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

    fn is_configured(&self, peer: Ipv4Addr) -> bool {
        self.hellos.contains_key(&HelloPath::Targeted(peer))
    }

    /// Starts or stops the hellos on `path`, as the settings and the pseudowires now have it.
    pub(super) fn review_path(&mut self, now: Duration, path: HelloPath) {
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
                session.make_room(self.pws.count(peer));
            }
        } else if self.hellos.remove(&path).is_some() {
            self.drop_adjacencies(now, |on, _| on == path, || End::Shutdown("no longer configured"));
        }
    }

    pub(super) fn discovery_timeout(&mut self, now: Duration) {
        self.drop_adjacencies(now, |_, expires| expires <= now, || StatusCode::HOLD_TIMER_EXPIRED.into());
        for (&path, timer) in self.hellos.iter_mut().filter(|(_, timer)| timer.next <= now) {
            *timer = HelloTimer { last: now, next: now + HELLO_INTERVAL };
            let targeted = matches!(path, HelloPath::Targeted(_));
            self.lone_pdus.push(&Message::Hello(Hello {
                hold_time: path.hold_time(),
                targeted,
                request_targeted: targeted,
                transport_address: Some(self.router_id),
                configuration_sequence: Some(self.configuration_sequence),
            }));
            self.actions.extend(self.lone_pdus.pop().map(|datagram| Action::SendHello { path, datagram }));
        }
    }

    fn drop_adjacencies(
        &mut self,
        now: Duration,
        is_over: impl Fn(HelloPath, Duration) -> bool,
        end: fn() -> End,
    ) {
        let mut unheard = Vec::new();
        for (&id, peer) in &mut self.peers {
            peer.adjacencies.retain(|&path, &mut expires| !is_over(path, expires));
            if peer.adjacencies.is_empty() {
                peer.transport = None;
                unheard.push(id);
            }
        }
        for id in unheard {
            self.end_session(now, id, end());
            if !self.is_configured(id) && self.peers.get(&id).is_some_and(|peer| peer.shown_until <= now) {
                self.peers.remove(&id);
            }
        }
    }
}
