//! Answers `show lmi` with one row for each selected port that runs Frame Relay's Local Management Interface.

use fwd_core::control::{LmiLink, LmiView, PvcView};
use fwd_core::model::PortId;

use super::selection::Selection;
use crate::api::context::{BATCH, RequestContext};
use crate::api::rows::{Lmi, Pvc};
use crate::control::Refusal;

pub(super) fn show(selection: &Selection, context: &mut RequestContext) -> Result<(), Refusal> {
    let model = context.state.model.clone();
    if let Some(name) = selection.name
        && model.ports[context.port(name)?].lmi.is_none()
    {
        return Err(Refusal::bad_request(format_args!("port {name:?} runs no LMI")));
    }
    let pvc = |pvc: &PvcView| Pvc {
        dlci: pvc.dlci,
        pseudowire: model.cross_connects.get(pvc.xc).map(|xc| xc.name.clone()).unwrap_or_default(),
        is_connection: model.cross_connects.get(pvc.xc).is_some_and(|xc| xc.is_connection()),
        active: pvc.active,
        new: pvc.new,
        neighbour: pvc.peer.name().into(),
    };
    for port in selection.ports(&model).filter(|&port| model.ports[port].lmi.is_some()) {
        let Some(view) = view(port, context)?.filter(|view| selection.has_state(view.link != LmiLink::Down))
        else {
            continue;
        };
        context.send(&Lmi {
            port: model.ports[port].name.clone(),
            r#type: view.kind.map(|kind| kind.name().into()),
            role: view.role.name().into(),
            state: view.link.name().into(),
            enquiries_received: view.counters.enquiries_received,
            enquiries_sent: view.counters.enquiries_sent,
            statuses_received: view.counters.statuses_received,
            statuses_sent: view.counters.statuses_sent,
            errors: view.counters.errors().map(|(name, count)| (name.into(), count)).into(),
            pvcs: view.pvcs.iter().map(pvc).collect(),
        })?;
    }
    Ok(())
}

/// Reads a port's LMI state with all of its PVCs. The PVCs are fetched in batches, to keep each call to the
/// control thread short.
fn view(port: PortId, context: &RequestContext) -> Result<Option<LmiView>, Refusal> {
    let mut pvcs = Vec::new();
    loop {
        let batch = pvcs.len()..pvcs.len() + BATCH;
        let Some(mut view) = context.call(move |controller| controller.oam.lmi(port, batch))? else {
            return Ok(None);
        };
        let is_last = view.pvcs.len() < BATCH;
        pvcs.append(&mut view.pvcs);
        if is_last {
            view.pvcs = pvcs;
            return Ok(Some(view));
        }
    }
}
