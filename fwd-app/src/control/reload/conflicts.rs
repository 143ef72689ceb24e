//! Finds the changes that are valid in a file, but that conflict with what the running PE has set up.

use fwd_core::model::{Demux, Model};
use pipelines::Placement;

use crate::control::ldp::static_labels;
use crate::state::RuntimeState;

/// Returns a message for each static label of `new` that LDP has given to a running pseudowire. A far PE is
/// sending with such a label, so it cannot become another pseudowire's.
pub(super) fn label_conflicts(running: &RuntimeState, new: &Model) -> Vec<String> {
    let conflict = |label| {
        let direction = running.tables.direction_of_label(label)?;
        let holder = &running.model.cross_connects[direction.xc];
        matches!(running.model.pws[holder.end(direction.from).pw()?].demux, Demux::Signalled { .. }).then(
            || format!("LDP has given label {label} to {} {:?}; choose another", holder.noun(), holder.name),
        )
    };
    static_labels(new).filter_map(conflict).collect()
}

/// Returns a message for each port whose receive queues cannot serve `new`. A device with several receive
/// queues keeps the steering rules that it was started with.
pub(super) fn steering_conflicts(placement: &Placement, new: &Model) -> Vec<String> {
    let conflict = |port| {
        let why = placement.steering_of(port)?.conflict_with(new, port)?;
        Some(format!("port {:?}: its `queues` need a restart, as {why}", new.ports[port].name))
    };
    new.ports.ids().filter_map(conflict).collect()
}
