//! The control thread's part in a reload. The reload thread calls these steps in the order that
//! `reload/transition.rs` gives, and each of them is short.
//!
//! [`crate::control`] defines *op* and *slot*.

use std::collections::BTreeSet;
use std::sync::Arc;

use fwd_core::control::ldp::REUSE_DELAY;
use fwd_core::control::oam::PreparedReload;
use fwd_core::model::{Gateway, IdVec, TunnelId, WorkerId, XcId};
use fwd_core::reload::{Diff, ReloadPlan};
use pipelines::{Op, Sequence};

use super::Controller;
use crate::control::outbox::Destination;
use crate::dpdk::Mbuf;
use crate::state::RuntimeState;

impl Controller {
    /// Removes a cross-connect that stops from OAM and from LDP, and removes its slots.
    pub(in crate::control) fn stop_cross_connect(&mut self, xc: XcId) {
        self.oam.retire_labels(&self.state.model, xc);
        self.oam.remove(xc);
        if let Some(signaller) = &mut self.signaller {
            self.state.model.cross_connects[xc].pws().for_each(|pw| signaller.remove(pw));
        }
        self.state.set_bfd_up(xc, false);
        self.state.set_bfd_refused(xc, false);
        self.remove_slots(xc);
    }

    pub(in crate::control) fn remove_slots(&mut self, xc: XcId) {
        xc.directions()
            .into_iter()
            .for_each(|direction| self.send_to_owner(direction, Op::RemoveSlot { direction }));
    }

    /// Ends LMI on the ports that stop, and discards the control messages that wait for anything that stops.
    pub(in crate::control) fn stop_control_messages(&mut self, plan: &ReloadPlan) {
        let now = self.started.elapsed();
        plan.ports.select(Diff::stops).for_each(|port| self.oam.set_link(port, false, now));
        self.outbox.retain(|to| match to {
            Destination::Port(port) => plan.ports[port].stays(),
            Destination::Channel { pw, .. } => {
                plan.cross_connects[self.state.model.pws[pw].inbound.xc].stays()
            }
        });
    }

    /// Switches to the new model's ports and tunnels. From here on, ids are those of the new model.
    ///
    /// `state` and `prepared` are left with the old values, so that the reload thread frees them.
    /// `worker_ops` has the op that reconfigures each worker, and `unresolved` the tunnels for which those
    /// ops bring new adjacencies.
    pub(in crate::control) fn switch_model(
        &mut self,
        plan: &ReloadPlan,
        state: &mut Arc<RuntimeState>,
        prepared: &mut PreparedReload,
        worker_ops: IdVec<WorkerId, Op<Mbuf>>,
        unresolved: Vec<TunnelId>,
    ) {
        std::mem::swap(&mut self.state, state);
        self.oam.reconfigure(plan, prepared, self.started.elapsed());
        self.links.reconfigure(&state.model, plan);
        self.routes.reconfigure(plan, &mut self.links);
        plan.ports.select(|diff| diff != Diff::Kept).for_each(|port| self.state.clear_lmi(port));

        // The next hops that are already known go to each worker together with its new adjacencies, so that
        // no frame finds them missing.
        let mut batches: Vec<_> = worker_ops.into_iter().map(|op| vec![op]).collect();
        let changed = plan.tunnels.select(|diff| diff.starts() || diff == Diff::Changed);
        for tunnel in changed.chain(unresolved).collect::<BTreeSet<_>>() {
            if let Some(path) =
                self.present_path(tunnel).filter(|path| matches!(path.gateway, Gateway::Address(_)))
            {
                let mac = self.next_hop_mac(&path);
                batches.iter_mut().for_each(|batch| batch.push(self.path_op(tunnel, mac)));
                self.report_tunnel_to_oam(tunnel, mac);
            }
        }
        for port in plan.ports.select(Diff::starts) {
            if let Some(via) = plan.model.ports[port].via().filter(|via| via.remote_mac.is_none()) {
                let mac = self.links.mac_of(via.parent(), via.ends.remote);
                batches.iter_mut().for_each(|batch| batch.push(Op::SetSubportNextHop { port, mac }));
            }
        }
        // A capture names its target by id, and must not follow that id to another customer.
        self.workers.change_all(Op::stop_capture);
        for (worker, batch) in self.state.tables.placement().worker_ids().zip(batches) {
            self.workers.change(worker, Op::batch(batch));
        }
        self.route_tunnels(plan.tunnels.select(Diff::starts));
    }

    /// Gives new settings to a cross-connect that goes on forwarding.
    pub(in crate::control) fn change_cross_connect(&mut self, xc: XcId) {
        // If the new tunnel may lead to another customer, OAM closes the directions before they use it.
        self.oam.set_cross_connect(&self.state.model, xc, self.started.elapsed());
        let view = self.oam.cross_connect(xc);
        for direction in xc.directions() {
            if !view.end(direction.from).forwards {
                self.send_to_owner(direction, Op::SetForwarding { direction, is_open: false });
            }
            self.replace_slot(direction, Sequence::Continues);
        }
    }

    /// Gives the workers the slots of a cross-connect that starts. They stay closed until OAM has seen it.
    pub(in crate::control) fn add_slots(&mut self, xc: XcId) {
        // LDP does not know the cross-connect yet, so none of its pseudowires has a binding.
        let no_binding = |_| None;
        for direction in xc.directions() {
            let add = self.state.tables.add_slot(direction, &no_binding);
            self.send_to_owner(direction, Op::batch([add, Op::SetForwarding { direction, is_open: false }]));
        }
    }

    /// Adds a cross-connect that starts to OAM and to LDP.
    pub(in crate::control) fn start_cross_connect(&mut self, xc: XcId) {
        let (model, now) = (self.state.model.clone(), self.started.elapsed());
        self.oam.set_cross_connect(&model, xc, now);
        let ldp = self.signaller.as_ref().map(|signaller| &signaller.ldp);
        for pw in model.cross_connects[xc].pws().filter(|&pw| self.saved.is_label_in_use(&model, pw, ldp)) {
            self.oam.hold_label(pw, now + REUSE_DELAY, now);
        }
        if let Some(signaller) = &mut self.signaller {
            model.cross_connects[xc].pws().for_each(|pw| signaller.add(&model, pw));
        }
        model.cross_connects[xc].pws().for_each(|pw| self.apply_present_state(pw));
        self.restore_forwarding(xc);
        self.unpublished.push((xc, self.oam.cross_connect(xc).fault.is_none()));
    }
}
