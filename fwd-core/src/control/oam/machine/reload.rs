//! Moves the OAM to a new model, a bounded amount at a time.
//!
//! The caller first [removes](Oam::remove) each cross-connect that stops. It then calls [`Oam::reconfigure`]
//! once, for the ports and tunnels, and last [sets](Oam::set_cross_connect) each cross-connect that starts or
//! changes.

use std::time::Duration;

use super::Oam;
use crate::control::oam::damping::Damping;
use crate::control::oam::defects::OperStatus;
use crate::control::oam::events::OamAction;
use crate::control::oam::oper_state::{AcState, CrossConnectState, PortState, PwState, Topology};
use crate::control::oam::walks::Parent;
use crate::model::{Demux, Endpoint, EndpointRef, Model, PortId, Side, XcId};
use crate::reload::{Diff, ReloadPlan};
use crate::wire::ach;
use crate::wire::pw_status::{PwStatus, StatusMessage};

/// The ports and tunnels of a new model, ready for [`Oam::reconfigure`] to swap in. Building and dropping it
/// take longer the more cross-connects there are, so both belong on another thread than the OAM's.
#[derive(Debug)]
pub struct PreparedReload(Topology);

impl PreparedReload {
    pub fn new(plan: &ReloadPlan) -> Self {
        Self(Topology::new(&plan.model))
    }
}

impl Oam {
    /// Tells the far end of each static pseudowire of `xc` that it is gone for good, and removes `xc`.
    /// Returns how many messages that takes. The caller paces these calls, and lets the messages leave before
    /// it takes the labels away.
    pub fn remove_with_final_status(&mut self, xc: XcId) -> usize {
        // Nobody is left to refresh this status, so it must never expire (RFC 6478 §5.1).
        let message = StatusMessage { refresh: 0, acknowledges: false, status: PwStatus::NOT_FORWARDING };
        let pws = self.state.cross_connects.get(xc).into_iter().flat_map(CrossConnectState::pws);
        let told: Vec<_> = pws.filter(|&pw| self.state.sends_status_messages(&self.state.pws[pw])).collect();
        told.iter().for_each(|&pw| self.send(pw, ach::PW_STATUS, &message.to_bytes()));
        self.remove(xc);
        told.len()
    }

    /// Removes a cross-connect and its ends. No further action concerns them.
    pub fn remove(&mut self, xc: XcId) {
        for end in self.state.cross_connects.remove(xc).into_iter().flat_map(|state| state.ends) {
            match end {
                Endpoint::Ac(ac) => {
                    self.state.acs.remove(ac);
                    self.atm_alarm_timers.set(ac, None);
                    self.damping_timers.set(ac, None);
                }
                Endpoint::Pw(pw) => {
                    self.end_bfd(pw);
                    self.state.pws.remove(pw);
                    self.status_sender.forget(pw);
                    self.label_timers.set(pw, None);
                    self.remote_status_timers.set(pw, None);
                }
            }
        }
    }

    /// Swaps in the ports and tunnels of the new model. Those that stay keep their link state, LMI and
    /// routing. `prepared` then holds the old tables.
    pub fn reconfigure(&mut self, plan: &ReloadPlan, prepared: &mut PreparedReload, now: Duration) {
        let PreparedReload(old) = prepared;
        std::mem::swap(&mut self.state.topology, old);
        self.status_sender.grow(plan.model.pws.id_count());
        self.walks.rewind();
        self.recall_lmi_ports(&plan.model);

        for port in plan.ports.select(Diff::stays) {
            self.state.topology.ports[port].link_up = old.ports[port].link_up;
        }
        for (port, diff) in plan.ports.entries() {
            self.carry_lmi_over(port, old.ports.get_mut(port).filter(|_| diff.stays()), plan, now);
            self.schedule_lmi(port);
        }
        for (tunnel, diff) in plan.tunnels.entries() {
            match diff {
                Diff::Kept => {
                    self.state.topology.tunnels[tunnel].is_resolved = old.tunnels[tunnel].is_resolved;
                    self.state.topology.set_routing(tunnel, old.tunnels[tunnel].routing);
                }
                // A pseudowire that moves out of a removed tunnel still depends on it until it is set again.
                Diff::Removed => {
                    old.tunnels.remove(tunnel).map(|state| self.state.topology.tunnels.insert(tunnel, state));
                }
                Diff::Vacant => {}
                _ => self.walks.start(Parent::Tunnel(tunnel)),
            }
        }
    }

    /// Keeps a port's LMI running if its settings are the same, and otherwise starts the new one.
    fn carry_lmi_over(
        &mut self,
        port: PortId,
        old: Option<&mut PortState>,
        plan: &ReloadPlan,
        now: Duration,
    ) {
        let is_up = self.state.topology.link_is_up(port);
        let Some(new) = self.state.topology.ports.get_mut(port) else { return };
        match (&mut new.lmi, old.and_then(|old| old.lmi.as_mut())) {
            (Some(lmi), Some(old)) if lmi.is_set_like(old) => {
                std::mem::swap(lmi, old);
                let deletions = lmi.take_pvcs(old, |xc| plan.cross_connects[xc].adds());
                self.actions.extend(deletions.into_iter().map(|frame| OamAction::SendLmi { port, frame }));
            }
            (None, None) => {}
            (lmi, _) => {
                lmi.iter_mut().filter(|_| is_up).for_each(|lmi| lmi.start(now));
                self.walks.start(Parent::Port(port));
            }
        }
    }

    /// Adds a cross-connect of `model`, or gives a running one its new settings. One that is added counts as
    /// up until an action says otherwise. If it has a signalled pseudowire, there is no such action until
    /// [`set_signalling`](Self::set_signalling) is called.
    pub fn set_cross_connect(&mut self, model: &Model, xc: XcId, now: Duration) {
        let cross_connect = &model.cross_connects[xc];
        let ends = [cross_connect.a, cross_connect.b].map(|end| (end, model.endpoint(end)));
        self.set_ends(xc, ends, Some(model), now);
    }

    /// Only an OAM that keeps a record needs the `model`.
    pub(crate) fn set_ends(
        &mut self,
        xc: XcId,
        ends: [(Endpoint, EndpointRef); 2],
        model: Option<&Model>,
        now: Duration,
    ) {
        let is_added = self.state.cross_connects.get(xc).is_none();
        if is_added {
            self.insert(xc, ends);
        }
        let mut awaits_ldp = false;
        for end in ends {
            let (Endpoint::Pw(pw), EndpointRef::Pw(settings)) = end else { continue };
            model.inspect(|model| self.recall_labels(model, pw, is_added, now));
            let state = &mut self.state.pws[pw];
            if state.modify(settings) {
                (state.remote_status, state.has_status_message) = (PwStatus::FORWARDING, false);
                self.remote_status_timers.set(pw, None);
            }
            if state.bfd.as_ref().map(|bfd| bfd.settings()) != settings.bfd {
                self.start_bfd(pw, settings.bfd, now);
            }
            awaits_ldp |= is_added && matches!(settings.demux, Demux::Signalled { .. });
        }
        if awaits_ldp {
            return;
        }
        self.update(xc, now);
        // The update tells a customer only of a change from "up", but LMI has listed the new PVC as inactive.
        for (side, (end, _)) in Side::BOTH.into_iter().zip(ends).filter(|_| is_added) {
            if let Some(ac) = end.ac().filter(|_| self.is_active(xc.from(side))) {
                self.tell_customer(ac, true, now);
            }
        }
    }

    /// Adds the state of a cross-connect and of its ends, and takes no action.
    pub(super) fn insert(&mut self, xc: XcId, ends: [(Endpoint, EndpointRef); 2]) {
        for end in ends {
            match end {
                (Endpoint::Ac(ac), EndpointRef::Ac(&settings)) => {
                    self.state
                        .acs
                        .insert(ac, AcState { settings, last_fault: None, damping: Damping::default() });
                }
                (Endpoint::Pw(pw), EndpointRef::Pw(settings)) => {
                    self.state.pws.insert(pw, PwState::new(settings));
                }
                _ => unreachable!("an endpoint comes with its own settings"),
            }
        }
        let state = CrossConnectState { ends: ends.map(|(end, _)| end), published: OperStatus::UP };
        self.state.cross_connects.insert(xc, state);
    }
}
