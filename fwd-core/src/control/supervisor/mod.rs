//! The owner of LMI, status, BFD and ping for a whole PE.

mod channel;
mod plant;
mod reload;
mod sweeps;
mod work;

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

use fastrand::Rng;

use self::plant::Plant;
pub use self::reload::Blueprint;
use self::sweeps::{Group, Sweeps};
use super::bfd::BfdSession;
use super::events::{Action, ControlError, Routing, Signalling};
use super::ping::Pings;
use super::state::Reason;
use super::status::StatusSender;
use super::timers::{Timers, jitter};
use super::view::{LmiView, PwView};
use crate::config::Config;
use crate::wire::pw_status::PwStatus;

/// Decides the state of every pseudowire, and speaks the protocols that spread it.
///
/// After any call that takes `&mut self`, drain [`poll_action`](Self::poll_action), and call
/// [`handle_timeout`](Self::handle_timeout) once [`deadline`](Self::deadline) has come. Hand in waiting
/// messages first, or a late wake-up looks like a lost peer. No call does more than a bounded amount of work.
///
/// Actions tell of differences from a start in which every pseudowire is up, with open gates and a status of
/// zero. Links count as up until said otherwise, a `next_hop` address as unresolved, and a routed tunnel as
/// without a route.
///
/// Ports, tunnels and pseudowires are indices into the configuration; one out of range panics.
#[derive(Debug)]
pub struct Supervisor {
    plant: Plant,
    /// Every pseudowire counts as up, and only LMI enquiries are answered.
    replaying: bool,
    random: Rng,
    /// Of BFD on pseudowire 0. The others count up.
    first_discriminator: u32,
    /// The time since 1970 at which `now` was zero.
    epoch: Duration,
    actions: VecDeque<Action>,
    sweeps: Sweeps,
    status: StatusSender,
    pings: Pings,
    /// By port.
    lmi_timers: Timers,
    /// The others are by pseudowire.
    bfd_timers: Timers,
    remote_status_timers: Timers,
    alarm_timers: Timers,
}

impl Supervisor {
    /// `seed` should differ from one start to the next.
    pub fn new(config: &Config, now: Duration, seed: u64) -> Self {
        let mut this = Self { replaying: false, ..Self::idle(config, now, seed) };
        this.first_discriminator = this.random.u32(1..1 << 31);
        for (pw, settings) in config.pseudowires.iter().enumerate() {
            this.start_bfd(pw, settings, now);
        }
        for port in 0..config.ports.len() {
            this.arm_lmi(port);
            this.sweeps.start(Group::Port(port));
        }
        this
    }

    /// A supervisor that only answers LMI enquiries, with every PVC active. It has no deadlines.
    pub fn for_replay(config: &Config) -> Self {
        Self::idle(config, Duration::ZERO, 0)
    }

    fn idle(config: &Config, now: Duration, seed: u64) -> Self {
        let mut plant = Plant::new(config);
        plant.ports.iter_mut().filter_map(|port| port.lmi.as_mut()).for_each(|lmi| lmi.start(now));
        let mut random = Rng::with_seed(seed);
        Self {
            plant,
            replaying: true,
            first_discriminator: 0,
            epoch: Duration::ZERO,
            actions: VecDeque::new(),
            sweeps: Sweeps::default(),
            status: StatusSender::new(config.pseudowires.len()),
            pings: Pings::new(random.u32(..)),
            random,
            lmi_timers: Timers::default(),
            bfd_timers: Timers::default(),
            remote_status_timers: Timers::default(),
            alarm_timers: Timers::default(),
        }
    }

    /// Gives the time since 1970 at which `now` was zero. Only the timestamps in pings use it.
    pub fn set_epoch(&mut self, epoch: Duration) {
        self.epoch = epoch;
    }

    pub fn poll_action(&mut self) -> Option<Action> {
        self.actions.pop_front()
    }

    /// Takes a whole frame from an LMI DLCI, address included.
    pub fn receive_lmi(&mut self, port: usize, frame: &[u8], now: Duration) -> Result<(), ControlError> {
        // Lifted out while it asks for Active bits, which never depend on it.
        let mut lmi = self.plant.ports[port].lmi.take().ok_or(ControlError::Unexpected("LMI is off"))?;
        let had_failed = lmi.has_failed();
        let reaction = lmi.receive(frame, now, |pw| self.is_active(pw));
        let link_changed = lmi.has_failed() != had_failed;
        self.plant.ports[port].lmi = Some(lmi);

        let reaction = reaction.map_err(ControlError::Malformed)?;
        self.actions.extend(reaction.answer.map(|frame| Action::SendLmi { port, frame }));
        self.arm_lmi(port);
        if link_changed || reaction.pvcs_changed {
            self.sweeps.start(Group::Port(port));
        }
        Ok(())
    }

    /// Also covers the tunnels on `port`, and the circuits that ride on it.
    pub fn set_link(&mut self, port: usize, up: bool, now: Duration) {
        if std::mem::replace(&mut self.plant.ports[port].link_up, up) == up {
            return;
        }
        for &tunnel in &self.plant.ports[port].tunnels {
            self.sweeps.start(Group::Tunnel(tunnel));
        }
        for port in self.plant.ports[port].riders.clone().into_iter().chain([port]) {
            let up = self.plant.link_is_up(port);
            match &mut self.plant.ports[port].lmi {
                Some(lmi) if up => lmi.start(now),
                Some(lmi) => lmi.stop(),
                None => {}
            }
            self.arm_lmi(port);
            self.sweeps.start(Group::Port(port));
        }
    }

    pub fn set_next_hop(&mut self, tunnel: usize, resolved: bool) {
        if std::mem::replace(&mut self.plant.tunnels[tunnel].resolved, resolved) != resolved {
            self.sweeps.start(Group::Tunnel(tunnel));
        }
    }

    pub fn set_routing(&mut self, tunnel: usize, routing: Routing) {
        if self.plant.move_tunnel(tunnel, routing) {
            self.sweeps.start(Group::Tunnel(tunnel));
        }
    }

    pub fn set_congestion_halt(&mut self, pw: usize, halted: bool, now: Duration) {
        self.plant.pws[pw].halted = halted;
        self.update(pw, now);
    }

    /// Holds the pseudowire down until [`restart`](Self::restart).
    pub fn sequence_fault(&mut self, pw: usize, now: Duration) {
        self.plant.pws[pw].sequence_fault = true;
        self.update(pw, now);
    }

    /// Lifts a halt and a sequence fault. Returns whether there was either.
    pub fn restart(&mut self, pw: usize, now: Duration) -> bool {
        let state = &mut self.plant.pws[pw];
        let was_held = std::mem::take(&mut state.halted) | std::mem::take(&mut state.sequence_fault);
        self.update(pw, now);
        was_held
    }

    /// Puts a pseudowire under a signalling protocol, which from then on carries its status. `remote` comes
    /// with the binding, so that a faulty pseudowire is not up in between. A change of binding restarts BFD.
    pub fn set_signalling(&mut self, pw: usize, signalling: Signalling, remote: PwStatus, now: Duration) {
        let state = &mut self.plant.pws[pw];
        if state.signalling.as_deref() != Some(&signalling) {
            state.signalling = Some(Box::new(signalling));
            if let Some(bfd) = &mut state.bfd {
                bfd.reset(now);
            }
            self.arm_bfd(pw);
            self.remote_status_timers.set(pw, None);
        }
        self.set_remote_status(pw, remote, now);
    }

    fn set_remote_status(&mut self, pw: usize, status: PwStatus, now: Duration) {
        self.plant.pws[pw].remote_status = status;
        self.update(pw, now);
    }

    /// The state at this moment, which the actions may not have caught up with.
    pub fn pseudowire(&self, pw: usize) -> PwView {
        let (state, verdict) = (&self.plant.pws[pw], self.verdict(pw));
        PwView {
            reason: verdict.reason,
            gates: verdict.gates,
            local_status: verdict.status,
            remote_status: state.remote_status,
            bfd: state.running_bfd().map(BfdSession::state),
        }
    }

    /// Why nothing can be sent into a tunnel.
    pub fn tunnel_fault(&self, tunnel: usize) -> Option<Reason> {
        self.plant.tunnel_fault(tunnel)
    }

    /// `None` on a port without LMI. `pvcs` picks by position those to list, as there may be very many.
    pub fn lmi(&self, port: usize, pvcs: Range<usize>) -> Option<LmiView> {
        Some(self.plant.ports[port].lmi.as_ref()?.view(pvcs, |pw| self.is_active(pw)))
    }

    fn is_active(&self, pw: usize) -> bool {
        self.verdict(pw).is_active()
    }

    fn arm_lmi(&mut self, port: usize) {
        self.lmi_timers.set(port, self.plant.ports[port].lmi.as_ref().and_then(|lmi| lmi.deadline()));
    }

    /// A random delay of up to a second that keeps many pseudowires out of step, and a few prompt.
    fn stagger(&mut self) -> Duration {
        jitter(&mut self.random, Duration::from_micros((100 * self.plant.pws.len() as u64).min(1_000_000)))
    }
}
