//! Taking up a new configuration, a bounded amount at a time.
//!
//! First [`withdraw`](Supervisor::withdraw) each pseudowire that stops, then
//! [`reconfigure`](Supervisor::reconfigure), and then [`admit`](Supervisor::admit) each that starts or changes.

use std::time::Duration;

use super::Supervisor;
use super::plant::{Plant, Port, Pw};
use super::sweeps::Group;
use crate::config::{Binding, Pseudowire};
use crate::control::events::Action;
use crate::reload::{Fate, Reload};
use crate::wire::ach;
use crate::wire::pw_status::{PwStatus, StatusMessage};

/// The part of the work that grows with the number of pseudowires. Make it, and drop it, on another thread.
#[derive(Debug)]
pub struct Blueprint(Plant);

impl Blueprint {
    pub fn new(reload: &Reload) -> Self {
        let mut plant = Plant::new(&reload.config);
        plant.pws.iter_mut().for_each(Pw::vacate);
        Self(plant)
    }
}

impl Supervisor {
    /// Tells the far end of a static pseudowire that it is gone for good, and withdraws it. Returns whether
    /// there was a message to send. The caller paces these, and has them leave before the labels go.
    pub fn dismiss(&mut self, pw: usize) -> bool {
        // Nobody is left to refresh it, so it must never lapse (RFC 6478 §5.1).
        let farewell = StatusMessage { refresh: 0, acknowledges: false, status: PwStatus::NOT_FORWARDING };
        let speaks = self.plant.speaks_status(pw);
        if speaks {
            self.send(pw, ach::PW_STATUS, &farewell.to_bytes());
        }
        self.withdraw(pw);
        speaks
    }

    /// Forgets a pseudowire. Nothing more is said of it, or on it.
    pub fn withdraw(&mut self, pw: usize) {
        self.plant.pws[pw].vacate();
        self.status.forget(pw);
        for timers in [&mut self.bfd_timers, &mut self.remote_status_timers, &mut self.alarm_timers] {
            timers.set(pw, None);
        }
    }

    /// Takes up the new ports and tunnels. Those that stay keep their links, LMI and routes.
    pub fn reconfigure(&mut self, reload: &Reload, Blueprint(other): &mut Blueprint, now: Duration) {
        std::mem::swap(&mut self.plant.ports, &mut other.ports);
        std::mem::swap(&mut self.plant.tunnels, &mut other.tunnels);
        self.plant.pws.extend(other.pws.drain(self.plant.pws.len()..));
        self.status.grow(self.plant.pws.len());
        self.sweeps.start_over();

        for (port, old) in other.ports.iter().enumerate().filter(|&(port, _)| reload.ports[port].stays()) {
            self.plant.ports[port].link_up = old.link_up;
        }
        for (port, fate) in reload.ports.iter().enumerate() {
            self.carry_lmi(port, other.ports.get_mut(port).filter(|_| fate.stays()), reload, now);
        }
        for (index, old) in other.tunnels.iter().enumerate() {
            // Pseudowires that leave a removed tunnel are judged by it until they are admitted.
            if matches!(reload.tunnels[index], Fate::Kept | Fate::Removed) {
                self.plant.tunnels[index].resolved = old.resolved;
                self.plant.move_tunnel(index, old.routing);
            } else {
                self.sweeps.start(Group::Tunnel(index));
            }
        }
    }

    fn carry_lmi(&mut self, port: usize, old: Option<&mut Port>, reload: &Reload, now: Duration) {
        let is_up = self.plant.link_is_up(port);
        let is_newcomer = |pw: u32| reload.pseudowires[pw as usize].is_newcomer();
        match (&mut self.plant.ports[port].lmi, old.and_then(|old| old.lmi.as_mut())) {
            (Some(lmi), Some(old)) if lmi.is_set_like(old) => {
                std::mem::swap(lmi, old);
                let deletions = lmi.take_pvcs(old, is_newcomer);
                self.actions.extend(deletions.into_iter().map(|frame| Action::SendLmi { port, frame }));
            }
            (None, None) => {}
            (lmi, _) => {
                lmi.iter_mut().filter(|_| is_up).for_each(|lmi| lmi.start(now));
                self.sweeps.start(Group::Port(port));
            }
        }
        self.arm_lmi(port);
    }

    /// Starts a pseudowire, which counts as up until the actions say otherwise, or gives a running one new
    /// settings. A signalled one that starts is first judged by [`set_signalling`](Self::set_signalling).
    pub fn admit(&mut self, pw: usize, settings: &Pseudowire, now: Duration) {
        let state = &mut self.plant.pws[pw];
        let starts = state.is_vacant;
        if starts {
            *state = Pw::new(settings);
        } else if state.retune(settings) {
            state.remote_status = PwStatus::FORWARDING;
            self.remote_status_timers.set(pw, None);
        }
        if starts || self.plant.pws[pw].bfd.as_ref().map(|bfd| bfd.settings()) != settings.bfd {
            self.start_bfd(pw, settings, now);
        }
        if starts && matches!(settings.binding, Binding::Signalled { .. }) {
            return;
        }
        self.update(pw, now);
        if starts && self.is_active(pw) {
            self.tell_customer(pw, true, now);
        }
    }
}
