//! Answers `show ldp` with one row for each selected LDP peer. A peer's name is its router id.

use fwd_core::control::ldp::{HelloPath, PeerReport, SessionState};
use fwd_core::model::PortId;

use super::selection::Selection;
use crate::api::context::{RequestContext, find};
use crate::api::rows::LdpPeer;
use crate::control::{Controller, Refusal};

pub(super) fn show(selection: &Selection, context: &mut RequestContext) -> Result<(), Refusal> {
    let (model, peers) = (context.state.model.clone(), context.call(|controller| peers(controller))?);
    let names: Vec<_> = peers.iter().map(|(peer, _)| peer.address.to_string()).collect();
    selection.name.map(|name| find("LDP peer", name, names.iter().map(|name| ((), &**name)))).transpose()?;
    for ((peer, ports), name) in peers.into_iter().zip(&names) {
        let is_on_port = selection.port.is_none_or(|port| ports.contains(&port));
        if selection.has_name(name)
            && selection.has_state(peer.state == SessionState::Operational)
            && is_on_port
        {
            context.send(&row(peer, ports.iter().map(|&port| model.ports[port].name.clone()).collect()))?;
        }
    }
    Ok(())
}

/// Returns each peer's report, with the ports on which its link hellos arrive.
fn peers(controller: &Controller) -> Vec<(PeerReport, Vec<PortId>)> {
    let port = |path: &HelloPath| match *path {
        HelloPath::Link(ifindex) => controller.links.port_of(ifindex),
        HelloPath::Targeted(_) => None,
    };
    let with_ports = |peer: PeerReport| {
        let ports = peer.adjacencies.iter().filter_map(port).collect();
        (peer, ports)
    };
    controller.signaller.iter().flat_map(|signaller| signaller.ldp.peers()).map(with_ports).collect()
}

fn row(peer: PeerReport, ports: Vec<String>) -> LdpPeer {
    LdpPeer {
        address: peer.address,
        transport_address: peer.transport_address,
        state: peer.state.to_string(),
        role: peer.role.map(|role| role.to_string()),
        ports,
        targeted: peer.adjacencies.iter().any(|path| matches!(path, HelloPath::Targeted(_))),
        md5: peer.md5,
        uptime_seconds: peer.uptime.map(|uptime| uptime.as_secs()),
        sessions_established: peer.sessions_established,
        messages_received: peer.messages_received,
        messages_sent: peer.messages_sent,
        prefix_mappings: peer.prefix_mappings,
        pw_mappings: peer.pw_mappings,
        pseudowires: peer.pseudowires,
        last_error: peer.last_error,
    }
}
