//! The control thread: it feeds the supervisor with what happens, and carries out what it decides.

mod inbox;
mod ldp;
mod links;
mod outbox;
mod reload;
mod requests;
mod routes;
mod signalling;
pub(crate) mod socket;

use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use anyhow::Result;
use fwd_core::control::{Action, Supervisor};
use pipelines::{Direction, Neighbour, Update};
use tokio::signal::unix::Signal;

pub(crate) use self::ldp::Neighbors;
use self::links::{Links, News};
use self::outbox::{Destination, Outbox};
use self::reload::Job;
pub(crate) use self::reload::Means;
use self::requests::Requests;
use self::signalling::Signaller;
use crate::dpdk::Pool;
use crate::metrics::{Publisher, Readings};
use crate::ports::LinuxSide;
use crate::workers::Workers;

/// How often the control thread looks for packets from workers too busy to wake it.
const PUNT_INTERVAL: Duration = Duration::from_millis(2);
const LINK_INTERVAL: Duration = Duration::from_millis(25);

pub(crate) struct Controller {
    readings: Arc<Readings>,
    metrics: Publisher,
    workers: Workers,
    outbox: Outbox,
    supervisor: Supervisor,
    links: Links,
    /// `None` where LDP is off.
    signaller: Option<Signaller>,
    requests: Requests,
    started: Instant,
    next_link_poll: Duration,
    /// States that metrics may show once the workers have applied the changes that go with them.
    unpublished: Vec<(usize, bool)>,
}

impl Controller {
    pub(crate) fn start(
        (readings, metrics): (Arc<Readings>, Publisher),
        (workers, pool): (Workers, Pool),
        linux: Vec<Option<LinuxSide>>,
        socket: Option<socket::Listener>,
        neighbors: Neighbors,
        means: Means,
    ) -> Result<Self> {
        let epoch = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let mut supervisor = Supervisor::new(&readings.config, Duration::ZERO, epoch.as_nanos() as u64);
        supervisor.set_epoch(epoch);
        let links = Links::start(&readings.config, linux)?;
        let linux_names = links.linux_names();
        let ldp = ldp::Settings::of(&readings.config, neighbors, &linux_names);
        let mut this = Self {
            signaller: ldp.clone().map(|ldp| Signaller::start(&readings.config, ldp)).transpose()?,
            metrics,
            links,
            requests: Requests::start(socket, (means, readings.clone()), linux_names, ldp)?,
            outbox: Outbox::new(pool, workers.loads.len()),
            readings,
            workers,
            supervisor,
            started: Instant::now(),
            next_link_poll: Duration::ZERO,
            unpublished: Vec::new(),
        };
        this.await_labels();
        Ok(this)
    }

    /// Runs for as long as it is awaited. Once the first state of every pseudowire is in force, it offers the
    /// metrics and calls `settled`.
    pub(crate) async fn run(&mut self, mut hangup: Signal, settled: impl FnOnce()) {
        let mut settled = Some(settled);
        loop {
            let (wait, is_settled) = self.turn();
            if let Some(settled) = settled.take_if(|_| is_settled) {
                self.metrics.set_ready(self.readings.clone());
                settled();
            }
            tokio::select! {
                biased;
                news = self.links.news() => self.hear(news),
                event = Signaller::next(&mut self.signaller) => {
                    self.hear_ldp(event);
                    // A long run of events must not keep netlink and the signals waiting.
                    tokio::task::yield_now().await;
                }
                Some(()) = hangup.recv() => self.requests.reload(Job { dry_run: false, answer: None }),
                call = self.requests.next() => call(self),
                () = tokio::task::yield_now(), if wait.is_zero() => {}
                () = self.workers.punted() => {}
                () = tokio::time::sleep(wait) => {}
            }
        }
    }

    /// Does a bounded amount of what is due. Returns how long to wait, and whether nothing is left to do.
    fn turn(&mut self) -> (Duration, bool) {
        let now = self.started.elapsed();
        if now >= self.next_link_poll {
            self.next_link_poll = now + LINK_INTERVAL;
            if self.links.recover(&self.readings, now) {
                // LDP may have told of a route by the new interface before any port had it.
                self.route_new_tunnels(0..self.readings.config.tunnels.len());
            }
            self.links.poll(&self.readings, |port, is_up| self.supervisor.set_link(port, is_up, now));
            (0..self.readings.config.ports.len()).for_each(|port| self.publish_lmi(port));
        }
        // Packets come before timers, so that a delay of ours is not taken for a peer's silence.
        self.take_punts(now);
        self.follow_halts(now);
        self.supervisor.handle_timeout(now);
        while let Some(action) = self.supervisor.poll_action() {
            self.act(action);
        }

        let is_sending = self.outbox.flush(&self.readings, &mut self.workers);
        let is_applying = self.workers.deliver();
        if !is_applying {
            self.report_sessions(now);
            self.unpublished.drain(..).for_each(|(pw, is_up)| self.readings.set_up(pw, is_up));
        }
        let until_due = self
            .supervisor
            .deadline()
            .map_or(Duration::MAX, |deadline| deadline.saturating_sub(self.started.elapsed()));
        let is_busy = is_sending || is_applying || self.workers.may_be_silent();
        let longest = if is_busy { PUNT_INTERVAL } else { LINK_INTERVAL };
        (until_due.min(longest), !is_applying && !until_due.is_zero())
    }

    fn hear(&mut self, news: News) {
        let News::NextHop { address, mac, users } = news else {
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
        let (readings, config) = (&*self.readings, &self.readings.config);
        match action {
            Action::SendLmi { port, frame } => self.outbox.push(readings, Destination::Port(port), frame),
            Action::SendCell { port, cell } => {
                self.outbox.push(readings, Destination::Port(port), cell.into())
            }
            Action::SendChannel { pw, message, pw_ttl_one } => {
                self.outbox.push(readings, Destination::Channel { pw, pw_ttl_one }, message)
            }
            Action::BfdChanged { pw, is_up } => readings.set_bfd_up(pw, is_up),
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
        let config = &self.readings.config;
        self.readings.dataplane.placement().owner(config, &config.pseudowires[slot], direction)
    }

    fn publish_lmi(&self, port: usize) {
        if let Some(view) = self.supervisor.lmi(port, 0..0) {
            self.readings.set_lmi(port, view.link, view.counters);
        }
    }
}

fn core_port(readings: &Readings, pw: usize) -> usize {
    readings.config.tunnels[readings.config.pseudowires[pw].tunnel].port
}
