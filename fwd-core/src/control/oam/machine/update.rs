//! Turns changes of state into actions, and runs the OAM's timers, a bounded amount at a time.

use std::time::Duration;

use super::Oam;
use crate::control::oam::defects::{Defect, EndStatus};
use crate::control::oam::events::OamAction;
use crate::control::oam::walks::Parent;
use crate::model::{AcId, CircuitId, Endpoint, PwId, Side, XcId};
use crate::wire::ach;
use crate::wire::atm_oam::{self, Alarm};
use crate::wire::pw_status::PwStatus;

/// The most steps of each kind of work in one call, so that no kind delays another.
const STEPS: usize = 64;
/// The time between the AIS or RDI cells of one ATM circuit.
const ALARM_PERIOD: Duration = Duration::from_secs(1);

impl Oam {
    /// Returns when [`handle_timeout`](Self::handle_timeout) is next due. While work is left over from the
    /// last call, that time is in the past.
    pub fn deadline(&self) -> Option<Duration> {
        let deadlines = [
            self.walks.has_work().then_some(Duration::ZERO),
            self.bfd_timers.next(),
            self.lmi_timers.next(),
            self.remote_status_timers.next(),
            self.atm_alarm_timers.next(),
            self.damping_timers.next(),
            self.label_timers.next(),
            self.status_sender.deadline(),
            self.pings.deadline(),
        ];
        deadlines.into_iter().flatten().min().filter(|_| !self.is_replay)
    }

    pub fn handle_timeout(&mut self, now: Duration) {
        if self.is_replay {
            return;
        }
        // Each of these does one step of its kind of work, and returns `None` if there is none to do.
        let kinds = [
            Self::step_bfd,
            Self::step_lmi,
            Self::step_walk,
            Self::step_remote_status,
            Self::step_status_sender,
            Self::step_atm_alarm,
            Self::step_damping,
            Self::step_label_hold,
            Self::step_ping,
        ];
        for step in kinds {
            (0..STEPS).try_for_each(|_| step(self, now));
        }
    }

    /// Evaluates a cross-connect, and takes an action for everything that differs from what was last
    /// published.
    pub(super) fn update(&mut self, xc: XcId, now: Duration) {
        let Some(ends) = self.state.cross_connects.get(xc).map(|state| state.ends) else { return };
        for end in ends {
            match end {
                Endpoint::Ac(ac) => self.update_circuit(ac, now),
                Endpoint::Pw(pw) => self.publish_bfd(pw),
            }
        }
        let new = self.status(xc);
        let old = std::mem::replace(&mut self.state.cross_connects[xc].published, new.clone());
        if new.forwards() != old.forwards() {
            self.actions.push_back(OamAction::SetForwarding { xc, forwards: new.forwards() });
        }
        for (side, end) in Side::BOTH.into_iter().zip(ends).rev() {
            let (old, new) = (old.end(side), new.end(side));
            match end {
                Endpoint::Ac(ac) if new.is_active() != old.is_active() => {
                    self.tell_customer(ac, new.is_active(), now)
                }
                Endpoint::Ac(_) => {}
                Endpoint::Pw(pw) => self.tell_far_pe(pw, old, new),
            }
        }
        if new.fault != old.fault {
            self.actions.push_back(OamAction::StateChanged { xc, fault: new.fault });
        }
    }

    /// Notes the fault that a circuit has now, and counts it towards damping if it is a new one.
    fn update_circuit(&mut self, ac: AcId, now: Duration) {
        let state = &mut self.state.acs[ac];
        let fault = self.state.topology.circuit_fault(&state.settings).filter(|_| !self.is_replay);
        if fault.is_some() && fault != state.last_fault {
            self.damping_timers.set(ac, state.damping.record_failure(now));
        }
        state.last_fault = fault;
    }

    fn publish_bfd(&mut self, pw: PwId) {
        let state = &mut self.state.pws[pw];
        let is_up = state.running_bfd().is_some_and(|bfd| bfd.fault().is_none());
        if std::mem::replace(&mut state.published_bfd_up, is_up) != is_up {
            self.actions.push_back(OamAction::BfdChanged { pw, is_up });
        }
    }

    /// Passes a pseudowire's status word to whichever protocol carries it: status messages, LDP or BFD.
    fn tell_far_pe(&mut self, pw: PwId, old: EndStatus, new: EndStatus) {
        let status = new.local_status;
        // The sender is told even of an unchanged word, since the tunnel may have come up or gone down.
        self.status_sender
            .set_local(pw, self.state.sends_status_messages(&self.state.pws[pw]).then_some(status));
        if status != old.local_status {
            self.actions.push_back(OamAction::LocalStatusChanged { pw, status });
            let state = &mut self.state.pws[pw];
            if let Some(bfd) = state.bfd.as_mut().filter(|_| state.is_l2tp) {
                bfd.signal(status);
            }
        }
    }

    /// Tells a customer that the rest of its cross-connect has failed or works again: by LMI on a DLCI, and
    /// by starting or stopping alarm cells on ATM. The other kinds of circuit have no protocol for it.
    pub(super) fn tell_customer(&mut self, ac: AcId, is_active: bool, now: Duration) {
        let settings = self.state.acs[ac].settings;
        match settings.circuit {
            CircuitId::Dlci(dlci) => {
                let lmi = self.state.topology.ports[settings.port].lmi.as_mut();
                let frame = lmi.and_then(|lmi| lmi.pvc_changed(dlci, is_active));
                self.actions.extend(frame.map(|frame| OamAction::SendLmi { port: settings.port, frame }));
            }
            CircuitId::Vp(_) | CircuitId::Vc { .. } => {
                let first_alarm = (!is_active).then(|| now + self.stagger());
                self.atm_alarm_timers.set(ac, first_alarm);
            }
            CircuitId::WholePort | CircuitId::Vlan(_) | CircuitId::QinQ { .. } => {}
        }
    }

    fn step_bfd(&mut self, now: Duration) -> Option<()> {
        let pw = self.bfd_timers.pop(now)?;
        let packet = self.state.pws[pw].bfd.as_mut()?.handle_timeout(now, &mut self.random);
        self.after_bfd(pw, packet, now);
        Some(())
    }

    fn step_lmi(&mut self, now: Duration) -> Option<()> {
        let port = self.lmi_timers.pop(now)?;
        let lmi = self.state.topology.ports[port].lmi.as_mut()?;
        let old_fault = lmi.fault();
        self.actions
            .extend(lmi.handle_timeout(now).into_iter().map(|frame| OamAction::SendLmi { port, frame }));
        if lmi.fault() != old_fault {
            self.walks.start(Parent::Port(port));
        }
        self.schedule_lmi(port);
        Some(())
    }

    fn step_walk(&mut self, now: Duration) -> Option<()> {
        let topology = &self.state.topology;
        let xc = self.walks.step(|parent| {
            let members = match parent {
                Parent::Port(port) => topology.ports.get(port).map(|port| &port.cross_connects[..]),
                Parent::Tunnel(tunnel) => {
                    topology.tunnels.get(tunnel).map(|tunnel| &tunnel.cross_connects[..])
                }
            };
            members.unwrap_or_default()
        })?;
        xc.into_iter().for_each(|xc| self.update(xc, now));
        Some(())
    }

    fn step_remote_status(&mut self, now: Duration) -> Option<()> {
        let pw = self.remote_status_timers.pop(now)?;
        self.change_pw(pw, now, |state| {
            (state.remote_status, state.has_status_message) = (PwStatus::FORWARDING, false)
        });
        Some(())
    }

    fn step_damping(&mut self, now: Duration) -> Option<()> {
        let state = &mut self.state.acs[self.damping_timers.pop(now)?];
        state.damping.is_suppressed = false;
        let xc = state.settings.inbound.xc;
        self.update(xc, now);
        Some(())
    }

    fn step_label_hold(&mut self, now: Duration) -> Option<()> {
        let pw = self.label_timers.pop(now)?;
        self.change_pw(pw, now, |state| state.is_label_held = false);
        Some(())
    }

    fn step_status_sender(&mut self, now: Duration) -> Option<()> {
        if let Some((pw, message)) = self.status_sender.step(now)? {
            self.send(pw, ach::PW_STATUS, &message.to_bytes());
        }
        Some(())
    }

    fn step_atm_alarm(&mut self, now: Duration) -> Option<()> {
        let ac = self.atm_alarm_timers.pop(now)?;
        self.atm_alarm_timers.set(ac, Some(now + ALARM_PERIOD));
        let ac = self.state.acs[ac].settings;
        let defect = self.state.cross_connects[ac.inbound.xc].published.end(ac.inbound.from).defect;
        let alarm = if defect == Defect::Transmit { Alarm::Rdi } else { Alarm::Ais };
        let cell = match ac.circuit {
            _ if !self.state.topology.link_is_up(ac.port) => None,
            CircuitId::Vp(vpi) => Some(atm_oam::cell(alarm, vpi, None)),
            CircuitId::Vc { vpi, vci } => Some(atm_oam::cell(alarm, vpi, Some(vci))),
            _ => None,
        };
        self.actions.extend(cell.map(|cell| OamAction::SendCell { port: ac.port, cell }));
        Some(())
    }

    fn step_ping(&mut self, now: Duration) -> Option<()> {
        let id = self.pings.pop_timed_out(now)?;
        self.actions.push_back(OamAction::PingTimeout { id });
        Some(())
    }
}
