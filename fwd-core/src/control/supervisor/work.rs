//! Timers, and turning changed facts into actions, a bounded amount at a time.

use std::time::Duration;

use super::Supervisor;
use super::sweeps::Group;
use crate::config::CircuitId;
use crate::control::events::Action;
use crate::control::state::{Defect, Verdict};
use crate::wire::ach;
use crate::wire::atm_oam::{self, Alarm};
use crate::wire::pw_status::PwStatus;

/// The most steps of each kind of work in one call, so that no kind holds up another.
const STEPS: usize = 64;
const ALARM_PERIOD: Duration = Duration::from_secs(1);

impl Supervisor {
    /// When [`handle_timeout`](Self::handle_timeout) is next due. It lies in the past while work is left.
    pub fn deadline(&self) -> Option<Duration> {
        let deadlines = [
            self.sweeps.has_work().then_some(Duration::ZERO),
            self.bfd_timers.next(),
            self.lmi_timers.next(),
            self.remote_status_timers.next(),
            self.alarm_timers.next(),
            self.status.deadline(),
            self.pings.deadline(),
        ];
        deadlines.into_iter().flatten().min().filter(|_| !self.replaying)
    }

    pub fn handle_timeout(&mut self, now: Duration) {
        if self.replaying {
            return;
        }
        let kinds = [
            Self::step_bfd,
            Self::step_lmi,
            Self::step_sweep,
            Self::step_remote_status,
            Self::step_status,
            Self::step_alarm,
            Self::step_ping,
        ];
        for step in kinds {
            (0..STEPS).try_for_each(|_| step(self, now));
        }
    }

    pub(super) fn verdict(&self, pw: usize) -> Verdict {
        if self.replaying { Verdict::UP } else { self.plant.verdict(pw) }
    }

    /// Decides a pseudowire's state, and acts on whatever differs from the last time.
    pub(super) fn update(&mut self, pw: usize, now: Duration) {
        if self.plant.pws[pw].is_vacant {
            return;
        }
        let verdict = self.verdict(pw);
        self.status.set_local(pw, self.plant.speaks_status(pw).then_some(verdict.status));
        let state = &mut self.plant.pws[pw];
        let is_up = state.running_bfd().is_some_and(|bfd| bfd.fault().is_none());
        if std::mem::replace(&mut state.told_bfd_up, is_up) != is_up {
            self.actions.push_back(Action::BfdChanged { pw, is_up });
        }
        if state.told == verdict {
            return;
        }
        let old = std::mem::replace(&mut state.told, verdict.clone());
        if verdict.gates != old.gates {
            self.actions.push_back(Action::SetGates { pw, gates: verdict.gates });
        }
        if verdict.status != old.status {
            self.actions.push_back(Action::LocalStatusChanged { pw, status: verdict.status });
            if let Some(bfd) = state.bfd.as_mut().filter(|_| state.is_l2tp) {
                bfd.signal(verdict.status);
            }
        }
        if verdict.is_active() != old.is_active() {
            self.tell_customer(pw, verdict.is_active(), now);
        }
        if verdict.reason != old.reason {
            self.actions.push_back(Action::StateChanged { pw, reason: verdict.reason });
        }
    }

    pub(super) fn tell_customer(&mut self, pw: usize, active: bool, now: Duration) {
        let port = self.plant.pws[pw].port;
        match self.plant.pws[pw].circuit {
            CircuitId::Dlci(dlci) => {
                let frame = self.plant.ports[port].lmi.as_mut().and_then(|lmi| lmi.pvc_changed(dlci, active));
                self.actions.extend(frame.map(|frame| Action::SendLmi { port, frame }));
            }
            CircuitId::Vp(_) | CircuitId::Vc { .. } => {
                let first_alarm = (!active).then(|| now + self.stagger());
                self.alarm_timers.set(pw, first_alarm);
            }
            CircuitId::WholePort | CircuitId::Vlan(_) | CircuitId::QinQ { .. } => {}
        }
    }

    // Each step returns `None` when nothing of its kind is due.

    fn step_bfd(&mut self, now: Duration) -> Option<()> {
        let pw = self.bfd_timers.pop(now)?;
        let packet = self.plant.pws[pw].bfd.as_mut()?.handle_timeout(now, &mut self.random);
        self.after_bfd(pw, packet, now);
        Some(())
    }

    fn step_lmi(&mut self, now: Duration) -> Option<()> {
        let port = self.lmi_timers.pop(now)?;
        let lmi = self.plant.ports[port].lmi.as_mut()?;
        let had_failed = lmi.has_failed();
        self.actions.extend(lmi.handle_timeout(now).into_iter().map(|frame| Action::SendLmi { port, frame }));
        if lmi.has_failed() != had_failed {
            self.sweeps.start(Group::Port(port));
        }
        self.arm_lmi(port);
        Some(())
    }

    fn step_sweep(&mut self, now: Duration) -> Option<()> {
        let pw = self.sweeps.next(|group| match group {
            Group::Port(port) => &self.plant.ports[port].pws,
            Group::Tunnel(tunnel) => &self.plant.tunnels[tunnel].pws,
        })?;
        pw.into_iter().for_each(|pw| self.update(pw, now));
        Some(())
    }

    fn step_remote_status(&mut self, now: Duration) -> Option<()> {
        let pw = self.remote_status_timers.pop(now)?;
        self.set_remote_status(pw, PwStatus::FORWARDING, now);
        Some(())
    }

    fn step_status(&mut self, now: Duration) -> Option<()> {
        if let Some((pw, message)) = self.status.step(now)? {
            self.send(pw, ach::PW_STATUS, &message.to_bytes());
        }
        Some(())
    }

    fn step_alarm(&mut self, now: Duration) -> Option<()> {
        let pw = self.alarm_timers.pop(now)?;
        self.alarm_timers.set(pw, Some(now + ALARM_PERIOD));
        let state = &self.plant.pws[pw];
        let alarm = if state.told.defect == Defect::Transmit { Alarm::Rdi } else { Alarm::Ais };
        let cell = match state.circuit {
            _ if !self.plant.link_is_up(state.port) => None,
            CircuitId::Vp(vpi) => Some(atm_oam::cell(alarm, vpi, None)),
            CircuitId::Vc { vpi, vci } => Some(atm_oam::cell(alarm, vpi, Some(vci))),
            _ => None,
        };
        self.actions.extend(cell.map(|cell| Action::SendCell { port: state.port, cell }));
        Some(())
    }

    fn step_ping(&mut self, now: Duration) -> Option<()> {
        let id = self.pings.pop_timed_out(now)?;
        self.actions.push_back(Action::PingTimeout { id });
        Some(())
    }
}
