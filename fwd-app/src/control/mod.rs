//! The control thread: it feeds the supervisor with what happens, and carries out what it decides.

mod inbox;
mod ldp;
mod links;
mod outbox;
mod refusal;
mod reload;
mod requests;
mod routes;
mod signalling;

use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use anyhow::Result;
use fwd_core::control::{Action, Supervisor};
use pipelines::{Direction, Neighbour, Update};
use tokio::signal::unix::Signal;

pub(crate) use self::ldp::Neighbors;
use self::links::{LinkEvent, Links};
use self::outbox::{Destination, Outbox};
pub(crate) use self::refusal::Refusal;
pub(crate) use self::reload::{Job, Outcome, ReloadContext, ReloadLine};
pub(crate) use self::requests::Caller;
use self::requests::Requests;
use self::signalling::Signaller;
use crate::dpdk::Pool;
use crate::ports::HostInterface;
use crate::state::{PublishedState, RuntimeState};
use crate::workers::Workers;

/// How often the control thread looks for packets from workers too busy to wake it.
const PUNT_INTERVAL: Duration = Duration::from_millis(2);
const LINK_INTERVAL: Duration = Duration::from_millis(25);

pub(crate) struct Controller {
    pub(crate) state: Arc<RuntimeState>,
    metrics: PublishedState,
    pub(crate) workers: Workers,
    outbox: Outbox,
    pub(crate) supervisor: Supervisor,
    pub(crate) links: Links,
    /// `None` where LDP is off.
    pub(crate) signaller: Option<Signaller>,
    pub(crate) requests: Requests,
    started: Instant,
    next_link_poll: Duration,
    /// States that metrics may show once the workers have applied the changes that go with them.
    unpublished: Vec<(usize, bool)>,
}

impl Controller {
    pub(crate) fn start(
        (state, metrics): (Arc<RuntimeState>, PublishedState),
        (workers, pool): (Workers, Pool),
        linux: Vec<Option<HostInterface>>,
        neighbors: Neighbors,
        reload_context: ReloadContext,
    ) -> Result<Self> {
        let epoch = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let mut supervisor = Supervisor::new(&state.config, Duration::ZERO, epoch.as_nanos() as u64);
        supervisor.set_epoch(epoch);
        let links = Links::start(&state.config, linux)?;
        let linux_names = links.linux_names();
        let ldp = ldp::Settings::of(&state.config, neighbors, &linux_names);
        let mut this = Self {
            signaller: ldp.clone().map(|ldp| Signaller::start(&state.config, ldp)).transpose()?,
            metrics,
            links,
            requests: Requests::start((reload_context, state.clone()), linux_names, ldp)?,
            outbox: Outbox::new(pool, workers.loads.len()),
            state,
            workers,
            supervisor,
            started: Instant::now(),
            next_link_poll: Duration::ZERO,
            unpublished: Vec::new(),
        };
        this.await_labels();
        Ok(this)
    }

    /// Returns a handle with which another thread can run calls on the control thread.
    pub(crate) fn caller(&self) -> Caller {
        self.requests.caller()
    }

    /// Runs for as long as it is awaited. Once the first state of every pseudowire is in force, it offers the
    /// metrics and calls `settled`.
    pub(crate) async fn run(&mut self, mut hangup: Signal, settled: impl FnOnce()) {
        let mut settled = Some(settled);
        loop {
            let (wait, is_settled) = self.turn();
            if let Some(settled) = settled.take_if(|_| is_settled) {
                self.metrics.set_ready(self.state.clone());
                settled();
            }
            tokio::select! {
                biased;
                event = self.links.next_event() => self.handle_link_event(event),
                event = Signaller::next(&mut self.signaller) => {
                    self.handle_ldp_event(event);
                    // A long run of events must not keep netlink and the signals waiting.
                    tokio::task::yield_now().await;
                }
                Some(()) = hangup.recv() => self.requests.reload(Job { dry_run: false, answer: None }),
                call = self.requests.next() => call(self),
                () = tokio::task::yield_now(), if wait.is_zero() => {}
                () = self.workers.wait_for_punts() => {}
                () = tokio::time::sleep(wait) => {}
            }
        }
    }

    /// Does a bounded amount of what is due. Returns how long to wait, and whether nothing is left to do.
    fn turn(&mut self) -> (Duration, bool) {
        let now = self.started.elapsed();
        if now >= self.next_link_poll {
            self.next_link_poll = now + LINK_INTERVAL;
            if self.links.recover(&self.state, now) {
                // LDP may have told of a route by the new interface before any port had it.
                self.route_new_tunnels(0..self.state.config.tunnels.len());
            }
            self.links.poll(&self.state, |port, is_up| self.supervisor.set_link(port, is_up, now));
            (0..self.state.config.ports.len()).for_each(|port| self.publish_lmi(port));
        }
        // Packets come before timers, so that a delay of ours is not taken for a peer's silence.
        self.take_punts(now);
        self.follow_halts(now);
        self.supervisor.handle_timeout(now);
        while let Some(action) = self.supervisor.poll_action() {
            self.act(action);
        }

        let is_sending = self.outbox.flush(&self.state, &mut self.workers);
        let is_applying = self.workers.flush_changes();
        if !is_applying {
            self.report_sessions(now);
            self.unpublished.drain(..).for_each(|(pw, is_up)| self.state.set_up(pw, is_up));
        }
        let until_due = self
            .supervisor
            .deadline()
            .map_or(Duration::MAX, |deadline| deadline.saturating_sub(self.started.elapsed()));
        let is_busy = is_sending || is_applying || self.workers.check_punts_need_polling();
        let longest = if is_busy { PUNT_INTERVAL } else { LINK_INTERVAL };
        (until_due.min(longest), !is_applying && !until_due.is_zero())
    }

    fn handle_link_event(&mut self, event: LinkEvent) {
        let LinkEvent::NextHop { address, mac, users } = event else {
            self.next_link_poll = Duration::ZERO;
            return;
        };
        match mac {
            Some(mac) => tracing::info!("next hop {address} is at {mac}"),
            None => tracing::info!("next hop {address} is unresolved"),
        }
        for of in users {
            match of {
                Neighbour::OfTunnel(tunnel) => self.move_tunnel(tunnel, mac),
                Neighbour::OfPort(_) => self.workers.change_all(|| Update::NextHop { of, mac }),
            }
        }
    }

    fn act(&mut self, action: Action) {
        let (state, config) = (&*self.state, &self.state.config);
        match action {
            Action::SendLmi { port, frame } => self.outbox.push(state, Destination::Port(port), frame),
            Action::SendCell { port, cell } => self.outbox.push(state, Destination::Port(port), cell.into()),
            Action::SendChannel { pw, message, pw_ttl_one } => {
                self.outbox.push(state, Destination::Channel { pw, pw_ttl_one }, message)
            }
            Action::BfdChanged { pw, is_up } => state.set_bfd_up(pw, is_up),
            Action::SetGates { pw, gates } => {
                self.workers.change_all(|| Update::Gates { pseudowire: pw, gates })
            }
            Action::StateChanged { pw, reason } => {
                let name = &config.pseudowires[pw].name;
                match &reason {
                    Some(reason) => tracing::warn!(pw = ?name, reason = reason.code(), "down: {reason}"),
                    None => tracing::info!(pw = ?name, "up"),
                }
                self.unpublished.push((pw, reason.is_none()));
            }
            Action::PingReply { id, round_trip, code } => {
                self.requests.end_ping(id, Some((round_trip, code)))
            }
            Action::PingTimeout { id } => self.requests.end_ping(id, None),
            Action::LocalStatusChanged { pw, status } => {
                self.signaller.iter_mut().for_each(|signaller| signaller.ldp.set_local_status(pw, status));
            }
        }
    }

    fn owner(&self, slot: usize, direction: Direction) -> usize {
        let config = &self.state.config;
        self.state.dataplane.placement().owner(config, &config.pseudowires[slot], direction)
    }

    fn publish_lmi(&self, port: usize) {
        if let Some(view) = self.supervisor.lmi(port, 0..0) {
            self.state.set_lmi(port, view.link, view.counters);
        }
    }
}

fn core_port(state: &RuntimeState, pw: usize) -> usize {
    state.config.tunnels[state.config.pseudowires[pw].tunnel].port
}
