//! The order in which an accepted reload takes effect.
//!
//! Whatever stops is gone from every table and every queue before anything else gets its id, its label or its
//! circuit. So no frame can reach the wrong customer. Cross-connects that the reload does not change go on
//! forwarding throughout.
//!
//! [`crate::control`] defines *punt*, *op* and *slot*.

use std::sync::Arc;
use std::thread;
use std::time::Duration;

use fwd_core::control::oam::PreparedReload;
use fwd_core::model::{CrossConnect, Demux, Model, TunnelId, WorkerId, XcId};
use fwd_core::reload::{Diff, ReloadPlan};
use pipelines::{Placement, SharedTables};

use crate::control::controller::{Caller, Controller};
use crate::control::refusal::Refusal;
use crate::ports::{OpenedPort, PortManager, QueueUpdate};
use crate::state::RuntimeState;

/// The most cross-connects that one call to the control thread deals with.
const BATCH: usize = 128;
/// How long to sleep between two polls of a barrier.
const BARRIER_POLL_INTERVAL: Duration = Duration::from_millis(1);
/// The final status messages of removed pseudowires are sent at 10,000 a second, like any status messages.
const FINAL_STATUS_SPACING: Duration = Duration::from_micros(100);
/// The final status messages are sent faster if they would otherwise take longer than this, so that
/// `pwfwd reload` does not time out.
const FINAL_STATUS_TIME: Duration = Duration::from_secs(30);

pub(super) struct Transition<'a> {
    pub(super) caller: &'a Caller,
    pub(super) port_manager: &'a mut PortManager,
    pub(super) running: &'a RuntimeState,
}

impl Transition<'_> {
    /// Puts the plan in force, and returns the new state. It fails only if the PE is stopping.
    pub(super) fn run(
        self,
        plan: Arc<ReloadPlan>,
        placement: Placement,
        opened: Vec<OpenedPort>,
    ) -> Result<Arc<RuntimeState>, Refusal> {
        let old = &self.running.tables;
        let new = Arc::new(old.after_reload(&plan, placement, &PortManager::facts(&plan, old)));
        // This reference is held to the end, so that the tables are freed on this thread.
        let interim = plan.stops_any().then(|| Arc::new(old.without_stopped(&plan)));
        if let Some(interim) = &interim {
            self.stop(&plan, interim)?;
        }
        self.port_manager.close(&plan);
        self.reset_reused_ids(&plan);

        let mut devices = self.running.devices();
        let queues = self.port_manager.start(&plan, &new, opened, &mut devices);
        let state = Arc::new(self.running.after_reload(plan.model.clone(), new.clone(), devices));
        self.update_queues(queues.tx)?;
        self.change_and_start(&plan, &state)?;
        self.switch_tables(&new)?;
        self.update_queues(queues.rx)?;

        let published = state.clone();
        self.call(move |controller| controller.metrics.replace(published))?;
        Ok(state)
    }

    /// Stops the cross-connects and ports that are removed or rebuilt. `interim` are the tables without them.
    fn stop(&self, plan: &Arc<ReloadPlan>, interim: &Arc<SharedTables>) -> Result<(), Refusal> {
        self.send_final_statuses(plan)?;
        self.switch_tables(interim)?;
        self.for_each(plan.cross_connects.select(Diff::stops), Controller::stop_cross_connect)?;
        let stopping = plan.clone();
        self.call(move |controller| controller.stop_control_messages(&stopping))?;
        self.wait_for_workers()?;
        // The packets that were between two workers have arrived by now, and may have begun a partial frame.
        self.for_each(plan.cross_connects.select(Diff::stops), Controller::remove_slots)?;
        self.wait_for_workers()?;

        let removals = |worker| {
            let of_port =
                move |port| [(worker, QueueUpdate::Rx(port, None)), (worker, QueueUpdate::Tx(port, None))];
            plan.ports.select(Diff::stops).flat_map(of_port)
        };
        self.update_queues(interim.placement().worker_ids().flat_map(removals).collect())
    }

    /// Tells the far end of each static pseudowire that is removed, or that will send to another. The
    /// messages have left after the next barrier.
    fn send_final_statuses(&self, plan: &ReloadPlan) -> Result<(), Refusal> {
        let is_left = |&xc: &XcId| {
            let after: Vec<_> = plan
                .model
                .cross_connects
                .get(xc)
                .into_iter()
                .flat_map(|xc| far_ends(&plan.model, xc))
                .collect();
            let running = &self.running.model;
            plan.cross_connects[xc].removes()
                || far_ends(running, &running.cross_connects[xc]).any(|end| !after.contains(&end))
        };
        let removed: Vec<_> = plan.cross_connects.select(Diff::stops).filter(is_left).collect();
        let spacing = FINAL_STATUS_SPACING.min(FINAL_STATUS_TIME / removed.len().max(1) as u32);
        for batch in removed.chunks(BATCH).map(<[XcId]>::to_vec) {
            let sent = self.call(|controller| {
                batch.into_iter().map(|xc| controller.oam.remove_with_final_status(xc)).sum::<usize>()
            })?;
            thread::sleep(spacing * sent as u32);
        }
        Ok(())
    }

    /// Zeroes the counters of the ids that get a new entry, and updates `local_labels` in the label table.
    /// Nothing uses those ids and labels at this point.
    fn reset_reused_ids(&self, plan: &ReloadPlan) {
        plan.ports.select(Diff::adds).for_each(|port| self.running.clear_port(port));
        plan.cross_connects.select(Diff::adds).for_each(|xc| self.running.clear_cross_connect(xc));
        let (old, new) = (&self.running.model.local_labels, &plan.model.local_labels);
        for &label in new.iter().chain(old) {
            self.running.tables.set_local_label(label, new.binary_search(&label).is_ok());
        }
    }

    /// Gives the workers and OAM the new ports and tunnels, and then the cross-connects that use them.
    fn change_and_start(&self, plan: &Arc<ReloadPlan>, state: &Arc<RuntimeState>) -> Result<(), Refusal> {
        let (old, new) = (&*self.running.tables, &*state.tables);
        let worker_ops =
            new.placement().worker_ids().map(|worker| new.reconfigure(old, plan, worker)).collect();
        let unresolved = new.tunnels_to_resolve(old, plan);
        let (own_plan, mut state, mut prepared) = (plan.clone(), state.clone(), PreparedReload::new(plan));
        let displaced = self.call(move |controller| {
            controller.switch_model(&own_plan, &mut state, &mut prepared, worker_ops, unresolved);
            (state, prepared)
        })?;
        // The call returned the old state, so that it is freed here and not on the control thread.
        drop(displaced);

        let is_changed =
            |xc: &XcId| xc.directions().into_iter().any(|direction| new.needs_new_slot(old, plan, direction));
        self.for_each(plan.cross_connects.ids().filter(is_changed), Controller::change_cross_connect)?;
        self.for_each(plan.cross_connects.select(Diff::starts), Controller::add_slots)?;
        // Control messages reach a worker through another queue than ops do, and must not arrive before their
        // slot.
        self.wait_for_workers()?;
        self.for_each(plan.cross_connects.select(Diff::starts), Controller::start_cross_connect)
    }

    fn switch_tables(&self, tables: &Arc<SharedTables>) -> Result<(), Refusal> {
        let tables = tables.clone();
        self.call(move |controller| controller.workers.change_all(|| tables.switch_to()))?;
        self.wait_for_workers()
    }

    fn update_queues(&self, updates: Vec<(WorkerId, QueueUpdate)>) -> Result<(), Refusal> {
        if updates.is_empty() {
            return Ok(());
        }
        self.call(|controller| controller.workers.update_queues(updates))?;
        self.wait_for_workers()?;
        self.call(|controller| controller.workers.take_displaced_queues()).map(drop)
    }

    /// Waits until the workers have executed every op so far, and every packet that was queued between
    /// threads before then has been taken from its queue.
    fn wait_for_workers(&self) -> Result<(), Refusal> {
        let mut barrier = self.call(|controller| controller.workers.barrier())?;
        loop {
            let is_passed;
            (is_passed, barrier) =
                self.call(|controller| (controller.workers.poll_barrier(&mut barrier), barrier))?;
            if is_passed {
                // The control thread empties the queue of punts before it takes another call.
                return self.call(|_| ());
            }
            thread::sleep(BARRIER_POLL_INTERVAL);
        }
    }

    /// Runs `step` on the control thread for each of `cross_connects`, a batch at a time.
    fn for_each(
        &self,
        cross_connects: impl Iterator<Item = XcId>,
        step: fn(&mut Controller, XcId),
    ) -> Result<(), Refusal> {
        cross_connects.collect::<Vec<_>>().chunks(BATCH).map(<[XcId]>::to_vec).try_for_each(|batch| {
            self.call(move |controller| batch.into_iter().for_each(|xc| step(controller, xc)))
        })
    }

    fn call<T: Send + 'static>(
        &self,
        call: impl FnOnce(&mut Controller) -> T + Send + 'static,
    ) -> Result<T, Refusal> {
        self.caller.call(call).ok_or_else(Refusal::stopping)
    }
}

/// Returns the tunnel and the outgoing label of each static pseudowire of `xc`.
fn far_ends(model: &Model, xc: &CrossConnect) -> impl Iterator<Item = (TunnelId, u32)> {
    xc.pws().filter_map(|pw| match model.pws[pw].demux {
        Demux::Labels { out_label, .. } => Some((model.pws[pw].tunnel, out_label)),
        _ => None,
    })
}
