//! Takes the engines of a test through the four steps of a reload, as the control thread does.
//! `pipelines/src/ops/reload.rs` describes the steps.

use std::sync::Arc;

use fwd_core::model::{Id, PortId, WorkerId, XcId};
use fwd_core::reload::{Diff, ReloadPlan};
use pipelines::{Buffer, Op, Sequence, SharedTables};

/// The engines that a reload changes.
pub(crate) trait Workers {
    type Buffer: Buffer;

    fn execute_on(&mut self, worker: WorkerId, op: Op<Self::Buffer>);

    /// Gives each worker the packets that others have handed off to it.
    fn deliver_hand_offs(&mut self);
}

/// Carries out `plan` on `workers`, which run with the tables `old`. Returns their new tables. Signalled
/// pseudowires that get a new slot are left unbound.
pub(crate) fn reload(
    workers: &mut impl Workers,
    old: &SharedTables,
    plan: &mut ReloadPlan,
) -> Arc<SharedTables> {
    let placement = old.placement().after_reload(old.model(), plan);
    let facts = vec![old.port_facts(PortId::new(0)); plan.model.ports.id_count()];
    let (interim, new) = (old.without_stopped(plan), old.after_reload(plan, placement, &facts));
    let (interim, new, all) = (Arc::new(interim), Arc::new(new), || old.placement().worker_ids());

    all().for_each(|worker| workers.execute_on(worker, interim.switch_to()));
    for _ in 0..2 {
        for direction in plan.cross_connects.select(Diff::stops).flat_map(XcId::directions) {
            workers.execute_on(old.owner(direction), Op::RemoveSlot { direction });
        }
        workers.deliver_hand_offs();
    }
    plan.cross_connects.select(Diff::adds).for_each(|xc| new.clear_cross_connect_counters(xc));

    all().for_each(|worker| workers.execute_on(worker, new.reconfigure(old, plan, worker)));
    for direction in new.model().directions() {
        if plan.cross_connects[direction.xc].starts() {
            workers.execute_on(new.owner(direction), new.add_slot(direction, &|_| None));
        } else if new.needs_new_slot(old, plan, direction) {
            workers.execute_on(
                new.owner(direction),
                new.replace_slot(direction, &|_| None, Sequence::Continues),
            );
        }
    }
    all().for_each(|worker| workers.execute_on(worker, new.switch_to()));
    new
}
