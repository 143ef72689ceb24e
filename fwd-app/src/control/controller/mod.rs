//! The control thread's event loop.
//!
//! Each turn of the loop does a bounded amount of work: it polls the links, passes punts and the time to OAM,
//! and carries out OAM's actions. Between turns it waits for netlink, LDP, a call from another thread, or a
//! timer.
//!
//! The submodules add the handlers: `inbox` for what the workers report, `signalling` for LDP's bindings,
//! `routing` for the paths of tunnels, and `reload_steps` for the control thread's part in a reload.
//!
//! [`crate::control`] defines *punt* and *op*.

mod inbox;
mod reload_steps;
mod routing;
mod signalling;

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::time::{Duration, Instant, SystemTime};

use anyhow::Result;
use fwd_core::control::oam::{Oam, OamAction};
use fwd_core::control::{PingError, PingId, ReturnCode};
use fwd_core::model::{DirectionId, Id, IdVec, PortId, PwId, Side, XcId};
use pipelines::Op;
use tokio::signal::unix::Signal;

use super::calls::{self, Calls};
use super::circuit_log::CircuitLog;
use super::ldp::{self, Neighbors};
use super::links::{LinkEvent, Links, NextHopUser};
use super::mismatch_log::MismatchLog;
use super::outbox::{Destination, Outbox};
use super::reload_job::Job;
use super::route_log::RouteLog;
use super::routes::Routes;
use super::saved_state::{Resumed, SavedState};
use super::signaller::Signaller;
use crate::dpdk::{Mbuf, Pool};
use crate::ports::HostInterface;
use crate::state::{PublishedState, RuntimeState};
use crate::workers::Workers;

/// How often the control thread looks for punts from workers that are too busy to wake it.
const PUNT_INTERVAL: Duration = Duration::from_millis(2);
/// How often the links that have changed are read, and the state of LMI is published.
const LINK_INTERVAL: Duration = Duration::from_millis(25);
/// The most ports whose LMI is published in one such interval. A port's is also published when it receives.
const LMI_PORTS_PER_POLL: usize = 256;

/// A handle with which another thread runs calls on the control thread.
pub(crate) type Caller = calls::Caller<Controller>;

/// The round-trip time and the return code of a ping, or `None` if no reply came in time.
type PingOutcome = Option<(Duration, ReturnCode)>;

pub(crate) struct Controller {
    pub(crate) state: Arc<RuntimeState>,
    pub(super) metrics: PublishedState,
    pub(crate) workers: Workers,
    outbox: Outbox,
    pub(crate) oam: Oam,
    pub(crate) links: Links,
    /// This is `None` if LDP is not configured.
    pub(crate) signaller: Option<Signaller>,
    routes: Routes,
    saved: SavedState,
    log: CircuitLog,
    route_log: RouteLog,
    mismatch_log: MismatchLog,
    calls: Calls<Self>,
    /// The pings that are waiting for a reply, each with the channel to the thread that asked for it.
    pings: HashMap<PingId, SyncSender<PingOutcome>>,
    reload_jobs: mpsc::Sender<Job>,
    /// The origin of OAM's clock.
    started: Instant,
    next_link_poll: Duration,
    /// The indices of the ports whose LMI is still to be published in this round.
    lmi_round: Range<usize>,
    /// Cross-connects that have gone up or down. The metrics show that only once the workers have executed
    /// the ops that go with it, so that traffic flows as soon as a cross-connect is seen to be up.
    unpublished: Vec<(XcId, bool)>,
}

impl Controller {
    /// Starts netlink and LDP. Control messages get their mbufs from `pool`. Requests to reload are
    /// passed on to `reload_jobs`.
    pub(crate) fn start(
        state: Arc<RuntimeState>,
        metrics: PublishedState,
        workers: Workers,
        pool: Pool,
        host_interfaces: IdVec<PortId, Option<HostInterface>>,
        (Resumed { mut oam, labels, saved }, neighbors): (Resumed, Neighbors),
        reload_jobs: mpsc::Sender<Job>,
    ) -> Result<Self> {
        let model = &*state.model;
        oam.set_epoch(SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default());
        let links = Links::start(&state, host_interfaces)?;
        let ldp = ldp::Settings::of(model, neighbors, &links.host_interface_names());
        let mut this = Self {
            signaller: ldp.map(|ldp| Signaller::start(model, ldp, &labels)).transpose()?,
            routes: Routes::new(model),
            route_log: RouteLog::default(),
            outbox: Outbox::new(pool, workers.loads.len()),
            saved,
            log: CircuitLog::default(),
            mismatch_log: MismatchLog::default(),
            calls: Calls::new(),
            pings: HashMap::new(),
            started: Instant::now(),
            next_link_poll: Duration::ZERO,
            lmi_round: 0..0,
            unpublished: Vec::new(),
            reload_jobs,
            metrics,
            links,
            state,
            workers,
            oam,
        };
        this.start_unbound();
        Ok(this)
    }

    pub(crate) fn caller(&self) -> Caller {
        self.calls.caller()
    }

    /// Runs for as long as it is awaited. Once the workers have the first state of every cross-connect, it
    /// publishes the metrics and calls `on_ready`.
    pub(crate) async fn run(&mut self, mut hangup: Signal, on_ready: impl FnOnce()) {
        let mut on_ready = Some(on_ready);
        loop {
            let (wait, is_idle) = self.run_turn();
            if let Some(on_ready) = on_ready.take_if(|_| is_idle) {
                self.metrics.set_ready(self.state.clone());
                on_ready();
            }
            tokio::select! {
                biased;
                event = self.links.next_event() => self.handle_link_event(event),
                event = Signaller::next(&mut self.signaller) => {
                    self.handle_ldp_event(event);
                    // A long run of events must not keep netlink and the signals waiting.
                    tokio::task::yield_now().await;
                }
                Some(()) = hangup.recv() => self.queue_reload(Job::default()),
                Some(call) = self.calls.next() => call(self),
                () = tokio::task::yield_now(), if wait.is_zero() => {}
                () = self.workers.wait_for_punts() => {}
                () = tokio::time::sleep(wait) => {}
            }
        }
    }

    /// Does a bounded amount of the work that is due. Returns how long to wait before the next turn, and
    /// whether the thread is idle: the workers have executed every op, and no OAM timer is due.
    fn run_turn(&mut self) -> (Duration, bool) {
        let now = self.started.elapsed();
        if now >= self.next_link_poll {
            self.next_link_poll = now + LINK_INTERVAL;
            self.links.poll(&self.state, |port, is_up| self.oam.set_link(port, is_up, now));
            self.publish_some_lmi();
        }
        // Packets come before timers, so that a delay in this thread is not taken for a peer's silence.
        self.handle_punts(now);
        self.handle_pw_state_changes(now);
        self.mismatch_log.poll(&self.state.model, self.state.tables.mismatches(), now);
        self.oam.handle_timeout(now);
        while let Some(action) = self.oam.poll_action() {
            self.carry_out(action, now);
        }
        self.log.flush_if_due(now);
        self.route_log.flush(now, &self.state.model);
        self.saved.save(
            &self.state.model,
            &mut self.oam,
            self.signaller.as_mut().map(|signaller| &mut signaller.ldp),
            now,
        );

        let is_sending = self.outbox.flush(&self.state, &mut self.workers);
        let is_applying = self.workers.flush_changes();
        if !is_applying {
            self.publish_ldp_sessions(now);
            self.unpublished.drain(..).for_each(|(xc, is_up)| self.state.set_up(xc, is_up));
        }
        let until_due = self
            .oam
            .deadline()
            .map_or(Duration::MAX, |deadline| deadline.saturating_sub(self.started.elapsed()));
        let is_busy = is_sending || is_applying || self.workers.check_punts_need_polling();
        let longest = if is_busy { PUNT_INTERVAL } else { LINK_INTERVAL };
        let has_work_left = is_applying || until_due.is_zero();
        (until_due.min(longest), !has_work_left)
    }

    fn handle_link_event(&mut self, event: LinkEvent) {
        let (mac, users) = match event {
            LinkEvent::NextHop { mac, users } => (mac, users),
            LinkEvent::PortMac { port, mac } => {
                return self.workers.change_all(|| self.state.tables.set_port_mac(port, mac));
            }
            // LDP may have reported a route through the new interface before any port had that interface.
            LinkEvent::HostInterface => return self.route_tunnels(self.state.model.clone().tunnels.ids()),
            // The next turn polls the links at once.
            LinkEvent::Link => return self.next_link_poll = Duration::ZERO,
        };
        for user in users {
            match user {
                NextHopUser::Tunnel(tunnel) => self.update_tunnel(tunnel, mac),
                NextHopUser::Subport(port) => self.workers.change_all(|| Op::SetSubportNextHop { port, mac }),
            }
        }
    }

    fn carry_out(&mut self, action: OamAction, now: Duration) {
        let state = &*self.state;
        match action {
            OamAction::SendLmi { port, frame } => self.outbox.push(state, Destination::Port(port), frame),
            OamAction::SendCell { port, cell } => {
                self.outbox.push(state, Destination::Port(port), cell.into())
            }
            OamAction::SendChannel { pw, message, pw_ttl_one } => {
                self.outbox.push(state, Destination::Channel { pw, pw_ttl_one }, message)
            }
            OamAction::BfdChanged { pw, is_up } => state.set_bfd_up(state.model.pws[pw].inbound.xc, is_up),
            OamAction::SetForwarding { xc, forwards } => self.set_forwarding(xc, forwards),
            OamAction::StateChanged { xc, fault } => {
                self.log.state_changed(&state.model, xc, fault.as_ref(), now);
                self.unpublished.push((xc, fault.is_none()));
            }
            OamAction::PingReply { id, round_trip, code } => self.end_ping(id, Some((round_trip, code))),
            OamAction::PingTimeout { id } => self.end_ping(id, None),
            OamAction::LocalStatusChanged { pw, status } => {
                self.signaller.iter_mut().for_each(|signaller| signaller.ldp.set_local_status(pw, status));
            }
            other => tracing::error!("the control thread has no handler for {other:?}"),
        }
    }

    /// Opens or closes the direction from end `a`, and the direction from end `b`.
    fn set_forwarding(&mut self, xc: XcId, forwards: [bool; 2]) {
        for (direction, is_open) in xc.directions().into_iter().zip(forwards) {
            self.send_to_owner(direction, Op::SetForwarding { direction, is_open });
        }
    }

    /// Opens or closes the directions of `xc` as OAM has them now, whatever it has last published.
    fn restore_forwarding(&mut self, xc: XcId) {
        let view = self.oam.cross_connect(xc);
        self.set_forwarding(xc, Side::BOTH.map(|side| view.end(side).forwards));
    }

    fn send_to_owner(&mut self, direction: DirectionId, op: Op<Mbuf>) {
        self.workers.change(self.state.tables.owner(direction), op);
    }

    /// Publishes the LMI of the next few ports, to show what their timers have changed.
    fn publish_some_lmi(&mut self) {
        if self.lmi_round.is_empty() {
            self.lmi_round = 0..self.state.model.ports.id_count();
        }
        for _ in 0..LMI_PORTS_PER_POLL {
            let Some(port) = self.lmi_round.next().map(PortId::new) else { break };
            self.state.model.ports.get(port).inspect(|_| self.publish_lmi(port));
        }
    }

    fn publish_lmi(&self, port: PortId) {
        let no_pvcs = 0..0;
        if let Some(view) = self.oam.lmi(port, no_pvcs) {
            self.state.set_lmi(port, view.link, view.counters);
        }
    }

    /// Passes `job` to the reload thread, which does one job after another.
    pub(crate) fn queue_reload(&self, job: Job) {
        let _ = self.reload_jobs.send(job);
    }

    /// Sends one LSP ping, and returns the channel on which its outcome will arrive.
    pub(crate) fn start_ping(
        &mut self,
        pw: PwId,
        timeout: Duration,
    ) -> Result<Receiver<PingOutcome>, PingError> {
        let id = self.oam.ping(pw, timeout, self.started.elapsed())?;
        let (waiter, outcome) = mpsc::sync_channel(1);
        self.pings.insert(id, waiter);
        Ok(outcome)
    }

    fn end_ping(&mut self, id: PingId, outcome: PingOutcome) {
        if let Some(waiter) = self.pings.remove(&id) {
            let _ = waiter.try_send(outcome);
        }
    }
}
