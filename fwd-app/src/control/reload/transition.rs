//! The order in which a reload takes effect. What stops is gone from every queue before anything takes its
//! place, so that no frame can reach another customer.

use std::sync::Arc;
use std::thread;
use std::time::Duration;

use fwd_core::control::Blueprint;
use fwd_core::reload::{Fate, Reload};
use pipelines::{Dataplane, Placement, Update};

use super::steps::Handover;
use crate::control::Controller;
use crate::control::Refusal;
use crate::control::requests::Caller;
use crate::ports::{OpenedPort, PortManager, QueueUpdate};
use crate::state::RuntimeState;

/// Pseudowires dealt with in one call to the control thread.
const BATCH: usize = 128;
const PAUSE: Duration = Duration::from_millis(1);
/// 10,000 a second, as for any status message.
const FAREWELL_SPACING: Duration = Duration::from_micros(100);
/// For all of them, so that `pwfwd reload` does not give up waiting.
const FAREWELL_TIME: Duration = Duration::from_secs(30);

pub(super) struct Transition<'a> {
    pub(super) caller: &'a Caller,
    pub(super) port_manager: &'a mut PortManager,
    pub(super) running: &'a RuntimeState,
}

impl Transition<'_> {
    /// Returns once the new configuration is in force. It fails only if the PE is stopping.
    pub(super) fn run(
        self,
        reload: Arc<Reload>,
        placement: Placement,
        opened: Vec<OpenedPort>,
    ) -> Result<Arc<RuntimeState>, Refusal> {
        let old = &self.running.dataplane;
        let successor = Arc::new(old.successor(&reload, placement, &PortManager::facts(&reload, old)));
        // Held to the end, so that its tables are freed on this thread.
        let interim = reload.interim(&self.running.config).map(|config| Arc::new(old.without(&config)));
        if let Some(interim) = &interim {
            self.stop(&reload, interim)?;
        }
        self.port_manager.close(&reload);
        self.clear_vacancies(&reload);

        let mut devices = self.running.devices().to_vec();
        let updates = self.port_manager.start((&reload, &successor), opened, &mut devices);
        let state = Arc::new(self.running.after_reload(reload.config.clone(), successor.clone(), devices));
        self.update_queues(updates.tx)?;
        self.replace(&reload, &state)?;
        self.switch(&successor)?;
        self.update_queues(updates.rx)?;

        let published = state.clone();
        self.call(move |controller| controller.metrics.replace(published))?;
        Ok(state)
    }

    fn stop(&self, reload: &Arc<Reload>, interim: &Arc<Dataplane>) -> Result<(), Refusal> {
        let ports: Vec<_> = picked(&reload.ports, Fate::stops).collect();
        let cut = |worker| {
            ports.iter().flat_map(move |&port| {
                [(worker, QueueUpdate::Rx(port, None)), (worker, QueueUpdate::Tx(port, None))]
            })
        };
        self.bid_farewell(reload)?;
        self.switch(interim)?;
        self.each(picked(&reload.pseudowires, Fate::stops), Controller::withdraw)?;
        let stopping = reload.clone();
        self.call(move |controller| controller.silence(&stopping))?;
        self.settle()?;
        // What was between two workers has arrived by now, and may have been held or queued.
        self.each(picked(&reload.pseudowires, Fate::stops), Controller::vacate)?;
        self.settle()?;
        self.update_queues((0..interim.placement().workers()).flat_map(cut).collect())
    }

    /// Tells the far ends of the static pseudowires that are removed. The next barrier sees the messages out.
    fn bid_farewell(&self, reload: &Reload) -> Result<(), Refusal> {
        let removed = picked(&reload.pseudowires, |fate| matches!(fate, Fate::Removed | Fate::Reassigned));
        let removed: Vec<_> = removed.collect();
        let spacing = FAREWELL_SPACING.min(FAREWELL_TIME / removed.len().max(1) as u32);
        for batch in removed.chunks(BATCH).map(<[usize]>::to_vec) {
            let sent = self.call(|controller| {
                batch.into_iter().filter(|&slot| controller.supervisor.dismiss(slot)).count()
            })?;
            thread::sleep(spacing * sent as u32);
        }
        Ok(())
    }

    /// Nothing counts on these indices, and no pseudowire has these labels.
    fn clear_vacancies(&self, reload: &Reload) {
        picked(&reload.ports, Fate::is_newcomer).for_each(|port| self.running.clear_port(port));
        picked(&reload.pseudowires, Fate::is_newcomer).for_each(|pw| self.running.clear_pseudowire(pw));
        let (old, new) = (&self.running.config.local_labels, &reload.config.local_labels);
        for &label in new.iter().chain(old) {
            self.running.dataplane.set_local_label(label, new.binary_search(&label).is_ok());
        }
    }

    /// Gives the workers and the supervisor their new ports and tunnels, and then the pseudowires that need them.
    fn replace(&self, reload: &Arc<Reload>, state: &Arc<RuntimeState>) -> Result<(), Refusal> {
        let (old, new) = (&*self.running.dataplane, &state.dataplane);
        let refit = |worker| new.refit((old, &self.running.config), reload, worker);
        let mut handover = Handover {
            reload: reload.clone(),
            state: state.clone(),
            blueprint: Blueprint::new(reload),
            refits: (0..new.placement().workers()).map(refit).collect(),
            unsettled_tunnels: new.unsettled_tunnels(old, reload),
        };
        let displaced = self.call(move |controller| {
            controller.take_over(&mut handover);
            handover
        })?;
        drop(displaced);

        let slots = self.running.config.pseudowires.len();
        let starting = || picked(&reload.pseudowires, Fate::starts);
        let changing = (0..slots).filter(|&slot| new.must_replace(old, reload, slot));
        self.each(changing, Controller::retune)?;
        self.each(starting(), move |controller, slot| controller.install(slot, slot >= slots))?;
        // A control message has a queue of its own, and must not overtake its slot.
        self.settle()?;
        self.each(starting(), Controller::admit)
    }

    fn switch(&self, tables: &Arc<Dataplane>) -> Result<(), Refusal> {
        let tables = tables.clone();
        self.call(move |controller| controller.workers.change_all(|| Update::Replace(tables.switch())))?;
        self.settle()
    }

    fn update_queues(&self, queue_updates: Vec<(usize, QueueUpdate)>) -> Result<(), Refusal> {
        if queue_updates.is_empty() {
            return Ok(());
        }
        self.call(|controller| controller.workers.update_queues(queue_updates))?;
        self.settle()?;
        self.call(|controller| controller.workers.take_displaced_queues()).map(drop)
    }

    /// Waits until the workers have applied every change so far, and all that was queued before has been taken.
    fn settle(&self) -> Result<(), Refusal> {
        let mut barrier = self.call(|controller| controller.workers.barrier())?;
        loop {
            let is_passed;
            (is_passed, barrier) =
                self.call(|controller| (controller.workers.poll_barrier(&mut barrier), barrier))?;
            if is_passed {
                // The control thread empties the queue of punts before it takes another call.
                return self.call(|_| ());
            }
            thread::sleep(PAUSE);
        }
    }

    fn each(
        &self,
        slots: impl Iterator<Item = usize>,
        step: impl Fn(&mut Controller, usize) + Copy + Send + 'static,
    ) -> Result<(), Refusal> {
        slots.collect::<Vec<_>>().chunks(BATCH).map(<[usize]>::to_vec).try_for_each(|batch| {
            self.call(move |controller| batch.into_iter().for_each(|slot| step(controller, slot)))
        })
    }

    fn call<T: Send + 'static>(
        &self,
        call: impl FnOnce(&mut Controller) -> T + Send + 'static,
    ) -> Result<T, Refusal> {
        self.caller.call(call).ok_or_else(Refusal::stopping)
    }
}

pub(super) fn picked(fates: &[Fate], pick: fn(Fate) -> bool) -> impl Iterator<Item = usize> {
    (0..fates.len()).filter(move |&index| pick(fates[index]))
}
