//! Runs LDP (RFC 5036) on kernel sockets.
//!
//! The protocol itself is `fwd-core`'s [`Speaker`], which has no I/O. [`Ldp`] gives it sockets, a timer and
//! Linux's addresses, and turns its results into [`Event`]s for the control thread. For each *routed* tunnel,
//! which is one that is configured with only a peer, it also combines Linux's route to the peer with the
//! label that the next hop has advertised.

mod connection;
mod hellos;
mod password;
mod ready;
mod settings;
mod sockets;
mod transport;

use std::collections::{BTreeMap, VecDeque};
use std::net::Ipv4Addr;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::{Duration, SystemTime};

use anyhow::Context as _;
use fwd_core::control::PwStatus;
use fwd_core::control::ldp::{self, DuplicatePwId, PeerReport, PwSettings, PwState, Speaker, TunnelLabel};
use fwd_core::model::{Id, PwId};
use tokio::time::{Instant, Sleep};

pub(crate) use settings::{Neighbors, Settings, static_labels};
use sockets::Sockets;

use crate::linux::routes::{Route, RouteMonitor, RouteQuery, RouteUpdate};

/// Pending events are returned before the sockets are polled, but for no longer than this.
const EVENTS_FIRST: Duration = Duration::from_millis(50);
/// The most peers whose timers are run in one poll.
const TIMEOUTS_PER_TURN: usize = 16;
/// The most peers whose timers are run in one poll while the sockets are behind. Timers open connections, and
/// sessions that are opened faster than they are served would all reach the end of their set-up time.
const TIMEOUTS_WHILE_BEHIND: usize = 1;

/// Linux's route to a routed tunnel's peer, and the label for it. The tunnel is usable only with both.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct TunnelPath {
    pub(crate) route: Option<Route>,
    pub(crate) label: Option<TunnelLabel>,
}

/// A new state of a signalled pseudowire or a routed tunnel. Each is reported once at the start, and then on
/// every change.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Event {
    Pseudowire { pw: PwId, state: PwState },
    Tunnel { peer: Ipv4Addr, path: TunnelPath },
}

/// The LDP speaker with its sockets. It has no task of its own, so sessions make progress only while
/// [`Ldp::next`] is being awaited.
pub(crate) struct Ldp {
    settings: Settings,
    speaker: Speaker,
    sockets: Sockets,
    route_monitor: RouteMonitor,
    /// The indices of the interfaces for link hellos, by name, as Linux last reported them.
    interfaces: BTreeMap<String, u32>,
    /// The current path to each routed peer.
    tunnels: BTreeMap<Ipv4Addr, TunnelPath>,
    /// The peers whose new path has not been reported yet.
    changed_tunnels: VecDeque<Ipv4Addr>,
    /// The origin of the speaker's clock.
    start: Instant,
    /// When the sockets were last polled, on the speaker's clock.
    last_socket_poll: Duration,
    timer: Pin<Box<Sleep>>,
}

impl Ldp {
    /// Opens the sockets, and starts to monitor routes. It must be called inside a tokio runtime.
    pub(crate) fn start(settings: Settings, labels: &ldp::LabelRecord) -> anyhow::Result<Self> {
        // The seed is the time in tenths of a second, so that even a quick restart gets a different one.
        let seed = (SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() / 100) as u32;
        let start = Instant::now();
        let mut this = Self {
            speaker: Speaker::resume(settings.router_id, seed, labels),
            sockets: Sockets::open(settings.router_id, settings.passwords())?,
            route_monitor: RouteMonitor::start().context("cannot monitor Linux's routes")?,
            settings,
            interfaces: BTreeMap::new(),
            tunnels: BTreeMap::new(),
            changed_tunnels: VecDeque::new(),
            start,
            last_socket_poll: Duration::ZERO,
            timer: Box::pin(tokio::time::sleep_until(start)),
        };
        this.apply_settings();
        Ok(this)
    }

    pub(crate) fn settings(&self) -> &Settings {
        &self.settings
    }

    /// Applies new settings, which must have the same router id. A changed password ends that peer's session.
    pub(crate) fn configure(&mut self, settings: Settings) -> anyhow::Result<()> {
        let now = self.now();
        self.sockets.set_passwords(settings.passwords(), &mut self.speaker, now)?;
        self.settings = settings;
        self.apply_settings();
        Ok(())
    }

    /// Adds or changes a pseudowire. To give its PW id to another pseudowire, remove this one first.
    pub(crate) fn set_pseudowire(&mut self, pw: PwId, settings: PwSettings) -> Result<(), DuplicatePwId> {
        self.speaker.set_pseudowire(self.now(), pw.index(), settings)
    }

    pub(crate) fn remove_pseudowire(&mut self, pw: PwId) {
        self.speaker.remove_pseudowire(self.now(), pw.index());
    }

    pub(crate) fn set_local_status(&mut self, pw: PwId, status: PwStatus) {
        self.speaker.set_local_status(self.now(), pw.index(), status);
    }

    pub(crate) fn restart_pseudowire(&mut self, pw: PwId) {
        self.speaker.restart_pseudowire(self.now(), pw.index());
    }

    pub(crate) fn pseudowire(&self, pw: PwId) -> Option<PwState> {
        self.speaker.pseudowire(pw.index())
    }

    pub(crate) fn poll_label_update(&mut self) -> Option<ldp::LabelUpdate> {
        self.speaker.poll_label_update()
    }

    pub(crate) fn confirm_label_update(&mut self) {
        self.speaker.confirm_label_update(self.now());
    }

    pub(crate) fn has_advertised(&self, label: u32) -> bool {
        self.speaker.has_advertised(label)
    }

    pub(crate) fn tunnel(&self, peer: Ipv4Addr) -> Option<TunnelPath> {
        self.tunnels.get(&peer).copied()
    }

    pub(crate) fn peers(&self) -> Vec<PeerReport> {
        self.speaker.peers(self.now())
    }

    /// Returns the reports that have changed since the last call. A peer that is gone has none.
    pub(crate) fn take_changed_peers(&mut self) -> Vec<(Ipv4Addr, Option<PeerReport>)> {
        self.speaker.take_changed_peers(self.now())
    }

    pub(crate) fn ignored_hellos(&self) -> u64 {
        self.speaker.ignored_hellos()
    }

    /// Runs LDP until there is an event. This is cancel safe, since the future holds no state.
    pub(crate) async fn next(&mut self) -> Event {
        // Each poll is bounded. If it used up tokio's budget for the task, the caller's timer could not fire.
        tokio::task::unconstrained(std::future::poll_fn(|cx| self.poll_next(cx))).await
    }

    /// Returns an event that is already pending, without doing any I/O, so that callers can apply events in
    /// batches.
    pub(crate) fn try_next(&mut self) -> Option<Event> {
        loop {
            if let Some(peer) = self.changed_tunnels.pop_front() {
                let Some(path) = self.tunnel(peer) else { continue };
                return Some(Event::Tunnel { peer, path });
            }
            match self.speaker.poll_event()? {
                ldp::Event::Pseudowire { slot, state } => {
                    return Some(Event::Pseudowire { pw: PwId::new(slot), state });
                }
                ldp::Event::TunnelLabels => {
                    for peer in self.speaker.take_changed_tunnels() {
                        if let Some(path) = self.tunnel(peer) {
                            self.update_tunnel(peer, path.route);
                        }
                    }
                }
                ldp::Event::SessionUp { peer } => tracing::info!(%peer, "LDP session is up"),
                ldp::Event::SessionDown { peer, reason } => {
                    tracing::warn!(%peer, %reason, "LDP session is down")
                }
            }
        }
    }

    /// Sends a Shutdown notification to every peer, and closes the sessions. This takes at most a second.
    pub(crate) async fn shut_down(mut self) {
        self.speaker.shut_down(self.now());
        self.sockets.finish(&mut self.speaker).await;
    }

    fn now(&self) -> Duration {
        self.start.elapsed()
    }

    fn poll_next(&mut self, cx: &mut Context) -> Poll<Event> {
        let now = self.now();
        if now < self.last_socket_poll + EVENTS_FIRST
            && let Some(event) = self.try_next()
        {
            return Poll::Ready(event);
        }
        self.last_socket_poll = now;
        let mut busy = self.sockets.poll_io(cx, &mut self.speaker, now);
        if let Poll::Ready(Some(update)) = self.route_monitor.updates.poll_recv(cx) {
            self.handle_route_update(update);
            busy = true;
        }
        busy |= self.poll_timer(cx, now);
        busy |= self.sockets.run_actions(&mut self.speaker);
        if busy {
            // There may be more to do. Waking ourselves lets the runtime's other tasks run first.
            cx.waker().wake_by_ref();
        }
        self.try_next().map_or(Poll::Pending, Poll::Ready)
    }

    /// Runs the speaker's timers if they are due, or else arms the timer. Returns whether the deadline has
    /// passed.
    fn poll_timer(&mut self, cx: &mut Context, now: Duration) -> bool {
        let Some(deadline) = self.speaker.deadline() else { return false };
        if deadline <= now {
            let most = if self.sockets.is_behind() { TIMEOUTS_WHILE_BEHIND } else { TIMEOUTS_PER_TURN };
            self.speaker.handle_some_timeouts(now, most);
            return true;
        }
        self.timer.as_mut().reset(self.start + deadline);
        self.timer.as_mut().poll(cx).is_ready()
    }

    fn apply_settings(&mut self) {
        let Settings { routed_peers, interfaces, .. } = &self.settings;
        for &peer in self.tunnels.keys().filter(|peer| !routed_peers.contains(peer)) {
            self.speaker.set_tunnel_next_hop(peer, None);
        }
        self.tunnels.retain(|peer, _| routed_peers.contains(peer));
        let query = RouteQuery { destinations: routed_peers.clone(), interfaces: interfaces.clone() };
        self.route_monitor.query.send_replace(query);
        self.configure_speaker();
    }

    fn configure_speaker(&mut self) {
        let mut settings = ldp::Settings::default();
        settings.interfaces =
            self.settings.interfaces.iter().filter_map(|name| self.interfaces.get(name).copied()).collect();
        settings.targeted = self.settings.neighbors.keys().copied().collect();
        settings.signed = self.settings.passwords().into_keys().collect();
        settings.static_labels = self.settings.static_labels.clone();
        self.sockets.hellos.listen_on(&settings.interfaces);
        self.speaker.configure(self.now(), settings);
    }

    fn handle_route_update(&mut self, update: RouteUpdate) {
        if let Some(host) = update.host {
            self.speaker.set_addresses(host.addresses);
            if host.interfaces != self.interfaces {
                self.interfaces = host.interfaces;
                self.configure_speaker();
            }
        }
        for (peer, route) in update.routes {
            // The update may answer an older query, with peers that are no longer configured.
            if self.settings.routed_peers.contains(&peer) {
                self.speaker.set_tunnel_next_hop(peer, route.map(|route| route.next_hop));
                self.update_tunnel(peer, route);
            }
        }
    }

    /// Looks up the label for the route to `peer`, and queues an event if the path has changed.
    fn update_tunnel(&mut self, peer: Ipv4Addr, route: Option<Route>) {
        let label = route.and_then(|route| self.speaker.tunnel_label(peer, route.next_hop));
        let path = TunnelPath { route, label };
        if self.tunnels.insert(peer, path) != Some(path) {
            self.changed_tunnels.push_back(peer);
        }
    }
}
