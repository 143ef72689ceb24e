//! Changes that a file allows, but that what is running does not.

use fwd_core::config::{Binding, Config, Port};
use fwd_core::reload::Reload;
use pipelines::Placement;

use crate::control::ldp::static_labels;
use crate::state::RuntimeState;

/// A far PE sends under a label that LDP has given it, so that label cannot become another's.
pub(super) fn label_clashes(running: &RuntimeState, reload: &Reload) -> Vec<String> {
    let clash = |label| {
        let holder = &running.config.pseudowires[running.dataplane.holder_of(label)?];
        matches!(holder.binding, Binding::Signalled { .. })
            .then(|| format!("LDP has given label {label} to pseudowire {:?}; choose another", holder.name))
    };
    static_labels(&reload.config).filter_map(clash).collect()
}

/// A device with several receive queues keeps the rules that it was started with.
pub(super) fn misfits(placement: &Placement, config: &Config) -> Vec<String> {
    let misfit = |(index, port): (usize, &Port)| {
        let why = placement.steering(index)?.objection(config, index)?;
        Some(format!("port {:?}: its `queues` need a restart, as {why}", port.name))
    };
    config.ports.iter().enumerate().filter_map(misfit).collect()
}
