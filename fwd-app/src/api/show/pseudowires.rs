//! Answers `show pseudowires` with one row for each selected pseudowire. A row combines the configuration,
//! the workers' counters, and the status that the control thread holds.

use fwd_core::config::{Binding, CircuitId, Sequencing};
use fwd_core::control::PwView;
use fwd_core::control::ldp::PwBinding;
use pipelines::{Direction, PwTotals};

use super::selection::{Selection, by_reason};
use crate::api::connection::Connection;
use crate::api::rows::{Circuit, DirectionStats, Pseudowire, State};
use crate::control::Refusal;
use crate::state::RuntimeState;

pub(super) fn show(selection: &Selection, connection: &mut Connection) -> Result<(), Refusal> {
    selection.name.map(|name| connection.pseudowire(name)).transpose()?;
    let state = connection.state.clone();
    connection.call_for_each(
        selection.pseudowires(&state.config),
        |controller, pw| (controller.supervisor.pseudowire(pw), controller.binding(pw)),
        |connection, pw, (view, agreed)| {
            if selection.has_state(view.reason.is_none()) {
                connection.send(&row(&state, pw, &view, agreed))
            } else {
                Ok(())
            }
        },
    )
}

/// Builds the row of the pseudowire at `index`. `agreed` is what LDP has negotiated for it, if it is bound.
fn row(state: &RuntimeState, index: usize, view: &PwView, agreed: Option<PwBinding>) -> Pseudowire {
    let (config, dataplane) = (&state.config, &state.dataplane);
    let pw = &config.pseudowires[index];
    let (labels, sessions) = match &pw.binding {
        Binding::Labels { in_label, out_label } => (Some((*in_label, *out_label)), None),
        Binding::Signalled { .. } => (agreed.map(|agreed| (agreed.in_label, agreed.out_label)), None),
        Binding::L2tp(session) => (None, Some((session.local_session, session.remote_session))),
    };
    let ((in_label, out_label), (local_session, remote_session)) = (labels.unzip(), sessions.unzip());
    let (peer, pw_id) = match pw.binding {
        Binding::Signalled { peer, pw_id } => (Some(peer), Some(pw_id)),
        _ => (None, None),
    };
    let decap_totals = dataplane.pw_totals(index, Direction::Decap);
    let (state_changes, age) = state.state_changes(index);
    Pseudowire {
        name: pw.name.clone(),
        r#type: pw.pw_type.spec().name.into(),
        port: config.ports[pw.port].name.clone(),
        circuit: circuit(pw.circuit),
        tunnel: config.tunnels[pw.tunnel].name.clone(),
        state: State::of(view.reason.as_ref()),
        state_changes,
        state_seconds: age.as_secs(),
        pw_id,
        peer,
        in_label,
        out_label,
        local_session,
        remote_session,
        mtu: pw.mtu,
        control_word: agreed.map_or(pw.control_word, |agreed| agreed.control_word),
        sequencing: pw.sequencing != Sequencing::Off,
        local_status: view.local_status.0,
        remote_status: view.remote_status.0,
        bfd: view.bfd.map(|state| state.name().into()),
        congested: dataplane.pw_state(index).is_congested,
        halts: decap_totals.halts,
        sequence_lost: decap_totals.sequence_lost,
        unexpected_sequence: decap_totals.unexpected_sequence,
        encap: direction_stats(view.gates.encap, &dataplane.pw_totals(index, Direction::Encap)),
        decap: direction_stats(view.gates.decap, &decap_totals),
    }
}

fn direction_stats(open: bool, totals: &PwTotals) -> DirectionStats {
    let PwTotals { packets, bytes, de, fecn, becn, .. } = *totals;
    DirectionStats { open, packets, bytes, de, fecn, becn, drops: by_reason(totals.drops()) }
}

fn circuit(id: CircuitId) -> Circuit {
    let whole = Circuit::default();
    match id {
        CircuitId::WholePort => whole,
        CircuitId::Dlci(dlci) => Circuit { dlci: Some(dlci), ..whole },
        CircuitId::Vlan(vlan) => Circuit { vlan: Some(vlan), ..whole },
        CircuitId::QinQ { outer, inner } => Circuit { vlan: Some(outer), inner_vlan: Some(inner), ..whole },
        CircuitId::Vp(vpi) => Circuit { vpi: Some(vpi), ..whole },
        CircuitId::Vc { vpi, vci } => Circuit { vpi: Some(vpi), vci: Some(vci), ..whole },
    }
}
