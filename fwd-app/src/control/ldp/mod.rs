//! LDP on kernel sockets: the speaker of `fwd-core`, and the routes of tunnels that have only a peer.

mod connection;
mod hellos;
mod password;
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
use tokio::time::{Instant, Sleep};

pub(crate) use settings::{Neighbors, Settings, static_labels};
use sockets::Sockets;

use crate::linux::routes::{Answers, Kernel, Questions, Route};

/// How long waiting events may keep the sockets from their turns.
const EVENTS_FIRST: Duration = Duration::from_millis(50);

/// The way to a routed peer. A tunnel needs both parts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct TunnelPath {
    pub(crate) route: Option<Route>,
    pub(crate) label: Option<TunnelLabel>,
}

/// Each comes once at the start, and then on every change.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Event {
    Pseudowire { slot: usize, state: PwState },
    Tunnel { peer: Ipv4Addr, path: TunnelPath },
}

/// Sessions live only while [`Ldp::next`] is being awaited.
pub(crate) struct Ldp {
    settings: Settings,
    speaker: Speaker,
    sockets: Sockets,
    kernel: Kernel,
    /// Indices by name, as last heard from the kernel.
    interfaces: BTreeMap<String, u32>,
    tunnels: BTreeMap<Ipv4Addr, TunnelPath>,
    changed_tunnels: VecDeque<Ipv4Addr>,
    start: Instant,
    /// When the sockets last had their turns.
    last_round: Duration,
    timer: Pin<Box<Sleep>>,
}

impl Ldp {
    /// Opens the sockets. It must be called inside the runtime.
    pub(crate) fn start(settings: Settings) -> anyhow::Result<Self> {
        // Tenths of a second, so that even a quick restart gets another seed.
        let seed = (SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() / 100) as u32;
        let start = Instant::now();
        let mut this = Self {
            speaker: Speaker::new(settings.router_id, seed),
            sockets: Sockets::open(settings.router_id, settings.passwords())?,
            kernel: Kernel::follow().context("cannot follow Linux's routes")?,
            settings,
            interfaces: BTreeMap::new(),
            tunnels: BTreeMap::new(),
            changed_tunnels: VecDeque::new(),
            start,
            last_round: Duration::ZERO,
            timer: Box::pin(tokio::time::sleep_until(start)),
        };
        this.apply_settings();
        Ok(this)
    }

    /// Applies new settings, which have the same router id. A changed password ends that peer's session.
    pub(crate) fn configure(&mut self, settings: Settings) -> anyhow::Result<()> {
        let now = self.now();
        self.sockets.set_passwords(settings.passwords(), &mut self.speaker, now)?;
        self.settings = settings;
        self.apply_settings();
        Ok(())
    }

    /// Adds or changes a pseudowire. To pass an id from one slot to another, remove it first.
    pub(crate) fn set_pseudowire(&mut self, slot: usize, settings: PwSettings) -> Result<(), DuplicatePwId> {
        self.speaker.set_pseudowire(self.now(), slot, settings)
    }

    pub(crate) fn remove_pseudowire(&mut self, slot: usize) {
        self.speaker.remove_pseudowire(self.now(), slot);
    }

    pub(crate) fn set_local_status(&mut self, slot: usize, status: PwStatus) {
        self.speaker.set_local_status(self.now(), slot, status);
    }

    pub(crate) fn restart_pseudowire(&mut self, slot: usize) {
        self.speaker.restart_pseudowire(self.now(), slot);
    }

    pub(crate) fn pseudowire(&self, slot: usize) -> Option<PwState> {
        self.speaker.pseudowire(slot)
    }

    pub(crate) fn tunnel(&self, peer: Ipv4Addr) -> Option<TunnelPath> {
        self.tunnels.get(&peer).copied()
    }

    pub(crate) fn peers(&self) -> Vec<PeerReport> {
        self.speaker.peers(self.now())
    }

    pub(crate) fn ignored_hellos(&self) -> u64 {
        self.speaker.ignored_hellos()
    }

    /// Runs LDP until something changes for the rest of the PE. Cancel safe: the future holds no state.
    pub(crate) async fn next(&mut self) -> Event {
        std::future::poll_fn(|cx| self.poll_next(cx)).await
    }

    /// An event that is already waiting, for callers that apply them in batches.
    pub(crate) fn try_next(&mut self) -> Option<Event> {
        loop {
            if let Some(peer) = self.changed_tunnels.pop_front() {
                let Some(path) = self.tunnel(peer) else { continue };
                return Some(Event::Tunnel { peer, path });
            }
            match self.speaker.poll_event()? {
                ldp::Event::Pseudowire { slot, state } => return Some(Event::Pseudowire { slot, state }),
                ldp::Event::TunnelLabels => {
                    self.review_tunnels(
                        self.tunnels.iter().map(|(&peer, path)| (peer, path.route)).collect(),
                    );
                }
                ldp::Event::SessionUp { peer } => tracing::info!(%peer, "LDP session is up"),
                ldp::Event::SessionDown { peer, reason } => {
                    tracing::warn!(%peer, %reason, "LDP session is down")
                }
            }
        }
    }

    /// Tells every peer that we are stopping. Takes a second at most.
    pub(crate) async fn shut_down(mut self) {
        self.speaker.shut_down(self.now());
        self.sockets.finish(&mut self.speaker).await;
    }

    fn now(&self) -> Duration {
        self.start.elapsed()
    }

    fn poll_next(&mut self, cx: &mut Context) -> Poll<Event> {
        let now = self.now();
        if now < self.last_round + EVENTS_FIRST
            && let Some(event) = self.try_next()
        {
            return Poll::Ready(event);
        }
        self.last_round = now;
        let mut busy = self.sockets.take_turns(cx, &mut self.speaker, now);
        if let Poll::Ready(Some(answers)) = self.kernel.answers.poll_recv(cx) {
            self.take_answers(answers);
            busy = true;
        }
        busy |= self.poll_timer(cx, now);
        busy |= self.sockets.carry_out_actions(&mut self.speaker);
        if busy {
            // Another round is due, but only after the runtime's other tasks have had theirs.
            cx.waker().wake_by_ref();
        }
        self.try_next().map_or(Poll::Pending, Poll::Ready)
    }

    /// Says whether the deadline has come.
    fn poll_timer(&mut self, cx: &mut Context, now: Duration) -> bool {
        let Some(deadline) = self.speaker.deadline() else { return false };
        if deadline <= now {
            self.speaker.handle_timeout(now);
            return true;
        }
        self.timer.as_mut().reset(self.start + deadline);
        self.timer.as_mut().poll(cx).is_ready()
    }

    fn apply_settings(&mut self) {
        let Settings { routed_peers, interfaces, .. } = &self.settings;
        self.tunnels.retain(|peer, _| routed_peers.contains(peer));
        let questions = Questions { destinations: routed_peers.clone(), interfaces: interfaces.clone() };
        self.kernel.questions.send_replace(questions);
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

    fn take_answers(&mut self, mut answers: Answers) {
        self.speaker.set_addresses(answers.addresses);
        if answers.interfaces != self.interfaces {
            self.interfaces = answers.interfaces;
            self.configure_speaker();
        }
        // They may be the answers to earlier questions.
        answers.routes.retain(|peer, _| self.settings.routed_peers.contains(peer));
        self.review_tunnels(answers.routes);
    }

    fn review_tunnels(&mut self, routes: BTreeMap<Ipv4Addr, Option<Route>>) {
        for (peer, route) in routes {
            let label = route.and_then(|route| self.speaker.tunnel_label(peer, route.next_hop));
            let path = TunnelPath { route, label };
            if self.tunnels.insert(peer, path) != Some(path) {
                self.changed_tunnels.push_back(peer);
            }
        }
    }
}
