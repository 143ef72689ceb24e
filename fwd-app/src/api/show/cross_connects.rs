//! Answers `show pseudowires` and `show connections` with one row for each selected cross-connect. A row
//! combines the model, the workers' counters, and the status that the control thread holds.
//!
//! A *connection* is a cross-connect between two circuits, or between two pseudowires, which are its
//! *segments*.

use std::net::Ipv4Addr;

use fwd_core::control::ldp::PwBinding;
use fwd_core::control::oam::CrossConnectView;
use fwd_core::model::{Ac, CircuitId, Demux, EndpointRef, Pw, Sequencing, Side, XcId};
use pipelines::DirectionTotals;

use super::selection::{Selection, by_reason};
use crate::api::context::RequestContext;
use crate::api::rows::{Circuit, Connection, ConnectionEnd, DirectionStats, Mismatch, Pseudowire, State};
use crate::control::{Controller, Refusal};
use crate::state::RuntimeState;

/// What the control thread knows of a cross-connect.
struct Status {
    view: CrossConnectView,
    /// What LDP has agreed for each end that is a bound pseudowire.
    bindings: [Option<PwBinding>; 2],
}

fn status_of(controller: &Controller, xc: XcId) -> Status {
    let binding = |side| controller.binding(controller.state.model.cross_connects[xc].end(side).pw()?);
    Status { view: controller.oam.cross_connect(xc), bindings: Side::BOTH.map(binding) }
}

pub(super) fn show_pseudowires(selection: &Selection, context: &mut RequestContext) -> Result<(), Refusal> {
    selection.name.map(|name| context.pseudowire(name)).transpose()?;
    let state = context.state.clone();
    let selected =
        selection.cross_connects(&state.model).filter(|&xc| !state.model.cross_connects[xc].is_connection());
    context.call_for_each(selected, status_of, |context, xc, status| {
        match state.model.ends_of(xc.from(Side::A)) {
            [EndpointRef::Ac(ac), EndpointRef::Pw(pw)]
                if selection.has_state(status.view.fault.is_none()) =>
            {
                context.send(&pseudowire_row(&state, ac, pw, &status))
            }
            _ => Ok(()),
        }
    })
}

pub(super) fn show_connections(selection: &Selection, context: &mut RequestContext) -> Result<(), Refusal> {
    selection.name.map(|name| context.connection(name)).transpose()?;
    let state = context.state.clone();
    let selected =
        selection.cross_connects(&state.model).filter(|&xc| state.model.cross_connects[xc].is_connection());
    context.call_for_each(selected, status_of, |context, xc, status| {
        if selection.has_state(status.view.fault.is_none()) {
            context.send(&connection_row(&state, xc, &status))
        } else {
            Ok(())
        }
    })
}

fn pseudowire_row(state: &RuntimeState, ac: &Ac, pw: &Pw, status: &Status) -> Pseudowire {
    let (model, xc) = (&state.model, pw.inbound.xc);
    let (settings, end, binding) =
        (&model.cross_connects[xc], status.view.end(Side::B), status.bindings[Side::B as usize]);
    let (local_session, remote_session) = match &pw.demux {
        Demux::L2tp(session) => (Some(session.local_session), Some(session.remote_session)),
        _ => (None, None),
    };
    let ((in_label, out_label), (peer, pw_id)) = (labels(pw, binding).unzip(), peer_and_id(pw).unzip());
    let (received, (state_changes, age)) =
        (state.tables.direction_totals(pw.inbound), state.state_changes(xc));
    Pseudowire {
        name: settings.name.clone(),
        r#type: settings.pw_type.spec().name.into(),
        port: model.ports[ac.port].name.clone(),
        circuit: circuit(ac.circuit),
        tunnel: model.tunnels[pw.tunnel].name.clone(),
        state: State::of_cross_connect(settings, status.view.fault.as_ref()),
        state_changes,
        state_seconds: age.as_secs(),
        pw_id,
        peer,
        in_label,
        out_label,
        local_session,
        remote_session,
        mtu: settings.mtu,
        control_word: binding.map_or(pw.format.control_word, |binding| binding.control_word),
        sequencing: pw.format.sequencing != Sequencing::Off,
        local_status: end.local_status.0,
        remote_status: end.remote_status.0,
        remote_status_known: Some(end.is_remote_status_known),
        lmi: status.view.end(Side::A).lmi.map(|link| link.name().into()),
        bfd_not_agreed: state.is_bfd_refused(xc),
        bfd: end.bfd.map(|state| state.name().into()),
        congested: state.tables.state_of(xc).is_congested,
        halts: received.halts,
        sequence_lost: received.sequence_lost,
        unexpected_sequence: received.unexpected_sequence,
        mismatch: Mismatch::of(state.tables.mismatches().of(pw.inbound)),
        encap: direction_stats(state, xc, Side::A, status),
        decap: direction_stats(state, xc, Side::B, status),
    }
}

fn connection_row(state: &RuntimeState, xc: XcId, status: &Status) -> Connection {
    let (model, (state_changes, age)) = (&state.model, state.state_changes(xc));
    let settings = &model.cross_connects[xc];
    let end = |side: Side| {
        let view = status.view.end(side);
        let mismatch = Mismatch::of(state.tables.mismatches().of(xc.from(side)));
        let state = State::of(view.reason.as_ref());
        let common = ConnectionEnd { state, mismatch, ..ConnectionEnd::default() };
        match model.endpoint(settings.end(side)) {
            EndpointRef::Ac(ac) => ConnectionEnd {
                port: Some(model.ports[ac.port].name.clone()),
                circuit: Some(circuit(ac.circuit)),
                lmi: view.lmi.map(|link| link.name().into()),
                ..common
            },
            EndpointRef::Pw(pw) => {
                let (in_label, out_label) = labels(pw, status.bindings[side as usize]).unzip();
                let (peer, pw_id) = peer_and_id(pw).unzip();
                let tunnel = Some(model.tunnels[pw.tunnel].name.clone());
                let (local_status, remote_status) = (Some(view.local_status.0), Some(view.remote_status.0));
                ConnectionEnd {
                    tunnel,
                    pw_id,
                    peer,
                    in_label,
                    out_label,
                    local_status,
                    remote_status,
                    remote_status_known: Some(view.is_remote_status_known),
                    ..common
                }
            }
        }
    };
    Connection {
        name: settings.name.clone(),
        r#type: settings.pw_type.spec().name.into(),
        a: end(Side::A),
        b: end(Side::B),
        state: State::of_cross_connect(settings, status.view.fault.as_ref()),
        state_changes,
        state_seconds: age.as_secs(),
        mtu: settings.mtu,
        a_to_b: direction_stats(state, xc, Side::A, status),
        b_to_a: direction_stats(state, xc, Side::B, status),
    }
}

/// Returns the incoming and the outgoing label of `pw`, if it has labels now.
fn labels(pw: &Pw, binding: Option<PwBinding>) -> Option<(u32, u32)> {
    match pw.demux {
        Demux::Labels { in_label, out_label } => Some((in_label, out_label)),
        _ => binding.map(|binding| (binding.in_label, binding.out_label)),
    }
}

fn peer_and_id(pw: &Pw) -> Option<(Ipv4Addr, u32)> {
    if let Demux::Signalled { peer, pw_id } = pw.demux { Some((peer, pw_id)) } else { None }
}

fn direction_stats(state: &RuntimeState, xc: XcId, from: Side, status: &Status) -> DirectionStats {
    let totals @ DirectionTotals { packets, bytes, de, fecn, becn, .. } =
        state.tables.direction_totals(xc.from(from));
    DirectionStats {
        open: status.view.end(from).forwards,
        packets,
        bytes,
        de,
        fecn,
        becn,
        drops: by_reason(totals.drops()),
    }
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
